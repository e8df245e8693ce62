"""Where to cut the circle of delays, and what comes too early to be part of the channel."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from chansounder import SPEED_OF_LIGHT
from chansounder._internal import FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._rig._broadside import SURVEY_ERROR_M
from chansounder.processing.estimation._rig._static import StaticTerm

# The last part of the range, which counts as lying just before zero when it stands apart. Crosstalk
# has no direction, so where directions are known a path there is more likely a late one.
_BEFORE_ZERO, _BEFORE_ZERO_WITH_DIRECTION = 0.1, 0.02
# Standing apart takes a silence of this share of the range, which no one channel has.
_LEAST_GAP = 0.25
# An arrival this far below the strongest is no evidence of when the channel begins.
_WEAK = 10 ** (-15 / 10)


def order_arrivals(
    problem: Problem, background: Background, static: StaticTerm | None, findings: list[FittedPath]
) -> tuple[list[FittedPath], list[FittedPath]]:
    """The paths, with the delays to report; and the weak arrivals before the channel can begin."""
    if not findings:
        return [], []
    band = problem.steering.band
    energy = np.array([finding.path.energy for finding in findings])
    # A path at zero delay may be estimated just below it, and must not jump to the alias limit.
    slack = np.clip([5 * finding.errors[1] for finding in findings], 0.05, 0.5)
    delays = band.wrapped(np.array([finding.path.delay for finding in findings]) + slack) - slack
    weak = energy < _WEAK * energy.max()
    if band.even:
        delays = _unwrapped(problem, background, delays, energy)
    earliest = min(0.0, delays[~weak].min())
    if (distance_m := problem.scan.position.distance_m) is not None:
        straight = (distance_m - SURVEY_ERROR_M) / SPEED_OF_LIGHT / band.cell_s
        earliest = min(straight, delays[~weak].min())
    early = weak & (delays < earliest - 1)
    if static is not None:
        # Ahead of the channel, what hides under the leakage is that leakage changing a little.
        leaked = ndimage.maximum_filter1d(static.power(band), int(4 * band.per_cell), mode="wrap")
        under = leaked[[band.sample(at) for at in delays]] * problem.steering.rows > 10 * energy
        early |= weak & under & (delays < delays[~weak].min() - 2)
        early |= weak & [static.claims(problem.steering, finding.path) for finding in findings]
    timed = [
        replace(finding, delay=float(at)) for finding, at in zip(findings, delays, strict=True)
    ]
    return [timed[row] for row in np.flatnonzero(~early)], [
        timed[row] for row in np.flatnonzero(early)
    ]


def _unwrapped(
    problem: Problem, background: Background, delays: FloatArray, energy: FloatArray
) -> FloatArray:
    band = problem.steering.band
    period, strongest = band.period, delays[energy.argmax()]
    share = _BEFORE_ZERO_WITH_DIRECTION if problem.steering.ends else _BEFORE_ZERO
    last = delays > period * (
        1 - (_BEFORE_ZERO if strongest > (1 - _BEFORE_ZERO) * period else share)
    )
    # A tail's own peaks fill the gap, but only grow weaker.
    rivals = ~last
    if not problem.steering.ends and background.dense.max() > background.noise:
        rivals &= energy > energy[last].max(initial=0) / 2
    if last.any() and delays[last].min() - delays[rivals].max(initial=0) > _LEAST_GAP * period:
        return delays - period * last
    # A tail that outlasts the range comes round again, and dies away before the first arrival.
    floor = ndimage.uniform_filter1d(background.floor, len(background.floor) // 16 + 1, mode="wrap")
    quietest = band.delays[floor.argmin()]
    if quietest < strongest and floor[-len(floor) // 16] > 2 * floor.min():
        return delays + period * ((delays < quietest) & (energy < _WEAK * energy.max()))
    return delays
