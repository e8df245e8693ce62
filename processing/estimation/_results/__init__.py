"""From the final fit to what the user gets: the path table, the power budget and the notes."""

from dataclasses import replace

import numpy as np

from chansounder import PathTable, synthesize
from chansounder._internal import IntArray
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._model._residual import sum_rays
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._results._budget import account_for_residual
from chansounder.processing.estimation._results._causes import likely_causes
from chansounder.processing.estimation._results._polarisation import with_matrices
from chansounder.processing.estimation._results._scan_notes import scan_notes
from chansounder.processing.estimation._results._selection import (
    order_arrivals,
    without_mast_echoes,
    without_port_delays,
)
from chansounder.processing.estimation._results._table import (
    as_stated,
    drift_errors,
    path_table,
    visible_sweeps,
)
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings

# Further down the pattern's skirt than this, a path's power would be guesswork.
_LEAST_COVERAGE = 0.05


def estimate_of(pursuit: Pursuit, fits: list[FittedPath], rig: Rig) -> Estimate:
    problem, residual, steering = pursuit.problem, pursuit.residual, pursuit.steering
    covered = _within_scan(steering, fits)
    arrivals, early = order_arrivals(pursuit, covered)
    waves = without_mast_echoes(pursuit, without_port_delays(pursuit, arrivals))
    drift = drift_errors(steering, pursuit.measurement.errors)
    waves = [replace(fit, errors=np.hypot(fit.errors, drift)) for fit in waves]
    paths = as_stated(path_table(problem.sweeps, steering, waves), pursuit)
    paths = with_matrices(paths, waves, pursuit)
    listed = _listed(paths, problem.settings)
    kept = {fit.path for fit in [*arrivals, *early]} - {fit.path for fit in waves}
    paths, waves = paths[listed], [waves[row] for row in listed]
    residual.replace(set(residual.paths) - kept - {fit.path for fit in waves})
    pursuit.refresh([fit.own_response for fit in waves if fit.own_response is not None])
    measurement, scan = pursuit.measurement, problem.scan
    model = measurement.corrected - residual.samples
    if early:
        model -= sum_rays(steering, [fit.path for fit in early])
    left = problem.sweeps.subtracted_from(scan.s21, measurement.as_measured(model))
    if problem.spoilt.any() and steering.ends:
        pointing = scan.pointing[problem.spoilt]
        left[problem.spoilt] -= synthesize(paths, scan.frequency_hz, scan.geometry, pointing)
    estimate = account_for_residual(pursuit, rig, early, paths, left)
    causes = likely_causes(pursuit, estimate, waves, early)
    limits = scan_notes(pursuit, estimate, waves, outside=len(fits) - len(covered))
    notes = *causes, *rig.notes, *pursuit.notes, *limits
    return replace(estimate, notes=notes, visible=visible_sweeps(problem.sweeps, waves))


def _within_scan(steering: Steering, fits: list[FittedPath]) -> list[FittedPath]:
    """Without those seen only on a pattern's skirts or side lobes, which trade angle for power."""
    # Repeats lower the noise, but make no pattern better known.
    least = _LEAST_COVERAGE * replace(steering, gain=np.ones(steering.rows)).usual_energy
    beyond = steering.on_side_lobes([fit.path for fit in fits])
    fits = [fit for fit in fits if fit.path not in beyond]
    return [fit for fit in fits if energy_of(fit.path.weights / steering.gain) > least * fit.power]


def _listed(paths: PathTable, settings: EstimatorSettings) -> IntArray:
    """The rows that were asked for, strongest first."""
    order, range_db = np.argsort(-paths.power, kind="stable"), settings.dynamic_range_db
    least_db = paths.power_db.max(initial=-np.inf) - (range_db or USUAL_RANGE_DB)
    return order[paths.power_db[order] >= least_db][: settings.max_paths]
