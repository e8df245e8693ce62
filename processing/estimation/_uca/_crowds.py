"""Paths that share a trajectory, and which of them only patch up a flaw in the model."""

from collections.abc import Iterator, Sequence

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._array import Array, Path, as_complex
from chansounder.processing.estimation._uca._fit import Fit, Fitter

# A satellite lies within this many cells of its host's trajectory, and this far below it.
_CLOSE = 0.3
_WEAKER = 10 ** (-12 / 10)
# No real array is known well enough to show a lone path this weak, this close to another.
_HIDDEN, _HIDDEN_WITHIN = 10 ** (-30 / 10), 0.1
_ECHO_RADIANS = 0.1
# Twins have this many times the energy of their sum, and amplitudes this uncertain.
_CANCELLING, _VAGUE = 5.0, 0.25
# Paths this well correlated must explain this many times the misfit that they leave.
_ALIKE, _FLAWS = 0.7, 4.0
# Paths this well correlated are one path whose strength changes a little across the band.
_SAME = 0.99


def separations(array: Array, places: FloatArray, place: FloatArray) -> FloatArray:
    """The RMS distance, in cells, between delay trajectories."""
    turn = places[:, 2] * np.exp(1j * places[:, 1]) - place[2] * np.exp(1j * place[1])
    return np.hypot(array.apart(places[:, 0], place[0]), array.radius * np.abs(turn) / np.sqrt(2))


def split_hosts(array: Array, paths: Sequence[Path]) -> Iterator[tuple[Path, list[Path]]]:
    """Each path that is no satellite, strongest first, with its satellites."""
    ordered = sorted(paths, key=lambda path: -path.energy)
    places = np.array([path.place for path in ordered])
    energy = np.array([path.energy for path in ordered])
    free = np.ones(len(ordered), bool)
    for index, host in enumerate(ordered):
        if free[index]:
            weaker = np.flatnonzero(free & (energy < _WEAKER * host.energy))
            if len(weaker):
                weaker = weaker[separations(array, places[weaker], host.place) < _CLOSE]
            free[weaker] = False
            yield host, [ordered[row] for row in weaker]


def find_patches(array: Array, paths: Sequence[Path]) -> list[Path]:
    """The satellites that describe an uneven gain or phase of their host, and no path of their own.

    Such a flaw has the host's own delay, and needs several waves to describe it: two where it is
    purely one of gain or of phase. A true neighbour is one wave, at a delay of its own.
    """
    families = dict(split_hosts(array, paths))
    flawed = {host: family for host, family in families.items() if _is_flawed(array, host, family)}
    shares = [sum(path.energy for path in family) / host.energy for host, family in flawed.items()]
    # A flaw of several paths is the antenna's, and then the weaker paths have it too.
    common = 2 * float(np.median(shares)) if len(shares) > 2 else 0.0
    patches = []
    for host, family in families.items():
        for path in family:
            share = path.energy / host.energy
            hidden = share < _HIDDEN and array.apart(path.place[0], host.place[0]) < _HIDDEN_WITHIN
            if host in flawed or hidden or share < common or _is_echo(array, host, path):
                patches.append(path)
    return patches


def _is_echo(array: Array, host: Path, satellite: Path) -> bool:
    """Whether it comes from its host's very direction, and so is the host's own dispersion."""
    turn = satellite.place[2] * np.exp(1j * (satellite.place[1] - host.place[1])) - host.place[2]
    return bool(abs(turn) * array.modes < _ECHO_RADIANS)


def _is_flawed(array: Array, host: Path, satellites: Sequence[Path]) -> bool:
    level = [path for path in satellites if array.apart(path.place[0], host.place[0]) < _CLOSE / 2]
    return len(level) > 2 or (len(level) == 2 and _is_pure(host, level))


def _is_pure(host: Path, satellites: Sequence[Path]) -> bool:
    change = np.sum([path.weights for path in satellites], axis=0) * host.weights.conj()
    change -= change.mean()
    return bool(abs(np.sum(change**2)) > 0.6 * np.sum(np.abs(change) ** 2))


def drop_twins(fitter: Fitter, fit: Fit) -> Fit:
    """Merge close pairs that cancel each other, or that gain less than their misfit could."""
    tried: set[int] = set()
    while len(fit.paths) > 1:
        amplitudes = np.array([path.amplitude for path in fit.paths])
        gram, misfit = misfits(fitter, fit)
        shared = amplitudes.conj()[:, None] * gram * amplitudes
        energy = shared.diagonal().real
        apart = energy + energy[:, None]
        vague = fit.variances()[:, 0] * fitter.noise > _VAGUE**2
        cancels = vague & np.any(apart > _CANCELLING * (apart + 2 * shared.real), axis=1)
        likeness = np.abs(shared) / np.sqrt(np.outer(energy, energy) + 1e-300) - np.eye(len(energy))
        cancels |= likeness.max(axis=1) > _SAME
        alike = likeness.max(axis=1) > _ALIKE
        suspects = [
            row for row in np.argsort(energy) if cancels[row] or (alike[row] and misfit[row] > 0)
        ]
        suspects = [row for row in suspects if row not in tried]
        if not suspects:
            break
        row = suspects[0]
        merged = fitter.fit(fit.paths[:row] + fit.paths[row + 1 :])
        if cancels[row] or fit.energy - merged.energy < _FLAWS * misfit[row]:
            fit, tried = merged, set()
        else:
            tried.add(row)
    return fit


def misfits(fitter: Fitter, fit: Fit) -> tuple[ComplexArray, FloatArray]:
    """The tracks' inner products, and the residual energy along each that noise cannot explain."""
    tracks = np.array([path.track for path in fit.paths])
    amplitudes = np.array([path.amplitude for path in fit.paths])
    count, points, elements = len(tracks), float(fitter.array.points), fitter.array.elements
    gram, readings = np.empty((count, count), complex), fitter.read(tracks)
    _kernels.correlate(tracks, readings, points, gram, np.empty(count, complex))
    _kernels.subtract(tracks, (tracks, amplitudes, np.arange(count)), points, readings)
    left = np.sum(np.abs(as_complex(readings)) ** 2, axis=1)
    return gram, left - fitter.noise * (elements + 3 * np.sqrt(elements))
