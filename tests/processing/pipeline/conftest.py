from dataclasses import asdict

import pytest

from chansounder.processing.analysis._stationarity import ScanStationarity
from chansounder.processing.pipeline import _scans
from chansounder.processing.pipeline._cache import fingerprint
from chansounder.processing.reports._document import _figures, _page


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    """Drawing and stationarity take most of a run's time, and the report's tests cover them."""
    monkeypatch.setattr(_page, "render", lambda plot: _figures.Rendered(b"png", b"pdf"))
    monkeypatch.setattr(_scans, "_stationarity", lambda *_: ScanStationarity())


_estimates = {}


@pytest.fixture(autouse=True)
def each_scan_estimated_once(monkeypatch):
    """These tests make the same three scans again and again."""
    estimate_paths = _scans.estimate_paths

    def remembered(scan, settings, rig):
        key = scan.s21.tobytes(), scan.done.tobytes(), scan.position, scan.band, settings
        key += (rig and fingerprint(asdict(rig)),)
        if key not in _estimates:
            _estimates[key] = estimate_paths(scan, settings, rig=rig)
        return _estimates[key]

    monkeypatch.setattr(_scans, "estimate_paths", remembered)
