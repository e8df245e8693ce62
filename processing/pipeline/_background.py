"""Estimating scans while the next ones are being measured."""

import logging
import threading
from collections.abc import Callable
from concurrent import futures
from functools import partial
from pathlib import Path
from typing import Self

from chansounder._internal import Failure, explain
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline._cache import ScanCache, ScanJob
from chansounder.processing.pipeline._scans import prepare, run_scan_job
from chansounder.processing.pipeline._workers import Pool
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
        self._pool = Pool(1, low_priority=True)
        self._closing = threading.Lock()
        self._latest = self._pool.submit(self._pool.call, prepare)

    def submit(self, scan_path: str | Path) -> None:
        """Queue a scan file, and return at once.

        Args:
            scan_path: A file under a session's `scans/`.
        """
        self._latest = self._pool.submit(self._estimate, Path(scan_path))

    def close(self, *, wait: bool = True) -> None:
        """End the process. Another thread may do so while this waits.

        Args:
            wait: Finish the scans in the queue first; otherwise they are dropped.
        """
        try:
            while wait and not self._latest.done():
                # In slices: neither a cancelled task nor, on Windows, Ctrl-C ends an endless wait.
                futures.wait([self._latest], 0.2)
        finally:
            with self._closing:
                self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self.close(wait=error_type is None)

    def _estimate(self, path: Path) -> None:
        outcome = self._pool.call(_estimate_and_keep, ScanJob(path.absolute(), self._settings))
        if self._pool.closed:
            return
        try:
            if isinstance(outcome, Failure):
                self._on_error(path, outcome.reason)
            elif self._on_result is not None:
                self._on_result(outcome)
        except Exception as error:
            _log.error("A callback of the background estimator failed. %s", explain(error))


def _estimate_and_keep(job: ScanJob) -> ScanResult:
    cache = ScanCache(summarise_scan(job.path))
    return (cache.up_to_date(job.method) or cache.store(run_scan_job(job))).result
