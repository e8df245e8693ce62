"""Delays estimated at each element alone, which trace each path's sinusoid around the array."""

from dataclasses import dataclass

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray, is_evenly_spaced, power_to_db
from chansounder.processing.spectra._delay import DelayTransform, coherent, noise_floor_db
from chansounder.storage import Scan

# Fine enough for a parabola through a peak's three highest samples.
_OVERSAMPLE = 4
_REACH = 12 * _OVERSAMPLE  # Hann's sidelobes are 75 dB down this many delays from the peak.
# Of a sample, which rounds a delay to a thousandth of a cell.
_KERNEL_STEPS = 256
_FALSE_ALARMS_PER_SWEEP = 0.01
# SAGE cycles: a few among a new path's neighbours, and more over all paths at the end.
_CYCLES_PER_PATH = 3
_FINAL_CYCLES = 12


@dataclass(frozen=True, eq=False)
class DelayTrajectories:
    """One entry for each path at each element that sees it, ordered by element and delay."""

    element: IntArray
    """The row of `calibrate(scan)`."""
    azimuth_rad: FloatArray
    """The element's place on the circle; NaN in an array of element positions."""
    delay_s: FloatArray
    amplitude: ComplexArray

    @property
    def power_db(self) -> FloatArray:
        """The power of each `amplitude`."""
        return power_to_db(np.abs(self.amplitude) ** 2)


def delay_trajectories(
    scan: Scan, *, dynamic_range_db: float = 30.0, max_paths: int = 50
) -> DelayTrajectories:
    """Delay-only SAGE on every sweep.

    This is the first step of Cai et al., IEEE Trans. Commun. 68(9), 2020, section IV-A.

    Args:
        scan: It is calibrated first, and needs phase. Its frequencies must be evenly spaced.
        dynamic_range_db: How far below the peak paths are sought, if the noise allows.
        max_paths: In each sweep.

    Returns:
        Each path's delay and amplitude at each element.
    """
    scan = coherent(scan)
    if not is_evenly_spaced(scan.frequency_hz) or len(scan.frequency_hz) < 8:
        raise InputError("Delay trajectories need eight or more evenly spaced frequencies.")
    if not (dynamic_range_db > 0 and max_paths >= 1):
        raise InputError("Give a dynamic_range_db above 0, and a max_paths of 1 or more.")
    transform = DelayTransform(scan.frequency_hz, "hann", _OVERSAMPLE)
    responses, profile = transform.with_profile(scan.s21.astype(np.complex64))
    noise = 10 ** (noise_floor_db(profile, len(responses), _OVERSAMPLE) / 10)
    lowest = float(np.abs(responses).max()) ** 2 * 10 ** (-dynamic_range_db / 10)
    least_power = max(noise * np.log(len(profile) / _FALSE_ALARMS_PER_SWEEP), lowest)
    sage = _Sage(responses, transform, max_paths)
    sage.run(least_power)
    element, slot = np.nonzero(np.abs(sage.amplitude) ** 2 > least_power)
    delay_s = sage.delay_bin[element, slot] % len(profile) * transform.delay_s[1]
    amplitude = sage.amplitude[element, slot] * np.exp(2j * np.pi * scan.frequency_hz[0] * delay_s)
    order = np.lexsort((delay_s, element))
    azimuth_rad = np.where(scan.aperture.layout is None, scan.pointing.azimuth_rad[element], np.nan)
    return DelayTrajectories(element[order], azimuth_rad[order], delay_s[order], amplitude[order])


class _Sage:
    """SAGE on all sweeps at once, in the delay domain, where a path touches only a few samples."""

    def __init__(self, responses: ComplexArray, transform: DelayTransform, paths: int) -> None:
        self._residual = responses
        self._length = responses.shape[1]
        reach = min(_REACH, self._length // 2 - 1)
        self._taps = np.arange(-reach, reach + 1)
        turns = 2j * np.pi * transform.offset_hz * transform.delay_s[1]
        fractions = np.linspace(-0.5, 0.5, _KERNEL_STEPS + 1)
        shifted = transform.weights * np.exp(-np.outer(fractions, turns))
        self._kernels = (shifted @ np.exp(np.outer(turns, self._taps))).astype(np.complex64)
        self.delay_bin = np.zeros((len(responses), paths))
        self.amplitude = np.zeros((len(responses), paths), np.complex64)

    def run(self, least_power: float) -> None:
        rows = np.arange(len(self._residual))
        for slot in range(self.delay_bin.shape[1]):
            magnitude = np.abs(self._residual[rows])
            strong = magnitude.max(axis=1) ** 2 > least_power
            rows = rows[strong]
            if not len(rows):
                break
            self.delay_bin[rows, slot] = magnitude.argmax(axis=1)[strong]
            self._update(rows, slot)
            gap = np.abs(self.delay_bin[rows, : slot + 1] - self.delay_bin[rows, slot, None])
            near = gap < 3 * _OVERSAMPLE
            self._cycle(rows, near & (near.sum(axis=1) > 1)[:, None], _CYCLES_PER_PATH)
        self._cycle(np.arange(len(self._residual)), self.amplitude != 0, _FINAL_CYCLES)

    def _cycle(self, rows: IntArray, chosen: np.ndarray, cycles: int) -> None:
        """Re-estimate each row's chosen paths in turn."""
        row, slot = np.nonzero(chosen)
        turn = np.cumsum(chosen, axis=1)[row, slot]
        for _ in range(cycles):
            for number in range(1, turn.max(initial=0) + 1):
                self._update(rows[row[turn == number]], slot[turn == number])

    def _update(self, rows: IntArray, slot: int | IntArray) -> None:
        """Put one path back into each row's residual, find its peak there, and take it out."""
        self._add(rows, self.delay_bin[rows, slot], self.amplitude[rows, slot])
        start = np.rint(self.delay_bin[rows, slot]).astype(int)[:, None] + np.arange(-2, 3)
        samples = self._residual[rows[:, None], start % self._length]
        level = np.log(np.abs(samples) + 1e-30)
        each, top = np.arange(len(rows)), 1 + level[:, 1:-1].argmax(axis=1)
        before, at, after = (level[each, top + step] for step in (-1, 0, 1))
        curvature = np.maximum(2 * at - before - after, 1e-9)
        fraction = np.clip((after - before) / (2 * curvature), -0.499, 0.499)
        step = np.rint((fraction + 0.5) * _KERNEL_STEPS).astype(int)
        self.delay_bin[rows, slot] = start[each, top] + fraction
        self.amplitude[rows, slot] = samples[each, top] / self._kernels[step, len(self._taps) // 2]
        self._add(rows, self.delay_bin[rows, slot], -self.amplitude[rows, slot])

    def _add(self, rows: IntArray, delay_bin: FloatArray, amplitude: ComplexArray) -> None:
        nearest = np.rint(delay_bin).astype(int)
        step = np.rint((delay_bin - nearest + 0.5) * _KERNEL_STEPS).astype(int)
        columns = (nearest[:, None] + self._taps) % self._length
        self._residual[rows[:, None], columns] += amplitude[:, None] * self._kernels[step]
