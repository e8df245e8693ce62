"""The circular array's maximum-likelihood estimator."""

from dataclasses import replace

import numpy as np

from chansounder import synthesize
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._units import power_to_db
from chansounder.processing.estimation._delay._fit import DelayFit
from chansounder.processing.estimation._delay._tail import fit_tail
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._result import DiffuseTail, Estimate, explained_share
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings
from chansounder.processing.estimation._uca._array import Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._compile import one_blas_thread
from chansounder.processing.estimation._uca._notes import array_notes, misfit_notes, path_notes
from chansounder.processing.estimation._uca._problem import Problem, pose_problem, sound_sweeps
from chansounder.processing.estimation._uca._pursuit import Limits, Pursuit
from chansounder.processing.estimation._uca._radius import radius_notes, refine_radius
from chansounder.processing.estimation._uca._residual import Residual
from chansounder.processing.estimation._uca._settle import settle
from chansounder.processing.estimation._uca._table import path_table
from chansounder.storage import Scan

# The residual is kept in single precision.
_WIDEST_RANGE_DB = 100.0
_TAIL_SWEEPS = 48


def estimate_uca(scan: Scan, settings: EstimatorSettings) -> Estimate:
    """The paths in a calibrated scan of a circular array."""
    sound = sound_sweeps(scan)
    if sound.all():
        return _estimate(scan, settings)
    estimate, spoilt = _estimate(scan.select(sound), settings), scan.select(~sound)
    left = np.empty_like(scan.s21)
    left[sound] = estimate.residual
    geometry = replace(scan.geometry, radius_m=estimate.radius_m or scan.geometry.radius_m)
    left[~sound] = spoilt.s21 - synthesize(
        estimate.paths, scan.frequency_hz, geometry, spoilt.pointing
    )
    note = f"Sweeps left out for being blank or far too strong: {len(spoilt.s21)}."
    return replace(estimate, residual=left, notes=(*estimate.notes, note))


def _estimate(scan: Scan, settings: EstimatorSettings) -> Estimate:
    with one_blas_thread():
        problem = pose_problem(scan, settings)
        weakest = 10 ** (-min(settings.dynamic_range_db or USUAL_RANGE_DB, _WIDEST_RANGE_DB) / 10)
        residual = Residual(problem.array, problem.data)
        background = Pursuit(residual, Limits(problem.layers, weakest, settings.max_paths)).run()
        radius_m, notes = None, []
        if settings.refine_radius:
            radius_m, note = refine_radius(problem, residual, background)
            notes.append(note)
        errors = _strong_enough(residual, settle(residual, background), weakest)
        if radius_m is None:
            notes += radius_notes(scan.geometry.radius_m, errors)
        paths = path_table(problem, errors, radius_m or scan.geometry.radius_m)
        left = problem.in_scan_order(residual.uncorrected())
        noise = background.noise * problem.array.points * problem.unit**2
        noise /= float(np.mean(np.abs(residual.response) ** -2))
        diffuse = None
        if len(paths) < settings.max_paths and _has_tail(problem, background, weakest):
            diffuse, noise = _fit_diffuse(scan, left, noise)
        explained = explained_share(scan.s21, left) if len(paths) else 0.0
        if len(paths) < settings.max_paths and scan.s21.any():
            notes += misfit_notes(explained, noise / problem.unit**2)
        return Estimate(
            paths=paths,
            method="uca",
            noise_db=float(power_to_db(noise)),
            explained=explained,
            residual=left,
            diffuse=diffuse,
            radius_m=radius_m,
            notes=(*notes, *array_notes(residual), *path_notes(paths, settings)),
        )


def _strong_enough(
    residual: Residual, errors: dict[Path, FloatArray], weakest: float
) -> dict[Path, FloatArray]:
    """Give the paths below the dynamic range back to the residual."""
    least = weakest * max((abs(path.amplitude) ** 2 for path in errors), default=0.0)
    residual.remove([path for path in errors if abs(path.amplitude) ** 2 < least])
    return {path: errors[path] for path in residual.paths}


def _has_tail(problem: Problem, background: Background, weakest: float) -> bool:
    """Whether dense power stands above the noise, and within the dynamic range."""
    excess = background.floor - background.noise
    plain = excess > background.noise * max(0.3, 3 / np.sqrt(problem.array.elements))
    return bool(excess[plain].sum() / background.per_cell > 10 * weakest)


def _fit_diffuse(scan: Scan, left: ComplexArray, noise: float) -> tuple[DiffuseTail | None, float]:
    """The residual's exponential tail, if it has one, and the noise power beneath it."""
    axis = DelayAxis(scan.frequency_hz, oversampling=4)
    sweeps = left[:: -(-len(left) // _TAIL_SWEEPS)]
    tail = fit_tail(DelayFit(sweeps, axis, np.empty(0), tapered=True), noise)
    if tail is None:
        return None, noise
    power_db = float(power_to_db(tail.height * tail.decay / axis.period))
    onset_s, decay_s = float(tail.onset / axis.span_hz), float(tail.decay / axis.span_hz)
    return DiffuseTail(onset_s, decay_s, power_db), tail.noise
