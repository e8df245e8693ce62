"""Drawing from a model's distributions, by way of standard normal numbers."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincinv, ndtr

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray
from chansounder.processing.statistics._distributions import Distribution, Normal

# Steps of this share of an interval fill it evenly, however many are taken.
GOLDEN_STEP = (np.sqrt(5) - 1) / 2
# Their table takes about a gigabyte.
MOST_PATHS = 5_000_000
# Clipping a normal distribution this many deviations out moves its mean and spread by under 1%.
_CLEAR = 2.3


def from_normal(
    law: Distribution, normal: ArrayLike, low: float = -np.inf, high: float = np.inf
) -> FloatArray:
    """The law's values at the same quantiles as `normal`, kept between `low` and `high`.

    Papers fit normal distributions to quantities that cannot be negative. Clipping would shift
    them, so a gamma or beta distribution with the same mean and variance stands in.
    """
    probability = ndtr(np.clip(np.asarray(normal), -5, 5))
    if isinstance(law, Normal) and 0 < min(law.mean - low, high - law.mean) < _CLEAR * law.std:
        mean = law.mean - low
        if high == np.inf:
            return low + gammaincinv((mean / law.std) ** 2, probability) * law.std**2 / mean
        share = mean / (high - low)
        size = max(share * (1 - share) * ((high - low) / law.std) ** 2 - 1, 0.01)
        return low + (high - low) * betaincinv(share * size, (1 - share) * size, probability)
    return np.clip(law.quantile(probability), low, high)


def whole_numbers(law: Distribution, normal: ArrayLike, least: int) -> IntArray:
    counts = np.maximum(np.round(from_normal(law, normal, least - 0.5)), least)
    refuse_too_many(counts.sum())
    return counts.astype(int)


def refuse_too_many(count: float) -> None:
    if count > MOST_PATHS:
        raise InputError(
            f"This draw needs more than {MOST_PATHS:,} paths. Draw fewer positions or a shorter "
            "route, or lower the model's counts."
        )


def correlated_along(route_m: FloatArray, length_m: float, rng: np.random.Generator) -> FloatArray:
    """Standard normal numbers whose correlation falls as exp(-distance / length_m)."""
    values = rng.standard_normal(len(route_m))
    for index, kept in enumerate(np.exp(-np.diff(route_m) / length_m), 1):
        values[index] = kept * values[index - 1] + np.sqrt(1 - kept**2) * values[index]
    return values
