"""A second attempt at crowds: many paths in one spot may be a few, fitted from a bad start."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from chansounder.processing.estimation._uca._admit import Seeker, choose
from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._crowds import separations
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._residual import Residual
from chansounder.processing.estimation._uca._shadows import fit_shadowed
from chansounder.processing.estimation._uca._split import split_path

_CLOSE, _TIGHT = 0.6, 0.15
_LARGEST_CROWD = 16
_MOST_CROWDS = 4
_LONGEST_REGROWTH = 6


def regrow_crowds(residual: Residual, background: Background, seek: Seeker) -> bool:
    """Rebuild the largest crowds from nothing, and keep what is better. Returns whether any was."""
    improved = False
    for crowd in list(islice(_crowds(residual.array, residual.paths), _MOST_CROWDS)):
        residual.remove(crowd)
        options = _regrowths(residual, background, crowd, seek)
        residual.add(crowd)
        choose(residual, background, crowd, options, 0.0)
        improved |= crowd[0] not in residual
    return improved


def _crowds(array: Array, paths: list[Path]) -> Iterator[list[Path]]:
    """Separate crowds, the largest first: four paths close together, or three very close."""
    places = np.array([path.place for path in paths])
    gaps = [separations(array, places, path.place) for path in paths]
    near = [gap < _CLOSE for gap in gaps if (gap < _CLOSE).sum() > 3 or (gap < _TIGHT).sum() > 2]
    free = np.ones(len(paths), bool)
    for members in sorted(near, key=np.sum, reverse=True):
        if free[members].all() and members.sum() <= _LARGEST_CROWD:
            free[members] = False
            yield [paths[row] for row in np.flatnonzero(members)]


def _regrowths(
    residual: Residual, background: Background, crowd: list[Path], seek: Seeker
) -> list[list[Path]]:
    """Sets of fewer paths than the crowd. After each addition, every path is sought afresh."""
    sample = background.sample(crowd[0].place[0])
    needed, clutter = background.needed[sample], background.clutter[sample]
    # Levels past 1 are where false optima hide.
    array = replace(
        residual.array, highest=np.minimum(residual.array.highest, [np.inf, np.inf, 1, 1])
    )
    guides = sorted(crowd, key=lambda path: -path.energy)[:3]

    def strongest_beside(others: list[Path], near: list[Path]) -> Path:
        residual.add(others)
        read = residual.around(crowd)
        best = max((seek(read, guide) for guide in near), key=lambda fit: fit.energy)
        residual.remove(others)
        return array.path(np.minimum(best.paths[0].place, array.highest))

    def splits(paths: list[Path]) -> list[list[Path]]:
        residual.add(paths)
        halves = [split_path(array, residual.around(crowd), path)[1] for path in paths[:3]]
        residual.remove(paths)
        return [
            [*paths[:n], *map(array.path, two), *paths[n + 1 :]] for n, two in enumerate(halves)
        ]

    def fit(paths: list[Path]) -> Fit:
        return Fitter(array, residual.around(crowd), 0.05 * needed, clutter).fit(paths)

    options: list[list[Path]] = []
    paths: list[Path] = []
    for _ in range(min(len(crowd) - 1, _LONGEST_REGROWTH)):
        starts = [[*paths, strongest_beside(paths, guides)], *splits(paths)]
        best = max(map(fit, starts), key=lambda grown: grown.energy)
        for _ in paths:
            first, *others = best.paths
            again = fit([*others, strongest_beside(others, [first])])
            best = again if again.energy > best.energy else replace(best, paths=[*others, first])
        paths = best.paths
        options.append(paths)
    shadowed = fit_shadowed(residual.array, residual.around(crowd), options[0][0], needed, needed)
    return options[-4:] + ([shadowed.paths] if shadowed else [])
