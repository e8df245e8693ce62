"""Running scan jobs on a dask.distributed cluster."""

import queue
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any

from chansounder import ChansounderError, InputError
from chansounder.processing.pipeline._digests import file_digest
from chansounder.processing.pipeline._failures import Failure, attempt, explain
from chansounder.processing.pipeline._local import next_item
from chansounder.processing.pipeline._records import Record
from chansounder.processing.pipeline._scan_job import ScanJob

# A scheduler that runs answers at once.
_CONNECT_TIMEOUT_S = 10
Outcomes = Generator[tuple[ScanJob, Record | Failure]]


def connect(address: str) -> Any:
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


def run_on_cluster(
    function: Callable[[ScanJob], Record],
    jobs: Sequence[ScanJob],
    check: Callable[[], None],
    client: Any,
) -> Outcomes:
    """Each job with its outcome, as they finish. Workers need not share the session's disk."""
    from distributed import KilledWorker

    waiting, suspects = deque(jobs), deque[ScanJob]()
    running: dict[Any, ScanJob] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    alone = False

    def submit(job: ScanJob) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            future = client.submit(_if_visible, function, job, pure=False)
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
        future = next_item(finished, check)
        job, outcome = running.pop(future), _outcome(future)
        if isinstance(outcome, KilledWorker) and not alone:
            suspects.append(job)  # It may only have shared a process with the job that crashed.
        elif isinstance(outcome, KilledWorker):
            yield job, Failure("Its worker process died, each time that it was tried.")
        elif outcome is not None:
            yield job, outcome
        elif isinstance(content := attempt(job.path.read_bytes), Failure):
            yield job, content
        else:
            submit(replace(job, content=content))


def _count_threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except Exception as error:
        raise _lost() from error


def _outcome(future: Any) -> Any:
    from distributed import KilledWorker

    if future.cancelled():
        raise _lost()
    try:
        return future.result()
    except KilledWorker as error:
        return error
    except Exception as error:
        return Failure(
            f"{explain(error)} The scheduler and its workers need this version of chansounder."
        )


def _lost() -> ChansounderError:
    return ChansounderError(
        "The connection to the dask scheduler was lost. Run again: finished scans are kept."
    )


def _if_visible(function: Callable[[ScanJob], Record], job: ScanJob) -> Record | Failure | None:
    """Runs on a worker. None asks for the file's content, since the worker has no such file."""
    if job.content is None and attempt(file_digest, job.path) != job.digest:
        return None
    return attempt(function, job)
