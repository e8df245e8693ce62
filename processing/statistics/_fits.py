"""Samples with their fitted distribution or correlation, or the reason why there is none."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from chansounder import Diagnostic
from chansounder._internal import FloatArray, wrap_azimuth
from chansounder.processing.statistics._distributions import (
    BaseFit,
    Distribution,
    Gamma,
    LogNormal,
    Normal,
    ks_p_value,
    too_few,
)
from chansounder.processing.statistics._path_loss import PathLossFit, fit_path_loss

# As for a distribution: with fewer, nearly any coefficient is chance.
_LEAST_PAIRS = 5
# In the display units, smaller differences are rounding error.
_RESOLUTION = 1e-6
REJECTED_BELOW = 0.05
# A normal fit may put this share of a quantity below zero, where it cannot be.
_MOST_BELOW_ZERO = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionFit(BaseFit):
    """One quantity's samples, in `unit`, and the distribution fitted to them."""

    unit: str
    samples: FloatArray
    distribution: Distribution | None = None
    """None when nothing was fitted; `note` then says why."""
    p_value: float | None = None
    """Of the Kolmogorov-Smirnov test against the fit."""
    upper_bound: float | None = None
    """Set in place of a fit where most samples lie below what the measurement resolves."""

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.samples)

    @property
    def rejected(self) -> bool:
        """Whether the test rejects the fit at the 5% level."""
        return self.p_value is not None and self.p_value < REJECTED_BELOW


@dataclass(frozen=True, kw_only=True)
class Correlation(BaseFit):
    """Pearson's coefficient, with the p-value of there being no correlation."""

    count: int
    coefficient: float | None = None
    p_value: float | None = None


def fit_distribution(
    label: str,
    unit: str,
    values: ArrayLike,
    family: type[Distribution],
    least: ArrayLike | None = None,
) -> DistributionFit:
    """Unknown values are left out, and so are zeros from a log-normal fit.

    `least` is given for what cannot be negative: the smallest value of each sample that the
    measurement tells from zero. A gamma distribution then replaces a normal one that does not fit.
    """
    samples = np.asarray(values, float)
    known = np.abs(samples) < 1e6
    limits = np.broadcast_to(np.asarray(-np.inf if least is None else least), known.shape)[known]
    samples = samples[known]
    unresolved = samples < limits
    result, notes = partial(DistributionFit, label=label, unit=unit), []
    if below := int(unresolved.sum()):
        text = f"{below} of {len(samples)} are too small to resolve."
        if 2 * below > len(samples) >= family.least_samples:
            bound = float(np.median(np.maximum(samples, limits)))
            note = Diagnostic("upper-bound", f"Below {bound:.2g}: {text}", bound=bound)
            return result(samples=samples, upper_bound=bound, notes=(note,))
        notes.append(Diagnostic("samples-unresolved", text, count=below))
    zeros = (samples < _RESOLUTION) | unresolved
    if family is LogNormal and len(samples) >= family.least_samples and zeros.any():
        text = "They are left out." if notes else f"Left out {zeros.sum()} at zero."
        notes.append(Diagnostic("samples-left-out", text, count=int(zeros.sum())))
        samples = samples[~zeros]
    if len(samples) < family.least_samples:
        return result(samples=samples, notes=(too_few(len(samples), family.least_samples),))
    if np.ptp(samples) < _RESOLUTION:
        text = f"Every sample is {round(samples[0], 6) + 0.0:.4g}."
        return result(samples=samples, notes=(Diagnostic("samples-constant", text),))
    p_value = ks_p_value(samples, fitted := family.fit(samples))
    if family is Normal and least is not None:
        other_p = ks_p_value(samples, other := Gamma.fit(samples))
        if fitted.cdf(0) > _MOST_BELOW_ZERO or p_value < REJECTED_BELOW <= other_p:
            fitted, p_value = other, other_p
    if p_value < REJECTED_BELOW:
        notes.append(Diagnostic("fit-rejected", "The fit is rejected.", "warning", p_value=p_value))
    return result(samples=samples, distribution=fitted, p_value=p_value, notes=tuple(notes))


@dataclass
class Fits:
    """The fits of one scenario and band, by key. A quantity without samples gets no entry."""

    frequency_hz: float | None
    distributions: dict[str, DistributionFit] = field(default_factory=dict)
    path_loss: dict[str, PathLossFit] = field(default_factory=dict)
    correlations: dict[str, Correlation] = field(default_factory=dict)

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
        known = np.isfinite(first) & np.isfinite(second)
        first, second, count = first[known], second[known], int(known.sum())
        if count < _LEAST_PAIRS:
            found: dict[str, Any] = {"notes": (too_few(count, _LEAST_PAIRS),)}
        elif min(np.ptp(first), np.ptp(second)) < _RESOLUTION:
            found = {"notes": (Diagnostic("samples-constant", "One of the two does not vary."),)}
        else:
            test = stats.pearsonr(first, second)
            found = {"coefficient": float(test.statistic), "p_value": float(test.pvalue)}
        if count:
            self.correlations[key] = Correlation(label=label, count=count, **found)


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
