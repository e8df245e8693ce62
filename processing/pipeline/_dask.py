"""Running scan jobs on a dask.distributed cluster."""

import queue
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from chansounder import ChansounderError, InputError
from chansounder.processing.analysis._failures import Failure, attempt
from chansounder.processing.pipeline._cache import file_digest
from chansounder.processing.pipeline._local import next_item
from chansounder.processing.pipeline._results import Watcher
from chansounder.processing.pipeline._scan_job import ScanJob

# A scheduler that runs answers at once.
_CONNECT_TIMEOUT_S = 10
_LOST = "The connection to the dask scheduler was lost. Run again: finished scans are kept."
Outcomes = Generator[tuple[ScanJob, Any]]
Work = Callable[[ScanJob], Any]


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            '--scheduler needs dask.distributed. Install it with: pip install "dask[distributed]"'
        ) from error
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise ChansounderError(
            f"No dask scheduler answers at {address}. Check the address, and that it is running."
        ) from error
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{address!r} is not a scheduler's address. Give one such as tcp://host:8786."
        ) from error


def run_on_cluster(work: Work, jobs: Sequence[ScanJob], watcher: Watcher, address: str) -> Outcomes:
    """Each job with its outcome, as they finish. Workers need not share the session's disk."""
    with closing(_connect(address)) as client:
        if not _count_threads(client):
            watcher.tell("scans", 0, len(jobs), "Waiting for workers to join.")
        yield from _outcomes(work, jobs, watcher, client)


def _outcomes(work: Work, jobs: Sequence[ScanJob], watcher: Watcher, client: Any) -> Outcomes:
    from distributed import KilledWorker

    waiting, suspects = deque(jobs), deque[ScanJob]()
    running: dict[Any, ScanJob] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    alone = False

    def submit(job: ScanJob) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            future = client.submit(_if_visible, work, job, pure=False)
        running[future] = job
        future.add_done_callback(finished.put)

    while waiting or running or suspects:
        # Jobs may carry their files, so only enough are sent to keep every thread busy.
        while waiting and len(running) < 2 * max(2, _count_threads(client)):
            job = waiting.popleft()
            digest = attempt(file_digest, job.path)
            submit(replace(job, digest=None if isinstance(digest, Failure) else digest))
        if not running:
            alone = True
            submit(suspects.popleft())
        future = next_item(finished, watcher.check)
        if future.cancelled():
            raise ChansounderError(_LOST)
        job, error = running.pop(future), future.exception()
        if isinstance(error, KilledWorker) and not alone:
            suspects.append(job)  # It may only have shared a process with the job that crashed.
        elif isinstance(error, KilledWorker):
            yield job, Failure("Its worker process died, each time that it was tried.")
        elif isinstance(answer := attempt(future.result), Failure):
            yield job, Failure(f"{answer.reason} The cluster needs this version of chansounder.")
        elif answer:
            yield job, answer[0]
        elif isinstance(content := attempt(job.path.read_bytes), Failure):
            yield job, content
        else:
            submit(replace(job, content=content))


def _count_threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except Exception as error:
        raise ChansounderError(_LOST) from error


def _if_visible(work: Work, job: ScanJob) -> Any:
    """Runs on a worker, and gives the outcome in a list. An empty one asks for the file."""
    visible = job.content is not None or attempt(file_digest, job.path) == job.digest
    return [attempt(work, job)] if visible else []
