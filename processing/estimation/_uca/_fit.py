"""Maximum-likelihood refinement of a few paths together.

Levenberg-Marquardt moves the places, and the amplitudes are solved exactly at every trial
(variable projection), which keeps close paths from crawling along their common valley.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from chansounder._arrays import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._kernels import UNKNOWNS
from chansounder.processing.estimation._uca._residual import Reader

_RETRIES = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """Refined paths, with the energy that they explain."""

    paths: list[Path]
    energy: float
    information: FloatArray
    """Re(J^H J) at the last step."""

    def variances(self) -> FloatArray:
        """Paths by unknowns, for a noise power of 1 in each element's reading."""
        scale = 1 / np.sqrt(np.maximum(self.information.diagonal(), 1e-300))
        matrix = self.information * scale * scale[:, None]
        matrix.flat[:: len(matrix) + 1] = 1 + 1e-11
        inverse = np.abs(np.linalg.inv(matrix).diagonal())
        return (inverse * scale**2 / 2).reshape(-1, UNKNOWNS)


@dataclass(frozen=True, eq=False)
class _Trial:
    places: FloatArray
    tracks: FloatArray
    readings: FloatArray
    gram: ComplexArray
    match: ComplexArray

    def solve(self, ridge: float) -> tuple[ComplexArray, float]:
        """The best amplitudes, and the energy that they explain less their penalty."""
        gram = self.gram.copy()
        gram.flat[:: len(gram) + 1] += ridge + 1e-9 * self.tracks.shape[2]
        amplitudes = lapack.zgesv(gram, self.match)[2]
        return amplitudes, float(np.vdot(self.match, amplitudes).real)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits paths to one signal."""

    array: Array
    read: Reader
    tolerance: float
    """A step that would explain less energy than this is not taken."""
    noise: float = 0.0
    """Weighs a prior that no path is far stronger than the whole signal. Without it, two paths
    can sink into each other and grow without limit, in opposite phase."""

    def fit(self, paths: Sequence[Path], steps: int = 20, held: BoolArray | None = None) -> Fit:
        """Refine the paths. `held` marks the entries of their places that must not move."""
        array, shadows = self.array, [path.shadow for path in paths]
        best = self._try(np.array([path.place for path in paths]), shadows)
        amplitudes, energy = best.solve(0.0)
        ridge = 0.0
        if len(paths) > 1:
            ridge = self.noise * array.elements / max(energy, self.noise, 1e-300)
            amplitudes, energy = best.solve(ridge)
        damping, moving = 1e-6, True
        while moving and steps:
            slope, information = _linearise(array, best, amplitudes, ridge)
            free = _free_unknowns(array, best.places, slope, held)
            moving, steps = False, steps - 1
            for _ in range(_RETRIES):
                step = _solve(information, slope.ravel() * free, free, damping)
                if step @ slope.ravel() < self.tolerance:
                    break
                trial = self._try(_moved(array, best.places, step), shadows)
                solved = trial.solve(ridge)
                if solved[1] > energy:
                    best, (amplitudes, energy), damping, moving = trial, solved, damping / 10, True
                    break
                damping = max(10 * damping, 1e-4)
        fitted = [
            Path(best.places[i], complex(amplitudes[i]), best.tracks[i], path.anchor, path.shadow)
            for i, path in enumerate(paths)
        ]
        return Fit(fitted, energy, information)

    def energy(self, paths: Sequence[Path]) -> float:
        """What the paths explain where they stand."""
        places = np.array([path.place for path in paths])
        return self._try(places, [path.shadow for path in paths]).solve(0.0)[1]

    def _try(self, places: FloatArray, shadows: list[FloatArray | None]) -> _Trial:
        count = len(places)
        tracks = self.array.trace(places, self.array.shapes(places, shadows))
        readings = self.read(tracks)
        gram, match = np.empty((count, count), complex), np.empty(count, complex)
        _kernels.correlate(tracks, readings, float(self.array.points), gram, match)
        return _Trial(places, tracks, readings, gram, match)


def _linearise(
    array: Array, trial: _Trial, amplitudes: ComplexArray, ridge: float
) -> tuple[FloatArray, FloatArray]:
    """The normal equations. The trial's readings become those of its residual."""
    count, points = len(amplitudes), float(array.points)
    own = (trial.tracks, amplitudes, np.arange(count))
    _kernels.subtract(trial.tracks, own, points, trial.readings)
    slope, blocks = np.empty((count, UNKNOWNS)), np.empty((count, UNKNOWNS, count, UNKNOWNS))
    _kernels.gradient(trial.tracks, amplitudes, trial.readings, array.omega, slope)
    _kernels.information(trial.tracks, amplitudes, array.omega, points, blocks)
    information = blocks.reshape(count * UNKNOWNS, -1)
    if ridge:
        penalty = np.zeros((count, UNKNOWNS))
        penalty[:, :2] = ridge * np.abs(amplitudes[:, None]) ** 2
        slope[:, 0] -= penalty[:, 0]
        information.flat[:: len(information) + 1] += penalty.ravel()
    return slope, information


def _free_unknowns(
    array: Array, places: FloatArray, slope: FloatArray, held: BoolArray | None
) -> BoolArray:
    """All but those that are held, or that press against a bound."""
    free = np.ones(slope.shape, bool)
    free[:, 2:] = np.where(slope[:, 2:] > 0, places < array.highest, places > array.lowest)
    if held is not None:
        free[:, 2:] &= ~held
    return free.ravel()


def _solve(
    information: FloatArray, slope: FloatArray, free: BoolArray, damping: float
) -> FloatArray:
    matrix = information.copy() if free.all() else information * free * free[:, None]
    diagonal = information.diagonal()
    # The amplitudes follow their places freely, so only the places are damped.
    extra = (diagonal * damping).reshape(-1, UNKNOWNS)
    extra[:, :2] = 0
    matrix.flat[:: len(matrix) + 1] = diagonal * (1 + 1e-10) + extra.ravel() + 1e-200
    step, failed = lapack.dposv(matrix.T, slope, overwrite_a=True)[1:]
    return np.zeros_like(slope) if failed else step


def _moved(array: Array, places: FloatArray, step: FloatArray) -> FloatArray:
    """Take the step, each path going no further than the linearisation can be trusted."""
    move = step.reshape(-1, UNKNOWNS)[:, 2:]
    beam = array.modes * array.coverage**2 / 2
    length = (np.abs(move) * (2.0, beam, beam, beam / 4)).max(axis=1, keepdims=True)
    moved = places + move / np.maximum(length, 1)
    return np.minimum(np.maximum(moved, array.lowest), array.highest)
