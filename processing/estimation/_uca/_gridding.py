"""Non-uniform FFTs along frequency: many delays per element, with one FFT for them all.

The delay grid is about twice oversampled and the gridding kernel is Kaiser-Bessel (Jackson et al.,
IEEE Trans. Med. Imaging 10(3), 1991). Single precision leaves errors near -120 dB.
"""

import math

import numpy as np
from scipy import fft, special

from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._uca._compile import kernel
from chansounder.processing.estimation._uca._kernels import (
    DELAY,
    IMAG,
    REAL,
    SLOPE_IMAG,
    SLOPE_REAL,
    SLOW_COS,
    SLOW_SIN,
)

_TAPS = 8
_PHASES = 1024
_SHAPE = 2.33 * _TAPS


def _tap_table() -> FloatArray:
    """The kernel and its slope: fractions of a sample, by these two, by taps."""
    offset = np.arange(_PHASES + 2)[:, None] / _PHASES + (_TAPS // 2 - 1) - np.arange(_TAPS)
    root = np.sqrt(np.maximum(1 - (2 * offset / _TAPS) ** 2, 1e-12))
    slope = -special.i1(_SHAPE * root) * _SHAPE / root * offset * (2 / _TAPS) ** 2
    return np.stack([special.i0(_SHAPE * root), slope], axis=1) / special.i0(_SHAPE)


_TABLE = _tap_table()


class DelayGrid:
    """A signal's correlation with any delay, at each element."""

    def __init__(self, elements: int, points: int) -> None:
        self.points = points
        self.size = fft.next_fast_len(max(2 * points, 2 * _TAPS), real=True)
        self.per_cell = self.size / points
        self._grid = np.zeros((elements, self.size), np.complex64)
        index = np.arange(points) - points // 2
        root = np.sqrt(_SHAPE**2 - (np.pi * _TAPS * index / self.size) ** 2)
        self._boost = (root * special.i0(_SHAPE) / (_TAPS * np.sinh(root))).astype(np.float32)
        # With an even count the band's centre lies half a step below the grid's zero frequency.
        self._units = (self.per_cell, float(points % 2 == 0))

    def load(
        self, data: ComplexArray, tracks: FloatArray, amplitudes: ComplexArray
    ) -> ComplexArray:
        """Hold `data` minus these paths, and return that difference."""
        half, grid = self.points // 2, self._grid
        upper = self.points - half
        left = data.astype(np.complex64)
        if len(tracks):
            grid.fill(0)
            _spread(tracks, amplitudes, self._units, _TABLE, grid)
            grid = fft.fft(grid, overwrite_x=True)
            left[:, :half] -= grid[:, -half:] * self._boost[:half]
            left[:, half:] -= grid[:, :upper] * self._boost[half:]
        boost = self._boost * np.float32(self.per_cell)
        np.multiply(left[:, :half], boost[:half], out=grid[:, -half:])
        np.multiply(left[:, half:], boost[half:], out=grid[:, :upper])
        grid[:, upper:-half] = 0
        self._grid = fft.ifft(grid, overwrite_x=True)
        return left

    def read(self, tracks: FloatArray) -> FloatArray:
        """The readings along these tracks."""
        readings = np.empty((len(tracks), 4, tracks.shape[2]))
        twist = self._units[1] * np.pi / self.points
        _interpolate(self._grid, tracks, (*self._units, twist), _TABLE, readings)
        return readings

    def power(self, sector: IntArray, sectors: int) -> FloatArray:
        """The power at each sample of the grid, summed over the elements of each sector."""
        total = np.zeros((sectors, self.size), np.float32)
        taps = _TABLE[0, 0, : _TAPS - 1].astype(np.float32)
        _sum_power(self._grid.view(np.float32), sector, taps, total)
        return total


@kernel
def _spread(
    tracks: FloatArray,
    amplitudes: ComplexArray,
    units: tuple[float, float],
    table: FloatArray,
    grid: ComplexArray,
) -> None:
    per_cell, even = units
    size = grid.shape[1]
    for m in range(grid.shape[0]):
        for path in range(len(tracks)):
            weight = amplitudes[path] * complex(tracks[path, REAL, m], tracks[path, IMAG, m])
            if even:
                weight *= complex(tracks[path, SLOW_COS, m], -tracks[path, SLOW_SIN, m])
            place = tracks[path, DELAY, m] * per_cell
            whole = math.floor(place)
            phase = int((place - whole) * _PHASES)
            part = (place - whole) * _PHASES - phase
            at = (whole - _TAPS // 2 + 1) % size
            for tap in range(_TAPS):
                share = table[phase, 0, tap] * (1 - part) + table[phase + 1, 0, tap] * part
                grid[m, at] += complex(weight.real * share, weight.imag * share)
                at = at + 1 if at + 1 < size else 0


@kernel
def _interpolate(
    grid: ComplexArray,
    tracks: FloatArray,
    units: tuple[float, float, float],
    table: FloatArray,
    readings: FloatArray,
) -> None:
    per_cell, even, twist = units
    size = grid.shape[1]
    for path in range(len(tracks)):
        track, reading = tracks[path], readings[path]
        for m in range(grid.shape[0]):
            place = track[DELAY, m] * per_cell
            whole = math.floor(place)
            phase = int((place - whole) * _PHASES)
            part = (place - whole) * _PHASES - phase
            at = whole - _TAPS // 2 + 1
            if not 0 <= at < size:
                at %= size
            low, high = table[phase], table[phase + 1]
            real = imag = real_slope = imag_slope = 0.0
            for tap in range(_TAPS):
                sample = grid[m, np.uint64(at + tap if at + tap < size else at + tap - size)]
                share = low[0, tap] + (high[0, tap] - low[0, tap]) * part
                change = low[1, tap] + (high[1, tap] - low[1, tap]) * part
                real += share * sample.real
                imag += share * sample.imag
                real_slope += change * sample.real
                imag_slope += change * sample.imag
            value = complex(real, imag)
            slope = complex(
                real_slope * per_cell - twist * imag, imag_slope * per_cell + twist * real
            )
            if even:
                turn = complex(track[SLOW_COS, m], track[SLOW_SIN, m])
                value, slope = value * turn, slope * turn
            reading[REAL, m], reading[IMAG, m] = value.real, value.imag
            reading[SLOPE_REAL, m], reading[SLOPE_IMAG, m] = slope.real, slope.imag


@kernel
def _sum_power(grid: FloatArray, sector: IntArray, taps: FloatArray, total: FloatArray) -> None:
    """`grid` has real and imaginary parts interleaved."""
    length, margin = grid.shape[1], _TAPS - 2
    padded, smooth = np.empty(length + 2 * margin, np.float32), np.empty(length, np.float32)
    for m in range(grid.shape[0]):
        for n in range(length):
            padded[n + margin] = grid[m, n]
        for n in range(margin):
            padded[n], padded[length + margin + n] = grid[m, length - margin + n], grid[m, n]
        for n in range(length):
            value = np.float32(0)
            for tap in range(_TAPS - 1):
                value += taps[tap] * padded[n + 2 * tap]
            smooth[n] = value
        row = total[sector[m]]
        for n in range(length // 2):
            row[n] += smooth[2 * n] * smooth[2 * n] + smooth[2 * n + 1] * smooth[2 * n + 1]
