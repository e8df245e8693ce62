"""Every path-loss fit of a session, band by band and across the bands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder.processing.analysis._scenarios import ScenarioSummary
from chansounder.processing.statistics import (
    ChannelStatistics,
    MultibandFit,
    PathLossFit,
    fit_multiband_loss,
)

WHOLE = "channel.loss"


@dataclass(frozen=True)
class Loss:
    key: str
    scenario: str
    band: str
    frequency_hz: float | None
    fit: PathLossFit


def gather_losses(
    statistics: Sequence[ChannelStatistics], scenarios: Sequence[ScenarioSummary]
) -> list[Loss]:
    """Without paths there are no statistics, and the scenario's own fit stands in."""
    losses = [
        Loss(key, group.scenario, group.band, group.frequency_hz, fit)
        for group in statistics
        for key, fit in group.path_loss.items()
    ]
    analysed = {(group.scenario, group.band) for group in statistics}
    return losses + [
        Loss(WHOLE, group.scenario, group.band, group.frequency_hz or None, group.path_loss)
        for group in scenarios
        if group.path_loss.count and (group.scenario, group.band) not in analysed
    ]


def fit_across_bands(losses: Sequence[Loss]) -> dict[str, MultibandFit]:
    """By scenario, where it was measured at more than one frequency."""
    fits, whole = {}, [loss for loss in losses if loss.key == WHOLE and loss.frequency_hz]
    for scenario in dict.fromkeys(loss.scenario for loss in whole):
        bands = [loss for loss in whole if loss.scenario == scenario]
        if len({loss.frequency_hz for loss in bands}) > 1:
            points = [(b.fit.distance_m, b.frequency_hz or 0, b.fit.loss_db) for b in bands]
            fits[scenario] = fit_multiband_loss(
                *np.hstack([np.broadcast_arrays(*p) for p in points])
            )
    return fits
