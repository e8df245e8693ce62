"""Physical constants, decibels and angles."""

import numpy as np
from numpy.typing import ArrayLike

from chansounder._arrays import FloatArray

SPEED_OF_LIGHT = 299_792_458.0
"""In vacuum, in metres per second."""


def power_to_db(power: ArrayLike) -> FloatArray:
    """10 log10(power), with zero giving a finite -3000 dB so that it can be plotted."""
    return 10 * np.log10(np.maximum(np.asarray(power, dtype=float), 1e-300))


def free_space_loss_db(distance_m: ArrayLike, frequency_hz: float | FloatArray) -> FloatArray:
    return 20 * np.log10(4 * np.pi * np.asarray(distance_m) * frequency_hz / SPEED_OF_LIGHT)


def wrap_angle(angle: ArrayLike, turn: float = 2 * np.pi) -> FloatArray:
    """The same angle in [-turn / 2, turn / 2)."""
    return (np.asarray(angle, dtype=float) + turn / 2) % turn - turn / 2


def wrap_azimuth(angle: ArrayLike, turn: float = 2 * np.pi) -> FloatArray:
    """The same angle in [0, turn). A bare modulo returns `turn` for tiny negative angles."""
    wrapped = np.asarray(angle, dtype=float) % turn
    return np.where(wrapped >= turn, 0.0, wrapped)


def gaps_round(ascending_rad: FloatArray) -> FloatArray:
    """From each azimuth to the next, and from the last on round to the first."""
    return np.diff(ascending_rad, append=ascending_rad[:1] + 2 * np.pi)


def unit_vectors(azimuth_rad: ArrayLike, elevation_rad: ArrayLike) -> FloatArray:
    """Directions as (..., 3) vectors: azimuth anticlockwise from +x, elevation up from level."""
    level = np.cos(elevation_rad)
    x = level * np.cos(azimuth_rad)
    vectors = np.empty((*x.shape, 3))  # Stacking would take three times as long for a few.
    vectors[..., 0], vectors[..., 1] = x, level * np.sin(azimuth_rad)
    vectors[..., 2] = np.sin(elevation_rad)
    return vectors


def direction_angles(vectors: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Azimuth in [0, 2 pi) and elevation of (..., 3) vectors of any length."""
    x, y, z = (np.asarray(vectors, dtype=float)[..., axis] for axis in range(3))
    return wrap_azimuth(np.arctan2(y, x)), np.arctan2(z, np.hypot(x, y))
