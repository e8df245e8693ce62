"""Kernels between rays and a twice oversampled grid of delays: a non-uniform FFT.

A ray is one delay and one complex weight in each sweep. The gridding kernel is Kaiser-Bessel
(Jackson et al., IEEE Trans. Med. Imaging 10(3), 1991). Single precision leaves errors near -120 dB.
"""

import math

import numpy as np
from scipy import special

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._model._compile import kernel

# Eight taps, tabulated this finely, reach single precision. The shape puts the kernel's stop band
# at the first alias of a twice oversampled grid.
_TAPS = 8
_PHASES = 1024
_SHAPE = 2.33 * _TAPS


def _tap_table() -> FloatArray:
    """The kernel and its slope: fractions of a sample, by these two, by taps."""
    offset = np.arange(_PHASES + 2)[:, None] / _PHASES + (_TAPS // 2 - 1) - np.arange(_TAPS)
    root = np.sqrt(np.maximum(1 - (2 * offset / _TAPS) ** 2, 1e-12))
    slope = -special.i1(_SHAPE * root) * _SHAPE / root * offset * (2 / _TAPS) ** 2
    return np.stack([special.i0(_SHAPE * root), slope], axis=1) / special.i0(_SHAPE)


TAP_TABLE = _tap_table()


def deapodisation(turns: FloatArray) -> FloatArray:
    """What undoes the kernel's roll-off, at frequencies given in turns per sample."""
    root = np.sqrt(_SHAPE**2 - (np.pi * _TAPS * turns) ** 2)
    return root * special.i0(_SHAPE) / (_TAPS * np.sinh(root))


@kernel
def spread(
    weights: ComplexArray, samples: FloatArray, table: FloatArray, grid: ComplexArray
) -> None:
    """Add rays to the grid. Both arrays are rays by sweeps, with delays in samples."""
    size = grid.shape[1]
    for row in range(grid.shape[0]):
        for ray in range(len(weights)):
            weight = weights[ray, row]
            if weight == 0:
                continue
            whole = math.floor(samples[ray, row])
            phase = int((samples[ray, row] - whole) * _PHASES)
            part = (samples[ray, row] - whole) * _PHASES - phase
            at = (whole - _TAPS // 2 + 1) % size
            for tap in range(_TAPS):
                share = table[phase, 0, tap] * (1 - part) + table[phase + 1, 0, tap] * part
                grid[row, at] += complex(weight.real * share, weight.imag * share)
                at = at + 1 if at + 1 < size else 0


@kernel
def interpolate(
    grid: ComplexArray, delays: FloatArray, per_cell: float, table: FloatArray, out: ComplexArray
) -> None:
    """Fill the matched filter's output at these delays, and its slope: rays by 2 by sweeps."""
    size = grid.shape[1]
    for row in range(grid.shape[0]):
        for ray in range(len(delays)):
            place = delays[ray, row] * per_cell
            whole = math.floor(place)
            phase = int((place - whole) * _PHASES)
            part = (place - whole) * _PHASES - phase
            at = whole - _TAPS // 2 + 1
            if not 0 <= at < size:
                at %= size
            real = imag = real_slope = imag_slope = 0.0
            for tap in range(_TAPS):
                sample = grid[row, np.uint64(at + tap if at + tap < size else at + tap - size)]
                share = table[phase, 0, tap] * (1 - part) + table[phase + 1, 0, tap] * part
                change = table[phase, 1, tap] * (1 - part) + table[phase + 1, 1, tap] * part
                real += share * sample.real
                imag += share * sample.imag
                real_slope += change * sample.real
                imag_slope += change * sample.imag
            out[ray, 0, row] = complex(real, imag)
            out[ray, 1, row] = complex(real_slope * per_cell, imag_slope * per_cell)


def summed_power(grid: ComplexArray, member: IntArray, groups: int) -> FloatArray:
    """The matched filter's power at each sample, summed over the rows of each group."""
    total = np.zeros((groups, grid.shape[1]), np.float32)
    taps = TAP_TABLE[0, 0, : _TAPS - 1].astype(np.float32)
    _sum_power(np.ascontiguousarray(grid).view(np.float32), member, taps, total)
    return total


@kernel
def _sum_power(grid: FloatArray, member: IntArray, taps: FloatArray, total: FloatArray) -> None:
    """`grid` has real and imaginary parts interleaved."""
    length, margin = grid.shape[1], _TAPS - 2
    padded, smooth = np.empty(length + 2 * margin, np.float32), np.empty(length, np.float32)
    for row in range(grid.shape[0]):
        for n in range(length):
            padded[n + margin] = grid[row, n]
        for n in range(margin):
            padded[n], padded[length + margin + n] = grid[row, length - margin + n], grid[row, n]
        for n in range(length):
            value = np.float32(0)
            for tap in range(_TAPS - 1):
                value += taps[tap] * padded[n + 2 * tap]
            smooth[n] = value
        power = total[member[row]]
        for n in range(length // 2):
            power[n] += smooth[2 * n] * smooth[2 * n] + smooth[2 * n + 1] * smooth[2 * n + 1]
