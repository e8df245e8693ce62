"""Steering a run from another thread, or from a listener."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from chansounder import Position
from chansounder.acquisition._bench._signals import termination_as_interrupt


class Stopped(Exception):
    """Unwinds the measuring thread when a stop was asked for."""


@dataclass
class Wishes:
    """What has been asked for since the scheduler last looked."""

    skip: bool = False
    repeats: list[str | None] = field(default_factory=list)
    additions: list[Position] = field(default_factory=list)


class RunControl:
    """Pass one to `run_campaign` or `resume_session`. Every method returns at once."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._paused = self._stopping = self._emergency = self._interrupted = False
        self._wishes = Wishes()

    def pause(self) -> None:
        """Hold once the present sweep is stored. RF stays on, so that the bench stays warm."""
        self._set("_paused", True)

    def proceed(self) -> None:
        self._set("_paused", False)

    def stop(self) -> None:
        """Store the present sweep, then end the run. The session can be resumed."""
        self._set("_stopping", True)

    def emergency_stop(self) -> None:
        """Abandon the present sweep or move, halt the positioners and turn RF off."""
        self._set("_emergency", True)
        self.stop()

    def skip_position(self) -> None:
        """Leave the present position unfinished. A later resume offers it again."""
        with self._changed:
            self._wishes.skip = True

    def repeat_scan(self, position: str | None = None) -> None:
        """Measure a position again, by default the latest. Its scans move to scans/superseded."""
        with self._changed:
            self._wishes.repeats.append(position)

    def add_position(self, position: Position) -> None:
        """Measure one more position, after those that are planned."""
        with self._changed:
            self._wishes.additions.append(position)

    @property
    def paused(self) -> bool:
        return self._paused

    @property
    def stopping(self) -> bool:
        return self._stopping

    def _set(self, name: str, value: bool) -> None:
        with self._changed:
            setattr(self, name, value)
            self._changed.notify_all()

    @contextmanager
    def _heeding_signals(self) -> Iterator[None]:
        try:
            with termination_as_interrupt(lambda: setattr(self, "_interrupted", True)):
                yield
        finally:
            self._interrupted = False

    def _take_wishes(self) -> Wishes:
        with self._changed:
            wishes, self._wishes = self._wishes, Wishes()
        return wishes

    def _raise_in_emergency(self) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        if self._emergency:
            raise Stopped

    def _raise_if_stopping(self) -> None:
        if self._stopping:
            raise Stopped

    def _sleep(self, seconds: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._emergency, seconds)
        self._raise_in_emergency()

    def _wait_while_paused(self) -> None:
        with self._changed:
            # In slices, since on Windows Ctrl-C does not end an untimed wait.
            while self._paused and not self._stopping:
                self._changed.wait(0.5)
