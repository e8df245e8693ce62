"""The fits of one scenario and band, collected by key as each analysis makes them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from chansounder._internal import FloatArray, wrap_azimuth
from chansounder.processing.statistics._distributions import Distribution, Normal
from chansounder.processing.statistics._fits import (
    Correlation,
    DistributionFit,
    correlate,
    fit_distribution,
)
from chansounder.processing.statistics._path_loss import PathLossFit, fit_path_loss


@dataclass
class Findings:
    """A quantity without a single sample gets no entry."""

    frequency_hz: float | None
    distributions: dict[str, DistributionFit] = field(default_factory=dict)
    path_loss: dict[str, PathLossFit] = field(default_factory=dict)
    correlations: dict[str, Correlation] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(
        self,
        key: str,
        label: str,
        unit: str,
        values: ArrayLike,
        family: type[Distribution] = Normal,
        least: ArrayLike | None = None,
    ) -> None:
        if (fit := fit_distribution(label, unit, values, family, least)).count:
            self.distributions[key] = fit

    def add_loss(self, key: str, label: str, distance_m: ArrayLike, loss_db: ArrayLike) -> None:
        fit = fit_path_loss(distance_m, loss_db, frequency_hz=self.frequency_hz, label=label)
        if fit.count:
            self.path_loss[key] = fit

    def add_correlation(self, key: str, label: str, first: FloatArray, second: FloatArray) -> None:
        if (correlation := correlate(label, first, second)).count:
            self.correlations[key] = correlation


def unbroken_degrees(azimuth_rad: FloatArray) -> FloatArray:
    """Azimuths in [0, 360), or running through zero where they fill a sector across it."""
    degrees = wrap_azimuth(np.degrees(azimuth_rad[np.isfinite(azimuth_rad)]), 360)
    if len(degrees) < 2:
        return degrees
    ordered = np.sort(degrees)
    gaps = np.diff(ordered)
    if gaps.max() < max(90, 360 - np.ptp(ordered)):
        return degrees
    return np.where(degrees > ordered[gaps.argmax()], degrees - 360, degrees)
