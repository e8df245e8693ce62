"""Refining the paths in groups of neighbours, and dropping those that are not needed."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster import hierarchy

from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._residual import Residual

_LARGEST_GROUP = 14


def split_groups(array: Array, paths: Sequence[Path]) -> list[list[Path]]:
    """Small groups, strongest first, cut where their paths disturb each other least."""
    if len(paths) < 2:
        return [[path] for path in paths]
    delay, azimuth, level, _ = np.array([path.place for path in paths]).T
    first, second = np.triu_indices(len(paths), 1)
    direction = level * np.exp(1j * azimuth)
    beams = np.abs(direction[first] - direction[second]) * array.modes * array.coverage**2 / 4
    distance = np.hypot(array.apart(delay[first], delay[second]), np.minimum(beams, 2))
    groups = {row: [path] for row, path in enumerate(paths)}
    for step, (a, b, gap, size) in enumerate(hierarchy.single(distance)):
        if gap < array.radius + 4 and size <= _LARGEST_GROUP:
            groups[len(paths) + step] = groups.pop(int(a)) + groups.pop(int(b))
    return sorted(groups.values(), key=lambda group: -max(path.energy for path in group))


def refine_groups(residual: Residual, background: Background, slack: float) -> None:
    """Refine and thin every group in turn. Gains below `slack` are not worth a step."""
    for group in split_groups(residual.array, residual.paths):
        residual.remove(group)
        clutter = background.clutter[background.sample(group[0].place[0])]
        fitter = Fitter(residual.array, residual.around(group), max(slack, 0.05 * clutter), clutter)
        residual.add(thin(fitter, fitter.fit(group), background).paths)


def thin(fitter: Fitter, fit: Fit, background: Background, tries: int = 2) -> Fit:
    """Drop each path whose energy the others, refitted, explain nearly as well."""
    while True:
        needed = [background.needed[background.sample(path.place[0])] for path in fit.paths]
        if len(fit.paths) == 1:
            return fit if fit.energy > needed[0] else Fit([], 0.0, np.empty((0, 0)))
        # The loss from dropping a path, were the problem linear. It is only a hint for close pairs.
        variances = fit.variances()
        loss = 0.5 / variances[:, :2].max(axis=1) / needed
        for index in np.argsort(loss)[:tries]:
            if loss[index] > 1.5:
                return fit
            others = fit.paths[:index] + fit.paths[index + 1 :]
            without = fitter.fit(others)
            if fit.energy - without.energy < needed[index]:
                fit = without
                break
        else:
            return fit
