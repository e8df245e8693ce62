"""From a scan to its estimate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chansounder import Aperture, InputError, Quality
from chansounder._internal import counted
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._settings import EstimatorSettings, methods_for
from chansounder.storage import Scan

# With fewer, no delay is clear of a path's main lobe and first side lobes, to show the noise.
FEWEST_FREQUENCIES = 8


def estimate_paths(
    scan: Scan,
    settings: EstimatorSettings | None = None,
    *,
    progress: Callable[[int], None] | None = None,
) -> Estimate:
    """Calibrate a scan, and find its paths, the rig's response, leakage, dense multipath and noise.

    The fit is by maximum likelihood, with the spherical waves of Cai et al., IEEE Trans. Commun.
    68(9), 2020, and for a horn the model of Yin, Ling and Kim, IEEE Access, 2016.

    Args:
        scan: Raw or calibrated, with phase. Sweeps that are unfinished or unusable are left out.
        settings: The method and its limits; the defaults suit most scans.
        progress: Called after each round of the search, with the number of paths so far.

    Returns:
        The paths with their power budget and notes. An array gives delays, directions and wavefront
        distances, a turning horn gives delays and directions, and no geometry gives delays alone.
    """
    # Imported here because numba takes a second to load.
    from chansounder.processing.estimation._likelihood import estimate_by_likelihood
    from chansounder.processing.estimation._model._compile import one_blas_thread
    from chansounder.processing.estimation._published._peaks import estimate_by_peaks
    from chansounder.processing.estimation._published._trajectory import estimate_by_trajectories

    settings = settings or EstimatorSettings()
    _require_estimable(scan, settings.method)
    calibrated = calibrate(scan, compensate_fibre=settings.compensate_fibre)
    order = np.argsort(scan.frequency_hz, kind="stable")
    in_order = np.array_equal(order, np.arange(len(order)))
    ascending = calibrated
    if not in_order:
        ascending = replace(
            calibrated, frequency_hz=scan.frequency_hz[order], s21=calibrated.s21[:, order]
        )
    with one_blas_thread():
        if settings.method == "peaks":
            estimate = estimate_by_peaks(ascending, settings)
        elif settings.method == "trajectory":
            estimate = estimate_by_trajectories(ascending, settings)
        else:
            estimate = estimate_by_likelihood(ascending, settings, progress or (lambda _: None))
    if not in_order:
        by_frequency = {
            name: getattr(estimate, name) for name in ("residual", "static", "response")
        }
        back = np.argsort(order)
        estimate = replace(
            estimate, **{k: v[..., back] for k, v in by_frequency.items() if v is not None}
        )
    paths = estimate.paths.strongest_first().with_columns(
        position=scan.position.name,
        band=scan.band,
        scenario=scan.position.scenario or None,
        route_m=scan.position.route_m,
    )
    notes = [*estimate.notes, *_quality_notes(scan), *calibrated.metadata.get("motion_notes", ())]
    if len(calibrated.done) < len(scan.done):
        notes.append(f"Only {len(calibrated.done)} of {len(scan.done)} sweeps are usable.")
    if len(paths) >= settings.max_paths:
        notes.append(f"The search stopped at the limit of {settings.max_paths} paths.")
    return replace(estimate, paths=paths, notes=tuple(notes))


def _quality_notes(scan: Scan) -> list[str]:
    counts = {flag: int(np.count_nonzero(scan.flags[scan.done] & int(flag))) for flag in Quality}
    flagged = [
        f"{flag.labels[0]} in {counted(count, 'sweep')}" for flag, count in counts.items() if count
    ]
    if flags := [*Quality(scan.scan_flags).labels, *flagged]:
        return [f"The measurement was flagged: {'; '.join(flags)}."]
    return []


def _require_estimable(scan: Scan, method: str) -> None:
    name = f"Position {scan.position.name!r}, band {scan.band!r}"
    if scan.magnitude_only:
        raise InputError(
            f"{name} holds magnitudes only, and a path's delay lies in the phase. "
            "Export the sweeps with their phase, and import them again."
        )
    distinct = len(np.unique(scan.frequency_hz))
    if distinct < FEWEST_FREQUENCIES:
        raise InputError(
            f"{name} has {distinct} distinct frequencies. "
            f"Measure at least {FEWEST_FREQUENCIES} to estimate delays."
        )
    aperture = Aperture.of(scan.geometry)
    if method not in methods_for(aperture):
        words = aperture.label[0].lower() + aperture.label[1:]
        words = (
            f"{'an' if words[0] == 'a' else 'a'} {words}" if aperture.resolves_direction else words
        )
        raise InputError(
            f"{name} has {words}, which method {method!r} cannot use. "
            f"Choose one of {', '.join(methods_for(aperture))}."
        )
