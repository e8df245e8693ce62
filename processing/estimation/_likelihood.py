"""The maximum-likelihood estimator, with the rival accounts of a scan that no search weighs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from chansounder.processing.estimation._coordinates import settled
from chansounder.processing.estimation._engine._conclude import conclude
from chansounder.processing.estimation._model._path import parameters_of
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._pursuit import Goal, Pursuit, checkpoint
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._results import estimate_of
from chansounder.processing.estimation._results._rig_notes import described
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._rig import NOTABLE_OFFSET_M, LearnedAntenna, Rig
from chansounder.processing.estimation._rounds import MAIN_LOBES, OWN_TERMS, TERMS, learn, pursue
from chansounder.processing.estimation._settings import EstimatorSettings
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._spaces._horn import HornSpace
from chansounder.processing.estimation._sweeps import aligned, is_small_matrix
from chansounder.processing.spectra._delay import window_weights
from chansounder.storage import Scan

# The half-width of a Hann window's main lobe.
_APART_CELLS = 2.0
# Enough references that no one path decides.
_JUDGES = 6
# Further rays fade a path as much in strength as in phase, so free phases mend half of what those
# leave. They must mend more.
_LEFT_BY_FREE_PHASES = 0.25
# A sign convention, two senses and a radius in three steps.
_MOST_RESTARTS = 6
# Enough of each scan's paths to clean its references of their neighbours, and to find their echoes.
_RIG_GOAL = Goal(10 ** (-40 / 10), 50, lambda _: None)
_FLARED = LearnedAntenna(aperture=(1.0, 0.0, 0.1, 0.0))


def learn_by_likelihood(scans: Sequence[Scan], settings: EstimatorSettings) -> Rig:
    """What calibrated scans with ascending frequencies and one set-up share."""
    pursuits = _start(scans, settings, Rig(), _RIG_GOAL, learning=True)
    pursue(pursuits, TERMS)
    return described(pursuits, scans)


def estimate_by_likelihood(
    scan: Scan, settings: EstimatorSettings, rig: Rig | None, progress: Callable[[int], None]
) -> Estimate:
    """The paths in a calibrated scan with ascending frequencies."""
    pursuit = search(scan, settings, rig, Goal.of(settings, progress))
    if rig is None or rig.response is not pursuit.rig.response:
        rig = described([pursuit], [scan])
    if is_small_matrix(scan.aperture):
        pursuit.notes.append(note("small-array", "Only delays are given.", end="scanned"))
    return estimate_of(pursuit, conclude(pursuit), rig)


def search(scan: Scan, settings: EstimatorSettings, rig: Rig | None, goal: Goal) -> Pursuit:
    """One scan's finished search. Without a rig, it learns one."""
    learning = rig is None and (settings.refine_radius or not settings.plain)
    (pursuit,) = _start([scan], settings, rig or Rig(), goal, learning=learning)
    pursue([pursuit], () if settings.plain else TERMS if rig is None else OWN_TERMS)
    return _without_window(pursuit)


def _start(
    scans: Sequence[Scan], settings: EstimatorSettings, rig: Rig, goal: Goal, *, learning: bool
) -> list[Pursuit]:
    """Searches that have their first paths, with the rig as the coordinates then settle it."""
    for _ in range(_MOST_RESTARTS):
        pursuits = [_seeded(Problem.of(rig.apply(scan), settings), rig, goal) for scan in scans]
        circle = isinstance(pursuits[0].steering, CircleSpace)
        if learning and settings.refine_radius and circle:
            pursue(pursuits, ())
        if not learning or (new := settled(pursuits, rig)) is rig:
            break
        rig = new
    if not isinstance(pursuits[0].steering, HornSpace):
        return pursuits
    if learning and not settings.plain:
        # A phase centre that is not as stated looks like a wandering phase.
        learn(pursuits, MAIN_LOBES * 2)
        _try_flare(pursuits)
    return [_with_free_phases(pursuit) for pursuit in pursuits]


def _try_flare(pursuits: Sequence[Pursuit]) -> None:
    """A flare curves a main lobe's phase as a horn behind its axis does, but not its side lobes'.

    No small step leads from one to the other, so the fit starts again from a flare.
    """
    rig = pursuits[0].rig
    near, far = (_FLARED if a.ahead_m < -NOTABLE_OFFSET_M else a for a in rig.antennas)
    if (flared := (near, far)) == rig.antennas:
        return
    cost = sum(map(Pursuit.cost, pursuits))
    undo = checkpoint(pursuits)
    for pursuit in pursuits:
        pursuit.adopt(replace(rig, antennas=flared))
    learn(pursuits, MAIN_LOBES * 2)
    if sum(map(Pursuit.cost, pursuits)) > cost:
        undo()


def _seeded(problem: Problem, rig: Rig, goal: Goal) -> Pursuit:
    """Without directions, nothing tells a dispersive path from a close group.

    So paths are then kept apart, under a window that confines their misfit.
    """
    if not (problem.sweeps.steering.ends or goal.exact):
        band = problem.sweeps.steering.band
        window = window_weights(band.offset - band.offset[0], "hann")
        problem = problem.weighted(band.weights * window)
        goal = replace(goal, closest=_APART_CELLS)
    return Pursuit(problem, rig, goal).seed()


def _without_window(apart: Pursuit) -> Pursuit:
    """Of a finished search under a window: one without it, if that gets down to the noise."""
    if not apart.goal.closest:
        return apart
    most = min(apart.goal.paths, 2 * len(apart.residual) + 4)
    problem = apart.problem.weighted(apart.problem.weights)
    ideal = replace(apart.rig, response=None, echo_delays_s=())
    plain = Pursuit(problem, ideal, replace(apart.goal, exact=True, paths=most, closest=0.0))
    pursue([plain], ())
    background = plain.background
    threshold = background.thresholds.min() * min(apart.background.noise / background.noise, 1)
    quiet = background.survey.profile.max() * plain.steering.rows < 1.5 * max(
        threshold, background.least
    )
    economical = len(plain.residual) <= len(apart.residual) or not apart.rig.is_flawed
    better = quiet and economical and len(plain.residual) < most
    return plain if better and not _splits_over_elements(plain) else apart


def _splits_over_elements(pursuit: Pursuit) -> bool:
    """Whether close paths may be one, which reaches each element at a delay of its own."""
    elements = {"port", "far_port", "element_m", "far_element_m"}
    if not (len(pursuit.residual) and elements & {*pursuit.scan.pointing.columns()}):
        return False
    parameters = parameters_of(pursuit.residual.paths)
    return bool(np.triu(pursuit.steering.apart(parameters, parameters) < 1, 1).any())


def _with_free_phases(coherent: Pursuit) -> Pursuit:
    """A horn's search as it stands, or one with a free phase for each sweep if that fits."""
    problem, method = coherent.problem, coherent.problem.settings.method
    forced = method == "noncoherent"
    # Free phases would lose those between the polarisations.
    held = method == "sage" or coherent.goal.exact or problem.sweeps.steering.ports > 1
    if not forced and (held or not _may_wander(coherent)):
        return coherent
    sweeps = aligned(problem.scan, problem.sweeps, coherent.background.noise)
    goal, ideal = replace(coherent.goal, free_phases=True), Rig().antennas
    rig = replace(coherent.rig, antennas=ideal) if not coherent.rig.setup else coherent.rig
    free = Pursuit(replace(problem, sweeps=sweeps), rig, goal).seed()
    if forced or _misfit(free) > _LEFT_BY_FREE_PHASES * _misfit(coherent):
        return free if forced else coherent
    # The first paths' close neighbours can pass for phases too.
    pursue([coherent], ())
    pursue([free], ())
    return min(coherent, free, key=_cost)


def _cost(pursuit: Pursuit) -> float:
    """On the scale of the scan, with what its repeats lose, and with a price for free phases."""
    sweeps = pursuit.sweeps
    used = int(np.sum(sweeps.member >= 0))
    phases = pursuit.background.noise * used * pursuit.goal.free_phases
    return (pursuit.cost() + (used - len(sweeps.data)) * sweeps.scatter + phases) * sweeps.unit**2


def _may_wander(pursuit: Pursuit) -> bool:
    references = ReferencePaths(pursuit.residual, pursuit.background)
    return _scatter(pursuit) > 1.2 or bool(len(references) and references.misfitted[0])


def _scatter(pursuit: Pursuit) -> float:
    """How many times more than the noise the repeats of a pointing differ."""
    sweeps = pursuit.sweeps
    return max(sweeps.scatter / (pursuit.background.noise * sweeps.data.shape[1]), 1)


def _misfit(pursuit: Pursuit) -> float:
    """The share of their energy that the strongest main lobes leave, as a geometric mean."""
    references = ReferencePaths(pursuit.residual, pursuit.background, _JUDGES)
    if not len(references):
        return 1.0
    inside = pursuit.steering.off_boresight(references.parameters) < 1.2
    left = np.sum((np.abs(references.rows) ** 2 + references.row_variance) * inside, axis=1)
    return _scatter(pursuit) * float(np.exp(np.mean(np.log(left + 1e-30))))
