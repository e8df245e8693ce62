"""One scan as raw, calibrated or residual spectra. No Qt here: this runs on a worker thread."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Antenna, Aperture, ChansounderError, InputError, synthesize
from chansounder._internal import ComplexArray, FloatArray
from chansounder.gui._plots._shapes import (
    Curve,
    Picture,
    ProfileShape,
    Rows,
    Span,
    SweepShape,
    colour_levels,
    decibels,
    pooled,
    profile_shape,
    sweep_shape,
)
from chansounder.processing._internal import (
    DelayTransform,
    Failure,
    Worker,
    omnidirectional_weights,
    spectrum_methods,
    sweep_responses,
)
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.pipeline import ScanResult
from chansounder.processing.spectra import angle_delay_spectrum, angle_profile
from chansounder.storage import Scan, read_scan

VIEWS = ("Raw", "Calibrated", "Residual")
METHODS = {"Bartlett": "bartlett", "Phase modes": "phase-mode", "Each sweep": "pointing"}
_COLUMNS = 4096


@dataclass(frozen=True)
class ViewRequest:
    path: Path
    view: str
    method: str
    range_db: float
    result: ScanResult | None
    estimator: EstimatorSettings | None
    """What the result was estimated with, if that is known."""


@dataclass(frozen=True, eq=False)
class ScanPictures:
    """A scan without phase has only its polar power."""

    picture: Picture | None = None
    span_ns: Span | None = None
    profile: ProfileShape | None = None
    measured: ProfileShape | None = None
    """Behind a residual."""
    polar: Curve | None = None


@dataclass(frozen=True, eq=False)
class ScanView:
    request: ViewRequest
    scan: Scan
    pictures: ScanPictures


def picture_scan(
    scan: Scan, method: str | None, range_db: float, whole: Scan | None = None
) -> ScanPictures:
    """None is the usual method. A residual is shown on the scales of the `whole` scan."""
    polar = _polar(scan)
    if scan.magnitude_only:
        return ScanPictures(polar=polar)
    chosen = METHODS[method] if method else spectrum_methods(Aperture.of(scan.geometry))[0]
    profile, measured = _profile(scan), None if whole is None else _profile(whole)
    rows, cells, delay_ns = _cells(scan, chosen)
    scale = cells if whole is None else _cells(whole, chosen)[1]
    picture = rows.picture(cells, delay_ns, colour_levels(scale, range_db))
    return ScanPictures(picture, (measured or profile).span_ns, profile, measured, polar)


class Viewer:
    """Keeps the last scan that it read, and no other."""

    def __init__(self) -> None:
        self._stamp: tuple[Path, int] | None = None
        self._scans: dict[object, Scan] = {}
        self._worker: Worker | None = None

    def view(self, request: ViewRequest) -> ScanView:
        scan = self._scan(request, request.view)
        whole = self._scan(request, "Calibrated") if request.view == "Residual" else None
        return ScanView(request, scan, picture_scan(scan, request.method, request.range_db, whole))

    def stop(self) -> None:
        """Any thread may end an estimate that is under way."""
        if self._worker is not None:
            self._worker.stop()

    def _scan(self, request: ViewRequest, view: str) -> Scan:
        if (stamp := (request.path, request.path.stat().st_mtime_ns)) != self._stamp:
            stored = read_scan(request.path)
            self._stamp, self._scans = None, {"Calibrated": calibrate(stored), "Raw": _raw(stored)}
            self._stamp = stamp
        if view != "Residual":
            return self._scans[view]
        if request.result is None or request.result.explained is None:
            raise InputError("A residual needs the scan's paths. Press Process first.")
        if request.result not in self._scans:
            measured = self._scans["Calibrated"]
            self._scans[request.result] = replace(measured, s21=self._residual(measured, request))
        return self._scans[request.result]

    def _residual(self, scan: Scan, request: ViewRequest) -> ComplexArray:
        result = request.result
        assert result is not None and result.explained is not None
        geometry = replace(scan.geometry, radius_m=result.radius_m or scan.geometry.radius_m)
        residual = scan.s21 - synthesize(result.paths, scan.frequency_hz, geometry, scan.pointing)
        left = np.linalg.norm(residual) ** 2
        if left <= 1.05 * (1 - result.explained) * np.linalg.norm(scan.s21) ** 2:
            return residual
        # The path table holds neither the rig's response nor an amplitude for each sweep.
        settings = request.estimator or EstimatorSettings(method=result.method or "auto")
        self._worker = Worker()
        try:
            outcome = self._worker.call(_estimate_again, result.summary.path, settings)
        finally:
            self._worker.close()
        if isinstance(outcome, Failure):
            raise ChansounderError(outcome.reason)
        return outcome


def _estimate_again(path: Path, settings: EstimatorSettings) -> ComplexArray:
    return estimate_paths(read_scan(path), settings).residual


def _raw(stored: Scan) -> Scan:
    """With nothing left for `calibrate` to remove."""
    geometry = stored.geometry
    antennas: dict[str, Antenna] = {
        name: replace(getattr(geometry, name), gain_dbi=0.0) for name in ("antenna", "far_antenna")
    }
    bare = replace(geometry, **antennas)  # type: ignore[arg-type]
    return calibrate(replace(stored, calibration=None, feedback=None, motion=None, geometry=bare))


def _profile(scan: Scan) -> ProfileShape:
    transform = DelayTransform(scan.frequency_hz)
    return profile_shape(transform.profile(scan.s21, omnidirectional_weights(scan)))


def _has_angles(scan: Scan) -> bool:
    return Rows(scan.pointing.azimuth_rad).by_azimuth


def _polar(scan: Scan) -> Curve | None:
    if not _has_angles(scan):
        return None
    profile = angle_profile(scan)
    return Curve(np.degrees(profile.angle_rad), decibels(profile.power))


def _cells(scan: Scan, method: Any) -> tuple[Rows, FloatArray, Span]:
    oversample = 4 if len(scan.frequency_hz) <= _COLUMNS // 4 else 2
    if _has_angles(scan):
        spectrum = angle_delay_spectrum(scan, method=method, oversample=oversample)
        rows, delay_s, power = Rows(spectrum.azimuth_rad), spectrum.delay_s, spectrum.power
    else:
        responses = sweep_responses(scan.frequency_hz, scan.s21, oversample=oversample)
        rows, delay_s, power = Rows(scan.pointing.azimuth_rad), responses.delay_s, responses.power
    power, group = pooled(power, _COLUMNS)
    cells = rows.blank(power.shape[1])
    rows.enter(cells, range(len(power)), power)
    step_ns = delay_s[1] * 1e9
    return rows, cells, (-step_ns / 2, (power.shape[1] * group - 0.5) * step_ns)


def one_sweep(scan: Scan, row: int) -> SweepShape:
    sweep = scan.s21[row]
    if scan.magnitude_only:
        return sweep_shape(scan.frequency_hz, sweep, None)
    profile = profile_shape(sweep_responses(scan.frequency_hz, sweep).profile())
    return sweep_shape(scan.frequency_hz, sweep, profile.peak_ns)
