"""Admitting a new path: beside its neighbours, unless mending one of them serves better."""

from collections.abc import Callable

import numpy as np

from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._crowds import find_patches, separations, split_hosts
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._groups import thin
from chansounder.processing.estimation._uca._residual import Reader, Residual
from chansounder.processing.estimation._uca._shadows import fit_shadowed
from chansounder.processing.estimation._uca._split import split_path

Seeker = Callable[[Reader, Path], Fit]
"""Searches afresh for the best single path on another's trajectory."""

_SAME_TRAJECTORY = 0.5
# Paths within this many cells, and radians at the array's edge, are refitted with a new one.
_NEAR_CELLS, _NEAR_RADIANS = 1.6, 7.0
_MOST_NEIGHBOURS = 7
_WORTH_A_SPLIT = 0.45


def admit(residual: Residual, background: Background, new: Path, seek: Seeker) -> float:
    """Explain the new path's energy in the best way. Returns the energy gained."""
    array = residual.array
    host, neighbours = _surroundings(array, residual.paths, new)
    if not neighbours:
        residual.add([new])
        return new.energy
    options = [[*neighbours, new]]
    if host is not None:
        others = [path for path in neighbours if path is not host]
        needed = background.needed[background.sample(new.place[0])]
        options += [others + paths for paths in _mended_hosts(residual, host, new, needed, seek)]
    return choose(residual, background, neighbours, options, 0.002 * new.energy)


def split_paths(residual: Residual, background: Background, room: int) -> int:
    """Split up to `room` paths that are really two. Returns how many."""
    array, count = residual.array, 0
    patches = set(find_patches(array, residual.paths))
    for path, satellites in split_hosts(array, residual.paths):
        flawed = path.shadow is not None or not patches.isdisjoint(satellites)
        if flawed or count >= room or path not in residual:
            continue
        needed = background.needed[background.sample(path.place[0])]
        gain, places = split_path(array, residual.around([path]), path)
        if gain > _WORTH_A_SPLIT * needed:
            neighbours = _surroundings(array, residual.paths, path)[1]
            others = [other for other in neighbours if other is not path]
            halves = [array.path(place, like=path) for place in places]
            before = len(residual)
            choose(residual, background, [path, *others], [others + halves], 0.0)
            count += len(residual) > before
    return count


def choose(
    residual: Residual,
    background: Background,
    old: list[Path],
    options: list[list[Path]],
    slack: float,
) -> float:
    """Replace the old paths by the best option, refitted. Returns the energy gained."""
    sample = background.sample(old[0].place[0])
    needed, clutter = background.needed[sample], background.clutter[sample]
    residual.remove(old)
    fitter = Fitter(residual.array, residual.around(old), max(slack, 0.005 * needed), clutter)

    def merit(fit: Fit) -> float:
        return fit.energy - needed * sum(1 + (path.shadow is not None) for path in fit.paths)

    best = thin(fitter, max(map(fitter.fit, options), key=merit), background)
    before = Fit(old, fitter.energy(old), np.empty((0, 0)))
    better = merit(best) > merit(before)
    residual.add(best.paths if better else old)
    return best.energy - before.energy if better else 0.0


def _surroundings(array: Array, paths: list[Path], new: Path) -> tuple[Path | None, list[Path]]:
    """The strongest path on the new one's trajectory, and the paths that it may disturb."""
    if not paths:
        return None, []
    places = np.array([path.place for path in paths])
    gaps = separations(array, places, new.place)
    rows = np.flatnonzero(gaps < _NEAR_CELLS)
    rows = rows[np.argsort(gaps[rows])]
    turn = places[rows, 2] * np.exp(1j * (places[rows, 1] - new.place[1])) - new.place[2]
    close = np.abs(turn) * array.modes * array.coverage**2 < _NEAR_RADIANS
    rows = rows[close | (gaps[rows] < _SAME_TRAJECTORY)][:_MOST_NEIGHBOURS]
    hosts = [paths[row] for row in rows if gaps[row] < _SAME_TRAJECTORY]
    return max(hosts, key=lambda path: path.energy, default=None), [paths[row] for row in rows]


def _mended_hosts(
    residual: Residual, host: Path, new: Path, needed: float, seek: Seeker
) -> list[list[Path]]:
    """What might replace the host: it may be two, sit on a sidelobe, or be partly blocked."""
    array, options = residual.array, []
    gain, places = split_path(array, residual.around([host]), host)
    if gain > 0.3 * new.energy and host.shadow is None:
        options.append([array.path(place, like=host) for place in places])
    residual.remove([host])
    read = residual.around([host])
    if new.energy > 0.1 * host.energy:
        fresh = seek(read, host)
        if fresh.energy > host.energy + 0.3 * new.energy:
            options.append(fresh.paths)
    shadowed = fit_shadowed(array, read, host, needed, 0.7 * new.energy)
    if shadowed is not None:
        options.append(shadowed.paths)
    if host.shadow is not None:
        options.append([array.path(host.place), new])
    residual.add([host])
    return options
