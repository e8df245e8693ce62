import pytest

from chansounder.processing.reports import _figures, _page


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    """Drawing takes most of a run's time, and the report's own tests cover it."""
    monkeypatch.setattr(_page, "render", lambda plot: _figures.Rendered(b"png", b"pdf"))
