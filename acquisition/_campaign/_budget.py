"""How long a campaign takes, and how much disk it fills."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._passes import (
    Travel,
    list_passes,
    nearest_equivalent,
    pass_step,
    reachable,
)
from chansounder.acquisition._campaign._planned_axis import leg_times_s
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.instruments import SwitchOptions, capabilities_of
from chansounder.storage._internal import stored_bytes

# Together these give the 1.844 s that Cai et al. report for 2000 points at 1 kHz.
_IF_PERIODS = 0.9
_RETUNE_S = 22e-6
# The commands and replies of one step on a LAN.
_EXCHANGE_S = 0.003
# The fewest with which a continuous scan learns its sweep time.
_TRIAL_SWEEPS = 2


def sweep_time_s(campaign: Campaign, band: BandTable) -> float:
    """Of one trigger, which sweeps once for each port that transmits."""
    table, generator = campaign.settings, campaign.settings.generator
    sources = capabilities_of(table.analyser.driver).sweeps_for(campaign.plan.parameters)
    point_s = _IF_PERIODS / band.if_bandwidth_hz + _RETUNE_S + band.dwell_s
    sweeps, tuning_s = band.averages * sources, generator.dwell_s if generator else 0
    if generator and generator.control == "computer":
        return band.points * (sweeps * point_s + tuning_s + _EXCHANGE_S)
    return band.points * sweeps * (point_s + tuning_s)


def cycle_time_s(campaign: Campaign, band: BandTable) -> float:
    """One row of every chain, with the switching, as quickly as they can follow one another."""
    plan, switches = campaign.plan, campaign.settings.of_kind(SwitchOptions)
    throws = [chain.throws for chain, leads in zip(plan.chains, plan.leads, strict=False) if leads]
    settling_s = sum(
        max((switches[name].settle_s for name in now if now[name] != before[name]), default=0)
        for before, now in pairwise([throws[-1], *throws])
    )
    return settling_s + len(throws) * _trigger_time_s(campaign, band)


def _trigger_time_s(campaign: Campaign, band: BandTable) -> float:
    # After each sweep every axis is read.
    reading_s = sum(axis.options.exchange_s for axis in campaign.plan.axes)
    return sweep_time_s(campaign, band) + _EXCHANGE_S + reading_s


def planned_travel(campaign: Campaign, band: BandTable, rows: IntArray) -> Travel:
    """Before the sweep time has been measured. Reading out costs a few exchanges."""
    plan, cycle_s = campaign.plan, sweep_time_s(campaign, band) + 3 * _EXCHANGE_S
    return Travel.paced(plan.axes[0], pass_step(plan, rows), cycle_s)


def run_time_s(campaign: Campaign, in_motion: bool, rows: int | None = None) -> float:
    """From positioners at zero, without the operator's steps. Scans may end after some `rows`."""
    table, plan = campaign.settings, campaign.plan
    together = table.scan.bands_in_one_turn and not in_motion
    turns = [table.bands] if together else [(band,) for band in table.bands]
    throughs = sum(0 in chain.pair for chain in plan.chains)
    references = throughs if table.calibration.kind == "back-to-back" else table.link is not None
    triggers = references + (_TRIAL_SWEEPS if in_motion else 0)
    total_s = triggers * sum(_trigger_time_s(campaign, band) for band in table.bands)
    for bands in turns:
        turn_s, first, last = _walk(campaign, bands, in_motion, plan.order[:rows])
        return_s = plan.travel_time_s(np.stack([last, first]))
        total_s += len(campaign.positions) * (turn_s + return_s)
    outset_s = plan.travel_time_s(np.stack([np.zeros_like(first), first]))
    carrying_s = plan.travel_time_s(np.array([plan.shift_to(p) for p in campaign.positions]))
    return total_s - return_s + outset_s + carrying_s


def _walk(
    campaign: Campaign, bands: Sequence[BandTable], in_motion: bool, taken: IntArray
) -> tuple[float, FloatArray, FloatArray]:
    """Through one turn. Returns its time, and the axes' targets at its start and its end."""
    plan = campaign.plan
    stop_s = sum(max(cycle_time_s(campaign, band), plan.scan.interval_s or 0) for band in bands)
    # Each row is a stop, until it turns out to lie within a pass.
    row_s, stops = np.full(len(plan), stop_s / len(plan.chains)), np.ones(len(plan), bool)
    arrivals, departures = plan.targets.copy(), plan.targets.copy()
    for whole in list_passes(plan) if in_motion else ():
        travel = planned_travel(campaign, bands[0], whole)
        if len(rows := reachable(plan, whole, travel)):
            row_s[rows], stops[rows[1:]] = travel.period_s, False
            row_s[rows[0]] += travel.run_up / travel.speed - travel.period_s / 2
            arrivals[rows[0], 0] -= travel.direction * travel.run_up
            departures[rows[0]] = departures[rows[-1]]
    order = taken[stops[taken]]
    first, last, turn_s = order[0], departures[order[-1]], row_s[taken].sum()
    moves = arrivals[order[1:]] - departures[order[:-1]]
    if plan.has_closing_sweep:
        closing = plan.targets[first].copy()
        if in_motion:
            closing[0] = nearest_equivalent(plan, closing[0], last[0])
        moves = np.vstack([moves, closing + arrivals[first] - plan.targets[first] - last])
        turn_s += row_s[first] if in_motion else sum(_trigger_time_s(campaign, b) for b in bands)
        last = closing
    # A move adds its order, and the reading at its end.
    exchanges_s = 1.5 * (moves != 0) @ [axis.options.exchange_s for axis in plan.axes]
    return (
        float(turn_s + np.sum(leg_times_s(plan.axes, moves) + exchanges_s)),
        arrivals[first],
        last,
    )


def disk_bytes(campaign: Campaign, band: BandTable) -> int:
    """One scan file."""
    plan, table = campaign.plan, campaign.settings
    throughs = (len(plan.chains) - 1) * (table.calibration.kind != "none")
    return (
        stored_bytes(len(plan), band.points, 2 if table.link else 1) + 16 * band.points * throughs
    )
