"""Running jobs on this computer's cores, and following them.

multiprocessing's pools do not serve: they run the user's script again in every worker unless it
has a `__main__` guard, and one crash breaks the whole pool without saying which job caused it.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from chansounder import ChansounderError
from chansounder.processing.analysis._failures import Failure, Value, attempt

Job = TypeVar("Job")

# How soon a cancellation is noticed.
_POLL_S = 0.1
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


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


class Worker:
    """Another Python process with one thread."""

    def __init__(self, *, low_priority: bool = False) -> None:
        # In a process group of its own, the worker leaves Ctrl-C to its parent.
        options: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            priority = subprocess.BELOW_NORMAL_PRIORITY_CLASS if low_priority else 0
            flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
            options = {"creationflags": flags | priority}
        search_path = os.pathsep.join(str(folder) for folder in sys.path if folder)
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, "10" if low_priority else "0"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": search_path},
            **options,
        )

    def call(
        self, function: Callable[..., Value], *arguments: Any, serve: Callable | None = None
    ) -> Value | Failure:
        """Wait for a module-level function's result. Only one thread may call and close.

        With `serve`, the function's first argument stands for it: calls to that are made here.
        """
        request = pickle.dumps((function, arguments, serve is not None))
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            while True:
                self._process.stdin.write(request)
                self._process.stdin.flush()
                finished, value = pickle.load(self._process.stdout)
                if finished or serve is None:
                    return value
                request = pickle.dumps(serve(value))
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=5)
        self.stop()
        status = self._process.wait()
        self._output.seek(0)
        last_words = self._output.read().decode(errors="replace").strip().splitlines()[-1:]
        cause = ": ".join([f"signal {-status}" if status < 0 else f"status {status}", *last_words])
        return Failure(f"Its worker died ({cause[:200]}). If memory ran out, use fewer --workers.")

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        """End the process at once. Any thread may do this."""
        self._process.kill()

    def close(self) -> None:
        # Leaving a `Popen` closes its pipes, and waits for its end.
        with suppress(OSError), self._output, self._process:
            self.stop()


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


def _serve(niceness: int) -> None:
    """In the worker: make the calls that arrive on standard input, and answer on output."""
    if hasattr(os, "nice"):
        with suppress(OSError):
            os.nice(niceness)
    # Whatever a library prints must not end up among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def exchange(finished: bool, value: object) -> Any:
        pickle.dump((finished, value), answers)
        answers.flush()
        return pickle.load(sys.stdin.buffer)

    with suppress(EOFError, OSError):
        function, arguments, asks = pickle.load(sys.stdin.buffer)
        while True:
            work = partial(function, partial(exchange, False)) if asks else function
            function, arguments, asks = exchange(True, attempt(work, *arguments))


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


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
