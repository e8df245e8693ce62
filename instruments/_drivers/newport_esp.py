"""Newport ESP300 and ESP301 motion controllers."""

from pydantic import Field

from chansounder.instruments._connection import Framing, RefusedError
from chansounder.instruments._context import DriverContext
from chansounder.instruments._drivers.axis_kinds import Controller, Linear, Rotary
from chansounder.instruments._options import AxisOptions, LinearOptions, PositionerOptions
from chansounder.instruments._protocols import PositionLostError
from chansounder.instruments._setup_commands import SetupCommands

# What SN? answers, by the unit.
_UNITS = {"deg": (7, "degrees"), "mm": (2, "millimetres")}


class _EspKeys(AxisOptions):
    axis: int = Field(default=1, ge=1, le=3, description="The controller's axis")
    rtscts: bool = Field(default=True, description="Hardware flow control")
    home_mode: int = Field(default=1, ge=0, le=6, description="The argument of the OR command")


class _Esp(Controller):
    TAKES_SETUP_COMMANDS = True

    def __init__(self, options: _EspKeys, context: DriverContext) -> None:
        self._options, self._axis, self._unit = options, options.axis, options.UNIT
        framing = Framing(write_end="\r", read_end="\r\n", baud_rate=19200, rtscts=options.rtscts)
        self._connection = context.connection(options, framing)
        self._setup = SetupCommands(options, context)
        self._motor_on = False

    @property
    def reports_resets(self) -> bool:
        """A restart turns the motor off, which the next move shows."""
        return self._motor_on

    def connect(self) -> str:
        identity = self._connection.identify("VE?", r"ESP")
        code, word = _UNITS[self._unit.name]
        if not self._setup.skips(f"{self._axis}SN?") and self._ask("SN?") != code:
            raise self._connection.error(
                f"does not count axis {self._axis} in {word}. Set it so, or choose between "
                "newport-esp for a rotary stage and newport-esp-linear"
            )
        return identity

    def prepare(self) -> float:
        return self._unit.to_si(self._ask("VA?"))

    def kick_off(self, goal: float, speed: float, /) -> None:
        self._drive(f"VA{self._unit.from_si(speed):.6f}")
        self._move(self._unit.from_si(goal))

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
        self._motor_on = False
        self._connection.write(f"{self._axis}MF")

    def start_homing(self) -> None:
        self._motor_on = False
        self._drive(f"OR{self._options.home_mode}")

    def set_zero(self) -> None:
        self._motor_on = False
        self._read_errors()
        self._obey(f"{self._axis}DH0")

    def _move(self, target: float) -> None:
        self._drive(f"PA{target:.5f}")

    def _read(self) -> float:
        return self._ask("TP?")

    def _drive(self, command: str) -> None:
        if not self._motor_on:
            self._read_errors()
            if not self._setup.skips(f"{self._axis}MO"):
                self._obey(f"{self._axis}MO")
            self._setup.send_added(self._obey)
            self._setup.note_idle_skips()
            self._motor_on = True
        self._obey(f"{self._axis}{command}")

    def _obey(self, command: str) -> None:
        self._connection.write(command)
        self._check_errors(f" after {command!r}")

    def _check_errors(self, when: str = "") -> None:
        errors = self._read_errors()
        if not errors:
            return
        codes = {int(error.split(",")[0]) for error in errors}
        self._motor_on = False
        # We left the motor on, and no following error turned it off: the power was cycled.
        if 100 * self._axis + 13 in codes and 100 * self._axis + 3 not in codes:
            raise self._connection.error(
                "has been reset, and has lost its position. Home or zero it", PositionLostError
            )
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
