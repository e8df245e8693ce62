"""The aperture's steering formula, compiled, with its derivatives."""

import math

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, spherical_wave
from chansounder.processing.estimation._model._compile import inlined, kernel
from chansounder.processing.estimation._model._products import IMAG, REAL, SHIFT

# Kernels are cached by the date of this file, so to change or move that function, change this.
_spherical_wave = inlined(spherical_wave)

BEAM, LINEAR, CIRCLE, COSINES, SPHERE = range(5)
"""What gives a direction: a horn's azimuth and elevation; two slopes of length against position;
azimuth and cos(elevation); two direction cosines; azimuth and elevation. From `CIRCLE` on they are
followed by the wavefront's curvature."""


@inlined
def _phasor(turns: float) -> tuple[float, float]:
    """Cosine and sine of 2 pi turns, as a polynomial: unlike the library's, it vectorises."""
    x = (turns - np.floor(turns + 0.5)) * (math.pi / 2)
    y = x * x
    tail = 1 - y * (1 / 110) * (1 - y * (1 / 156) * (1 - y * (1 / 210)))
    tail = 1 - y * (1 / 20) * (1 - y * (1 / 42) * (1 - y * (1 / 72) * tail))
    sin = x * (1 - y * (1 / 6) * tail)
    cos = math.sqrt(1 - sin * sin)
    cos, sin = 1 - 2 * sin * sin, 2 * sin * cos
    return 1 - 2 * sin * sin, 2 * sin * cos


@kernel
def steer_end(
    parameters: FloatArray,
    layout: tuple[int, int, float, float],
    positions: FloatArray,
    pattern: tuple[FloatArray, ComplexArray, float],
    atoms: FloatArray,
    delays: FloatArray,
) -> None:
    """Multiply the paths' atoms by what one end makes of them, and add to their delays.

    `layout` holds the first column of the end's direction, its coordinates, the size in cells and
    the carrier. `positions` are in sizes. `pattern` holds each sweep's axes, the table (empty if
    omni) and the cosine of its reach.
    """
    column, coordinates, size, carrier = layout
    rows, own = positions.shape[1], 2 if coordinates < CIRCLE else 3
    wave, towards = np.empty((1 + own, 3, rows)), np.zeros((3, 3))
    for path in range(len(parameters)):
        _fill_direction(
            parameters[path, column], parameters[path, column + 1], coordinates, towards
        )
        curvature = 0.0 if coordinates < CIRCLE else parameters[path, column + 2]
        _fill_wave(towards, curvature, positions, size, carrier, wave)
        if len(pattern[1]):
            _apply_pattern(towards, pattern, wave)
        steering = atoms[path, 0]
        for index in range(own):
            atom = atoms[path, column + 1 + index]
            _multiply(steering, wave[1 + index], atom)
            for m in range(rows):
                atom[SHIFT, m] = wave[1 + index, SHIFT, m]
        for index in range(column + 1):
            _multiply(atoms[path, index], wave[0], atoms[path, index])
        for m in range(rows):
            delays[path, m] += wave[0, SHIFT, m]


@kernel
def _fill_direction(first: float, second: float, coordinates: int, towards: FloatArray) -> None:
    """The vector towards the source, then its derivatives by the two coordinates."""
    if coordinates in (LINEAR, COSINES):
        up = math.sqrt(max(1 - first * first - second * second, 0.0)) * (coordinates == COSINES)
        # The slope is infinite at the rim, and matters only for elements that stray off the plane.
        fall = -1 / max(up, 0.2) if up > 0 else 0.0
        towards[0] = first, second, up
        towards[1] = 1.0, 0.0, fall * first
        towards[2] = 0.0, 1.0, fall * second
        return
    flat = coordinates == CIRCLE
    level = second if flat else math.cos(second)
    up = math.sqrt(max(1 - level * level, 0.0)) if flat else math.sin(second)
    east, north = math.cos(first), math.sin(first)
    towards[0] = level * east, level * north, up
    towards[1] = -level * north, level * east, 0.0
    towards[2] = (east, north, 0.0) if flat else (-up * east, -up * north, level)


@kernel
def _multiply(first: FloatArray, second: FloatArray, out: FloatArray) -> None:
    for m in range(first.shape[1]):
        value = complex(first[REAL, m], first[IMAG, m]) * complex(second[REAL, m], second[IMAG, m])
        out[REAL, m], out[IMAG, m] = value.real, value.imag


@kernel
def _fill_wave(
    towards: FloatArray,
    curvature: float,
    positions: FloatArray,
    size: float,
    carrier: float,
    wave: FloatArray,
) -> None:
    """The weight and the extra delay in each sweep, then their derivatives."""
    x, y, z = positions[0], positions[1], positions[2]
    rows, omega = len(x), 2 * math.pi * carrier
    fade, extra = np.empty(rows), np.empty(rows)
    for m in range(rows):
        ahead = x[m] * towards[0, 0] + y[m] * towards[0, 1] + z[m] * towards[0, 2]
        ratio, extra[m] = _spherical_wave(ahead, x[m] ** 2 + y[m] ** 2 + z[m] ** 2, curvature)
        fade[m] = 1 / ratio
    for m in range(rows):
        cos, sin = _phasor(-carrier * size * extra[m])
        wave[0, REAL, m], wave[0, IMAG, m] = fade[m] * cos, fade[m] * sin
    for m in range(rows):
        wave[0, SHIFT, m] = size * extra[m]
    for index in range(1, len(wave)):
        atom = wave[index]
        if index < 3:
            east, north, up = towards[index, 0], towards[index, 1], towards[index, 2]
            for m in range(rows):
                atom[SHIFT, m] = -fade[m] * (x[m] * east + y[m] * north + z[m] * up)
        else:
            for m in range(rows):
                atom[SHIFT, m] = fade[m] * (x[m] ** 2 + y[m] ** 2 + z[m] ** 2 - extra[m] ** 2) / 2
        for m in range(rows):
            weaker = fade[m] * (curvature * atom[SHIFT, m] + extra[m] * (index == 3))
            change = complex(-weaker, -omega * size * atom[SHIFT, m])
            change *= complex(wave[0, REAL, m], wave[0, IMAG, m])
            atom[REAL, m], atom[IMAG, m] = change.real, change.imag
        for m in range(rows):
            atom[SHIFT, m] *= size


@inlined
def _cubic(t: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Catmull-Rom weights of four samples, and their slopes."""
    return (
        (t * (t * (1 - t / 2) - 0.5), 1 + t * t * (1.5 * t - 2.5), t * (0.5 + t * (2 - 1.5 * t)),
         t * t * (t - 1) / 2),
        (t * (2 - 1.5 * t) - 0.5, t * (4.5 * t - 5), 0.5 + t * (4 - 4.5 * t), t * (1.5 * t - 1)),
    )  # fmt: skip


@inlined
def _dot(axes: FloatArray, m: int, axis: int, vectors: FloatArray, index: int) -> float:
    x, y, z = axes[m, axis, 0], axes[m, axis, 1], axes[m, axis, 2]
    return x * vectors[index, 0] + y * vectors[index, 1] + z * vectors[index, 2]


@kernel
def _apply_pattern(
    towards: FloatArray, pattern: tuple[FloatArray, ComplexArray, float], wave: FloatArray
) -> None:
    axes, table, least_ahead = pattern
    height, width = table.shape
    per_rad = width / (2 * math.pi)
    for m in range(len(axes)):
        x, field, across, upward = _dot(axes, m, 0, towards, 0), 0j, 0j, 0j
        y, z = _dot(axes, m, 1, towards, 0), _dot(axes, m, 2, towards, 0)
        level = math.sqrt(x * x + y * y + 1e-12)
        if x >= least_ahead:
            column = (math.atan2(y, x) + math.pi) * per_rad
            row = (math.atan2(z, level) + math.pi / 2) * per_rad
            (sideways, sideways_slope), (up, up_slope) = _cubic(column % 1), _cubic(row % 1)
            for i in range(4):
                line, value, slope = table[min(max(int(row) + i - 1, 0), height - 1)], 0j, 0j
                for j in range(4):
                    at = int(column) + j - 1
                    sample = line[at - width if at >= width else at]
                    value += sample * sideways[j]
                    slope += sample * sideways_slope[j]
                field += value * up[i]
                across += slope * (up[i] * per_rad)
                upward += value * (up_slope[i] * per_rad)
        plain = complex(wave[0, REAL, m], wave[0, IMAG, m])
        for index in range(len(wave)):
            weight = field * complex(wave[index, REAL, m], wave[index, IMAG, m])
            if 0 < index < 3 and x >= least_ahead:
                turn = x * _dot(axes, m, 1, towards, index) - y * _dot(axes, m, 0, towards, index)
                tilt = _dot(axes, m, 2, towards, index)
                weight += plain * (across * (turn / level**2) + upward * (tilt / level))
            wave[index, REAL, m], wave[index, IMAG, m] = weight.real, weight.imag
