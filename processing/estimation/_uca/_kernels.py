"""Paths as each element sees them, and their inner products, with no loop over frequency.

At one element a path is a single delay, so the sum over frequency of two paths' product is a
Dirichlet kernel of their delay difference. Delays are in cells of 1 / (points * step).

A *track* holds one path of unit amplitude, as the rows named below by elements. A *reading* holds
a signal's correlation with a track's delays, and its slope against delay, likewise.
"""

import math

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._uca._compile import inlined, kernel

# Rows of a track. FAST is exp(j pi delay) and SLOW is exp(j pi delay / points); BY_* are the
# delay's derivatives; FADE_* give the log-magnitude's change with delay and with nearness.
REAL, IMAG, FAST_COS, FAST_SIN, SLOW_COS, SLOW_SIN, DELAY = range(7)
BY_AZIMUTH, BY_LEVEL, BY_NEARNESS, FADE_BY_DELAY, FADE_BY_NEARNESS = range(7, 12)
TRACK_ROWS = 12
# Rows of a reading, after REAL and IMAG.
SLOPE_REAL, SLOPE_IMAG = 2, 3
# A path's unknowns: log-magnitude, phase, delay, azimuth, cos(elevation), radius / distance.
UNKNOWNS = 6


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


@inlined
def _dirichlet(a: FloatArray, b: FloatArray, m: int, points: float) -> tuple[float, float, float]:
    """The kernel and two derivatives at track a's delay minus track b's, at element m."""
    sin = a[FAST_SIN, m] * b[FAST_COS, m] - a[FAST_COS, m] * b[FAST_SIN, m]
    cos = a[FAST_COS, m] * b[FAST_COS, m] + a[FAST_SIN, m] * b[FAST_SIN, m]
    below = points * (a[SLOW_SIN, m] * b[SLOW_COS, m] - a[SLOW_COS, m] * b[SLOW_SIN, m])
    slow = a[SLOW_COS, m] * b[SLOW_COS, m] + a[SLOW_SIN, m] * b[SLOW_SIN, m]
    width = math.pi**2 * (1 - 1 / points**2)
    close = abs(below) < 3e-3
    inverse = 1 / (1.0 if close else below)
    value = sin * inverse
    slope = math.pi * (cos - slow * value) * inverse
    bend = -width * value - 2 * math.pi * slow * slope * inverse
    # Where the delays coincide the quotient loses its digits, and a series takes over.
    gap, sign = below * slow * (1 / math.pi), math.copysign(1.0, cos * slow)
    return (
        sign * (1 - width * (1 / 6) * gap * gap) if close else value,
        -sign * width * (1 / 3) * gap if close else slope,
        -sign * width * (1 / 3) if close else bend,
    )


@kernel
def trace(
    places: FloatArray, ring: FloatArray, scale: tuple[float, float, float], tracks: FloatArray
) -> None:
    """Fill the tracks of spherical waves (Cai et al., IEEE Trans. Commun. 68(9), 2020, eq. 2).

    `places` has rows of delay, azimuth, cos(elevation) and radius / distance; `ring` holds the
    elements' cosines and sines; `scale` is the radius, the carrier's turns per cell and the points.
    """
    radius, carrier, points = scale
    count = ring.shape[1]
    for path in range(len(places)):
        delay, level, near = places[path, 0], places[path, 2], places[path, 3]
        east, north = _phasor(places[path, 1] / (2 * math.pi))
        track = tracks[path]
        # Several short loops, because the compiler gives up on one that writes many rows.
        for m in range(count):
            excess = near - 2 * level * (ring[0, m] * east + ring[1, m] * north)
            ratio = math.sqrt(1 + near * excess)
            track[REAL, m] = 1 / ratio
            track[IMAG, m] = excess / (1 + ratio)
        for m in range(count):
            lever = radius * track[REAL, m]
            track[BY_AZIMUTH, m] = lever * level * (ring[0, m] * north - ring[1, m] * east)
            track[BY_LEVEL, m] = -lever * (ring[0, m] * east + ring[1, m] * north)
        for m in range(count):
            fade, extra = track[REAL, m], track[IMAG, m]
            track[BY_NEARNESS, m] = radius * fade * (1 - extra * extra) / 2
            track[FADE_BY_DELAY, m] = -fade * near / radius
        for m in range(count):
            track[FADE_BY_NEARNESS, m] = -track[REAL, m] * track[IMAG, m]
            track[DELAY, m] = delay + radius * track[IMAG, m]
        for m in range(count):
            cos, sin = _phasor(-carrier * radius * track[IMAG, m])
            track[REAL, m], track[IMAG, m] = track[REAL, m] * cos, track[REAL, m] * sin
        for m in range(count):
            track[FAST_COS, m], track[FAST_SIN, m] = _phasor(track[DELAY, m] / 2)
        for m in range(count):
            track[SLOW_COS, m], track[SLOW_SIN, m] = _phasor(track[DELAY, m] * (0.5 / points))


@kernel
def subtract(
    tracks: FloatArray,
    sources: tuple[FloatArray, ComplexArray, IntArray],
    points: float,
    readings: FloatArray,
) -> None:
    """Take paths out of the readings. `sources` is their tracks, amplitudes and rows to use."""
    others, amplitudes, rows = sources
    for path in range(len(tracks)):
        track, reading = tracks[path], readings[path]
        for row in rows:
            other, gain = others[row], amplitudes[row]
            for m in range(track.shape[1]):
                value, slope, _ = _dirichlet(track, other, m, points)
                real = gain.real * other[REAL, m] - gain.imag * other[IMAG, m]
                imag = gain.real * other[IMAG, m] + gain.imag * other[REAL, m]
                reading[REAL, m] -= real * value
                reading[IMAG, m] -= imag * value
                reading[SLOPE_REAL, m] -= real * slope
                reading[SLOPE_IMAG, m] -= imag * slope


@kernel
def correlate(
    tracks: FloatArray, readings: FloatArray, points: float, gram: ComplexArray, match: ComplexArray
) -> None:
    """Fill the tracks' inner products with each other, and with the signal that was read."""
    for i in range(len(tracks)):
        a, reading = tracks[i], readings[i]
        real = imag = 0.0
        for m in range(a.shape[1]):
            real += a[REAL, m] * reading[REAL, m] + a[IMAG, m] * reading[IMAG, m]
            imag += a[REAL, m] * reading[IMAG, m] - a[IMAG, m] * reading[REAL, m]
        match[i] = complex(real, imag)
        for j in range(i + 1):
            b = tracks[j]
            real = imag = 0.0
            for m in range(a.shape[1]):
                value = _dirichlet(a, b, m, points)[0]
                real += value * (a[REAL, m] * b[REAL, m] + a[IMAG, m] * b[IMAG, m])
                imag += value * (a[REAL, m] * b[IMAG, m] - a[IMAG, m] * b[REAL, m])
            gram[i, j], gram[j, i] = complex(real, imag), complex(real, -imag)


@kernel
def gradient(
    tracks: FloatArray, amplitudes: ComplexArray, left: FloatArray, omega: float, out: FloatArray
) -> None:
    """Fill Re(J^H r), paths by unknowns, from the readings `left` of the residual r."""
    for path in range(len(tracks)):
        a, r, gain = tracks[path], left[path], amplitudes[path]
        size = phase = delay = azimuth = level = near = 0.0
        for m in range(a.shape[1]):
            real = gain.real * a[REAL, m] - gain.imag * a[IMAG, m]
            imag = gain.real * a[IMAG, m] + gain.imag * a[REAL, m]
            along = real * r[REAL, m] + imag * r[IMAG, m]
            across = real * r[IMAG, m] - imag * r[REAL, m]
            later = real * r[SLOPE_REAL, m] + imag * r[SLOPE_IMAG, m]
            longer = later - omega * across + a[FADE_BY_DELAY, m] * along
            size += along
            phase += across
            delay += later
            azimuth += longer * a[BY_AZIMUTH, m]
            level += longer * a[BY_LEVEL, m]
            near += longer * a[BY_NEARNESS, m] + along * a[FADE_BY_NEARNESS, m]
        out[path, 0], out[path, 1], out[path, 2] = size, phase, delay
        out[path, 3], out[path, 4], out[path, 5] = azimuth, level, near


@kernel
def information(
    tracks: FloatArray, amplitudes: ComplexArray, omega: float, points: float, out: FloatArray
) -> None:
    """Fill Re(J^H J), as paths by unknowns by paths by unknowns. `omega` is radians per cell."""
    count = tracks.shape[2]
    terms = np.empty((8, count))
    for i in range(len(tracks)):
        for j in range(i + 1):
            block = out[i, :, j, :]
            gain = amplitudes[i].conjugate() * amplitudes[j]
            _pair_terms(tracks[i], tracks[j], gain, points, terms)
            _pair_block(tracks[i], tracks[j], terms, omega, block)
            for p in range(UNKNOWNS):
                for q in range(UNKNOWNS):
                    out[j, q, i, p] = block[p, q]


@kernel
def _pair_terms(
    a: FloatArray, b: FloatArray, gain: complex, points: float, terms: FloatArray
) -> None:
    """Per element: the two paths' product times the kernel, its slope and its bend."""
    for m in range(a.shape[1]):
        terms[0, m], terms[2, m], terms[4, m] = _dirichlet(a, b, m, points)
    for m in range(a.shape[1]):
        x = a[REAL, m] * b[REAL, m] + a[IMAG, m] * b[IMAG, m]
        y = a[REAL, m] * b[IMAG, m] - a[IMAG, m] * b[REAL, m]
        terms[6, m], terms[7, m] = gain.real * x - gain.imag * y, gain.real * y + gain.imag * x
    for row in (0, 2, 4):
        for m in range(a.shape[1]):
            terms[row + 1, m] = terms[row, m] * terms[7, m]
            terms[row, m] *= terms[6, m]


@kernel
def _pair_block(
    a: FloatArray, b: FloatArray, terms: FloatArray, omega: float, block: FloatArray
) -> None:
    """Sum the terms over the elements, weighted by each pair of derivatives."""
    same = cross = slope = twist = bend = fade = 0.0
    for m in range(a.shape[1]):
        same += terms[0, m]
        cross += terms[1, m]
        slope += terms[2, m]
        twist += terms[3, m]
        bend += terms[4, m]
        fade += terms[0, m] * a[FADE_BY_NEARNESS, m] * b[FADE_BY_NEARNESS, m]
    block[0, 0], block[0, 1], block[0, 2] = same, -cross, -slope
    block[1, 0], block[1, 1], block[1, 2] = cross, same, -twist
    block[2, 0], block[2, 1], block[2, 2] = slope, -twist, -bend
    for p in range(3):
        size_a = phase_a = delay_a = size_b = phase_b = delay_b = azimuth = level = near = 0.0
        for m in range(a.shape[1]):
            size = terms[2, m] - omega * terms[1, m]
            phase = -terms[3, m] - omega * terms[0, m]
            delay = omega * terms[3, m] - terms[4, m]
            of_a, of_b = a[BY_AZIMUTH + p, m], b[BY_AZIMUTH + p, m]
            both = (delay - omega * phase) * of_a
            size_a += size * of_a
            phase_a += phase * of_a
            delay_a += delay * of_a
            size_b -= size * of_b
            phase_b += phase * of_b
            delay_b += delay * of_b
            azimuth += both * b[BY_AZIMUTH, m]
            level += both * b[BY_LEVEL, m]
            near += both * b[BY_NEARNESS, m]
        block[3 + p, 0], block[3 + p, 1], block[3 + p, 2] = size_a, phase_a, delay_a
        block[0, 3 + p], block[1, 3 + p], block[2, 3 + p] = size_b, phase_b, delay_b
        block[3 + p, 3], block[3 + p, 4], block[3 + p, 5] = azimuth, level, near
    # Of the magnitude's derivatives only this one matters: at low carriers it rivals the phase's.
    block[5, 5] += fade
