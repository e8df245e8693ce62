"""What a run tells its log and its listeners, which must be quick: it waits for them."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from chansounder import Geometry, Pointing, Position, Quality, StorageError
from chansounder._internal import BoolArray, ComplexArray, FloatArray
from chansounder.storage import Session
from chansounder.storage._internal import unlinked


@dataclass(frozen=True, eq=False)
class Event:
    """The base of all events. Later releases may add kinds, so ignore those you do not know."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RunStarted(Event):
    """The first event: the instruments are connected, and nothing has moved."""

    session: Session
    identities: Mapping[str, str]
    sweeps_done: int
    sweeps_total: int


@dataclass(frozen=True, eq=False, kw_only=True)
class StateChanged(Event):
    """The run has begun another activity."""

    state: Literal["measuring", "calibrating", "paused", "waiting", "recovering"]


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanStarted(Event):
    """A scan's file exists, and its missing rows are about to be measured."""

    path: Path
    position: Position
    band: str
    frequency_hz: FloatArray
    geometry: Geometry
    commanded: Pointing
    done: BoolArray
    """The rows that an earlier run finished."""
    continuous: bool = False
    """The antenna turns during the sweeps. Those of `SweepStored` are not corrected for that."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepStored(Event):
    """One row is safely on disk."""

    position: Position
    band: str
    row: int
    pointing: Pointing
    s21: ComplexArray
    response: ComplexArray
    """Calibrated and compensated for drift, with the antennas' gains still in it."""
    snr_db: float
    flags: Quality
    drift_s: float | None
    feedback_db: float | None
    sweeps_done: int
    sweeps_total: int
    remaining_s: float
    """At the recent pace, without the operator's steps."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFlagged(Event):
    """A flag for a whole scan, as soon as it is stored."""

    position: Position
    band: str
    flags: Quality


@dataclass(frozen=True, eq=False, kw_only=True)
class DepthJudged(Event):
    """With `depth_db`: the verdict on a scan's passes so far."""

    position: Position
    band: str
    sweeps: int
    """How many it rests on. The run may have taken a few more meanwhile."""
    depth_db: float
    """So far below the strongest, the remaining sweeps would show no other paths."""
    limit: str
    """What keeps that from being deeper, in words."""
    enough: bool
    """Whether the scan ends here."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanFinished(Event):
    """A scan has all the rows that it needs, and its file can be processed."""

    path: Path
    position: Position
    band: str
    scan_flags: Quality
    closing_change_db: float | None
    depth_db: float | None = None
    """If it ended early: how far below the strongest its paths are known."""
    sweeps_total: int = 0
    """Of the run, less those that scans have done without."""


@dataclass(frozen=True, eq=False, kw_only=True)
class AxisMoving(Event):
    """A reading of an axis that the run is waiting for."""

    instrument: str
    reading: float
    """In the controller's own degrees or millimetres."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Retrying(Event):
    """A step failed, and is about to be tried again."""

    step: str
    cause: str
    attempt: int
    attempts_allowed: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Notice(Event):
    """Something that the operator should know, in words."""

    message: str
    warning: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class BenchUnsafe(Notice):
    """RF could not be turned off, or an axis could not be halted."""

    warning: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class RunFinished(Event):
    """The last event of every run that started. By now motion has stopped and RF is off."""

    session: Session
    outcome: Literal["complete", "incomplete", "stopped", "failed"]
    """`incomplete` means that it reached the end, but positions were skipped."""
    message: str
    cause: str = ""
    """Why it failed, without the advice that `message` adds."""


Listener = Callable[[Event], None]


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
        case DepthJudged():
            return (
                f"{event.position.name}, {event.band}: {event.sweeps} sweeps give the paths to "
                f"{event.depth_db:.0f} dB below the strongest"
                + (", which is enough." if event.enough else f"; {event.limit}.")
            )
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

    def __init__(self, session: Session, listeners: Iterable[Listener]) -> None:
        self._log_path, self._listeners = session.path / "session.log", list(listeners)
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
