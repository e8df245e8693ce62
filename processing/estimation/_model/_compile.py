"""How this package's kernels are compiled, and kept to one core."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
from threadpoolctl import threadpool_limits

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels are single-threaded and release the GIL: scans, not loops, are spread over the cores.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A scalar helper of kernels. It must share their file, which is what dates their cache."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class _BlasLimit:
    """The limit belongs to the process, so the first thread in sets it, the last out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = threadpool_limits(1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


one_blas_thread = _BlasLimit()
"""A context in which BLAS starts no threads: on matrices this small they only spin."""
