"""Groups of paths, and their power-weighted means and spreads. An unknown angle gives NaN."""

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, IntArray, unit_vectors, wrap_azimuth


def rows_by(labels: IntArray) -> dict[int, IntArray]:
    """The rows of each label from 0 up. A negative label is none."""
    rows = np.flatnonzero(labels >= 0)
    rows = rows[np.argsort(labels[rows], kind="stable")]
    found, starts = np.unique(labels[rows], return_index=True)
    return dict(zip(found.tolist(), np.split(rows, starts)[1:], strict=True))


def compact(labels: IntArray) -> IntArray:
    """The same partition, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1]


def shares(power: FloatArray) -> FloatArray:
    """Powers scaled to add up to one. None is zero, so any subset can weight a mean."""
    power = np.maximum(power, 1e-300)
    return power / power.sum()


def mean_azimuth(azimuth_rad: FloatArray, power: FloatArray) -> float:
    """The circular mean: 359 and 1 degrees give 0."""
    return float(wrap_azimuth(np.angle(shares(power) @ np.exp(1j * azimuth_rad))))


def rms_spread(values: FloatArray, power: FloatArray) -> float:
    weights = shares(power)
    offsets = values - values[0]
    return float(np.sqrt(weights @ (offsets - weights @ offsets) ** 2))


def spread_of(phasor: complex | ComplexArray) -> FloatArray:
    """The circular spread of a mean phasor: sqrt(-2 ln |phasor|) (Cai et al. 2020, equation 13)."""
    return np.sqrt(np.abs(2 * np.log(np.clip(np.abs(phasor), 1e-12, 1))))


def circular_spread(azimuth_rad: FloatArray, power: FloatArray) -> float:
    return float(spread_of(shares(power) @ np.exp(1j * (azimuth_rad - azimuth_rad[0]))))


def direction_spread(
    azimuth_rad: FloatArray, elevation_rad: FloatArray, power: FloatArray
) -> float:
    """The RMS angle between the paths and their mean direction (Yin et al. 2016, section IV)."""
    weights, directions = shares(power), unit_vectors(azimuth_rad, np.nan_to_num(elevation_rad))
    mean = weights @ directions
    angles = np.arctan2(np.linalg.norm(np.cross(directions, mean), axis=1), directions @ mean)
    return float(np.sqrt(weights @ angles**2))
