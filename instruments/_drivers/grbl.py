"""GRBL 1.1 and grblHAL, in millimetres. A rotary axis is scaled so that one is a degree."""

from typing import Literal
from weakref import WeakValueDictionary

from pydantic import Field

from chansounder import InstrumentError
from chansounder.instruments._connection import Connection, Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._drivers.axis_kinds import Controller, Linear, Rotary
from chansounder.instruments._drivers.grbl_board import MOVING, Board, Status
from chansounder.instruments._options import (
    AxisOptions,
    LinearOptions,
    PositionerOptions,
    in_own_unit,
)
from chansounder.instruments._protocols import PositionLostError
from chansounder.instruments._setup_commands import SetupCommands

_FRAMING = Framing(write_end="\n", read_end="\r\n", baud_rate=115200, restarts_on_open=True)
_BOARDS: WeakValueDictionary[Connection, Board] = WeakValueDictionary()
# Reports in inches resolve 0.0025 of a millimetre or a degree.
_SAME = 0.004


class _GrblKeys(AxisOptions):
    axis: Literal["X", "Y", "Z"] = "X"
    boot_s: float = Field(default=2.5, gt=0, description="How long the board takes to start")


class _Grbl(Controller):
    """Moves are jogs, because a jog alone can be cancelled without losing the position.

    Zero is the origin of G54, which the board keeps through a power cut, unlike its step count.
    """

    TAKES_SETUP_COMMANDS = True
    MOVES_IN_TURN = True
    READING_INTERVAL_S = 0.2

    def __init__(self, options: _GrblKeys, context: DriverContext) -> None:
        self._options, self._context, self._unit = options, context, options.UNIT
        self._index = "XYZ".index(options.axis)
        self._connection = context.connection(options, _FRAMING)
        board = Board(self._connection, context, options.timeout_s)
        self._board = _BOARDS.setdefault(self._connection, board)
        self._setup = SetupCommands(options, context)
        self._restarts_seen = 0
        self._in_use = False

    @property
    def _zero(self) -> float:
        return self._board.g54[self._index]

    def connect(self) -> str:
        identity = self._board.connect(self._options.boot_s)
        if abs(other := self._board.work_offset[self._index] - self._zero) > _SAME:
            self._context.note(
                f"has a further work offset of {other:g} {self._unit.name}, left by another "
                "program (G55 to G59, G92). It is ignored: zero is that of G54"
            )
        if not self._in_use and self._board.restarts > self._restarts_seen:
            self._context.note(
                "restarted when its port was opened, so its zero is now wherever the antenna "
                "stands. Each connection will do that, until the board's auto-reset is disabled"
            )
        return identity

    def position_doubt(self) -> str | None:
        status = self._board.status()
        if status.state == "Alarm":
            return "it is locked by an alarm"
        if self._board.restarts > self._restarts_seen:
            return "it has restarted"
        # A board that can home locks itself at a restart, and its homing may end at 0.
        uncounted = abs(status.machine[self._index]) < _SAME and not self._board.can_home
        if uncounted and abs(self._zero) > _SAME:
            return (
                f"its step count is 0 under a stored work offset of {self._zero:g} "
                f"{self._unit.name}, as after a restart"
            )
        return None

    def prepare(self) -> float:
        return self._unit.to_si(in_own_unit(self._options, "speed_{}_s"))

    def complete(self, ordinary_speed: float, /) -> None:
        """Each jog has a feed of its own, so there is none to restore."""

    def _move(self, target: float) -> None:
        self.kick_off(self._unit.to_si(target), self.prepare())

    def kick_off(self, goal: float, speed: float, /) -> None:
        if not self._in_use:
            self._restarts_seen, self._in_use = self._board.restarts, True
            self._setup.send_added(self._board.command)
            self._setup.note_idle_skips()
        self._require_no_restart()
        target, feed = self._unit.from_si(goal) + self._zero, 60 * self._unit.from_si(speed)
        self._board.command(f"$J=G53 G21 G90 {self._options.axis}{target:.4f} F{feed:.2f}")
        self._require_no_restart()

    def is_moving(self) -> bool:
        state = self._status().state
        if state in MOVING:
            # GRBL asks not to be polled much faster than 5 Hz.
            self._context.wait(0.1)
        elif state != "Idle":
            kind = PositionLostError if state == "Alarm" else InstrumentError
            raise self._connection.error(f"is in the state {state}. Home or zero it", kind)
        return state != "Idle"

    def _read(self) -> float:
        return self._status().machine[self._index] - self._zero

    def stop(self) -> None:
        self._board.stop()

    def abort(self) -> None:
        self._board.abort()

    def start_homing(self) -> None:
        self._board.home()
        self._restarts_seen = self._board.restarts

    def set_zero(self) -> None:
        status = self._board.status()
        if status.state == "Alarm":
            self._board.command("$X")
        self._board.command(f"G21 G10 L2 P1 {self._options.axis}{status.machine[self._index]:.4f}")
        self._board.read_offsets()
        self._restarts_seen = self._board.restarts

    def _status(self) -> Status:
        status = self._board.status()
        self._require_no_restart()
        return status

    def _require_no_restart(self) -> None:
        if self._in_use and self._board.restarts > self._restarts_seen:
            self._restarts_seen = self._board.restarts
            raise self._connection.error(
                "has been reset, and has lost its position. Home or zero it", PositionLostError
            )


class Grbl(_Grbl, Rotary):
    class Options(_GrblKeys, PositionerOptions):
        pass


class GrblLinear(_Grbl, Linear):
    class Options(_GrblKeys, LinearOptions):
        pass
