"""Passing events on to the session's log and to the listeners."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from chansounder import StorageError
from chansounder.acquisition._engine._events import (
    Event,
    Listener,
    Notice,
    Retrying,
    RunFinished,
    RunStarted,
    ScanFinished,
    ScanStarted,
    StateChanged,
    SweepStored,
)
from chansounder.storage._internal import unlinked


def describe_event(event: Event) -> str | None:
    """Put an event into words.

    Args:
        event: As a listener hears it.

    Returns:
        The line that the session's log has for it, or None if it is too routine to record.
    """
    match event:
        case RunStarted():
            instruments = "; ".join(f"{name}: {text}" for name, text in event.identities.items())
            return f"Started with {event.sweeps_done} of {event.sweeps_total} sweeps. {instruments}"
        case StateChanged(state="paused"):
            return "Paused."
        case ScanStarted():
            return f"Measuring {event.position.name}, {event.band}."
        case SweepStored() if event.flags:
            where = f"{event.position.name}, {event.band}, row {event.row}"
            return f"{where}: {', '.join(event.flags.labels)}."
        case ScanFinished():
            return f"Finished {event.position.name}, {event.band}."
        case Retrying():
            return f"Retry {event.attempt} of {event.attempts_allowed}, {event.step}: {event.cause}"
        case Notice():
            return f"Warning: {event.message}" if event.warning else event.message
        case RunFinished():
            return event.message
    return None


class Announcer:
    """Neither a failing listener nor an unwritable log may end a measurement."""

    def __init__(self, log_path: Path, listeners: Iterable[Listener]) -> None:
        self._log_path, self._listeners = log_path, list(listeners)
        self._complained: set[int] = set()

    def __call__(self, event: Event) -> None:
        if (line := describe_event(event)) is not None:
            self._log(line)
        for index, listener in enumerate(self._listeners):
            try:
                listener(event)
            except Exception as error:
                if index not in self._complained:
                    self._complained.add(index)
                    self.warn(f"A listener failed, and the run goes on: {error!r}")

    def warn(self, message: str) -> None:
        self(Notice(message=message, warning=True))

    def _log(self, line: str) -> None:
        stamp = datetime.now().astimezone().isoformat(timespec="seconds")
        with (
            suppress(OSError, StorageError),
            unlinked(self._log_path).open("a", encoding="utf-8", errors="replace") as log,
        ):
            log.write(f"{stamp} {line}\n")
