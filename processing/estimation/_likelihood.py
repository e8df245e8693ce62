"""The maximum-likelihood estimator, for every aperture."""

from collections.abc import Callable
from dataclasses import replace

from chansounder import synthesize
from chansounder.processing.estimation._engine._conclude import FittedPath, conclude
from chansounder.processing.estimation._hypotheses import best_hypothesis
from chansounder.processing.estimation._model._residual import sum_rays
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._results import _notes as notes
from chansounder.processing.estimation._results._array_notes import array_notes
from chansounder.processing.estimation._results._arrivals import order_arrivals
from chansounder.processing.estimation._results._budget import account_for_residual
from chansounder.processing.estimation._results._table import (
    on_boresight,
    path_table,
    without_pattern,
)
from chansounder.processing.estimation._rig._antenna import phase_centre_m
from chansounder.processing.estimation._rig._companions import without_companions
from chansounder.processing.estimation._rig._radius import radius_notes, refine_radius
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings
from chansounder.storage import Scan

# The residual is kept in single precision.
_WIDEST_RANGE_DB = 100.0
# Further down the pattern's skirt than this, a path's power would be guesswork.
_LEAST_COVERAGE = 0.05


def estimate_by_likelihood(
    scan: Scan, settings: EstimatorSettings, progress: Callable[[int], None]
) -> Estimate:
    """The paths in a calibrated scan with ascending frequencies."""
    asked_db = min(settings.dynamic_range_db or USUAL_RANGE_DB, _WIDEST_RANGE_DB)
    problem, pursuit = best_hypothesis(Problem.of(scan, settings), asked_db, progress)
    residual, rig, sweeps = pursuit.residual, pursuit.rig, problem.sweeps
    radius_m, remarks = None, []
    if settings.refine_radius and residual.steering.is_circle:
        radius_m, remark = refine_radius(problem.scan.position, residual, pursuit.background)
        remarks.append(remark)
    findings = conclude(residual, pursuit.background)
    steering = residual.steering
    if steering.is_circle and radius_m is None:
        remarks += radius_notes(steering, findings)
    elif steering.ends and not steering.by_phase:
        moved = abs(phase_centre_m(steering.ends[0]) - problem.scan.geometry.radius_m) > 1e-9
        radius_m = phase_centre_m(steering.ends[0]) if moved or settings.refine_radius else None
    covered = [
        f for f in findings if f.path.energy > _LEAST_COVERAGE * f.power * steering.usual_energy
    ]
    arrivals, early = order_arrivals(problem, pursuit.background, rig.static, covered)
    waves, copied = (arrivals, 0.0) if settings.plain else without_companions(steering, arrivals)
    copies = {finding.path for finding in arrivals} - {finding.path for finding in waves}
    arrivals = _strongest(waves, asked_db, settings.max_paths)
    listed = copies | {finding.path for finding in [*arrivals, *early]}
    residual.replace([path for path in residual.paths if path not in listed])
    pursuit.refresh([f.own_response for f in arrivals if f.own_response is not None])
    model = rig.explained(residual)
    if early:
        model -= rig.as_measured(sum_rays(steering, [finding.path for finding in early]))
    paths = path_table(sweeps, steering, arrivals, rig)
    if not steering.by_phase:
        exact, keep = pursuit.background.model_error.pattern.max() < 1e-3, settings.refine_radius
        paths = on_boresight(paths, problem.steering, steering, exact=exact, keep_delays=keep)
    elif problem.element is not None:
        paths, beyond = without_pattern(paths, problem.element)
        remarks += beyond
    left = sweeps.subtracted_from(scan.s21, model)
    if problem.spoilt.any() and steering.ends:
        left[problem.spoilt] -= synthesize(
            paths, scan.frequency_hz, scan.geometry, scan.pointing[problem.spoilt]
        )
    estimate = account_for_residual(problem, pursuit, early, paths, left)
    remarks = [
        *notes.misfit_notes(estimate, steering, settings),
        *remarks,
        *notes.rig_notes(problem, rig, steering, estimate),
        *notes.aperture_notes(problem, steering, outside=len(findings) - len(covered)),
        *array_notes(problem, steering, arrivals, copied),
        *notes.path_notes(problem, paths, arrivals, early),
        *(notes.resolution_notes(pursuit.background, steering, arrivals) if arrivals else ()),
    ]
    method = "uca" if steering.by_phase else "sage" if steering.ends else "delay"
    method = "array" if scan.aperture.layout and steering.by_phase else method
    method = "noncoherent" if problem.sweeps.aligned else method
    return replace(estimate, method=method, radius_m=radius_m, notes=tuple(remarks))


def _strongest(findings: list[FittedPath], range_db: float, most: int) -> list[FittedPath]:
    ordered = sorted(findings, key=lambda finding: -finding.power)[:most]
    return [f for f in ordered if f.power >= ordered[0].power * 10 ** (-range_db / 10)]
