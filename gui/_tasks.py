"""Doing work away from the GUI thread, and bringing its results back."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, Signal, Slot

from chansounder import ChansounderError
from chansounder._internal import Failure, Worker, explain

T = TypeVar("T")


def plain_message(error: BaseException) -> str:
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space."
    return explain(error)


def in_other_process(function: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """For work that would keep the interpreter from the window, or from a run."""
    worker = Worker()
    try:
        outcome = worker.call(function, *arguments, **options)
    finally:
        worker.close()
    if isinstance(outcome, Failure):
        raise ChansounderError(outcome.reason)
    return outcome


class TaskQueue(QObject):
    """A thread that does its jobs in turn. Their callbacks run on the GUI thread."""

    _posted = Signal(object)

    def __init__(self, parent: QObject, on_error: Callable[[str], object]) -> None:
        super().__init__(parent)
        self._posted.connect(self._deliver, Qt.ConnectionType.QueuedConnection)
        self._on_error = on_error
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._newest: dict[str, object] = {}
        self._unanswered = 0
        self._closed = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._unanswered > 0

    def submit(
        self,
        work: Callable[[], T],
        done: Callable[[T], object] | None = None,
        failed: Callable[[str], object] | None = None,
        *,
        topic: str | None = None,
    ) -> None:
        """A job on a `topic` takes the place of earlier ones, whose results are never delivered."""
        ticket = object()
        if topic is not None:
            self._newest[topic] = ticket

        def is_wanted() -> bool:
            return topic is None or (self._newest[topic] is ticket and not self._closed)

        def answer(callback: Callable[[Any], object] | None, value: Any) -> None:
            self._unanswered -= 1
            if callback is not None and is_wanted() and not self._closed:
                callback(value)

        def job() -> None:
            try:
                self.post(answer, done, work() if is_wanted() else None)
            except Exception as error:
                self.post(answer, failed or self._on_error, plain_message(error))

        self._unanswered += 1
        self._jobs.put(job)

    def post(self, function: Callable[..., object], *arguments: Any) -> None:
        """From any thread. The calls are made on the GUI thread, in order."""
        with suppress(RuntimeError):  # The window has gone.
            self._posted.emit(partial(function, *arguments))

    def close(self) -> None:
        """Jobs without a topic, such as saving a file, are still done."""
        self._closed = True
        self._jobs.put(None)

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    @Slot(object)
    def _deliver(self, call: Callable[[], object]) -> None:
        call()

    def _serve(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()
