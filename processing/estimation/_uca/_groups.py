"""Refining the paths in groups of neighbours, and dropping those that are not needed."""

from collections.abc import Sequence

import numpy as np

from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._fit import Fit, fit_paths
from chansounder.processing.estimation._uca._residual import Reader, Residual

_LARGEST_GROUP = 14


def split_groups(array: Array, paths: Sequence[Path]) -> list[list[Path]]:
    """Runs of paths that overlap in delay, cut at their widest gaps until they are small."""
    if not paths:
        return []
    ordered = sorted(paths, key=lambda path: path.place[0] % array.points)
    delays = np.array([path.place[0] % array.points for path in ordered])
    gaps = np.diff(delays, append=delays[0] + array.points)
    start = int(gaps.argmax()) + 1
    ordered, gaps = ordered[start:] + ordered[:start], np.roll(gaps, -start)
    groups, pending = [], [(0, len(ordered))]
    while pending:
        first, end = pending.pop()
        inner = gaps[first : end - 1]
        if end - first > _LARGEST_GROUP or (len(inner) and inner.max() > array.radius + 3):
            cut = first + int(inner.argmax()) + 1
            pending += [(first, cut), (cut, end)]
        else:
            groups.append(ordered[first:end])
    return sorted(groups, key=lambda group: -max(path.energy for path in group))


def refine_groups(residual: Residual, background: Background, slack: float) -> None:
    """Refine and thin every group in turn. Gains below `slack` are not worth a step."""
    for group in split_groups(residual.array, residual.paths):
        residual.remove(group)
        read = residual.around(group)
        clutter = background.clutter[background.sample(group[0].place[0])]
        tolerance = max(slack, 0.05 * clutter)
        fit = fit_paths(residual.array, read, group, tolerance)
        residual.add(thin(residual.array, read, fit, background, tolerance).paths)


def thin(
    array: Array, read: Reader, fit: Fit, background: Background, tolerance: float
) -> Fit:
    """Drop each path whose energy the others, refitted, explain nearly as well."""
    while True:
        needed = [background.needed[background.sample(path.place[0])] for path in fit.paths]
        if len(fit.paths) == 1:
            return fit if fit.energy > needed[0] else Fit([], 0.0, np.empty((0, 0)))
        # The loss from dropping a path, were the problem linear. It is only a hint for close pairs.
        variances = fit.variances()
        loss = 0.5 / variances[:, :2].min(axis=1) / needed
        for index in np.argsort(loss)[:2]:
            if loss[index] > 1.5:
                return fit
            others = fit.paths[:index] + fit.paths[index + 1 :]
            without = fit_paths(array, read, others, max(tolerance, 0.02 * needed[index]))
            if fit.energy - without.energy < needed[index]:
                fit = without
                break
        else:
            return fit
