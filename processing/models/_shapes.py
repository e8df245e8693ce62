"""The paths within each cluster."""

from dataclasses import dataclass

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.clustering._moments import rms_spread, shares
from chansounder.processing.models._laws import ClusterLaw
from chansounder.processing.models._sampling import from_normal

# Both are assumed, since no paper gives the powers within a cluster.
_DIRECT_SHARE = 0.8
_PATH_SHADOWING_DB = 3.0
# Closer to +-1, a correlation would leave no room for the others.
_MOST_CORRELATION = 0.98


@dataclass(frozen=True, eq=False)
class Shape:
    """A cluster's paths, with unit power and with offsets in units of its spreads."""

    amplitude: ComplexArray
    delay: FloatArray
    azimuth: FloatArray


def draw_shapes(
    law: ClusterLaw, path_counts: IntArray, rng: np.random.Generator, *, direct: bool = False
) -> list[Shape]:
    """Offsets count from the centroid, or in a direct cluster from the direct path."""
    normal = rng.standard_normal(len(path_counts))
    tilts = normal * np.nan if law.tilt is None else from_normal(law.tilt, normal, -1, 1)
    return [_shape(n, tilt, direct, rng) for n, tilt in zip(path_counts, tilts, strict=True)]


def spreads(
    law: ClusterLaw, size: FloatArray, strength: FloatArray
) -> tuple[FloatArray, FloatArray]:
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
    return delay_ns, from_normal(law.azimuth_spread_deg, azimuth, 0)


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
    amplitude = np.sqrt(power) * np.exp(2j * np.pi * rng.random(count))
    return Shape(amplitude, delay, azimuth)


def _standardised(values: FloatArray, power: FloatArray) -> FloatArray:
    return (values - power @ values) / (rms_spread(values, power) or 1.0)
