"""What stands in the way of a continuous scan, and what it would cost in accuracy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from chansounder import SPEED_OF_LIGHT, Diagnostic
from chansounder._internal import NOTABLE_ERROR, RUINOUS_ERROR, PhaseModes, power_to_db
from chansounder.acquisition._campaign._budget import planned_travel, sweep_time_s
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._passes import list_passes, reachable
from chansounder.acquisition._campaign._schema_parts import BandTable
from chansounder.acquisition._notes import warning

# What a USB serial adapter and a desktop's scheduler commonly add.
_JITTER_MS = 5
# Leaves a line of 5 elements or more an error below -30 dB.
_LINE_STEP_WAVELENGTHS = 0.35


def motion_warnings(campaign: Campaign) -> Iterator[Diagnostic]:
    """What a continuous scan would cost in accuracy. Those with `refused` rule it out."""
    plan = campaign.plan
    if plan.scan.motion != "continuous":
        return
    if not (passes := list_passes(plan)):
        yield warning("scan-stepped")
        return
    axis = plan.axes[0]
    for band in campaign.settings.bands:
        modes, travel = modes_of(campaign, band), planned_travel(campaign, band, passes[0])
        about, step = partial(warning, band=band.name, unit=axis.unit.name), abs(travel.step)
        step_si, speed_si = axis.unit.to_si(step), axis.unit.to_si(travel.speed)
        swept_si = speed_si * sweep_time_s(campaign, band)
        if axis.is_linear:
            error = modes.line_error(step_si, swept_si, len(np.unique(plan.targets[:, 0])))
            finest = axis.unit.from_si(_LINE_STEP_WAVELENGTHS * SPEED_OF_LIGHT / band.band.stop_hz)
        else:
            error = modes.aliasing(step_si, swept_si)
            finest = 180 / (modes.highest(NOTABLE_ERROR / 2) + 1)
        if error > NOTABLE_ERROR:
            refused = ", so `run` refuses it" if error > RUINOUS_ERROR else ""
            error_db = float(power_to_db(error))
            yield about(
                "coarse-fly-scan", step=step, finest=finest, error_db=error_db, refused=refused
            )
        if (error := modes.jitter_error(speed_si * _JITTER_MS / 1000)) > NOTABLE_ERROR:
            error_db = float(power_to_db(error))
            yield about(
                "timing-jitter", speed=travel.speed, jitter_ms=_JITTER_MS, error_db=error_db
            )
        moving = sum(
            len(reachable(plan, rows, planned_travel(campaign, band, rows))) for rows in passes
        )
        if moving < 0.95 * sum(map(len, passes)):
            yield about("no-run-up", moving=moving, sweeps=len(plan), run_up=travel.run_up)


def modes_of(campaign: Campaign, band: BandTable) -> PhaseModes:
    """How fast the channel can change along the axis that moves during the sweeps."""
    plan = campaign.plan
    if plan.axes[0].is_linear:
        return PhaseModes.along_line(float(np.ptp(plan.targets[:, 0])) / 1000, band.band.stop_hz)
    return PhaseModes.of(campaign.geometry(band.name), band.band.stop_hz)
