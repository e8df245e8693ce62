"""What a driver is given: connections, a way to wait, and a way to ask for hands."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TextIO

from chansounder import InstrumentError
from chansounder.instruments._connection import Connection, Framing
from chansounder.instruments._options import ConnectedOptions

_SHOWN_BYTES = 600


def _nobody_turns(name: str, angle_rad: float) -> None:
    raise InstrumentError(f"Instrument {name!r} is turned by hand, and there is no operator.")


class Wiring:
    """Everything that one bench's drivers share."""

    def __init__(
        self,
        transcript: TextIO | None = None,
        checkpoint: Callable[[], None] = lambda: None,
        ask_to_turn: Callable[[str, float], None] = _nobody_turns,
    ) -> None:
        self.connections: dict[str, Connection] = {}
        self.transcript, self.checkpoint, self.ask_to_turn = transcript, checkpoint, ask_to_turn

    def record(self, name: str, direction: str, data: bytes) -> None:
        if self.transcript is not None:
            stamp = datetime.now(UTC).isoformat(timespec="milliseconds")
            rest = f" ... {len(data)} bytes in all" if len(data) > _SHOWN_BYTES else ""
            shown = repr(data[:_SHOWN_BYTES])[1:]
            print(stamp, name, direction, shown + rest, file=self.transcript, flush=True)

    def close(self) -> None:
        for connection in self.connections.values():
            connection.close()


class DriverContext:
    """A driver's way to the outside. `DriverContext("name")` serves to try a driver alone."""

    def __init__(self, name: str, _wiring: Wiring | None = None) -> None:
        self.name = name
        self._wiring = _wiring or Wiring()

    def connection(self, options: ConnectedOptions, framing: Framing | None = None) -> Connection:
        """The connection to this address, not yet open. Axes of one controller get the same."""
        wiring = self._wiring
        if options.address not in wiring.connections:
            wiring.connections[options.address] = Connection(
                self.name, options, framing or Framing(), wiring.record, self._checkpoint
            )
        return wiring.connections[options.address]

    def wait(self, seconds: float) -> None:
        """Sleep briefly between polls. An emergency stop raises from here."""
        self._checkpoint()
        time.sleep(seconds)

    def ask_to_turn(self, angle_rad: float) -> None:
        """Return once the operator has turned this axis to the angle."""
        self._wiring.ask_to_turn(self.name, angle_rad)

    def close(self) -> None:
        """Close every connection."""
        self._wiring.close()

    def _checkpoint(self) -> None:
        self._wiring.checkpoint()
