"""The first stage: bringing every scan's cached result up to date."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

from chansounder.processing.pipeline._cache import Entry, ScanCache
from chansounder.processing.pipeline._dask import Outcomes, connect, run_on_cluster
from chansounder.processing.pipeline._failures import Failure
from chansounder.processing.pipeline._local import run_here, run_on_workers, usable_cores
from chansounder.processing.pipeline._results import ProcessingCancelled, Progress
from chansounder.processing.pipeline._scan_job import ScanJob, ScanSettings, run_scan_job
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import ScanSummary

# For one scan up to this size, starting a process would take longer than the work.
_SMALL_JOB_BYTES = 30e6


@dataclass(frozen=True)
class Watcher:
    """The caller's two lines to a run: progress out, and cancellation in."""

    progress: Callable[[Progress], object] | None = None
    cancel: threading.Event | None = None

    @property
    def cancelled(self) -> bool:
        return self.cancel is not None and self.cancel.is_set()

    def check(self) -> None:
        if self.cancelled:
            raise ProcessingCancelled("Processing was cancelled. Finished scans are kept.")

    def tell(self, stage: str, done: int, total: int, message: str = "") -> None:
        if self.progress is not None:
            self.progress(Progress(stage, done, total, message))
        self.check()


@dataclass(frozen=True)
class ScanOutcomes:
    entries: list[Entry]
    problems: list[str]
    reused: int


def update_scans(
    summaries: Sequence[ScanSummary], settings: ProcessSettings, watcher: Watcher
) -> ScanOutcomes:
    caches = {summary.path.absolute(): ScanCache(summary) for summary in summaries}
    per_scan = ScanSettings(settings.estimator, settings.sub_bands)
    found: dict[ScanCache, Entry | Failure] = {}
    watcher.tell("scans", 0, len(caches))
    for cache in () if settings.force else caches.values():
        if entry := cache.up_to_date(per_scan):
            found[cache] = entry
            watcher.tell("scans", len(found), len(caches), _describe(cache, "up to date"))
    reused = len(found)
    jobs = [ScanJob(path, per_scan) for path in caches if caches[path] not in found]
    with ExitStack() as stack:
        client = None
        if jobs and settings.scheduler is not None:
            client = stack.enter_context(closing(connect(settings.scheduler)))
            if not client.nthreads():
                watcher.tell("scans", reused, len(caches), "Waiting for workers to join.")
        outcomes = (
            _run_locally(jobs, settings.workers, watcher)
            if client is None
            else run_on_cluster(run_scan_job, jobs, watcher.check, client)
        )
        for job, outcome in stack.enter_context(closing(outcomes)):
            cache = caches[job.path]
            if isinstance(outcome, Failure):
                found[cache], state = outcome, "failed"
            else:
                found[cache] = entry = cache.store(outcome, per_scan)
                state = _state(entry)
            watcher.tell("scans", len(found), len(caches), _describe(cache, state))
    ordered = [(cache.summary, found[cache]) for cache in caches.values()]
    return ScanOutcomes(
        [outcome for _, outcome in ordered if isinstance(outcome, Entry)],
        _problems(ordered),
        reused,
    )


def _run_locally(jobs: Sequence[ScanJob], workers: int | None, watcher: Watcher) -> Outcomes:
    small = len(jobs) == 1 and jobs[0].path.stat().st_size < _SMALL_JOB_BYTES
    if workers == 0 or (workers is None and small):
        return run_here(run_scan_job, jobs, watcher.check)
    return run_on_workers(run_scan_job, jobs, watcher.check, workers or usable_cores())


def _state(entry: Entry) -> str:
    result, count = entry.result, len(entry.result.paths)
    if result.explained is None:
        return f"gain {result.gain_db:.1f} dB"
    return f"{count} path{'' if count == 1 else 's'}, {result.explained:.1%} of the power"


def _describe(cache: ScanCache, state: str) -> str:
    return f"{cache.summary.position.name}, {cache.summary.band}: {state}"


def _problems(outcomes: Sequence[tuple[ScanSummary, Entry | Failure]]) -> list[str]:
    """Scans that failed in the same way share a sentence."""
    scans: dict[str, list[str]] = {}
    for summary, outcome in outcomes:
        for problem in (
            [f"left out. {outcome.reason}"] if isinstance(outcome, Failure) else outcome.problems
        ):
            scans.setdefault(problem, []).append(summary.path.name)
    return [f"{', '.join(names)}: {problem}" for problem, names in scans.items()]
