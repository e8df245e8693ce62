"""From scans to their estimates, and to the rig that they share."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from chansounder import Diagnostic, Geometry, InputError, PathTable, Pointing, Quality, synthesize
from chansounder._internal import FloatArray, counted, one_blas_thread
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._result import Estimate
from chansounder.processing.estimation._rig._rig import Rig, setup_of
from chansounder.processing.estimation._settings import EstimatorSettings, methods_for, named
from chansounder.processing.spectra._delay import DelayTransform, coherent
from chansounder.processing.spectra._states import omnidirectional_weights
from chansounder.storage import Scan

# With fewer, no delay is clear of a path's main lobe and first side lobes, to show the noise.
FEWEST_FREQUENCIES = 8
Item = TypeVar("Item")

MOST_SCANS = 12
"""Their 60 strongest paths fix a rig as well as any more would, and all must be held in memory."""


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
            f"{named(scan)} has other frequencies, antennas or another radius than the rig was "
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
    name = named(scan)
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


def learn_rigs(scans: Iterable[Scan], settings: EstimatorSettings | None = None) -> tuple[Rig, ...]:
    """Learn what the scans of a session share: response, echoes, antennas, mast and conventions.

    The channel changes from one position to the next and the rig does not, so several scans prove
    what one cannot, and all are then corrected alike.

    Args:
        scans: Raw or calibrated. Those that cannot be estimated are passed over.
        settings: Those that the paths will be estimated with.

    Returns:
        A rig for each band and set-up that two or more scans share, to give to `estimate_paths` for
        the scans that it `suits`. Of a long route, a dozen evenly spread scans are used.
    """
    from chansounder.processing.estimation._likelihood import learn_by_likelihood
    from chansounder.processing.estimation._problem import Problem

    settings = settings or EstimatorSettings()
    if not settings.learns_rig:
        return ()
    setups: dict[str, list[Scan]] = defaultdict(list)
    for scan in scans:
        if scan.aperture.resolves_direction:
            setups[setup_of(scan)].append(scan)
    rigs = []
    for alike in setups.values():
        usable = []
        for scan in evenly_spread(alike):
            with suppress(InputError):
                Problem.of(ready := prepared(scan, settings), settings)
                usable.append(ready)
        if len(usable) > 1:
            with one_blas_thread():
                rigs.append(learn_by_likelihood(usable, settings))
    return tuple(rigs)


def evenly_spread(items: list[Item]) -> list[Item]:
    count = min(len(items), MOST_SCANS)
    return [items[(2 * at + 1) * len(items) // (2 * count)] for at in range(count)]


def omnidirectional_profile(scan: Scan, *, oversampling: int = 4) -> tuple[FloatArray, FloatArray]:
    """The delay profile over all scanned directions, with every path counted once.

    The sweeps' delay profiles (Hann window) are summed, each over the summed power pattern around
    its direction, so a path peaks at its own power. No phase coherence between pointings is needed.
    Leakage, which would count once for each pointing, is left out.

    Args:
        scan: Raw or calibrated. Its frequencies may be uneven.
        oversampling: Delays in each resolution cell.

    Returns:
        The delays in seconds, and the linear power at each.
    """
    scan = coherent(scan)
    transform = DelayTransform(scan.frequency_hz, oversample=oversampling)
    static = None
    if scan.aperture.resolves_direction:
        with suppress(InputError):  # Too little is known of the aperture to tell leakage.
            static = estimate_paths(scan).static
    sweeps = scan.s21 if static is None else scan.s21 - static
    return transform.delay_s, transform.profile(sweeps, omnidirectional_weights(scan)).power


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by estimating a tiny scan."""
    frequency_hz = np.linspace(2e9, 4e9, 32)
    geometry, pointing = Geometry("uca", 0.05), Pointing(np.radians(np.arange(0, 360, 15)))
    path = PathTable(
        delay_s=np.full(1, 5e-9), amplitude=np.ones(1, complex), azimuth_rad=np.ones(1)
    )
    s21 = synthesize(path, frequency_hz, geometry, pointing)
    estimate_paths(Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry))
