"""Zaber's stages and controllers, in their ASCII protocol."""

import math
import re

from pydantic import Field

from chansounder.instruments import Framing, MotionLimits
from chansounder.instruments._drivers.controller import (
    Linear,
    LinearStageOptions,
    Rotary,
    RotaryStageOptions,
    Stage,
)
from chansounder.instruments._options import AxisOptions
from chansounder.instruments._protocols import RefusedError

_REPLY = re.compile(
    r"@(?P<to>\d\d \d \d\d) (?P<verdict>OK|RJ) (?P<state>BUSY|IDLE) (?P<flag>\S\S) (?P<data>[^:]*)"
    r"(:(?P<checksum>[0-9A-F]{2}))?"
)
# The setting maxspeed counts this many to a microstep a second.
_SPEED_SCALE = 1.6384
# These are the device's, and not an axis's.
_FACTS = {"device": "get deviceid", "serial": "get system.serial", "firmware": "get version"}
_DOUBTS = {
    "WR": "it has not been homed since it was switched on",
    "FQ": "its encoder has misread",
}
_FLAGS = {
    "FD": "its driver has disabled itself",
    "FE": "a limit error",
    "FH": "an emergency stop",
    "FO": "its driver is disabled",
    "FS": "a stall",
    "WH": "a zero that was set, and not found by homing",
    "WL": "an unexpected limit sensor",
    "WM": "a displacement at rest",
    "WS": "a stall from which it recovered",
    "WT": "a high temperature",
    "WV": "a supply voltage out of range",
}


class _ZaberKeys(AxisOptions):
    device: int = Field(default=1, ge=1, le=99, description="Its number in the daisy chain")
    axis: int = Field(default=1, ge=1, le=9, description="The controller's axis")


class _Zaber(Stage[_ZaberKeys]):
    """Each command has a number that its reply repeats, so no stale reply can pass for it."""

    _framing = Framing(baud_rate=115200)
    _number = 0
    _flags: tuple[str, ...] = ()

    def connect(self) -> str:
        self._is_set_up = False
        self._connection.open()
        self._obey("")
        facts = {word: self._optional(query) for word, query in _FACTS.items()}
        self._check_scale(self._setting("limit.cycle.dist"))
        self._connection.model = "Zaber " + ", ".join(f"{k} {v}" for k, v in facts.items() if v)
        return self._connection.model

    def stop(self) -> None:
        self._write("stop")

    def abort(self) -> None:
        # Firmware without estop takes a second stop for one.
        for command in ("estop", "stop", "stop"):
            self._write(command)

    def start_homing(self) -> None:
        self._set_up()
        self._obey("home")
        self._obey("warnings clear")
        self._homing = True

    def set_zero(self) -> None:
        self._obey("set pos 0")
        self._obey("warnings clear")

    def prepare(self) -> float:
        setting = self._connection.number(self._obey("get maxspeed"), "get maxspeed")
        return self._unit.to_si(setting / _SPEED_SCALE / self._counts_per_unit)

    def kick_off(self, goal: float, speed: float, /) -> None:
        # First, since the user's own commands may set a speed too.
        self._set_up()
        self.complete(speed)
        self.start_move(goal)

    def complete(self, speed: float, /) -> None:
        setting = self._unit.from_si(speed) * self._counts_per_unit * _SPEED_SCALE
        self._obey(f"set maxspeed {max(round(setting), 1)}")

    def motion_limits(self) -> MotionLimits:
        low, high = self._setting("limit.min", -math.inf), self._setting("limit.max", math.inf)
        if self._will_set("limit"):
            low, high = -math.inf, math.inf
        count = self._unit.to_si(1 / self._counts_per_unit)
        return MotionLimits(
            travel=(low * count, high * count),
            speed=(count / _SPEED_SCALE, math.inf),
            speed_settings=("a maxspeed of 1", ""),
        )

    def describe_state(self) -> str | None:
        return _describe([flag for flag in self._flags if flag in _FLAGS]) or None

    def _check_scale(self, turn: float) -> None:
        """`turn` is the microsteps in one, by the stage's own word. A linear stage has none."""
        if isinstance(self, Linear):
            if turn:
                raise self._connection.error("is a rotary stage. Use the driver zaber")
        elif not turn:
            self._context.note(
                "does not call itself a rotary stage. If it is a linear one, use zaber-linear"
            )
        elif not math.isclose(turn / 360, self._counts_per_unit, rel_tol=1e-4):
            self._context.note(
                f"counts {turn / 360:.7g} microsteps to a degree of its own, but counts_per_deg is "
                f"{self._counts_per_unit:.7g}. Without a gear, every angle is wrong"
            )

    def _setting(self, name: str, otherwise: float = 0) -> float:
        reply = self._optional(f"get {name}")
        return self._connection.number(reply, f"get {name}") if reply else otherwise

    def _prepare(self) -> None:
        self._status()
        if old := [flag for flag in self._flags if flag[0] == "F"]:
            self._context.note(f"had a fault from before: {_describe(old)}")
            self._optional("warnings clear")

    def _status(self) -> tuple[bool, str | None]:
        reply = self._exchange("")
        # A reply shows only the gravest flag, behind which a lost reference may hide.
        flagged = reply["flag"][0] in "FW"
        self._flags = (reply["flag"], *self._obey("warnings").split()[1:]) if flagged else ()
        doubt = next((text for flag, text in _DOUBTS.items() if flag in self._flags), None)
        return reply["state"] == "BUSY", doubt

    def _check_faults(self) -> None:
        if warnings := [flag for flag in self._flags if flag[0] == "W"]:
            self._context.note(f"reports {_describe(warnings)}")
        if self._is_set_up and (faults := [flag for flag in self._flags if flag[0] == "F"]):
            self._obey("warnings clear")
            raise self._connection.error(f"reports {_describe(faults)}", RefusedError)

    def _read(self) -> float:
        return self._connection.number(self._obey("get pos"), "get pos") / self._counts_per_unit

    def _move(self, target: float) -> None:
        self._obey(f"move abs {self._counts_for_move(target)}")

    def _obey(self, command: str) -> str:
        return self._exchange(command)["data"]

    def _write(self, command: str) -> str:
        """Returns how its reply will begin."""
        axis = 0 if command in _FACTS.values() else self._options.axis
        self._number = (self._number + 1) % 100
        to = f"{self._options.device:02} {axis} {self._number:02}"
        self._connection.write(f"/{to} {command}".rstrip())
        return to

    def _exchange(self, command: str) -> re.Match[str]:
        to = self._write(command)
        for _ in range(200):
            # Alerts, information and the replies to our stops come in between.
            if (line := self._connection.read()).startswith(f"@{to} "):
                break
        reply = _REPLY.fullmatch(line)
        if not (reply and reply["to"] == to and _checksum_holds(reply)):
            raise self._connection.unexpected(line, command)
        if reply["verdict"] == "RJ":
            flag = "" if reply["flag"] == "--" else f", with {_describe([reply['flag']])}"
            problem = f"refused {command or 'a status query'!r}: {reply['data']}{flag}"
            raise self._connection.error(problem, RefusedError)
        return reply


class Zaber(_Zaber, Rotary):
    class Options(_ZaberKeys, RotaryStageOptions):
        pass


class ZaberLinear(_Zaber, Linear):
    class Options(_ZaberKeys, LinearStageOptions):
        pass


def _checksum_holds(reply: re.Match[str]) -> bool:
    if not reply["checksum"]:
        return True
    return (sum(reply[0][1:-3].encode("latin-1")) + int(reply["checksum"], 16)) % 256 == 0


def _describe(flags: list[str]) -> str:
    return ", ".join(f"{_FLAGS.get(flag, 'a flag')} ({flag})" for flag in dict.fromkeys(flags))
