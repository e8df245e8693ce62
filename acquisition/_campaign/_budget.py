"""How long a campaign takes, and how much disk it fills."""

import numpy as np

from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.storage._sessions._scan_file import stored_bytes

# Together these give the 1.844 s that Cai et al. report for 2000 points at 1 kHz.
_IF_PERIODS = 0.9
_RETUNE_S = 22e-6
# The commands and replies of one step on a LAN.
_EXCHANGE_S = 0.003


def sweep_time_s(table: CampaignTable, band: BandTable) -> float:
    point_s = _IF_PERIODS / band.if_bandwidth_hz + _RETUNE_S + band.dwell_s
    generator = table.generator
    if generator is None:
        return band.points * band.averages * point_s
    if generator.control == "analyser":
        return band.points * band.averages * (point_s + generator.dwell_s)
    return band.points * (band.averages * point_s + generator.dwell_s + _EXCHANGE_S)


def duration_s(campaign: Campaign) -> float:
    """From positioners at zero, without the operator's steps."""
    table, plan = campaign._table, campaign._plan
    every_band_s = sum(sweep_time_s(table, band) + _EXCHANGE_S for band in table.bands)
    # After each sweep every axis is read; a move adds its order and the reading at its end.
    exchanges_s = [axis.options._exchange_s for axis in plan.axes]
    every_band_s += len(table.bands) * sum(exchanges_s)
    stops = plan.controller_deg[plan.order]
    turns = len(campaign.positions) * (1 if table.scan.bands_in_one_turn else len(table.bands))
    closing = table.scan.closing_sweep and len(plan) > 1
    returns = turns if closing else turns - 1
    travel_s = (
        plan.travel_time_s(np.stack([np.zeros_like(stops[0]), stops[0]]))
        + turns * plan.travel_time_s(stops)
        + returns * plan.travel_time_s(stops[[-1, 0]])
    )
    moves = np.count_nonzero(np.diff(stops, axis=0), axis=0) + closing
    travel_s += turns * 1.5 * float(np.dot(moves, exchanges_s))
    references = table.calibration.kind == "back-to-back" or table.link is not None
    return travel_s + every_band_s * (len(campaign.positions) * (len(plan) + closing) + references)


def disk_bytes(campaign: Campaign, band: BandTable) -> int:
    """One scan file."""
    return stored_bytes(len(campaign._plan), band.points, 2 if campaign._table.link else 1)
