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
class PendingCommands:
    """What has been asked for since the scheduler last looked."""

    skip: bool = False
    repeats: list[str | None] = field(default_factory=list)
    additions: list[Position] = field(default_factory=list)


class ControlState:
    """The measuring thread's side of a `RunControl`."""

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.paused = self.stopping = self.emergency = self._interrupted = False
        self.commands = PendingCommands()

    def set(self, name: str, value: bool) -> None:
        with self.changed:
            setattr(self, name, value)
            self.changed.notify_all()

    @contextmanager
    def heeding_signals(self) -> Iterator[None]:
        try:
            with termination_as_interrupt(lambda: setattr(self, "_interrupted", True)):
                yield
        finally:
            self._interrupted = False

    def take_commands(self) -> PendingCommands:
        with self.changed:
            commands, self.commands = self.commands, PendingCommands()
        return commands

    def raise_in_emergency(self) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        if self.emergency:
            raise Stopped

    def raise_if_stopping(self) -> None:
        if self.stopping:
            raise Stopped

    def sleep(self, seconds: float) -> None:
        with self.changed:
            self.changed.wait_for(lambda: self.emergency, seconds)
        self.raise_in_emergency()

    def wait_while_paused(self) -> None:
        with self.changed:
            # In slices, since on Windows Ctrl-C does not end an untimed wait.
            while self.paused and not self.stopping:
                self.changed.wait(0.5)


class RunControl:
    """Pass one to `run_campaign` or `resume_session`. Every method returns at once."""

    def __init__(self) -> None:
        self.state = ControlState()
        """The measuring thread's side: what has been asked for."""

    def pause(self) -> None:
        """Hold once the present sweep is stored. RF stays on, so that the bench stays warm."""
        self.state.set("paused", True)

    def proceed(self) -> None:
        """Go on after a pause."""
        self.state.set("paused", False)

    def stop(self) -> None:
        """Store the present sweep, then end the run. The session can be resumed."""
        self.state.set("stopping", True)

    def emergency_stop(self) -> None:
        """Abandon the present sweep or move, halt the positioners and turn RF off."""
        self.state.set("emergency", True)
        self.stop()

    def skip_position(self) -> None:
        """Leave the present position unfinished. A later resume offers it again."""
        with self.state.changed:
            self.state.commands.skip = True

    def repeat_scan(self, position: str | None = None) -> None:
        """Measure a position again. Its earlier scans move to scans/superseded.

        Args:
            position: Its name; by default, the latest.
        """
        with self.state.changed:
            self.state.commands.repeats.append(position)

    def add_position(self, position: Position) -> None:
        """Measure one more position, after those that are planned.

        Args:
            position: With a name that the campaign does not have yet.
        """
        with self.state.changed:
            self.state.commands.additions.append(position)

    @property
    def paused(self) -> bool:
        """Whether a pause has been asked for, and not yet ended."""
        return self.state.paused

    @property
    def stopping(self) -> bool:
        """Whether a stop of either kind has been asked for."""
        return self.state.stopping
