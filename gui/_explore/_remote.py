"""`process_session` in another process, where its drawing cannot hold up the window or a run."""

import threading
from collections.abc import Callable
from pathlib import Path

from chansounder import ChansounderError
from chansounder.processing._internal import Failure, Worker, explain
from chansounder.processing.pipeline import (
    ProcessingCancelled,
    ProcessSettings,
    Progress,
    load_results,
    process_session,
)

_POLL_S = 0.1
Problems = tuple[str, ...]


def process_elsewhere(
    session: Path,
    settings: ProcessSettings | None,
    progress: Callable[[Progress], object],
    cancel: threading.Event,
) -> Problems | None:
    """Without settings, the last are taken. Returns what was left out, or None if cancelled."""
    worker = Worker()
    try:
        status = worker.call(_follow, session, settings, cancel.is_set())
        while isinstance(status, Progress):
            progress(status)
            status = worker.call(_follow, session, settings, cancel.is_set())
    finally:
        worker.close()
    if isinstance(status, Failure):
        raise ChansounderError(status.reason)
    return status


class _Processing(threading.Thread):
    def __init__(self, session: Path, settings: ProcessSettings | None) -> None:
        super().__init__(daemon=True)
        self._session, self._settings, self.cancel = session, settings, threading.Event()
        self.status: Progress | Problems | Failure | None = Progress("scans", 0, 0)

    def run(self) -> None:
        try:
            settings = self._settings or load_results(self._session).settings
            results = process_session(
                self._session, settings, progress=self._note, cancel=self.cancel
            )
            self.status = (*results.problems, *results.notes)
        except ProcessingCancelled:
            self.status = None
        except Exception as error:
            self.status = Failure(explain(error))

    def _note(self, progress: Progress) -> None:
        self.status = progress


_under_way: dict[Path, _Processing] = {}


def _follow(
    session: Path, settings: ProcessSettings | None, cancel: bool
) -> Progress | Problems | Failure | None:
    """In the worker, which only answers calls: start if need be, and say how it is going."""
    if session not in _under_way:
        _under_way[session] = _Processing(session, settings)
        _under_way[session].start()
    processing = _under_way[session]
    if cancel:
        processing.cancel.set()
    processing.join(_POLL_S)
    status = processing.status
    if not isinstance(status, Progress):
        del _under_way[session]
    return status
