"""Newport ESP300 and ESP301 motion controllers."""

import math

from pydantic import Field

from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import PositionerOptions
from chansounder.instruments._protocols import PositionLostError

_DEGREES = 7


class EspOptions(PositionerOptions):
    axis: int = Field(default=1, ge=1, le=3, description="The controller's axis")
    rtscts: bool = Field(default=True, description="Hardware flow control")
    home_mode: int = Field(default=1, ge=0, le=6, description="The argument of the OR command")


class NewportEsp:
    Options = EspOptions

    def __init__(self, options: EspOptions, context: DriverContext) -> None:
        self._options, self._axis = options, options.axis
        framing = Framing(write_end="\r", read_end="\r\n", baud_rate=19200, rtscts=options.rtscts)
        self._connection = context.connection(options, framing)
        self._motor_on = False

    def connect(self) -> str:
        identity = self._connection.identify("VE?", r"ESP")
        if self._ask("SN?") != _DEGREES:
            raise self._connection.error(f"does not count axis {self._axis} in degrees. Set it so")
        return identity

    def start_move(self, angle_rad: float) -> None:
        self._drive(f"PA{math.degrees(angle_rad):.5f}")

    def is_moving(self) -> bool:
        finished = self._ask("MD?")
        if finished:
            self._check_errors()
        return not finished

    def read_angle(self) -> float:
        return math.radians(self._ask("TP?"))

    def stop(self) -> None:
        self._connection.write(f"{self._axis}ST")

    def start_homing(self) -> None:
        self._motor_on = False
        self._drive(f"OR{self._options.home_mode}")

    def set_zero(self) -> None:
        self._connection.write(f"{self._axis}DH0")
        self._check_errors()

    def _drive(self, command: str) -> None:
        if not self._motor_on:
            self._read_errors()
            self._connection.write(f"{self._axis}MO")
            self._motor_on = True
        self._connection.write(f"{self._axis}{command}")
        self._check_errors()

    def _check_errors(self) -> None:
        errors = self._read_errors()
        if not errors:
            return
        codes = {int(error.split(",")[0]) for error in errors}
        self._motor_on = False
        # We left the motor on, and no following error turned it off: the power was cycled.
        if 100 * self._axis + 13 in codes and 100 * self._axis + 3 not in codes:
            raise self._connection.error("has been reset", PositionLostError)
        raise self._connection.error(f"reports {'; '.join(errors[:3])}")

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
