"""From a scan to its estimate."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from chansounder import Diagnostic, Geometry, InputError, PathTable, Pointing, Quality, synthesize
from chansounder._internal import counted, one_blas_thread
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._settings import EstimatorSettings, methods_for
from chansounder.storage import Scan

# With fewer, no delay is clear of a path's main lobe and first side lobes, to show the noise.
FEWEST_FREQUENCIES = 8


def estimate_paths(
    scan: Scan,
    settings: EstimatorSettings | None = None,
    *,
    rig: Rig | None = None,
    progress: Callable[[int], None] | None = None,
) -> Estimate:
    """Calibrate a scan, and find its paths, the rig's response, leakage, dense multipath and noise.

    The fit is by maximum likelihood, with the spherical waves of Cai et al., IEEE Trans. Commun.
    68(9), 2020, and for a horn the model of Yin, Ling and Kim, IEEE Access, 2016.

    Args:
        scan: Raw or calibrated, with phase. Sweeps that are unfinished or unusable are left out.
        settings: The method and its limits; the defaults suit most scans.
        rig: From `learn_rigs`. Without it, the scan learns what it can prove by itself.
        progress: Called after each round of the search, with the number of paths so far.

    Returns:
        The paths with their power budget and notes. An array gives delays, directions and wavefront
        distances, a turning horn gives delays and directions, and no geometry gives delays alone.
        Two moving ends add departure angles, and slants add each path's polarisation matrix. A scan
        over time gives the paths of each window, with their time and their Doppler shift.
    """
    # Imported here because numba takes a second to load.
    from chansounder.processing.estimation._likelihood import estimate_by_likelihood
    from chansounder.processing.estimation._published import (
        estimate_by_peaks,
        estimate_by_trajectories,
    )
    from chansounder.processing.estimation._windows import estimate_by_windows

    settings, progress = settings or EstimatorSettings(), progress or (lambda _: None)
    calibrated = prepared(scan, settings)
    if rig is not None and not rig.suits(scan):
        raise InputError(
            f"{scan.title} has other frequencies, antennas or another radius than the rig was "
            "learned with. Estimate it without that rig."
        )
    with one_blas_thread():
        if settings.method == "peaks":
            estimate = estimate_by_peaks(calibrated, settings)
        elif settings.method == "trajectory":
            estimate = estimate_by_trajectories(calibrated, settings)
        elif scan.pointing.time_s is not None and settings.method != "delay":
            estimate = estimate_by_windows(calibrated, settings, progress)
        else:
            estimate = estimate_by_likelihood(calibrated, settings, rig, progress)
    if np.any(np.diff(scan.frequency_hz) < 0):
        back = np.argsort(np.argsort(scan.frequency_hz, kind="stable"))
        names = "residual", "static", "response", "weights"
        present = {name: v for name in names if (v := getattr(estimate, name)) is not None}
        estimate = replace(estimate, **{name: v[..., back] for name, v in present.items()})
    notes = [*estimate.notes, *_quality_notes(scan, calibrated)]
    paths = estimate.paths.with_columns(
        position=scan.position.name,
        band=scan.band,
        scenario=scan.position.scenario or None,
        route_m=scan.position.route_m,
    )
    if any(len(rows) >= settings.max_paths for _, _, rows in paths.scan_rows()):
        notes.append(note("path-limit", most=settings.max_paths))
    return replace(estimate, paths=paths, notes=tuple(notes))


def prepared(scan: Scan, settings: EstimatorSettings) -> Scan:
    """Calibrated, and with ascending frequencies."""
    _require_estimable(scan, settings.method)
    scan = calibrate(scan, compensate_fibre=settings.compensate_fibre)
    if np.all(np.diff(scan.frequency_hz) >= 0):
        return scan
    order = np.argsort(scan.frequency_hz, kind="stable")
    return replace(scan, frequency_hz=scan.frequency_hz[order], s21=scan.s21[:, order])


def _quality_notes(scan: Scan, calibrated: Scan) -> Iterator[Diagnostic]:
    counts = {flag: int(np.count_nonzero(scan.flags[scan.done] & int(flag))) for flag in Quality}
    flagged = [
        f"{flag.labels[0]} in {counted(count, 'sweep')}" for flag, count in counts.items() if count
    ]
    if flags := [*Quality(scan.scan_flags).labels, *flagged]:
        yield note("scan-flagged", flags=flags)
    for text in calibrated.metadata.get("motion_notes", ()):
        yield Diagnostic("in-motion", text)
    # A scan that ended on evidence never needed its other sweeps.
    planned = len(scan.done) if scan.depth_db is None else scan.done.sum()
    if len(calibrated.done) < planned:
        yield note("scan-unfinished", usable=len(calibrated.done), planned=planned)


def _require_estimable(scan: Scan, method: str) -> None:
    name = scan.title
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
    aperture = scan.aperture
    if aperture.time_s is not None and aperture.resolves_direction and method != "delay":
        raise InputError(
            f"{name} is a scan over time whose antenna moves too, so a path's direction and its "
            "Doppler shift cannot be told apart. Estimate one element at a time, take the scan as "
            "static by leaving out its times, or use the method 'delay'."
        )
    if method not in methods_for(aperture):
        words = aperture.label[0].lower() + aperture.label[1:]
        article = "an " if words[0] == "a" else "a " if aperture.resolves_direction else ""
        raise InputError(
            f"{name} has {article}{words}, which method {method!r} cannot use. "
            f"Choose one of {', '.join(methods_for(aperture))}."
        )


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by estimating a tiny scan."""
    frequency_hz = np.linspace(2e9, 4e9, 32)
    geometry, pointing = Geometry("uca", 0.05), Pointing(np.radians(np.arange(0, 360, 15)))
    path = PathTable(
        delay_s=np.full(1, 5e-9), amplitude=np.ones(1, complex), azimuth_rad=np.ones(1)
    )
    s21 = synthesize(path, frequency_hz, geometry, pointing)
    estimate_paths(Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry))
