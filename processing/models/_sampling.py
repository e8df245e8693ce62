"""Drawing from a model's laws, by way of standard normal numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincinv, ndtr

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.clustering._moments import rms_spread, shares
from chansounder.processing.models._laws import ClusterLaw
from chansounder.processing.statistics._distributions import Distribution, Normal

# Steps of this share of an interval fill it evenly, however many are taken.
GOLDEN_STEP = (np.sqrt(5) - 1) / 2
# Their table takes about a gigabyte.
MOST_PATHS = 5_000_000
# Clipping a normal distribution this many deviations out moves its mean and spread by under 1%.
_CLEAR = 2.3
# Both are assumed, since no paper gives the powers within a cluster.
_DIRECT_SHARE = 0.8
_PATH_SHADOWING_DB = 3.0
# Closer to +-1, a correlation would leave no room for the others.
_MOST_CORRELATION = 0.98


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


class Shape(NamedTuple):
    """A cluster's paths, with unit power and with offsets in units of its spreads."""

    amplitude: ComplexArray
    delay: FloatArray
    azimuth: FloatArray
    direct: bool
    """Offsets then count from the direct path, and otherwise from the centroid."""


def draw_shapes(
    law: ClusterLaw, count: int, rng: np.random.Generator, direct: bool, paths: Any = None
) -> list[Shape]:
    """So many clusters. The number of `paths` in each is drawn from the law, unless it is given."""
    if paths is None:
        assert law.path_count is not None
        paths = whole_numbers(law.path_count, rng.standard_normal(count), least=1)
    normal = rng.standard_normal(count)
    tilts = normal * np.nan if law.tilt is None else from_normal(law.tilt, normal, -1, 1)
    return [_shape(n, tilt, direct, rng) for n, tilt in zip(paths, tilts, strict=True)]


def spreads(law: ClusterLaw, size: FloatArray, strength: FloatArray) -> FloatArray:
    """Delay spreads in ns and azimuth spreads in degrees.

    `size` holds two standard normal numbers per cluster, and `strength` its standardised power.
    """
    wanted = law.correlations
    with_power = np.array([wanted.delay_power, wanted.azimuth_power])
    with_power = np.clip(with_power, -_MOST_CORRELATION, _MOST_CORRELATION)
    free = np.sqrt(1 - with_power**2)
    mutual = np.clip((wanted.delay_azimuth - with_power.prod()) / free.prod(), -1, 1)
    own = size @ np.array([[1, mutual], [0, np.sqrt(1 - mutual**2)]])
    delay, azimuth = (np.outer(strength, with_power) + free * own).T
    delay_ns = from_normal(law.delay_spread_ns, delay, 0)
    return np.array([delay_ns, from_normal(law.azimuth_spread_deg, azimuth, 0)])


def _shape(count: int, tilt: float, direct: bool, rng: np.random.Generator) -> Shape:
    """Exponential delays, Gaussian azimuths, and powers that fall with delay."""
    late = np.sort(rng.exponential(size=count))
    power = shares(np.exp(-late / 2) * 10 ** (rng.normal(0, _PATH_SHADOWING_DB, count) / 10))
    if direct and count > 1:
        power = np.r_[_DIRECT_SHARE, (1 - _DIRECT_SHARE) * shares(power[1:])]
    delay, azimuth = _standardised(late, power), _standardised(rng.standard_normal(count), power)
    if count > 2 and np.isfinite(tilt):
        across = _standardised(azimuth - (power @ (azimuth * delay)) * delay, power)
        azimuth = tilt * delay + np.sqrt(1 - tilt**2) * across
    if direct:
        delay, azimuth = delay - delay[0], azimuth - azimuth[0]
    return Shape(np.sqrt(power) * np.exp(2j * np.pi * rng.random(count)), delay, azimuth, direct)


def _standardised(values: FloatArray, power: FloatArray) -> FloatArray:
    return (values - power @ values) / (rms_spread(values, power) or 1.0)
