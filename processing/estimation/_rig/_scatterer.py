"""A scatterer that turns with an array's antenna, such as its mast.

It acts as a second, weaker antenna beside the first. Its ripple in the pattern changes with both
elevation and frequency, which no cut of the pattern can hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from chansounder import SPEED_OF_LIGHT
from chansounder._internal import ComplexArray, FloatArray, spherical_wave
from chansounder.processing.estimation._model._steering import Path, Rays, Steering, parameters_of
from chansounder.processing.estimation._rig._references import ReferencePaths

# A mast, a bracket or a cable's bend lies within this.
FURTHEST_M = 0.12
# The grid of offsets loses about 1 dB between its points, and is bounded in size.
_STEP_RAD, _MOST_STEPS = 1.3, 72
# Weaker paths add time and next to no evidence.
_MOST_REFERENCES = 8
# A stronger one is the antenna itself, and belongs in its pattern.
WEAKEST, STRONGEST = 0.01, 0.33
# Nearer than this many radians of phase, a scatterer only shapes the pattern smoothly.
_NEAREST_RAD = 1.5


class Shape(NamedTuple):
    """What its ripple depends on, besides the azimuth. With none, it is a cut of the pattern."""

    distance: bool
    elevation: bool
    upright: bool
    """A rod, unlike a point, passes a wave on at the elevation at which it came."""


_SHAPES = [
    Shape(near, *tilt)
    for tilt in ((True, False), (True, True), (False, False))
    for near in (True, False)
]


@dataclass(frozen=True, eq=False)
class Scatterer:
    offset_m: FloatArray
    """Ahead of the antenna, and to its left."""
    delay: float
    """From it to the antenna, in cells."""
    shape: Shape
    gain: complex = 1.0

    def rays(self, steering: Steering, paths: Sequence[Path]) -> Rays:
        """What it passes on of each path."""
        parameters, squared = parameters_of(paths), self.offset_m @ self.offset_m
        curvature = self.shape.distance * parameters[:, 3:] / steering.ends[0].size_m
        ahead = _towards(steering, parameters, self.shape) @ self.offset_m
        extra_m = spherical_wave(ahead, squared, curvature)[1]
        extra_m += self.shape.upright * np.sqrt(squared) * (parameters[:, 2:3] - 1)
        extra = extra_m / (SPEED_OF_LIGHT * steering.band.cell_s)
        weights = self.gain * np.exp(-2j * np.pi * steering.band.carrier * extra)
        delays = np.array([path.delays for path in paths]) + extra + self.delay
        return Rays(weights * [path.weights for path in paths], delays)


def _towards(steering: Steering, parameters: FloatArray, shape: Shape) -> FloatArray:
    """Paths by sweeps: the level part of the way to the source, ahead of the antenna and left."""
    _, azimuth, level, curvature = parameters.T[..., None]
    level = level if shape.elevation else 1.0
    way = level * np.exp(1j * (azimuth - steering.ends[0].end.azimuth_rad))
    way -= shape.distance * curvature
    way /= np.sqrt(np.abs(way) ** 2 + np.maximum(1 - level**2, 0))
    return np.stack([way.real, way.imag], axis=-1)


def learn_scatterer(references: ReferencePaths, known: Scatterer | None) -> Scatterer | None:
    """The scatterer that the strongest paths agree on, if any. A known one is fitted anew."""
    steering, paths = references.steering, references.paths[:_MOST_REFERENCES]
    if len(paths) < 2:
        return None
    cell_m = SPEED_OF_LIGHT * steering.band.cell_s
    wavenumber = 2 * np.pi * steering.band.carrier / cell_m
    readers = references.readers[: len(paths)]
    if known is not None:
        rays = known.rays(steering, paths)
        restored = zip(
            paths, references.doubtful, map(Rays, rays.weights, rays.delays), strict=False
        )
        readers = [references.residual.reader(p.delay, [*weak, own]) for p, weak, own in restored]
    # Each reference's gain is uncertain by its background, and by a tenth for its own faults.
    energy = references.energy[: len(paths)]
    variance = references.level[: len(paths)] / energy
    weight = 1 / (variance + 1e-4)

    def gains(place: FloatArray, shape: Shape) -> ComplexArray:
        rays = Scatterer(place[:2] / wavenumber, place[2] / 2, shape).rays(steering, paths)
        seen = [read(d[None])[0, 0] for read, d in zip(readers, rays.delays, strict=True)]
        return np.vecdot(rays.weights, seen) / energy

    if known is None:
        evident = references.background.model_error.pattern[0] > 10 * WEAKEST**2
        shapes = [shape for shape in _SHAPES if not shape.upright][: 4 if evident else 1]
        offsets = [_strongest_offset(references, weight, wavenumber, shape) for shape in shapes]
        starts = [np.append(at, 2 * np.hypot(*at) / wavenumber / cell_m) for at in offsets]
    else:
        # Another shape may fit better, at the offset that gives the strongest path the same ripple.
        scales = max(references.parameters[0, 2], 0.5) ** np.array(
            [0, 1 if known.shape.elevation else -1]
        )
        starts = [np.append(known.offset_m * wavenumber * by, 2 * known.delay) for by in scales]
    start, shape = max(product(starts, _SHAPES), key=lambda trial: abs(weight @ gains(*trial)))
    contrast = references.background.contrast
    if known is None and not _agree(gains(start, shape), variance, weight, contrast / 2):
        return None
    simplex = start + np.vstack([np.zeros(3), np.eye(3) * (0.4 if known is None else 0.1)])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": np.inf, "maxfev": 45}
    best = optimize.minimize(
        lambda at: -abs(weight @ gains(at, shape)), start, method="Nelder-Mead", options=options
    ).x
    found = gains(best, shape)
    if not _agree(found, variance, weight, contrast):
        return None
    return Scatterer(best[:2] / wavenumber, best[2] / 2, shape, weight @ found / weight.sum())


def _agree(gains: ComplexArray, variance: FloatArray, weight: FloatArray, contrast: float) -> bool:
    """Whether their mean gain stands out, and explains most of what most of the references show."""
    mean = weight @ gains / weight.sum()
    telling = abs(mean) ** 2 > 3 * variance
    agreeing = telling & (np.abs(gains - mean) ** 2 < 0.3 * abs(mean) ** 2 + 2 * variance)
    stands_out = abs(mean) ** 2 * np.sum(1 / variance) > contrast
    return bool(
        stands_out
        and WEAKEST < abs(mean) < STRONGEST
        and agreeing[0]
        and agreeing.sum() >= max(2, 0.7 * telling.sum())
    )


def _strongest_offset(
    references: ReferencePaths, weight: FloatArray, wavenumber: float, shape: Shape
) -> FloatArray:
    """In radians of phase: where a second antenna would best explain the references' residuals."""
    count = min(int(FURTHEST_M * wavenumber / _STEP_RAD) + 3, _MOST_STEPS)
    places = _STEP_RAD * np.arange(-count, count + 1)
    power = np.zeros((len(places), len(places)))
    ways = _towards(references.steering, references.parameters[:4], shape)
    for index, turns in enumerate(np.exp(-1j * _STEP_RAD * ways).astype(np.complex64)):
        ahead, left = (np.vander(t, len(places), True) * t[:, None] ** -count for t in turns.T)
        seen = references.rows[index] * references.refits[index, :, 0].conj()
        power += np.abs((ahead.T * seen.astype(np.complex64)) @ left) * weight[index]
    power[np.hypot(places, places[:, None]) < _NEAREST_RAD] = 0
    return places[np.array(np.unravel_index(power.argmax(), power.shape))]
