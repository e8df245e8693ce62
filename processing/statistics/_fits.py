"""Samples with their fitted distribution or correlation, or the reason why there is none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from chansounder._arrays import FloatArray
from chansounder.processing.statistics._distributions import Distribution, LogNormal

_LEAST_PAIRS = 5
# In the display units, smaller differences are rounding error.
_RESOLUTION = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class DistributionFit:
    """One quantity's samples, in `unit`, and the distribution fitted to them."""

    label: str
    unit: str
    samples: FloatArray
    distribution: Distribution | None = None
    """None when nothing was fitted; `note` then says why."""
    p_value: float | None = None
    """Of the Kolmogorov-Smirnov test against the fit."""
    note: str = ""

    @property
    def count(self) -> int:
        return len(self.samples)


@dataclass(frozen=True, kw_only=True)
class Correlation:
    """Pearson's coefficient, with the p-value of there being no correlation."""

    label: str
    count: int
    coefficient: float | None = None
    p_value: float | None = None
    note: str = ""


def fit_distribution(
    label: str, unit: str, values: ArrayLike, family: type[Distribution]
) -> DistributionFit:
    """Unknown values are left out, and so are zeros from a log-normal fit."""
    samples = np.asarray(values, float)
    samples = samples[np.abs(samples) < 1e6]
    zeros = (samples < _RESOLUTION) & (family is LogNormal)
    samples, note = samples[~zeros], f"Left out {zeros.sum()} at zero." if zeros.any() else ""
    if len(samples) < family.least_samples:
        note = too_few(len(samples), family.least_samples)
    elif np.ptp(samples) < _RESOLUTION:
        note = f"Every sample is {round(samples[0], 6) + 0.0:.4g}."
    else:
        fitted = family.fit(samples)
        p_value = ks_p_value(samples, fitted)
        return DistributionFit(
            label=label, unit=unit, samples=samples, distribution=fitted, p_value=p_value, note=note
        )
    return DistributionFit(label=label, unit=unit, samples=samples, note=note)


def correlate(label: str, first: FloatArray, second: FloatArray) -> Correlation:
    known = np.isfinite(first) & np.isfinite(second)
    first, second, count = first[known], second[known], int(known.sum())
    if count < _LEAST_PAIRS:
        return Correlation(label=label, count=count, note=too_few(count, _LEAST_PAIRS))
    if min(np.ptp(first), np.ptp(second)) < _RESOLUTION:
        return Correlation(label=label, count=count, note="One of the two does not vary.")
    coefficient, p_value = map(float, stats.pearsonr(first, second))
    return Correlation(label=label, count=count, coefficient=coefficient, p_value=p_value)


def ks_p_value(samples: FloatArray, distribution: Distribution) -> float:
    return float(stats.ks_1samp(samples, distribution.cdf).pvalue)


def too_few(count: int, least: int) -> str:
    return f"Too few samples to fit: {count} of at least {least}."
