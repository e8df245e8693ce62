"""Power-weighted means and spreads of paths. An unknown angle gives NaN."""

import numpy as np

from chansounder._arrays import FloatArray
from chansounder._units import unit_vectors, wrap_angle, wrap_azimuth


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


def circular_spread(azimuth_rad: FloatArray, power: FloatArray) -> float:
    """sqrt(-2 ln |mean phasor|), as in Cai et al. 2020, equation 13."""
    length = np.abs(shares(power) @ np.exp(1j * (azimuth_rad - azimuth_rad[0])))
    return float(np.sqrt(np.abs(2 * np.log(np.clip(length, 1e-12, 1)))))


def direction_spread(
    azimuth_rad: FloatArray, elevation_rad: FloatArray, power: FloatArray
) -> float:
    """The RMS angle between the paths and their mean direction (Yin et al. 2016, section IV)."""
    weights, directions = shares(power), unit_vectors(azimuth_rad, np.nan_to_num(elevation_rad))
    mean = weights @ directions
    angles = np.arctan2(np.linalg.norm(np.cross(directions, mean), axis=1), directions @ mean)
    return float(np.sqrt(weights @ angles**2))


def delay_azimuth_correlation(
    delay_s: FloatArray, azimuth_rad: FloatArray, power: FloatArray
) -> float:
    """NaN when the paths do not spread in both."""
    weights = shares(power)
    offsets = np.stack([delay_s * 1e9, wrap_angle(azimuth_rad - mean_azimuth(azimuth_rad, power))])
    offsets -= (offsets @ weights)[:, None]
    (delay, both), (_, azimuth) = (offsets * weights) @ offsets.T
    if not min(delay, azimuth) > 1e-20:
        return np.nan
    return float(np.clip(both / np.sqrt(delay * azimuth), -1, 1))
