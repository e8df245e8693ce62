"""A scatterer that turns with an array's antenna, such as its mast.

It acts as a second, weaker antenna beside the first. Its ripple in the pattern changes with both
elevation and frequency, which no cut of the pattern can hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from chansounder import SPEED_OF_LIGHT
from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._model._steering import Path, Rays, Steering, parameters_of
from chansounder.processing.estimation._rig._witnesses import Witnesses

_FURTHEST_M = 0.12
_MOST_STEPS = 72
_MOST_WITNESSES = 5
# A stronger one is the antenna itself, and belongs in its pattern.
_STRONGEST = 0.33
# Nearer than this many radians of phase, a scatterer only shapes the pattern smoothly.
_NEAREST_RAD = 1.5


@dataclass(frozen=True, eq=False)
class Scatterer:
    offset_m: FloatArray
    """Ahead of the antenna, and to its left."""
    delay: float
    """From it to the antenna, in cells."""
    gain: complex = 1.0

    def rays(self, steering: Steering, paths: Sequence[Path]) -> Rays:
        """What it passes on of each path."""
        end = steering.ends[0]
        beside = steering.with_end(
            0, end.moved(end.end.position_m + self.offset_m @ end.axes[:, :2])
        )
        vectors = beside.vectors(parameters_of(paths))
        amplitudes = [
            p.amplitude * (np.ones(steering.rows) if p.blockage is None else p.blockage)
            for p in paths
        ]
        return Rays(self.gain * np.array(amplitudes) * vectors.weights, vectors.delays + self.delay)


def learn_scatterer(witnesses: Witnesses, known: Scatterer | None) -> Scatterer | None:
    """The scatterer that the strongest paths agree on, if any. A known one is fitted anew."""
    steering, paths = witnesses.steering, witnesses.paths[:_MOST_WITNESSES]
    if len(paths) < 2:
        return None
    cell_m = SPEED_OF_LIGHT * steering.band.cell_s
    wavenumber = 2 * np.pi * steering.band.carrier / cell_m
    readers = witnesses.readers[: len(paths)]
    if known is not None:
        rays = known.rays(steering, paths)
        readers = [
            witnesses.residual.reader(path.delay, [*doubtful, Rays(weights, delays)])
            for path, doubtful, weights, delays in zip(
                paths, witnesses.doubtful, rays.weights, rays.delays, strict=False
            )
        ]
    # Each witness's gain is uncertain by its background, and by a tenth for its own faults.
    variance = witnesses.level[: len(paths)] / witnesses.energy[: len(paths)]
    weight = 1 / (variance + 1e-4)

    def gains(place: FloatArray) -> ComplexArray:
        rays = Scatterer(place[:2] / wavenumber, place[2] / 2).rays(steering, paths)
        seen = np.array([read(d[None])[0, 0] for read, d in zip(readers, rays.delays, strict=True)])
        return np.sum(rays.weights.conj() * seen, axis=1) / np.sum(
            np.abs(rays.weights) ** 2, axis=1
        )

    if known is None:
        offset = _strongest_offset(witnesses, weight, wavenumber)
        start = np.append(offset, 2 * np.hypot(*offset) / wavenumber / cell_m)
        if not _agree(gains(start), variance, weight, witnesses.background.contrast / 2):
            return None
    else:
        start = np.append(known.offset_m * wavenumber, 2 * known.delay)
    simplex = start + np.vstack([np.zeros(3), np.eye(3) * (0.4 if known is None else 0.1)])
    options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": np.inf, "maxfev": 70}
    best = optimize.minimize(
        lambda place: -abs(weight @ gains(place)), start, method="Nelder-Mead", options=options
    ).x
    found = gains(best)
    if not _agree(found, variance, weight, witnesses.background.contrast):
        return None
    return Scatterer(best[:2] / wavenumber, best[2] / 2, complex(weight @ found / weight.sum()))


def _agree(gains: ComplexArray, variance: FloatArray, weight: FloatArray, contrast: float) -> bool:
    """Whether their mean gain stands out, and explains most of what most of the witnesses show."""
    mean = weight @ gains / weight.sum()
    telling = abs(mean) ** 2 > 3 * variance
    agreeing = telling & (np.abs(gains - mean) ** 2 < 0.3 * abs(mean) ** 2 + 2 * variance)
    stands_out = abs(mean) ** 2 * np.sum(1 / variance) > contrast
    return bool(
        stands_out
        and abs(mean) < _STRONGEST
        and agreeing[0]
        and agreeing.sum() >= max(2, 0.7 * telling.sum())
    )


def _strongest_offset(witnesses: Witnesses, weight: FloatArray, wavenumber: float) -> FloatArray:
    """In radians of phase: where a second antenna would best explain the witnesses' residuals."""
    end, step = witnesses.steering.ends[0], 1.3
    count = min(int(_FURTHEST_M * wavenumber / step) + 3, _MOST_STEPS)
    places = step * np.arange(-count, count + 1)
    power = np.zeros((len(places), len(places)))
    for index, (_, azimuth, level, curvature) in enumerate(witnesses.parameters[: len(weight)]):
        towards = [
            level * np.cos(azimuth),
            level * np.sin(azimuth),
            0,
        ] - curvature * end.positions.T
        towards /= np.sqrt(np.sum(towards**2, axis=1, keepdims=True) + max(1 - level**2, 0))
        turns = np.exp(-1j * step * np.einsum("pij,pj->ip", end.axes[:, :2], towards))
        ahead, left = (np.vander(t, len(places), True) * t[:, None] ** -count for t in turns)
        seen = witnesses.rows[index] * witnesses.refits[index, :, 0].conj()
        beams = (ahead.T * seen).astype(np.complex64) @ left.astype(np.complex64)
        power += np.abs(beams) * weight[index]
    power[np.hypot(places, places[:, None]) < _NEAREST_RAD] = 0
    return places[np.array(np.unravel_index(power.argmax(), power.shape))]
