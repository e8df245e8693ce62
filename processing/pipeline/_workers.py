"""Running jobs on this computer's cores, and following them.

multiprocessing's pools do not serve: they run the user's script again in every worker unless it
has a `__main__` guard, and one crash breaks the whole pool without saying which job caused it.
"""

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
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

    def next_of(self, items: "queue.SimpleQueue[Value]") -> Value:
        """Wait for it, unless the run is cancelled first."""
        while True:
            self.check()
            with suppress(queue.Empty):
                return items.get(timeout=_POLL_S)


class Worker:
    """Another Python process with one thread, started when needed and again after a crash."""

    def __init__(self, *, low_priority: bool = False) -> None:
        self._low_priority = low_priority
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self._starting = threading.Lock()
        self._output = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)

    def call(
        self, function: Callable[..., Value], *arguments: Any, serve: Callable | None = None
    ) -> Value | Failure:
        """Wait for a module-level function's result. Only one thread may call and close.

        With `serve`, the function's first argument stands for it: calls to that are made here.
        """
        request = pickle.dumps((function, arguments, serve is not None))
        try:
            with self._starting:
                if self._stopped:
                    return Failure("Processing was stopped.")
                if self._process is None or self._process.poll() is not None:
                    self._reap()
                    self._process = self._start()
            process: Any = self._process
            while True:
                process.stdin.write(request)
                process.stdin.flush()
                finished, value = pickle.load(process.stdout)
                if finished or serve is None:
                    return value
                request = pickle.dumps(serve(value))
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            if self._process is None:
                return Failure(f"No worker process could start ({error}). Try --workers 0.")
            return Failure(self._explain_crash(self._process))

    def stop(self) -> None:
        """End the process at once and for good. Any thread may do this."""
        with self._starting:
            self._stopped = True
            if self._process is not None:
                self._process.kill()

    def close(self) -> None:
        self.stop()
        with self._starting:
            self._reap()
        self._output.close()

    def _start(self) -> subprocess.Popen[bytes]:
        # In a process group of its own, the worker leaves Ctrl-C to its parent.
        options: dict[str, Any] = {"process_group": 0}
        if sys.platform == "win32":
            priority = subprocess.BELOW_NORMAL_PRIORITY_CLASS if self._low_priority else 0
            flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
            options = {"creationflags": flags | priority}
        search_path = os.pathsep.join(str(folder) for folder in sys.path if folder)
        self._output.seek(0)
        self._output.truncate()
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, "10" if self._low_priority else "0"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": search_path},
            **options,
        )

    def _reap(self) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:  # Closes its pipes, and waits for its end.
                self._process = None

    def _explain_crash(self, process: subprocess.Popen[bytes]) -> str:
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=5)
        process.kill()
        status = process.wait()
        self._output.seek(0)
        last_words = self._output.read().decode(errors="replace").strip().splitlines()[-1:]
        cause = ": ".join([f"signal {-status}" if status < 0 else f"status {status}", *last_words])
        return f"Its worker process died ({cause[:200]}). If memory ran out, use fewer --workers."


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
    waiting: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    finished: queue.SimpleQueue[tuple[Job, Value | Failure]] = queue.SimpleQueue()
    workers = [Worker() for _ in range(min(count or usable_cores(), len(jobs)))]
    for item in [*jobs, *[None] * len(workers)]:
        waiting.put(item)

    def feed(worker: Worker) -> None:
        while (job := waiting.get()) is not None:
            finished.put((job, attempt(worker.call, work, job)))
        worker.close()

    threads = [threading.Thread(target=feed, args=[worker], daemon=True) for worker in workers]
    for thread in threads:
        thread.start()
    try:
        for _ in jobs:
            yield watcher.next_of(finished)
    finally:
        for worker in workers:
            worker.stop()
        for thread in threads:
            thread.join()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
