"""Admitting a new path: beside its neighbours, unless mending one of them serves better."""

from collections.abc import Callable

import numpy as np

from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._crowds import separations
from chansounder.processing.estimation._uca._fit import Fit, fit_paths
from chansounder.processing.estimation._uca._groups import thin
from chansounder.processing.estimation._uca._residual import Reader, Residual
from chansounder.processing.estimation._uca._shadows import fit_shadowed

Seeker = Callable[[Reader, Path], Fit]
"""Searches afresh for the best single path on another's trajectory."""

_SAME_TRAJECTORY = 0.5
# Paths within this many cells, and radians at the array's edge, are refitted with a new one.
_NEAR_CELLS, _NEAR_RADIANS = 1.6, 7.0
_MOST_NEIGHBOURS = 7


def admit(residual: Residual, background: Background, new: Path, seek: Seeker) -> float:
    """Explain the new path's energy in the best way. Returns the energy gained."""
    array = residual.array
    host, neighbours = _surroundings(array, residual.paths, new)
    if not neighbours:
        residual.add([new])
        return new.energy
    needed = background.needed[background.sample(new.place[0])]
    tolerance = max(0.002 * new.energy, 0.01 * needed)
    residual.remove(neighbours)
    read = residual.around(neighbours)
    before = fit_paths(array, read, neighbours, np.inf)
    best = fit_paths(array, read, [*neighbours, new], tolerance)
    if host is not None:
        others = [path for path in neighbours if path is not host]
        residual.add(others)
        mended = _mended_hosts(residual, host, new, needed, seek)
        residual.remove(others)
        read = residual.around(neighbours)
        for paths in mended:
            rival = fit_paths(array, read, [*others, *paths], tolerance)
            saved = len(best.paths) - len(rival.paths) + _shadows(best) - _shadows(rival)
            if rival.energy + saved * needed > best.energy:
                best = rival
    best = thin(array, read, best, background, tolerance)
    residual.add(best.paths)
    return best.energy - before.energy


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
    """What might replace the host: it may sit on a sidelobe, or be wrongly lit or shadowed."""
    array, read = residual.array, residual.around([host])
    options = []
    if new.energy > 0.1 * host.energy:
        fresh = seek(read, host)
        if fresh.energy > host.energy + 0.3 * new.energy:
            options.append(fresh.paths)
    shadowed = fit_shadowed(array, read, host, needed, 0.7 * new.energy)
    if shadowed is not None:
        options.append(shadowed.paths)
    if host.shadow is not None:
        options.append([array.path(host.place), new])
    return options


def _shadows(fit: Fit) -> int:
    return sum(path.shadow is not None for path in fit.paths)
