"""Beamforming on a circular array, by way of its phase modes.

Steering such an array is a circular convolution over its elements, so it is one product per phase
mode. The modes are summed at the angles that were read back, which need not be even or complete.
"""

import numpy as np
from scipy import fft

from chansounder import SPEED_OF_LIGHT, InputError
from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder.storage import Scan


class CircularBeamformer:
    """Weighted phase modes of any sweeps taken at one scan's angles and frequencies."""

    def __init__(self, scan: Scan, method: str, elevation_rad: float, distance_m: float) -> None:
        radius_m, azimuth_rad = scan.geometry.radius_m, scan.pointing.azimuth_rad
        if not (distance_m > radius_m and abs(elevation_rad) < np.pi / 2):
            raise InputError("Focus the array beyond its radius, and below 90 deg of elevation.")
        wavenumber = 2 * np.pi * scan.frequency_hz / SPEED_OF_LIGHT
        aperture = wavenumber * radius_m * np.cos(elevation_rad)
        # Bessel functions of higher order than this have died away.
        highest = int(aperture[-1] + 4 * np.cbrt(aperture[-1]) + 4)
        if method == "bartlett":
            self._orders = np.arange(-highest, highest + 1)
            shares = np.full(len(azimuth_rad), 1 / len(azimuth_rad))
            steering = _steering(
                wavenumber, radius_m, _circle(highest), (elevation_rad, distance_m)
            )
            self._filter = np.conj(_modes_of(steering, self._orders))
        else:
            shares = _arc_shares(azimuth_rad)
            used = _invariant_order(aperture, azimuth_rad)
            self._orders = np.arange(-used, used + 1)
            around = _circle(highest)
            plane = _steering(wavenumber, radius_m, around, (elevation_rad, np.inf))
            # Dividing by J_m alone would blow up at its zeros. A cardioid's modes have none: they
            # are j^m (J_m - j J'_m) / 2.
            cardioid = plane * ((1 + np.cos(around)) / 2).astype(np.float32)[:, None]
            self._filter = 1 / (len(self._orders) * _modes_of(cardioid, self._orders))
        analysis = shares * np.exp(-1j * np.outer(self._orders, azimuth_rad))
        self._analysis = analysis.astype(np.complex64)
        count = 360 * int(np.ceil(4 * highest / 360))
        self.azimuth_rad: FloatArray = 2 * np.pi * np.arange(count) / count

    def modes(self, sweeps: ComplexArray) -> ComplexArray:
        """Modes by frequencies."""
        return (self._analysis @ sweeps.astype(np.complex64)) * self._filter

    def beam_power(self, modes: ComplexArray) -> FloatArray:
        """The power towards each of `azimuth_rad`, for each column of modes."""
        padded = np.zeros((len(self.azimuth_rad), modes.shape[1]), np.complex64)
        padded[self._orders] = modes
        beams = fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)
        return beams.real**2 + beams.imag**2


def _circle(highest_order: int) -> FloatArray:
    count = fft.next_fast_len(2 * highest_order + 1)
    return 2 * np.pi * np.arange(count) / count


def _steering(
    wavenumber: FloatArray, radius_m: float, around_rad: FloatArray, focus: tuple[float, float]
) -> ComplexArray:
    """The phases, elements by frequencies, of a wave from azimuth 0 at (elevation, distance)."""
    elevation_rad, distance_m = focus
    excess = radius_m**2 / distance_m - 2 * radius_m * np.cos(elevation_rad) * np.cos(around_rad)
    extra_m = excess / (1 + np.sqrt(1 + excess / distance_m))
    phase = np.outer(-extra_m, wavenumber).astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def _modes_of(around: ComplexArray, orders: IntArray) -> ComplexArray:
    return fft.fft(around, axis=0, norm="forward")[orders]


def _arc_shares(azimuth_rad: FloatArray) -> FloatArray:
    """The share of the circle that each sweep stands for. Nothing stands for a wide gap."""
    distinct, which, repeats = np.unique(
        np.round(azimuth_rad % (2 * np.pi), 6), return_inverse=True, return_counts=True
    )
    gaps = np.diff(distinct, append=distinct[0] + 2 * np.pi)
    gaps = np.minimum(gaps, 3 * _spacing_rad(azimuth_rad))
    shares = ((gaps + np.roll(gaps, 1)) / repeats)[which]
    return shares / shares.sum()


def _spacing_rad(azimuth_rad: FloatArray) -> float:
    """The usual step between elements, overlooking repeats that differ only by jitter."""
    ordered = np.sort(azimuth_rad % (2 * np.pi))
    gaps = np.sort(np.diff(ordered, append=ordered[0] + 2 * np.pi))[: max(1, len(ordered) - 1)]
    return float(gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 2)]) or 2 * np.pi


def _invariant_order(aperture: FloatArray, azimuth_rad: FloatArray) -> int:
    """The highest mode that the lowest frequency excites and the highest does not alias into."""
    elements = 2 * np.pi / _spacing_rad(azimuth_rad)
    order = int(min(aperture[0], elements - aperture[-1] - 2 * np.cbrt(aperture[-1])))
    if order < 1:
        raise InputError(
            "The phase-mode beamformer needs an array over a wavelength round, with elements "
            'under a wavelength apart. Use method="bartlett".'
        )
    return order
