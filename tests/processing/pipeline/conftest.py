import pytest

from chansounder.processing.pipeline import _stages
from chansounder.processing.reports import _figures, _page


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    """Drawing and stationarity take most of a run's time, and the report's tests cover them."""
    monkeypatch.setattr(_page, "render", lambda plot: _figures.Rendered(b"png", b"pdf"))
    monkeypatch.setattr(_stages, "_nonstationarity", lambda scans: None)
