"""What a driver is given: connections, a way to wait, and a way to ask for hands."""

import time

from chansounder.instruments._connection import Connection, Wiring
from chansounder.instruments._options import ConnectedOptions
from chansounder.instruments._ports import Framing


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
        fresh = Connection(self.name, options, framing or Framing(), self._wiring)
        return self._wiring.connections.setdefault(options.address, fresh)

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
