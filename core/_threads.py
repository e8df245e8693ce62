"""Keeps BLAS to one thread: on small matrices its threads only spin, most on a busy computer."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_LOCK = threading.Lock()
# The limit in force, once for each of its users.
_LIMITS: list[Any] = []


@cache
def _libraries(_with_scipy: bool) -> ThreadpoolController:
    """Finding them takes a millisecond. SciPy brings a BLAS of its own, once it is imported."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit belongs to the process, so the first thread in sets it, the last out lifts it."""
    with _LOCK:
        libraries = _libraries("scipy.linalg" in sys.modules)
        _LIMITS.append(_LIMITS[0] if _LIMITS else libraries.limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LOCK:
            limit = _LIMITS.pop()
            if not _LIMITS:
                limit.restore_original_limits()
