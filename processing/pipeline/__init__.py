"""Processing a whole session: every stage that applies, on all cores, with results kept."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports

if TYPE_CHECKING:
    from chansounder.processing.analysis._scan import ScanResult
    from chansounder.processing.analysis._scan_figures import ScanFigures
    from chansounder.processing.analysis._scenarios import Headline, ScenarioSummary
    from chansounder.processing.pipeline._background import BackgroundEstimator
    from chansounder.processing.pipeline._manifest import load_results
    from chansounder.processing.pipeline._process import process_session
    from chansounder.processing.pipeline._results import (
        ProcessingCancelled,
        Progress,
        SessionResults,
    )
    from chansounder.processing.pipeline._settings import ProcessSettings

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "BackgroundEstimator": "._background",
        "Headline": "..analysis._scenarios",
        "ProcessSettings": "._settings",
        "ProcessingCancelled": "._results",
        "Progress": "._results",
        "ScanFigures": "..analysis._scan_figures",
        "ScanResult": "..analysis._scan",
        "ScenarioSummary": "..analysis._scenarios",
        "SessionResults": "._results",
        "load_results": "._manifest",
        "process_session": "._process",
    },
)

__all__ = [
    "BackgroundEstimator",
    "Headline",
    "ProcessSettings",
    "ProcessingCancelled",
    "Progress",
    "ScanFigures",
    "ScanResult",
    "ScenarioSummary",
    "SessionResults",
    "load_results",
    "process_session",
]
