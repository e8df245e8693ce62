"""Running scan jobs on a dask.distributed cluster, whose workers need not share our disk."""

import tempfile
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from chansounder import ChansounderError, InputError
from chansounder._internal import Failure, attempt
from chansounder.processing.pipeline._cache import ScanJob, file_digest
from chansounder.processing.pipeline._workers import Watcher

# A scheduler that runs answers at once.
_CONNECT_TIMEOUT_S = 10
_LOST = "The connection to the dask scheduler was lost. Run again: finished scans are kept."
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


def run_on_cluster(
    work: Work, jobs: Sequence[ScanJob], watcher: Watcher, address: str
) -> Generator[tuple[ScanJob, Any]]:
    """Each job with its outcome, as they finish."""
    waiting, suspects = deque(jobs), deque[ScanJob]()
    running: dict[Future, ScanJob] = {}
    alone = False

    def submit(job: ScanJob, content: bytes | None = None) -> None:
        digest = None if content else attempt(file_digest, job.path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            running[executor.submit(_on_worker, work, job, digest, content)] = job

    with closing(_connect(address)) as client:
        from distributed import KilledWorker

        executor = client.get_executor(pure=False)
        if not _count_threads(client):
            watcher.tell("scans", 0, len(jobs), "Waiting for workers to join.")
        while waiting or running or suspects:
            # Jobs may carry their files, so only enough are sent to keep every thread busy.
            while waiting and len(running) < 2 * max(2, _count_threads(client)):
                submit(waiting.popleft())
            if not running:
                alone = True
                submit(suspects.popleft())
            future = watcher.next_done(running)
            if future.cancelled():
                raise ChansounderError(_LOST)
            job, killed = running.pop(future), isinstance(future.exception(), KilledWorker)
            if killed and not alone:
                suspects.append(job)  # It may only have shared a process with the one that crashed.
            elif killed:
                yield job, Failure("Its worker process died, each time that it was tried.")
            elif isinstance(answer := attempt(future.result), Failure):
                yield job, Failure(f"{answer.reason} The cluster needs this chansounder too.")
            elif answer:
                yield job, answer[0]
            elif isinstance(content := attempt(job.path.read_bytes), Failure):
                yield job, content
            else:
                submit(job, content)


def _count_threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except Exception as error:
        raise ChansounderError(_LOST) from error


def _on_worker(work: Work, job: ScanJob, digest: object, content: bytes | None) -> list[Any]:
    """The outcome in a list. An empty one asks for the file's content."""
    if content is None:
        return [attempt(work, job)] if attempt(file_digest, job.path) == digest else []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, job.path.name)
        copy.write_bytes(content)
        return [attempt(work, replace(job, path=copy))]
