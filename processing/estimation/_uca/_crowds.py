"""Paths that share a trajectory, and which of them only patch up a flaw in the model."""

from collections.abc import Sequence

import numpy as np

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._fit import Fit

# A satellite lies within this many cells of its host's trajectory, and this far below it.
_CLOSE = 0.3
_WEAKER = 10 ** (-12 / 10)
# No real array is known well enough to show a lone path this weak, this close to another.
_HIDDEN, _HIDDEN_WITHIN = 10 ** (-30 / 10), 0.1


def separations(array: Array, places: FloatArray, place: FloatArray) -> FloatArray:
    """The RMS distance, in cells, between delay trajectories."""
    turn = places[:, 2] * np.exp(1j * places[:, 1]) - place[2] * np.exp(1j * place[1])
    return np.hypot(array.apart(places[:, 0], place[0]), array.radius * np.abs(turn) / np.sqrt(2))


def split_hosts(array: Array, paths: Sequence[Path]) -> dict[Path, list[Path]]:
    """Each path that is no satellite, strongest first, with its satellites."""
    ordered = sorted(paths, key=lambda path: -path.energy)
    places = np.array([path.place for path in ordered])
    energy = np.array([path.energy for path in ordered])
    free = np.ones(len(ordered), bool)
    families = {}
    for index, host in enumerate(ordered):
        if free[index]:
            weaker = np.flatnonzero(free & (energy < _WEAKER * host.energy))
            if len(weaker):
                weaker = weaker[separations(array, places[weaker], host.place) < _CLOSE]
            free[weaker] = False
            families[host] = [ordered[row] for row in weaker]
    return families


def find_patches(array: Array, paths: Sequence[Path]) -> list[Path]:
    """The satellites that describe an uneven gain or phase of their host, and no path of their own.

    Such a flaw has the host's own delay, and needs several waves to describe it: two where it is
    purely one of gain or of phase. A true neighbour is one wave, at a delay of its own.
    """
    families = split_hosts(array, paths)
    flawed = {host: family for host, family in families.items() if _is_flawed(array, host, family)}
    shares = [sum(path.energy for path in family) / host.energy for host, family in flawed.items()]
    # A flaw of several paths is the antenna's, and then the weaker paths have it too.
    common = 2 * float(np.median(shares)) if len(shares) > 2 else 0.0
    patches = []
    for host, family in families.items():
        for path in family:
            share = path.energy / host.energy
            hidden = share < _HIDDEN and array.apart(path.place[0], host.place[0]) < _HIDDEN_WITHIN
            if host in flawed or hidden or share < common:
                patches.append(path)
    return patches


def _is_flawed(array: Array, host: Path, satellites: Sequence[Path]) -> bool:
    level = [path for path in satellites if array.apart(path.place[0], host.place[0]) < _CLOSE / 2]
    return len(level) > 2 or (len(level) == 2 and _is_pure(host, level))


def _is_pure(host: Path, satellites: Sequence[Path]) -> bool:
    change = np.sum([path.weights for path in satellites], axis=0) * host.weights.conj()
    change -= change.mean()
    return bool(abs(np.sum(change**2)) > 0.6 * np.sum(np.abs(change) ** 2))


def find_twin(array: Array, fit: Fit, clutter: float) -> Path | None:
    """The weaker of two paths that cancel each other, unless the data pin both of them down."""
    count = len(fit.paths)
    if count < 2:
        return None
    tracks = np.array([path.track for path in fit.paths])
    amplitudes = np.array([path.amplitude for path in fit.paths])
    gram, blank = np.empty((count, count), complex), np.zeros((count, 4, array.elements))
    _kernels.correlate(tracks, blank, float(array.points), gram, np.empty(count, complex))
    shared = (amplitudes.conj()[:, None] * gram * amplitudes).real
    energy = shared.diagonal()
    # How much of each path's energy the others cancel: 2 for an exact opposite.
    cancelled = -2 * (shared.sum(axis=1) - energy) / np.maximum(energy, 1e-300)
    vague = fit.variances()[:, 0] * clutter > 0.1**2
    for index in np.argsort(energy):
        if cancelled[index] > 1.2 and vague[index] and energy[index] > 0.1 * energy[shared[index].argmin()]:
            return fit.paths[index]
    return None
