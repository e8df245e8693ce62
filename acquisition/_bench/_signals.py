"""Making sure that a run's way out is taken, and is not cut short."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_ENDING_NAMES = ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_ENDING = [getattr(signal, name) for name in _ENDING_NAMES if hasattr(signal, name)]


@contextmanager
def _handling(numbers: list[int], handler: Callable[[int, Any], Any]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, previous or signal.SIG_DFL)


@contextmanager
def termination_as_interrupt(note: Callable[[], None] = lambda: None) -> Iterator[None]:
    """SIGTERM and its like raise KeyboardInterrupt, unless the program or nohup has a say.

    They call `note` too, since Python drops an exception that falls into a finaliser.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    unclaimed = [number for number in _ENDING if signal.getsignal(number) == signal.SIG_DFL]
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        unclaimed.append(signal.SIGINT)
    raised_at = -math.inf

    def interrupt(number: int, frame: Any) -> None:
        nonlocal raised_at
        note()
        # A second one, hard on the first, would break into the unwinding that leads to the stop.
        if time.monotonic() - raised_at > 1:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    def report_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            usual(dropped)

    usual, sys.unraisablehook = sys.unraisablehook, report_dropped
    try:
        with _handling(unclaimed, interrupt):
            yield
    finally:
        sys.unraisablehook = usual


def on_interruption(handler: Callable[[int, Any], Any]) -> AbstractContextManager[None]:
    """Ctrl-C, SIGTERM and their like call the handler, and do nothing else."""
    return _handling([signal.SIGINT, *_ENDING], handler)


def uninterrupted() -> AbstractContextManager[None]:
    """A second Ctrl-C must not leave RF on."""
    return on_interruption(lambda number, frame: None)
