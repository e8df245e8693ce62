"""One scan as raw, calibrated or residual spectra. No Qt here: this runs on a worker thread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from chansounder import Antenna, ChansounderError, InputError, synthesize
from chansounder._internal import ComplexArray
from chansounder.gui._plots._scan_pictures import ScanPictures, methods_for, picture_scan
from chansounder.processing._internal import (
    Failure,
    Worker,
)
from chansounder.processing.calibration import calibrate
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import Scan, read_scan

VIEWS = ("Raw", "Calibrated", "Residual")


@dataclass(frozen=True)
class ViewRequest:
    path: Path
    view: str
    method: str
    offered: Sequence[str]
    """The methods that it was chosen from. A scan that has others is shown by its default."""
    range_db: float
    result: ScanResult | None
    estimator: EstimatorSettings | None
    """What the result was estimated with, if that is known."""


@dataclass(frozen=True, eq=False)
class ScanView:
    request: ViewRequest
    scan: Scan
    methods: Sequence[str]
    method: str
    pictures: ScanPictures


class Viewer:
    """Keeps the last scan that it read, and no other."""

    def __init__(self) -> None:
        self._stamp: tuple[Path, int] | None = None
        self._scans: dict[object, Scan] = {}
        self._worker: Worker | None = None

    def view(self, request: ViewRequest) -> ScanView:
        scan = self._scan(request, request.view)
        whole = self._scan(request, "Calibrated") if request.view == "Residual" else None
        methods = [*methods_for(scan)]
        method = request.method if methods == list(request.offered) else methods[0]
        paths = request.result.paths if request.result and request.view != "Raw" else None
        pictures = picture_scan(scan, method, request.range_db, whole, paths)
        return ScanView(request, scan, methods, method, pictures)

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
