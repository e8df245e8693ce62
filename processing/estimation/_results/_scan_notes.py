"""What the user should know about one scan's estimate: its own corrections, and its limits."""

from collections.abc import Iterator

import numpy as np

from chansounder import Diagnostic
from chansounder._internal import power_to_db
from chansounder.processing.estimation._engine._conclude import FittedPath
from chansounder.processing.estimation._model._path import parameters_of
from chansounder.processing.estimation._notes import counted_notes, note
from chansounder.processing.estimation._pursuit import Pursuit
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._spaces._array import ArraySpace
from chansounder.processing.estimation._spaces._circle import CircleSpace
from chansounder.processing.estimation._sweeps import far_end_is_ports
from chansounder.processing.spectra._delay import DelayTransform

# An alias with this share of the power tops a path's threshold in a dense field.
_NOTABLE_ALIAS = 0.03
# No cluster resolves into more paths in one cell.
_MOST_IN_ONE_CELL = 7
# A smaller one changes no result by its standard error.
_NOTABLE_MODEL_ERROR = 1e-4


def scan_notes(
    pursuit: Pursuit, estimate: Estimate, waves: list[FittedPath], outside: int
) -> Iterator[Diagnostic]:
    yield from _corrections(pursuit, estimate)
    yield from pursuit.steering.limitations()
    if far_end_is_ports(pursuit.scan.aperture):
        yield note("small-array", end="far")
    spoilt, paths = pursuit.problem.spoilt, estimate.paths
    counts = {
        "outside-scan": outside,
        "unknown-pointing": np.sum((pursuit.sweeps.member < 0) & ~spoilt),
        "spoilt-sweeps": spoilt.sum(),
        "own-response": sum(wave.own_share > 0.01 for wave in waves),
    }
    if isinstance(pursuit.steering, CircleSpace):
        lowest_rad = paths.elevation_rad - 3 * np.asarray(paths.elevation_std_rad)
        counts["steep-paths"] = np.sum(lowest_rad > pursuit.settings.max_elevation_rad)
    if isinstance(pursuit.steering, ArraySpace):
        furthest_m = paths.distance_m + 3 * np.asarray(paths.distance_std_m)
        counts["near-paths"] = np.sum(furthest_m < pursuit.settings.min_distance_m)
        counts["distance-unknown"] = np.isnan(paths.distance_m).sum()
        counts["partly-visible"] = np.sum(np.asarray(paths.visibility) < 1)
    yield from counted_notes(counts)
    if waves:
        yield from _resolution(pursuit, waves)


def _corrections(pursuit: Pursuit, estimate: Estimate) -> Iterator[Diagnostic]:
    errors, weights = pursuit.measurement.errors, pursuit.problem.weights
    band = pursuit.sweeps.steering.band
    if pursuit.goal.free_phases:
        yield note("free-phases")
    elif errors is not None:
        if wander_deg := np.degrees(errors[:, 0].std()):
            yield note("phase-drift", rms_deg=wander_deg)
        if off_mm := 1e3 * np.linalg.norm(errors[:, 1:].std(axis=0)) / band.wavenumber:
            yield note("element-errors", rms_mm=off_mm)
    if estimate.static is not None:
        transform = DelayTransform(pursuit.scan.frequency_hz)
        profile = transform.profile(np.atleast_2d(estimate.static * weights))
        peak_ns, doubts = 1e9 * profile.delay_s[profile.power.argmax()], []
        if isinstance(pursuit.steering, CircleSpace):
            doubts.append("A path from the zenith would look the same.")
        if pursuit.steering.has_broadside:
            doubts.append("It comes before any path, or it would be taken for one from broadside.")
        yield note("leakage", *doubts, delay_ns=peak_ns, power_db=profile.power_db.max())
    if span_db := -power_to_db(weights.min()):
        yield note("uneven-noise", span_db=span_db)
    if not band.even and band.far_side_lobe > _NOTABLE_ALIAS:
        yield note("delay-aliases", power_db=power_to_db(band.far_side_lobe))


def _resolution(pursuit: Pursuit, waves: list[FittedPath]) -> Iterator[Diagnostic]:
    steering, background = pursuit.steering, pursuit.background
    parameters, to_ns = parameters_of([wave.path for wave in waves]), 1e9 * steering.band.cell_s
    flat = np.abs(parameters[0, 1:]) <= 3 * waves[0].errors[2:]
    if steering.has_broadside and flat[steering.free[1:]].all() and waves[0].path.blockage is None:
        yield note("broadside-path", delay_ns=waves[0].delay * to_ns)
    close = np.sum(steering.apart(parameters, parameters) < 0.6, axis=1)
    if close.max() > _MOST_IN_ONE_CELL:
        yield note("crowded-cell", count=close.max(), delay_ns=waves[close.argmax()].delay * to_ns)
    if raised_db := power_to_db(background.inflation):
        yield note("threshold-raised", raised_db=raised_db)
    if background.closest:
        yield note("paths-kept-apart", apart_ns=background.closest * to_ns)
    elif background.model_error.total > _NOTABLE_MODEL_ERROR:
        yield note("model-error", error_db=power_to_db(background.model_error.total))
