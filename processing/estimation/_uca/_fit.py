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
        values, vectors = np.linalg.eigh(self.information * scale * scale[:, None])
        return ((vectors**2 @ (0.5 / np.maximum(values, 1e-12))) * scale**2).reshape(-1, UNKNOWNS)


@dataclass(frozen=True, eq=False)
class _Trial:
    places: FloatArray
    tracks: FloatArray
    readings: FloatArray
    amplitudes: ComplexArray
    energy: float


def fit_paths(
    array: Array,
    read: Reader,
    paths: Sequence[Path],
    tolerance: float,
    *,
    steps: int = 20,
    held: BoolArray | None = None,
) -> Fit:
    """Fit the paths to a signal, until a step would explain less energy than `tolerance`.

    `held` marks the entries of their places that must not move.
    """
    places = np.array([path.place for path in paths])
    shadows = [path.shadow for path in paths]
    best = _try(array, read, places, shadows)
    damping = 1e-6
    for _ in range(steps):
        slope, information = _linearise(array, best)
        free = _free_unknowns(array, best.places, slope, held)
        for _ in range(6):
            step = _solve(information, slope.ravel() * free, free, damping)
            if step @ slope.ravel() < tolerance:
                break
            trial = _try(array, read, _moved(array, best.places, step), shadows)
            if trial.energy > best.energy:
                break
            damping = max(10 * damping, 1e-3)
        if step @ slope.ravel() < tolerance or trial.energy <= best.energy:
            break
        best, damping = trial, damping / 10
    fitted = [
        Path(best.places[i], complex(best.amplitudes[i]), best.tracks[i], path.anchor, path.shadow)
        for i, path in enumerate(paths)
    ]
    return Fit(fitted, best.energy, information)


def _try(array: Array, read: Reader, places: FloatArray, shadows: list[FloatArray | None]) -> _Trial:
    count = len(places)
    tracks = array.trace(places, array.shapes(places, shadows))
    readings = read(tracks)
    gram, match = np.empty((count, count), complex), np.empty(count, complex)
    _kernels.correlate(tracks, readings, float(array.points), gram, match)
    gram.flat[:: count + 1] += 1e-9 * array.elements
    amplitudes = lapack.zgesv(gram, match)[2]
    return _Trial(places, tracks, readings, amplitudes, float(np.vdot(match, amplitudes).real))


def _linearise(array: Array, trial: _Trial) -> tuple[FloatArray, FloatArray]:
    """The normal equations. The trial's readings become those of its residual."""
    count, points = len(trial.places), float(array.points)
    own = (trial.tracks, trial.amplitudes, np.arange(count))
    _kernels.subtract(trial.tracks, own, points, trial.readings)
    slope, information = np.empty((count, UNKNOWNS)), np.empty((count, UNKNOWNS, count, UNKNOWNS))
    _kernels.gradient(trial.tracks, trial.amplitudes, trial.readings, array.omega, slope)
    _kernels.information(trial.tracks, trial.amplitudes, array.omega, points, information)
    return slope, information.reshape(count * UNKNOWNS, -1)


def _free_unknowns(array: Array, places: FloatArray, slope: FloatArray, held: BoolArray | None) -> BoolArray:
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
    return np.minimum(np.maximum(places + move / np.maximum(length, 1), array.lowest), array.highest)
