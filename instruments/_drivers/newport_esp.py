"""Newport ESP300 and ESP301 motion controllers."""

import math
import re
from dataclasses import replace

from pydantic import Field

from chansounder.instruments import DriverContext, Framing, MotionLimits
from chansounder.instruments._drivers.controller import Controller, Linear, Rotary
from chansounder.instruments._options import AxisOptions, LinearOptions, PositionerOptions
from chansounder.instruments._protocols import RefusedError

_FRAMING = Framing(write_end="\r", read_end="\r\n", baud_rate=19200)
# What SN? answers, by the unit.
_UNITS = {"deg": (7, "degrees"), "mm": (2, "millimetres")}


class _EspKeys(AxisOptions):
    axis: int = Field(default=1, ge=1, le=3, description="The controller's axis")
    rtscts: bool = Field(default=True, description="Hardware flow control")
    home_mode: int = Field(default=1, ge=0, le=6, description="The argument of the OR command")


class _Esp(Controller[_EspKeys]):
    """It is set up for as long as we know its motor to be on."""

    def __init__(self, options: _EspKeys, context: DriverContext) -> None:
        self._framing = replace(_FRAMING, rtscts=options.rtscts)
        super().__init__(options, context)
        self._axis, self._identity = options.axis, ""

    @property
    def reports_resets(self) -> bool:
        """A restart turns the motor off, which the next move shows."""
        return self._is_set_up

    def connect(self) -> str:
        self._identity = self._connection.identify("VE?", r"ESP")
        code, word = _UNITS[self._unit.name]
        if not self._skips(f"{self._axis}SN?") and self._ask("SN?") != code:
            raise self._connection.error(
                f"does not count axis {self._axis} in {word}. Set it so, or choose between "
                "newport-esp for a rotary stage and newport-esp-linear"
            )
        return self._identity

    def motion_limits(self) -> MotionLimits:
        if self._will_set("S[LR]|ZS|VU"):
            return MotionLimits()
        low, high = self._limit("SL?", -math.inf), self._limit("SR?", math.inf)
        # The lowest bit of this hexadecimal number says whether it heeds them.
        if re.fullmatch(r"\w*[02468ACE]H?", self._optional("ZS?") or ""):
            low, high = -math.inf, math.inf
        top = self._limit("VU?", math.inf)
        return MotionLimits(travel=(low, high), speed=(0, top), speed_settings=("", "its VU"))

    def prepare(self) -> float:
        return self._unit.to_si(self._ask("VA?"))

    def kick_off(self, goal: float, speed: float, /) -> None:
        self._drive(f"VA{self._unit.from_si(speed):.6f}")
        self.start_move(goal)

    def complete(self, ordinary_speed: float, /) -> None:
        self._obey(f"{self._axis}VA{self._unit.from_si(ordinary_speed):.6f}")

    def is_moving(self) -> bool:
        finished = self._ask("MD?")
        if finished:
            self._check_errors()
        return not finished

    def stop(self) -> None:
        self._connection.write(f"{self._axis}ST")

    def abort(self) -> None:
        self._is_set_up = False
        self._connection.write(f"{self._axis}MF")

    def start_homing(self) -> None:
        self._is_set_up = False
        self._drive(f"OR{self._options.home_mode}")

    def set_zero(self) -> None:
        self._is_set_up = False
        self._read_errors()
        self._obey(f"{self._axis}DH0")

    def _move(self, target: float) -> None:
        self._drive(f"PA{target:.5f}")

    def _read(self) -> float:
        return self._ask("TP?")

    def _prepare(self) -> None:
        self._read_errors()
        self._send(f"{self._axis}MO")

    def _drive(self, command: str) -> None:
        self._set_up()
        self._obey(f"{self._axis}{command}")

    def _optional(self, query: str) -> str | None:
        if self._skips(query := f"{self._axis}{query}"):
            return None
        if (reply := self._ask_if_known(query, "VE?", self._identity)) is None:
            self._read_errors()
        return reply

    def _limit(self, query: str, otherwise: float) -> float:
        reply = self._optional(query)
        return self._unit.to_si(self._connection.number(reply, query)) if reply else otherwise

    def _obey(self, command: str) -> None:
        self._connection.write(command)
        self._check_errors(f" after {command!r}")

    def _check_errors(self, when: str = "") -> None:
        errors = self._read_errors()
        if not errors:
            return
        codes = {int(error.split(",")[0]) for error in errors}
        self._is_set_up = False
        # We left the motor on, and no following error turned it off: the power was cycled.
        if 100 * self._axis + 13 in codes and 100 * self._axis + 3 not in codes:
            raise self._loss("it has been reset")
        raise self._connection.error(f"reports {'; '.join(errors[:3])}{when}", RefusedError)

    def _read_errors(self) -> list[str]:
        errors = []
        for _ in range(20):
            reply = self._connection.query("TB?")
            code, *_, text = [*reply.split(",", 2), ""][:3]
            if self._connection.number(code, "TB?") == 0:
                break
            errors.append(f"{code.strip()}, {text.strip()}")
        return errors

    def _ask(self, query: str) -> float:
        return self._connection.query_number(f"{self._axis}{query}")


class NewportEsp(_Esp, Rotary):
    class Options(_EspKeys, PositionerOptions):
        pass


class NewportEspLinear(_Esp, Linear):
    class Options(_EspKeys, LinearOptions):
        pass
