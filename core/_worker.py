"""Making calls in another process.

multiprocessing's pools do not serve: they run the user's script again in every worker unless it
has a `__main__` guard, and one crash breaks the whole pool without saying which job caused it.
loky's workers share the terminal's Ctrl-C, and cannot call back to the window.
"""

import os
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from chansounder._failures import Failure, Value, attempt

_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
}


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
        self, function: Callable[..., Value] | str, *arguments: Any, serve: Callable | None = None
    ) -> Value | Failure:
        """Wait for a module-level function's result. Only one thread may call and close.

        A function that is named as "package.module:name" is imported only in the worker.
        With `serve`, the function's first argument stands for it: calls to that are made here.
        """
        function = partial(_call_named, function) if isinstance(function, str) else function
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


def _call_named(name: str, *arguments: Any) -> Any:
    return pkgutil.resolve_name(name)(*arguments)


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


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
