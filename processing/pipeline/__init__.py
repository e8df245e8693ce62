"""Processing a whole session: every stage that applies, on all cores, with results kept."""

from typing import TYPE_CHECKING

from chansounder._lazy import lazy_exports

if TYPE_CHECKING:
    from chansounder.processing.pipeline._background import BackgroundEstimator
    from chansounder.processing.pipeline._manifest import load_results
    from chansounder.processing.pipeline._process import process_session
    from chansounder.processing.pipeline._results import (
        ProcessingCancelled,
        Progress,
        ScanResult,
        SessionResults,
    )
    from chansounder.processing.pipeline._settings import ProcessSettings

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "BackgroundEstimator": "._background",
        "ProcessSettings": "._settings",
        "ProcessingCancelled": "._results",
        "Progress": "._results",
        "ScanResult": "._results",
        "SessionResults": "._results",
        "load_results": "._manifest",
        "process_session": "._process",
    },
)

__all__ = [
    "BackgroundEstimator",
    "ProcessSettings",
    "ProcessingCancelled",
    "Progress",
    "ScanResult",
    "SessionResults",
    "load_results",
    "process_session",
]
