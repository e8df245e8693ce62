"""GRBL 1.1 and grblHAL, in millimetres. A rotary axis is scaled so that one is a degree."""

import math
from typing import Literal
from weakref import WeakValueDictionary

from pydantic import Field

from chansounder.instruments import Connection, DriverContext, Framing, MotionLimits
from chansounder.instruments._drivers.controller import Controller, Linear, Rotary
from chansounder.instruments._drivers.grbl_board import MOVING, Board, Status
from chansounder.instruments._options import (
    AxisOptions,
    LinearOptions,
    PositionerOptions,
    in_own_unit,
)

_BOARDS: WeakValueDictionary[Connection, Board] = WeakValueDictionary()
# Reports in inches resolve 0.0025 of a millimetre or a degree.
_SAME = 0.004
# The step timer of an 8-bit board counts 65535 ticks of 16 MHz, and a step takes 8 of its periods.
_FEWEST_STEPS_PER_S = 16e6 / 65535 / 8


class _GrblKeys(AxisOptions):
    axis: Literal["X", "Y", "Z"] = "X"
    boot_s: float = Field(default=2.5, gt=0, description="How long the board takes to start")


class _Grbl(Controller[_GrblKeys]):
    """Moves are jogs, because a jog alone can be cancelled without losing the position.

    Zero is the origin of G54, which the board keeps through a power cut, unlike its step count.
    """

    MOVES_IN_TURN = True
    READING_INTERVAL_S = 0.2
    _framing = Framing(read_end="\r\n", baud_rate=115200, restarts_on_open=True)

    def __init__(self, options: _GrblKeys, context: DriverContext) -> None:
        super().__init__(options, context)
        self._index = "XYZ".index(options.axis)
        board = Board(self._connection, context, options.timeout_s)
        self._board = _BOARDS.setdefault(self._connection, board)
        self._restarts_seen = 0
        self._in_motion: Status | None = None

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
        if not self._is_set_up and self._board.restarts > self._restarts_seen:
            self._context.note(
                "restarted when its port was opened, so its zero is now wherever the antenna "
                "stands. Each connection will do that, until the board's auto-reset is disabled"
            )
        return identity

    def position_doubt(self) -> str | None:
        status = self._board.status()
        if status.state == "Alarm":
            return f"it is locked by {self._board.alarm}"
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

    def motion_limits(self) -> MotionLimits:
        """It says ok to any feed, and silently goes at the nearest that it can make."""
        board, to_si, axis = self._board, self._unit.to_si, self._index
        if self._will_set(r"^\$\d"):
            return MotionLimits()
        steps, top, acceleration, length = (
            board.settings.get(number + axis) or math.inf for number in (100, 110, 120, 130)
        )
        low, high = -math.inf, math.inf
        if board.settings.get(20) and length < math.inf:
            # Machine space is negative, unless homing sets the origin at its negative end.
            positive = board.homing_sets_origin and int(board.settings.get(23, 0)) >> axis & 1
            low, high = (0, length) if positive else (-length, 0)
        return MotionLimits(
            travel=(to_si(low - self._zero), to_si(high - self._zero)),
            speed=(0 if board.is_32_bit else to_si(_FEWEST_STEPS_PER_S / steps), to_si(top / 60)),
            speed_settings=(
                f"{_FEWEST_STEPS_PER_S:.1f} steps a second, with ${100 + axis} = {steps:g}",
                f"${110 + axis} = {top:g}",
            ),
            acceleration=to_si(acceleration),
        )

    def prepare(self) -> float:
        stated = self._unit.to_si(in_own_unit(self._options, "speed_{}_s"))
        return min(stated, self.motion_limits().speed[1])

    def complete(self, ordinary_speed: float, /) -> None:
        """Each jog has a feed of its own, so there is none to restore."""

    def _move(self, target: float) -> None:
        self.kick_off(self._unit.to_si(target), self.prepare())

    def kick_off(self, goal: float, speed: float, /) -> None:
        self._set_up()
        self._require_no_restart()
        target, feed = self._unit.from_si(goal) + self._zero, 60 * self._unit.from_si(speed)
        self._board.command(f"$J=G53 G21 G90 {self._options.axis}{target:.4f} F{feed:.2f}")
        self._require_no_restart()

    def is_moving(self) -> bool:
        self._in_motion, status = None, self._status()
        if status.state in MOVING:
            # GRBL asks not to be polled much faster than 5 Hz, so this also serves the next read.
            self._context.wait(0.1)
            self._in_motion = status
        elif status.state == "Alarm":
            raise self._loss(f"it is locked by {self._board.alarm}", self._board.remedy)
        elif status.state != "Idle":
            raise self._connection.error(self._board.describe(status.state))
        return status.state != "Idle"

    def _read(self) -> float:
        status, self._in_motion = self._in_motion or self._status(), None
        return status.machine[self._index] - self._zero

    def _prepare(self) -> None:
        self._restarts_seen = self._board.restarts

    def _obey(self, command: str) -> None:
        self._board.command(command)

    def stop(self) -> None:
        self._in_motion = None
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
        if self._is_set_up and self._board.restarts > self._restarts_seen:
            self._restarts_seen = self._board.restarts
            why = f"it reports {self._board.alarm}" if self._board.alarmed else "it has been reset"
            raise self._loss(why, self._board.remedy)


class Grbl(_Grbl, Rotary):
    class Options(_GrblKeys, PositionerOptions):
        pass


class GrblLinear(_Grbl, Linear):
    class Options(_GrblKeys, LinearOptions):
        pass
