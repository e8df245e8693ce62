"""What stands in the way of a continuous scan, and what it would cost in accuracy."""

import math
from collections.abc import Iterator

from chansounder._internal import NOTABLE_ERROR, RUINOUS_ERROR, PhaseModes, power_to_db
from chansounder.acquisition._campaign._budget import planned_travel, sweep_time_s
from chansounder.acquisition._campaign._campaign import Campaign, plan_of, settings_of
from chansounder.acquisition._campaign._passes import Travel, list_passes, reachable
from chansounder.acquisition._campaign._schema_parts import BandTable

# What a USB serial adapter and a desktop's scheduler commonly add.
_JITTER_S = 0.005


def too_coarse(campaign: Campaign, limit: float = RUINOUS_ERROR) -> Iterator[str]:
    """By default, the bands whose sweeps processing could not put on a grid."""
    for band, modes, travel in _bands(campaign):
        turn_deg = travel.speed_deg_s * sweep_time_s(settings_of(campaign), band)
        error = modes.aliasing(math.radians(abs(travel.step_deg)), math.radians(turn_deg))
        if error > limit:
            refused = ", so `run` refuses it" * (error > RUINOUS_ERROR)
            yield (
                f"Band {band.name!r}: steps of {abs(travel.step_deg):.4g} deg are too coarse for "
                f"continuous motion. They leave an error of {power_to_db(error):.0f} dB{refused}. "
                f"Use steps of {180 / (modes.highest(NOTABLE_ERROR / 2) + 1):.3g} deg or less, "
                'or motion = "stepped".'
            )


def motion_warnings(campaign: Campaign) -> Iterator[str]:
    yield from too_coarse(campaign, NOTABLE_ERROR)
    plan = plan_of(campaign)
    for band, modes, travel in _bands(campaign):
        if (
            error := modes.angle_error(math.radians(travel.speed_deg_s * _JITTER_S))
        ) > NOTABLE_ERROR:
            yield (
                f"Band {band.name!r}: at {travel.speed_deg_s:.3g} deg/s, {1e3 * _JITTER_S:g} ms of "
                f"timing jitter would leave an error of {power_to_db(error):.0f} dB. The run "
                "measures its own; if that is as large, use a slower sweep."
            )
        passes = list_passes(plan)
        moving = sum(
            len(reachable(plan, rows, planned_travel(campaign, band, rows))) for rows in passes
        )
        if moving < 0.95 * sum(map(len, passes)):
            yield (
                f"Band {band.name!r}: only {moving} of {len(plan)} sweeps can be taken in motion, "
                f"since the run-up needs {travel.run_up_deg:.3g} deg. Widen limits_deg."
            )
    if settings_of(campaign).scan.motion == "continuous" and not list_passes(plan):
        yield "The scan has too few azimuths in a row for continuous motion, and will be stepped."


def _bands(campaign: Campaign) -> Iterator[tuple[BandTable, PhaseModes, Travel]]:
    if settings_of(campaign).scan.motion == "continuous" and (
        passes := list_passes(plan_of(campaign))
    ):
        for band in settings_of(campaign).bands:
            modes = PhaseModes.of(campaign.geometry(band.name), band.band.stop_hz)
            yield band, modes, planned_travel(campaign, band, passes[0])
