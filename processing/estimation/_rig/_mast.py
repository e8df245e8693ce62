"""A scatterer that turns with a circle's antenna, such as its mast.

Its ripple in the pattern changes with both elevation and frequency, which no cut of the pattern can
hold.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from chansounder import SPEED_OF_LIGHT
from chansounder._internal import ComplexArray, FloatArray, spherical_wave
from chansounder.processing.estimation._model._path import Path, Rays, parameters_of
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._rig._judge import Proposal
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._regression import Samples, fit_shared
from chansounder.processing.estimation._rig._rig import Mast, Rig
from chansounder.processing.estimation._spaces._circle import CircleSpace

FURTHEST_M = 0.12
"""A mast, a bracket or a cable's bend lies within this."""
STRONGEST = 0.33
"""A stronger one is the antenna itself, and belongs in its pattern."""
FEWEST_ELEMENTS = 24
"""With fewer, a mast or the errors of each element could pass for anything."""
# A weaker one is a remnant of some other correction.
_WEAKEST = 0.01
# The grid of offsets loses about 1 dB between its points, and is bounded in size.
_STEP_RAD, _MOST_STEPS = 1.3, 72
# Weaker paths add time and next to no evidence.
_MOST_REFERENCES = 8
# Nearer than this many radians of phase, a scatterer only shapes the pattern smoothly.
_NEAREST_RAD = 1.5


class _Shape(NamedTuple):
    """What its ripple depends on, besides the azimuth. With none, it is a cut of the pattern."""

    distance: bool
    elevation: bool
    upright: bool
    """A rod, unlike a point, passes a wave on at the elevation at which it came."""


_SHAPES = [
    _Shape(near, *tilt)
    for tilt in ((True, False), (False, False), (True, True))
    for near in (True, False)
]


def mast_rays(mast: Mast, steering: Steering, paths: Sequence[Path]) -> Rays:
    """What it passes on of each path."""
    band, shape, parameters = steering.band, _SHAPES[mast.shape], parameters_of(paths)
    curvature = shape.distance * parameters[:, 3:] / steering.ends[0].size_m
    ahead, squared = _towards(steering, parameters, shape) @ mast.offset_m, np.sum(mast.offset_m**2)
    extra_m = spherical_wave(ahead, squared, curvature)[1]
    extra_m += shape.upright * np.sqrt(squared) * (parameters[:, 2:3] - 1)
    weights = mast.gain * np.exp(1j * (mast.phase_rad - band.wavenumber * extra_m))
    delays = [path.delays for path in paths] + extra_m / band.cell_m + mast.delay_s / band.cell_s
    return Rays(weights * [path.weights for path in paths], delays)


def _towards(steering: Steering, parameters: FloatArray, shape: _Shape) -> FloatArray:
    """Paths by sweeps: the level part of the way to the source, ahead of the antenna and left."""
    _, azimuth, level, curvature = parameters.T[..., None]
    level = level if shape.elevation else 1.0
    way = level * np.exp(1j * (azimuth - steering.ends[0].end.azimuth_rad))
    way -= shape.distance * curvature
    way /= np.sqrt(np.abs(way) ** 2 + np.maximum(1 - level**2, 0))
    return np.stack([way.real, way.imag], axis=-1)


def propose_mast(scans: Sequence[ReferencePaths], rig: Rig) -> Proposal | None:
    """The scatterer that best explains the references' residuals. A known one is fitted anew."""
    steering, known = scans[0].steering, rig.mast
    if not isinstance(steering, CircleSpace) or steering.rows < FEWEST_ELEMENTS:
        return None
    band, views = steering.band, [_View(refs, known, len(scans)) for refs in scans]

    def placed(place: FloatArray, shape: int) -> Mast:
        """From its offset in radians of phase, and its delay in half cells."""
        offset_m, delay_s = place[:2] / band.wavenumber, float(place[2]) * band.cell_s / 2
        return Mast(offset_m=offset_m, delay_s=delay_s, shape=shape)

    def match(place: FloatArray, shape: int) -> float:
        return abs(sum(view.match(placed(place, shape)) for view in views))

    if known is None:
        offsets = [_strongest_offset(views, band.wavenumber, shape) for shape in _SHAPES[:4]]
        delays_s = [np.hypot(*at) / band.wavenumber / SPEED_OF_LIGHT for at in offsets]
    else:
        # Another shape may fit better, at the offset that gives the strongest path the same ripple.
        level = max(scans[0].parameters[0, 2], 0.5) ** (1 if _SHAPES[known.shape].elevation else -1)
        offsets = [known.offset_m * band.wavenumber * scale for scale in (1, level)]
        delays_s = [known.delay_s] * 2
    starts = np.unique(np.column_stack([offsets, np.divide(delays_s, band.cell_s / 2)]), axis=0)
    start, shape = max(product(starts, range(len(_SHAPES))), key=lambda trial: match(*trial))
    simplex = start + np.vstack([np.zeros(3), np.eye(3) * _STEP_RAD / (3 if known is None else 12)])
    options = {"initial_simplex": simplex, "xatol": 0.03, "fatol": np.inf, "maxfev": 45}
    best = optimize.minimize(
        lambda at: -match(at, shape), start, method="Nelder-Mead", options=options
    )
    mast = placed(best.x, shape)
    parts = [view.samples(mast) for view in views]
    (gain,), forecast = fit_shared(parts, alike=scans[0].alike)
    if not _WEAKEST < abs(gain) < STRONGEST:
        return None
    mast = replace(mast, gain=float(abs(gain)), phase_rad=float(np.angle(gain)))
    if known is not None:
        # Only the change is on trial.
        before = np.concatenate([view.known(forecast.seen.shape[1]) for view in views])
        forecast = replace(
            forecast, seen=forecast.seen - before, foretold=forecast.foretold - before
        )
    return Proposal(replace(rig, mast=mast), forecast)


class _View:
    """One scan's strongest references, with a known mast's rays put back."""

    def __init__(self, references: ReferencePaths, known: Mast | None, scans: int) -> None:
        self.references, self._steering = references, references.steering
        self.paths = references.paths[: max(_MOST_REFERENCES // scans, 2)]
        count, self._readers = len(self.paths), references.readers[: len(self.paths)]
        self._scales = references.turns[:count]
        self._known = np.zeros((count, self._steering.rows), complex)
        if known is not None:
            rays = mast_rays(known, self._steering, self.paths)
            self._known = rays.weights * self._scales
            self._readers = [
                references.residual.reader(path.delay, [*weak, Rays(*own)])
                for path, weak, *own in zip(
                    self.paths, references.doubtful, rays.weights, rays.delays, strict=False
                )
            ]
        # Each reference's gain is uncertain by its background, and by -40 dB for its own faults.
        self.weight = 1 / (references.level[:count] / references.energy[:count] + 1e-4)

    def known(self, samples: int) -> ComplexArray:
        return np.pad(self._known, ((0, 0), (0, samples - self._steering.rows)))

    def match(self, mast: Mast) -> complex:
        seen, made = self._along(mast)
        return complex(self.weight @ np.vecdot(made, seen))

    def samples(self, mast: Mast) -> Samples:
        (seen, made), count = self._along(mast), len(self.paths)
        refits, variance = self.references.refits[:count], self.references.row_variance[:count]
        return Samples(seen, made[..., None], 0 * refits[..., :1], variance)

    def _along(self, mast: Mast) -> tuple[ComplexArray, ComplexArray]:
        """The residual along the mast's rays, and those rays."""
        rays = mast_rays(mast, self._steering, self.paths)
        seen = [read(at[None])[0, 0] for read, at in zip(self._readers, rays.delays, strict=True)]
        return seen * self._scales, rays.weights * self._scales


def _strongest_offset(views: Sequence[_View], wavenumber: float, shape: _Shape) -> FloatArray:
    """In radians of phase: where a second antenna would best explain the references' residuals."""
    count = min(int(FURTHEST_M * wavenumber / _STEP_RAD) + 3, _MOST_STEPS)
    places = _STEP_RAD * np.arange(-count, count + 1)
    power = np.zeros((len(places), len(places)))
    for view in views:
        references = view.references
        # The ports see the same ripple, and so are summed first.
        ((space, state, _),) = references.steering.parts
        ways = _towards(space, parameters_of(view.paths[:4]), shape)
        for index, turns in enumerate(np.exp(-1j * _STEP_RAD * ways).astype(np.complex64)):
            ahead, left = (np.vander(t, len(places), True) * t[:, None] ** -count for t in turns.T)
            seen = np.zeros(space.rows, np.complex64)
            np.add.at(seen, state, references.rows[index] * references.weights[index].conj())
            power += np.abs((ahead.T * seen) @ left) * view.weight[index]
    power[np.hypot(places, places[:, None]) < _NEAREST_RAD] = 0
    return places[np.array(np.unravel_index(power.argmax(), power.shape))]
