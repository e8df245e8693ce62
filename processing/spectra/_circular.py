"""Beamforming on a circular array, by way of its phase modes.

Steering such an array is a circular convolution over its elements, so it is one product per phase
mode. The modes are summed at the angles that were read back, which need not be even or complete.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from chansounder import SPEED_OF_LIGHT, InputError, OmniPattern
from chansounder._internal import ComplexArray, End, FloatArray, IntArray, gaps_round, group_angles
from chansounder.processing.spectra._any_array import DEGREES, LEAST_COVERAGE, phasors

# A mode that the elements hardly receive is not scaled up into noise.
_WEAKEST_MODE = 1e-2
# An element's pattern may lack this share of its power, which is 0.001 dB of a path.
_PATTERN_TAIL = 1e-4


class CircularBeamformer:
    """Weighted phase modes of any sweeps taken at these angles and frequencies."""

    def __init__(
        self, end: End, frequency_hz: FloatArray, method: str, focus: tuple[float, float]
    ) -> None:
        antenna, radius_m, azimuth_rad = end.antenna, end.circle_radius_m or 0.0, end.azimuth_rad
        elevation_rad, distance_m = focus
        if not (distance_m > radius_m and abs(elevation_rad) < np.pi / 2):
            raise InputError("Focus the array beyond its radius, and below 90 deg of elevation.")
        curvature = 1 / distance_m if method == "bartlett" else 0.0

        def steer(elements_rad: FloatArray, towards_rad: FloatArray = DEGREES[:1]) -> Any:
            ring = End.turning(antenna, radius_m, elements_rad, None)
            return ring.steer(towards_rad, np.array([elevation_rad]), curvature)

        pattern = steer(DEGREES)[0][:, 0]
        if not pattern.any():
            raise InputError("The element's pattern is zero at this elevation. Focus on another.")
        wavenumber = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT
        aperture = wavenumber * radius_m * np.cos(elevation_rad)
        # Bessel functions of higher order than this have died away. The pattern's modes add to it.
        highest = int(aperture[-1] + 4 * np.cbrt(aperture[-1]) + 4)
        held = np.cumsum(np.bincount(abs(np.r_[:180, -180:0]), np.abs(fft.fft(pattern)) ** 2))
        highest += int(np.searchsorted(held, (1 - _PATTERN_TAIL) * held[-1]))
        count = 360 * int(np.ceil(4 * highest / 360))
        self.azimuth_rad: FloatArray = 2 * np.pi * np.arange(count) / count
        samples = fft.next_fast_len(2 * highest + 1)
        around = 2 * np.pi * np.arange(samples) / samples
        gain, extra_m = steer(around)
        steering = gain.astype(np.complex64) * phasors(-extra_m * wavenumber)
        if method == "bartlett":
            self._orders: IntArray = np.arange(-highest, highest + 1)
            shares = np.full(len(azimuth_rad), 1 / len(azimuth_rad))
            self._filter = np.conj(_modes_of(steering, self._orders))
            coverage = np.mean(np.abs(steer(azimuth_rad, DEGREES)[0]) ** 2, axis=0)
            coverage = coverage.clip(LEAST_COVERAGE * coverage.max())
            self._coverage = np.interp(self.azimuth_rad, DEGREES, coverage, period=2 * np.pi)
        else:
            shares, self._orders = _invariant_modes(aperture, azimuth_rad)
            # Dividing by J_m alone would blow up at its zeros. A cardioid's modes have none: they
            # are j^m (J_m - j J'_m) / 2.
            cardioid = ((1 + np.cos(around)) / 2).astype(np.float32)[:, None]
            modes = _modes_of(steering * cardioid, self._orders)
            power = modes.real**2 + modes.imag**2
            power = np.maximum(power, _WEAKEST_MODE * power.max(axis=0))
            self._filter = modes.conj() / (len(modes) * power)
            self._coverage = np.ones(count)
            if antenna.pattern != OmniPattern():
                self._filter /= np.sum(self._filter * _modes_of(steering, self._orders), axis=0)
        analysis = shares * np.exp(-1j * np.outer(self._orders, azimuth_rad))
        self._analysis = analysis.astype(np.complex64)

    def band_power(self, sweeps: ComplexArray) -> FloatArray:
        return self.beam_power(sweeps, np.asarray).mean(axis=1)

    def beam_power(self, sweeps: ComplexArray, transform: Callable) -> FloatArray:
        """The power towards each of `azimuth_rad`, at each of the transform's delays."""
        modes = transform((self._analysis @ sweeps.astype(np.complex64)) * self._filter)
        padded = np.zeros((len(self.azimuth_rad), modes.shape[1]), np.complex64)
        padded[self._orders] = modes
        beams = fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)
        return (beams.real**2 + beams.imag**2) / self._coverage.astype(np.float32)[:, None] ** 2


def _modes_of(around: ComplexArray, orders: IntArray) -> ComplexArray:
    return fft.fft(around, axis=0, norm="forward")[orders]


def _invariant_modes(aperture: FloatArray, azimuth_rad: FloatArray) -> tuple[FloatArray, IntArray]:
    """The share of the circle that each sweep stands for, and the orders of the modes to use.

    Nothing stands for a wide gap. The lowest frequency must excite a mode, and the highest must
    not alias into it.
    """
    distinct, which = group_angles(azimuth_rad)
    gaps = gaps_round(distinct)
    inner = np.sort(gaps)[: max(1, len(gaps) - 1)]
    step_rad = float(inner[np.searchsorted(np.cumsum(inner), inner.sum() / 2)]) or 2 * np.pi
    order = int(min(aperture[0], 2 * np.pi / step_rad - aperture[-1] - 2 * np.cbrt(aperture[-1])))
    if order < 1:
        raise InputError(
            "The phase-mode beamformer needs an array over a wavelength round, with elements "
            'under a wavelength apart. Use method="bartlett".'
        )
    gaps = np.minimum(gaps, 3 * step_rad)
    shares = ((gaps + np.roll(gaps, 1)) / np.bincount(which))[which]
    return shares / shares.sum(), np.arange(-order, order + 1)
