"""What a driver is given: connections, a way to wait, and a way to ask for hands."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from chansounder import InstrumentError
from chansounder.instruments._connection import Connection, Framing
from chansounder.instruments._options import ConnectedOptions
from chansounder.instruments._transcript import Transcript


def _nobody_moves(name: str, target: float) -> None:
    raise InstrumentError(f"Instrument {name!r} is moved by hand, and there is no operator.")


class Wiring:
    """Everything that one bench's drivers share."""

    def __init__(self, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.connections: dict[str, Connection] = {}
        self.transcript: Transcript | None = None
        self.ask_to_move: Callable[[str, float], None] = _nobody_moves
        """With an axis's name, and its target in radians or metres."""
        self.pause: Callable[[float], None] = time.sleep
        """Between two commands, for an instrument that needs it."""
        self.now: Callable[[], float] = time.monotonic
        self.notes: list[str] = []
        """What the user should know, each thing once."""
        self._checkpoint = checkpoint
        self._of_thread = threading.local()

    @property
    def stop_timeout_s(self) -> float | None:
        """None unless this thread is stopping the instruments."""
        return getattr(self._of_thread, "timeout_s", None)

    @contextmanager
    def stopping(self, timeout_s: float = math.inf) -> Iterator[None]:
        """This thread ignores an emergency stop, and opens what it writes to, without handshake."""
        earlier, self._of_thread.timeout_s = self.stop_timeout_s, timeout_s
        try:
            yield
        finally:
            self._of_thread.timeout_s = earlier

    def checkpoint(self) -> None:
        if self.stop_timeout_s is None:
            self._checkpoint()

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def record(self, name: str, direction: str, data: bytes) -> None:
        if self.transcript is not None:
            self.transcript.record(name, direction, data)

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()


class DriverContext:
    """A driver's way to the outside. `DriverContext("name")` serves to try a driver alone.

    Args:
        name: The instrument's name in the campaign.
    """

    def __init__(self, name: str, _wiring: Wiring | None = None) -> None:
        self.name = name
        self._wiring = _wiring or Wiring()

    def connection(self, options: ConnectedOptions, framing: Framing | None = None) -> Connection:
        """Get the connection to an address.

        Args:
            options: The driver's options, with that address.
            framing: The protocol's line ends and pacing.

        Returns:
            The connection, not yet open. Axes of one controller get the same.
        """
        wiring = self._wiring
        if options.address not in wiring.connections:
            wiring.connections[options.address] = Connection(
                self.name,
                options,
                framing or Framing(),
                wiring.record,
                wiring.checkpoint,
                pause=wiring.pause,
                now=wiring.now,
                stop_timeout_s=lambda: wiring.stop_timeout_s,
            )
        return wiring.connections[options.address]

    def wait(self, seconds: float) -> None:
        """Sleep briefly between polls. An emergency stop raises from here.

        Args:
            seconds: How long.
        """
        self._wiring.checkpoint()
        time.sleep(seconds)

    def note(self, finding: str) -> None:
        """Warn the user, once, of what was not done as asked.

        Args:
            finding: The words that follow the instrument's name, without a full stop.
        """
        self._wiring.note(f"Instrument {self.name!r} {finding}.")

    def ask_to_turn(self, angle_rad: float) -> None:
        """Return once the operator has turned this axis.

        Args:
            angle_rad: The absolute goal.
        """
        self._wiring.ask_to_move(self.name, angle_rad)

    def ask_to_move(self, position_m: float) -> None:
        """Return once the operator has moved this linear axis.

        Args:
            position_m: The absolute goal.
        """
        self._wiring.ask_to_move(self.name, position_m)

    def close(self) -> None:
        """Close every connection."""
        self._wiring.close()
