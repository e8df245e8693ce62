"""Estimating scans while the next ones are being measured."""

import logging
import queue
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self

from chansounder.processing.analysis._failures import Failure, attempt
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline._cache import ScanCache, ScanJob
from chansounder.processing.pipeline._scans import prepare, run_scan_job
from chansounder.processing.pipeline._workers import Worker
from chansounder.storage._internal import summarise_scan

_log = logging.getLogger(__name__)


class BackgroundEstimator:
    """Estimates a session's scan files, one at a time, in another process of low priority.

    `process_session` finds the results up to date. The callbacks run on a helper thread. The
    process starts at once, and gets ready while the first scan is measured.

    Args:
        settings: The estimator's. `process_session` must be given the same to reuse the results.
        on_result: Called with each scan's result.
        on_error: Called with a file and the reason why it failed. By default that is logged.
    """

    def __init__(
        self,
        settings: EstimatorSettings | None = None,
        *,
        on_result: Callable[[ScanResult], object] | None = None,
        on_error: Callable[[Path, str], object] | None = None,
    ) -> None:
        self._settings = settings or EstimatorSettings()
        self._on_result = on_result
        self._on_error = on_error or partial(_log.warning, "%s was not estimated. %s")
        self._waiting: queue.SimpleQueue[Path | None] = queue.SimpleQueue()
        self._worker = Worker(low_priority=True)
        self._closed = self._abandoned = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def submit(self, scan_path: str | Path) -> None:
        """Queue a scan file, and return at once.

        Args:
            scan_path: A file under a session's `scans/`.
        """
        if self._closed:
            raise RuntimeError("This BackgroundEstimator is closed.")
        self._waiting.put(Path(scan_path))

    def close(self, *, wait: bool = True) -> None:
        """End the process.

        Args:
            wait: Finish the scans in the queue first; otherwise they are dropped.
        """
        self._closed = True
        self._waiting.put(None)
        try:
            while wait and self._thread.is_alive():
                self._thread.join(0.2)  # On Windows, Ctrl-C does not interrupt an endless wait.
        finally:
            self._abandoned = True
            self._worker.stop()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.close(wait=error_type is None)

    def _serve(self) -> None:
        self._worker.call(prepare)
        while (path := self._waiting.get()) is not None:
            job = ScanJob(path.absolute(), self._settings)
            outcome = self._worker.call(_estimate_and_keep, job)
            if self._abandoned:
                break
            if isinstance(outcome, Failure):
                _notify(self._on_error, path, outcome.reason)
            elif self._on_result is not None:
                _notify(self._on_result, outcome)
        self._worker.close()


def _estimate_and_keep(job: ScanJob) -> ScanResult:
    cache = ScanCache(summarise_scan(job.path))
    return (cache.up_to_date(job.method) or cache.store(run_scan_job(job))).result


def _notify(callback: Callable[..., object], *arguments: Any) -> None:
    if isinstance(outcome := attempt(callback, *arguments), Failure):
        _log.error("A callback of the background estimator failed. %s", outcome.reason)
