"""Running jobs on this computer's cores.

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
from typing import Any, TypeVar

from chansounder.processing.analysis._failures import Failure, Value, attempt

Job = TypeVar("Job")

# How soon a cancellation is noticed.
_POLL_S = 0.1
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
        module = [f"{__package__}._worker", *(["--low-priority"] if self._low_priority else [])]
        search_path = os.pathsep.join(str(folder) for folder in sys.path if folder)
        self._output.seek(0)
        self._output.truncate()
        return subprocess.Popen(
            [sys.executable, "-P", "-m", *module],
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


def run_on_workers(
    function: Callable[[Job], Value], jobs: Sequence[Job], check: Callable[[], None], count: int
) -> Generator[tuple[Job, Value | Failure]]:
    """Each job with its outcome, as they finish. `check` is called often, and may raise to stop."""
    waiting: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    finished: queue.SimpleQueue[tuple[Job, Value | Failure]] = queue.SimpleQueue()
    workers = [Worker() for _ in range(min(count, len(jobs)))]
    for item in [*jobs, *[None] * len(workers)]:
        waiting.put(item)

    def feed(worker: Worker) -> None:
        while (job := waiting.get()) is not None:
            finished.put((job, attempt(worker.call, function, job)))
        worker.close()

    threads = [threading.Thread(target=feed, args=[worker], daemon=True) for worker in workers]
    for thread in threads:
        thread.start()
    try:
        for _ in jobs:
            yield next_item(finished, check)
    finally:
        for worker in workers:
            worker.stop()
        for thread in threads:
            thread.join()


def next_item(items: "queue.SimpleQueue[Value]", check: Callable[[], None]) -> Value:
    while True:
        check()
        with suppress(queue.Empty):
            return items.get(timeout=_POLL_S)
