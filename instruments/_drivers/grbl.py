"""GRBL 1.1 and grblHAL, with one linear axis scaled so that a unit is a degree."""

import math
import re
from typing import Literal

from pydantic import Field

from chansounder import InstrumentError
from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import PositionerOptions
from chansounder.instruments._protocols import PositionLostError

_CANCEL_JOG = b"\x85"
_HOMING_S = 180


class GrblOptions(PositionerOptions):
    axis: Literal["X", "Y", "Z"] = "X"
    boot_s: float = Field(default=2.5, gt=0, description="How long the board takes to start")


class Grbl:
    """Moves are jogs, because a jog alone can be cancelled without losing the position."""

    Options = GrblOptions

    def __init__(self, options: GrblOptions, context: DriverContext) -> None:
        self._options, self._context = options, context
        self._index = "XYZ".index(options.axis)
        framing = Framing(write_end="\n", read_end="\r\n", baud_rate=115200)
        self._connection = context.connection(options, framing)
        self._work_offset = 0.0
        self._in_use = self._restarted = False

    def connect(self) -> str:
        self._connection.open()
        # Opening the port restarts most boards, which then miss what we send while they boot.
        self._connection.write("$I")
        version = ""
        for _ in range(100):
            line = self._connection.read(self._options.timeout_s + self._options.boot_s)
            if line.startswith("Grbl"):
                self._restarted = self._in_use
                self._connection.write("$I")
            elif line.startswith("[VER:"):
                version = line.strip("[]")
                break
        # A board that did hear the first $I answers twice; the offsets come after both.
        self._connection.write("$#")
        self._read_work_offset()
        return f"Grbl {version}"

    def start_move(self, angle_rad: float) -> None:
        self._in_use = True
        feed = 60 * self._options.speed_deg_s
        self._command(f"$J=G21 G90 {self._options.axis}{math.degrees(angle_rad):.4f} F{feed:.2f}")

    def is_moving(self) -> bool:
        state, _ = self._status()
        if state in ("Jog", "Run", "Home"):
            # GRBL asks not to be polled much faster than 5 Hz.
            self._context.wait(0.1)
        elif state != "Idle":
            kind = PositionLostError if state == "Alarm" else InstrumentError
            raise self._connection.error(f"is in the state {state}. Home or unlock it", kind)
        return state != "Idle"

    def read_angle(self) -> float:
        return math.radians(self._status()[1])

    def stop(self) -> None:
        self._connection.write_bytes(_CANCEL_JOG)

    def start_homing(self) -> None:
        self._restarted = False
        self._command("$H", _HOMING_S)

    def set_zero(self) -> None:
        self._restarted = False
        self._command(f"G10 L20 P1 {self._options.axis}0")
        self._connection.write("$#")
        self._read_work_offset()

    def _read_work_offset(self) -> None:
        """Moves are in work coordinates, while the status may give the machine's."""
        while not (line := self._connection.read()).startswith("[G54:"):
            if line.startswith("error"):
                raise self._connection.error(f"is busy ({line}). Wait until it stands still")
        self._work_offset = self._coordinate(line.strip("[]"))
        while self._connection.read() != "ok":
            pass

    def _status(self) -> tuple[str, float]:
        self._connection.write_bytes(b"?")
        report = self._await(r"<.*>")
        state, *items = report.strip("<>").split("|")
        fields = {item.split(":")[0]: item for item in items}
        if "WCO" in fields:
            self._work_offset = self._coordinate(fields["WCO"])
        if "WPos" in fields:
            return state, self._coordinate(fields["WPos"])
        return state, self._coordinate(fields.get("MPos", report)) - self._work_offset

    def _coordinate(self, field: str) -> float:
        values = field.partition(":")[2].split(",")
        return self._connection.number([*values, "", ""][self._index], "?")

    def _command(self, command: str, timeout_s: float | None = None) -> None:
        self._connection.write(command)
        reply = self._await(r"ok|error:\d+", timeout_s)
        if reply != "ok":
            raise self._connection.error(f"refused {command!r} with {reply}. See GRBL's codes")

    def _await(self, pattern: str, timeout_s: float | None = None) -> str:
        """The next line that matches. Alarms and restarts arrive unasked among the replies."""
        for _ in range(100):
            line = self._connection.read(timeout_s)
            if line.startswith(("Grbl", "ALARM")):
                self._restarted = self._in_use
            if re.fullmatch(pattern, line):
                if self._restarted:
                    self._restarted = False
                    raise self._connection.error("has been reset", PositionLostError)
                return line
        raise self._connection.unexpected(line, pattern)
