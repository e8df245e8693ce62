import pytest
from report_sessions import WorkerHere

from chansounder.processing.pipeline import _workers
from chansounder.processing.reports._document import _page
from chansounder.processing.reports._document._figures import Rendered


@pytest.fixture(scope="module", autouse=True)
def quick_processing():
    """Worker processes and the report's figures have tests of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_workers, "Worker", WorkerHere)
        patch.setattr(_page, "render", lambda plot: Rendered(b"", b""))
        yield
