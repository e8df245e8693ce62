"""Refining the paths in groups of neighbours, and pruning those that are not needed."""

from collections.abc import Sequence

import numpy as np
from scipy.cluster import hierarchy

from chansounder._internal import FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fit, Fitter, starts_of
from chansounder.processing.estimation._model._path import (
    Path,
    energies_of,
    energy_of,
    parameters_of,
    strongest_first,
)
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import Steering

# Paths further apart than this correlate so little that refining them in turn converges at once.
_COUPLED_CELLS, _COUPLED_BEAMS = 2.0, 2.0
# Within half a cell two paths share their elements' matched filters, whatever their directions.
_SAME_TRAJECTORY_CELLS = 0.5
# A group's cost grows as the cube of its size.
_LARGEST_GROUP = 10
# A path stays down to this share of the threshold, or those near it would come and go for ever.
_HYSTERESIS = 0.85
# An exact model parts a path from this many others in its resolution cell. With one more it is held
# to -35 dB, which no real rig betters; with six more, to -20 dB.
_PARTED, _OVERLAP_ERROR = 2, 3e-4


def coupling_distances(steering: Steering, first: FloatArray, second: FloatArray) -> FloatArray:
    """Below 1 for paths that must be fitted together."""
    cells, beams, trajectory = steering.separations(first, second)
    distance = np.hypot(cells / _COUPLED_CELLS, beams / _COUPLED_BEAMS)
    if steering.skew:  # An array's side lobes fall slowly.
        return np.minimum(distance, 0.5 + 0.5 * trajectory / _SAME_TRAJECTORY_CELLS)
    return distance


def neighbours(residual: Residual, parameters: FloatArray) -> list[Path]:
    """The paths that are coupled to one with these parameters, the nearest first."""
    near = residual.near(parameters[0], _COUPLED_CELLS)
    if not near:
        return []
    distance = coupling_distances(residual.steering, parameters[None], parameters_of(near))[0]
    return [near[row] for row in np.argsort(distance)[: _LARGEST_GROUP - 2] if distance[row] < 1]


def overlap_margins(steering: Steering, paths: Sequence[Path]) -> FloatArray:
    """What each path must explain by itself, for the others in its resolution cell.

    This conserves power: paths that cancel are strong, yet each explains little that the rest could
    not. It also bounds the work in a cluster of more rays than can be told apart.
    """
    parameters, sizes = parameters_of(paths), np.sqrt(energies_of(paths))
    overlapping = (steering.apart(parameters, parameters) < 1) & ~np.eye(len(paths), dtype=bool)
    beyond = np.maximum(overlapping.sum(axis=1) - _PARTED, 0)
    return _OVERLAP_ERROR * beyond**2 * sizes * (overlapping @ sizes)


def split_groups(steering: Steering, paths: Sequence[Path]) -> list[list[Path]]:
    """Small groups, strongest first, cut where their paths disturb each other least."""
    if len(paths) < 2:
        return [[path] for path in paths]
    parameters = parameters_of(paths)
    distance = coupling_distances(steering, parameters, parameters)
    groups = {row: [path] for row, path in enumerate(paths)}
    links = hierarchy.single(distance[np.triu_indices(len(paths), 1)])
    for step, (a, b, gap, size) in enumerate(links):
        if gap < 1 and size <= _LARGEST_GROUP:
            groups[len(paths) + step] = groups.pop(int(a)) + groups.pop(int(b))
    return sorted(map(strongest_first, groups.values()), key=lambda group: -group[0].energy)


def fitter_for(
    residual: Residual, background: Background, paths: Sequence[Path], slack: float = 0.0
) -> Fitter:
    """A fitter of the signal that these paths explain. Gains below `slack` are not worth a step.

    Both the model's misfit and what is yet to be found count as noise in the amplitudes' prior.
    """
    level = max(background.level_at(paths[0].delay), 1e-3 * background.least)
    misfit = background.model_error.total * max(path.energy for path in paths)
    tolerance = max(slack, 0.05 * level, 0.003 * misfit)
    if len(paths) > _LARGEST_GROUP / 2:
        tolerance = max(tolerance, 0.03 * overlap_margins(residual.steering, paths).min())
    level += misfit / 10 + 4 * slack
    return Fitter(residual.steering, residual.without(paths), tolerance, level, paths)


def refine_groups(residual: Residual, background: Background, slack: float = 0.0) -> float:
    """Refine and prune every group in turn. Returns the greatest change, over its threshold."""
    largest = 0.0
    for group in split_groups(residual.steering, residual.paths):
        fitter = fitter_for(residual, background, group, slack)
        fit = pruned(fitter, fitter.fit(starts_of(group)), background)
        change = update(residual, fitter, fit)
        needed = background.threshold_at(group[0].delay)
        largest = max(largest, change / (needed + background.model_error.total * group[0].energy))
    return largest


def update(residual: Residual, fitter: Fitter, fit: Fit | None) -> float:
    """Put the fit in place of the paths that it replaces. Returns the energy of the change."""
    old, new = fitter.replaces, fit.paths if fit else []
    change = min(path.energy for path in old)
    if len(new) == len(old):
        later = sum(b.energy * (b.delay - a.delay) ** 2 for a, b in zip(old, new, strict=True))
        moved = sum(energy_of(b.weights - a.weights) for a, b in zip(old, new, strict=True))
        change = moved + np.pi**2 / 3 * later
    # Side lobes are 20 dB down on average, so a change this small disturbs no other group.
    residual.replace(old, new, quietly=change < 60 * fitter.tolerance)
    return change


def pruned(fitter: Fitter, fit: Fit, background: Background, tries: int = 2) -> Fit | None:
    """Without each path whose energy the others, refitted, explain nearly as well."""
    while len(fit) > 1:
        # The loss from dropping a path, were the problem linear. It is only a hint for close pairs.
        loss = 0.5 / (fit.variances[:, 0] + 1e-300)
        needed = _HYSTERESIS * np.array(
            [
                background.threshold(path, energy, fit.paths, fitter.replaces)
                for path, energy in zip(fit.paths, loss / background.nearby, strict=True)
            ]
        )
        needed *= np.where(
            fit.shared.diagonal().real > 2 * needed, background.nearby / _HYSTERESIS, 1
        )
        needed += overlap_margins(fitter.steering, fit.paths)
        for index in np.argsort(loss / needed)[:tries]:
            if loss[index] > 1.5 * needed[index]:
                return fit
            without = fitter.fit(starts_of(fit.paths[:index] + fit.paths[index + 1 :]))
            if not fit.energy - without.energy > needed[index]:
                fit = without
                break
        else:
            return fit
    needed = background.threshold(fit.paths[0], fit.energy, (), fitter.replaces)
    return fit if fit.energy > _HYSTERESIS * needed else None
