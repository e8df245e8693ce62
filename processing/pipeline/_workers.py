"""Running jobs on this computer's cores, and following them."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from chansounder import ChansounderError
from chansounder._internal import Failure, Value, Worker, attempt

Job = TypeVar("Job")

# How soon a cancellation is noticed.
_POLL_S = 0.1


@dataclass(frozen=True)
class Progress:
    """`done` of the `total` steps of a stage are finished."""

    stage: str
    """In order: "scans", "analysis" and "report"."""
    done: int
    total: int
    message: str = ""


class ProcessingCancelled(ChansounderError):
    """Processing was stopped on request. The scans that were finished need not be redone."""


@dataclass(frozen=True)
class Watcher:
    """The caller's two lines to a run: progress out, and cancellation in."""

    progress: Callable[[Progress], object] | None = None
    cancel: threading.Event | None = None

    def check(self) -> None:
        if self.cancel is not None and self.cancel.is_set():
            raise ProcessingCancelled("Processing was cancelled. Finished scans are kept.")

    def tell(self, stage: str, done: int, total: int, message: str = "") -> None:
        if self.progress is not None:
            self.progress(Progress(stage, done, total, message))
        self.check()

    def next_done(self, futures: Iterable[Future]) -> Future:
        """Wait for any of them, unless the run is cancelled first."""
        # On Windows, Ctrl-C would not interrupt an endless wait either.
        while True:
            self.check()
            if done := wait(futures, _POLL_S, FIRST_COMPLETED).done:
                return done.pop()


class Pool(ThreadPoolExecutor):
    """Threads that each have a worker. One that dies fails only its own call, and is replaced."""

    def __init__(self, count: int, *, low_priority: bool = False) -> None:
        super().__init__(count)
        self._start = partial(Worker, low_priority=low_priority)
        self._own = threading.local()
        self._workers: list[Worker] = []
        self.closed = False

    def call(self, function: Callable[..., Value], *arguments: Any) -> Value | Failure:
        """From within a task that was submitted."""
        if not (hasattr(self._own, "worker") and self._own.worker.is_alive()):
            try:
                self._own.worker = self._start()
            except OSError as error:
                return Failure(f"No worker process could start ({error}). Try --workers 0.")
            self._workers.append(self._own.worker)
        # `close` may have missed a worker that was just starting.
        return Failure("Stopped.") if self.closed else self._own.worker.call(function, *arguments)

    def close(self) -> None:
        """End the workers in the middle of their calls, and drop the tasks that wait."""
        self.closed = True
        self.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.stop()
        self.shutdown()
        while self._workers:
            self._workers.pop().close()


def run_on_workers(
    work: Callable[[Job], Value], jobs: Sequence[Job], watcher: Watcher, count: int | None
) -> Generator[tuple[Job, Value | Failure]]:
    """Each job with its outcome, as they finish. `count` is as `ProcessSettings.workers`."""
    if count == 0:
        yield from ((job, attempt(work, job)) for job in jobs)
        return
    with closing(Pool(count or usable_cores())) as pool:
        running = {pool.submit(pool.call, work, job): job for job in jobs}
        while running:
            future = watcher.next_done(running)
            yield running.pop(future), attempt(future.result)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
