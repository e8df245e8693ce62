"""Rival accounts of a whole scan, where one search cannot tell them apart as it goes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chansounder.processing.estimation._model._steering import (
    parameters_of,
    strongest_first,
)
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._pursuit import Goal, Pursuit
from chansounder.processing.estimation._rig._broadside import latest_leakage
from chansounder.processing.estimation._rig._sweeps import aligned
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings
from chansounder.processing.spectra._delay import window_weights

# The half-width of a Hann window's main lobe.
_APART_CELLS = 2.0
# Phase errors that cost this share of a main lobe may be too large for the search to undo.
_WANDERING = 0.01


def best_hypothesis(
    problem: Problem, range_db: float, progress: Callable[[int], None]
) -> tuple[Problem, Pursuit]:
    """A finished search, and the problem as it took it."""
    settings, steering = problem.settings, problem.steering
    # Paths somewhat beyond those asked for are still fitted, or they would bias the others.
    goal = Goal(
        problem.detector,
        10 ** (-max(range_db + 3, min(range_db + 10, USUAL_RANGE_DB)) / 10),
        max(settings.max_paths, min(2 * settings.max_paths + 20, EstimatorSettings.max_paths)),
        settings.plain,
        settings.refine_radius and not steering.by_phase,
        progress,
        latest_leakage(problem.sweeps, problem.scan.position),
    )
    if steering.by_phase or (settings.plain and settings.method != "noncoherent"):
        return problem, Pursuit(steering, problem.sweeps.data, goal).run()
    return _by_beam(problem, goal) if steering.ends else (problem, _by_delay(problem, goal))


def _by_delay(problem: Problem, goal: Goal) -> Pursuit:
    """Without directions, nothing tells a dispersive path from a close group.

    So paths are kept apart, under a window that confines their misfit, unless plain paths explain
    the sweeps right down to the noise.
    """
    steering, data = problem.steering, problem.sweeps.data
    band = steering.band.weighted(
        window_weights(steering.band.offset - steering.band.offset[0], "hann")
    )
    apart = Pursuit(replace(steering, band=band), data, replace(goal, closest=_APART_CELLS)).run()
    most = min(goal.paths, 2 * len(apart.residual) + 4)
    plain = Pursuit(steering, data, replace(goal, plain=True, paths=most)).run()
    noise = min(plain.background.noise, apart.background.noise)
    quiet = plain.background.survey.profile.max() * steering.rows < max(
        1.5 * plain.background.thresholds.min() * noise / plain.background.noise,
        2 * plain.background.least,
    )
    economical = len(plain.residual) <= len(apart.residual) or not apart.rig.flawed
    return plain if quiet and economical and len(plain.residual) < most else apart


def _by_beam(problem: Problem, goal: Goal) -> tuple[Problem, Pursuit]:
    """A horn's scan as it stands, or with a free phase for each sweep."""
    method, coherent = problem.settings.method, Pursuit(problem.steering, problem.sweeps.data, goal)
    if method != "noncoherent":
        coherent.run()
        if method == "sage" or not _may_wander(problem, coherent):
            return problem, coherent
    free = replace(problem, sweeps=aligned(problem.scan, problem.sweeps, coherent.background.noise))
    noncoherent = Pursuit(free.steering, free.sweeps.data, replace(goal, free_phases=True)).run()
    if method == "noncoherent":
        return free, noncoherent
    # Free phases fit any misfit a little better, so they must do away with most of it.
    background, scale = coherent.background, (free.sweeps.unit / problem.sweeps.unit) ** 2
    fewer = len(coherent.residual) - len(noncoherent.residual)
    penalty = background.noise * (len(problem.scan.s21) - background.contrast * fewer)
    gain = _left(problem, coherent) - scale * _left(free, noncoherent) - penalty
    misfit = float(coherent.references.misfit.clip(0).sum()) if len(coherent.references) else 0.0
    if gain > 0.5 * misfit * (fewer < 2) and _fanned(noncoherent) <= _fanned(coherent) + 0.1:
        return free, noncoherent
    return problem, coherent


def _may_wander(problem: Problem, pursuit: Pursuit) -> bool:
    """A coherent fit to wrong phases misses them, or explains each wave by a fan of paths."""
    sweeps, references, steering = problem.sweeps, pursuit.references, pursuit.residual.steering
    if sweeps.scatter > 1.2 * pursuit.background.noise * sweeps.data.shape[1] + _WANDERING:
        return True
    if not len(references):
        return False
    along, across, chance = (
        float(errors @ references.energy) for errors in references.main_lobe_errors
    )
    missed = (
        across - max(1.5 * along, 4 * chance)
        > _WANDERING * steering.usual_energy * references.energy.sum()
    )
    return missed or _fanned(pursuit) > 0.25


def _fanned(pursuit: Pursuit) -> float:
    """The share of the strongest paths whose close neighbours mostly have their very delay."""
    if not len(pursuit.residual):
        return 0.0
    paths = parameters_of(strongest_first(pursuit.residual.paths))
    cells, beams, _ = pursuit.residual.steering.separations(paths[:10], paths)
    same, near = (np.sum((beams < 2) & (cells < gap), axis=1) - 1 for gap in (0.1, 1))
    return float(np.mean(same > near / 2))


def _left(problem: Problem, pursuit: Pursuit) -> float:
    """The energy that a fit leaves in the scan's own sweeps."""
    spare = int(np.sum(problem.sweeps.member >= 0)) - len(problem.sweeps.data)
    return pursuit.rig.left(pursuit.residual) + spare * problem.sweeps.scatter
