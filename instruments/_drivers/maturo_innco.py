"""maturo NCD and FCU, and innco CO3000: one command set, framed in two ways."""

import math
import re
from typing import Literal

from pydantic import Field

from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import PositionerOptions

_ENDS = {"nul": "\0", "lf": "\n", "crlf": "\r\n"}


class InncoOptions(PositionerOptions):
    device: str = Field(default="1", pattern=r"^[0-9A-Z]{1,6}$", description="Its number or name")
    command_end: Literal["lf", "crlf", "nul"] = Field(
        default="lf", description="What ends a command"
    )
    reply_end: Literal["lf", "crlf", "nul"] = Field(default="lf", description="What ends a reply")
    answers_commands: bool = Field(
        default=True, description="Whether commands get a reply, like queries"
    )
    position_query: Literal["CP", "RP"] = "CP"
    identifies: bool = Field(default=True, description="Whether it answers *IDN?")


class MaturoOptions(InncoOptions):
    reply_end: Literal["lf", "crlf", "nul"] = Field(default="nul", description="What ends a reply")
    position_query: Literal["CP", "RP"] = "RP"


class Innco:
    Options = InncoOptions
    HOMES = False

    def __init__(self, options: InncoOptions, context: DriverContext) -> None:
        self._options = options
        framing = Framing(write_end=_ENDS[options.command_end], read_end=_ENDS[options.reply_end])
        self._connection = context.connection(options, framing)

    def connect(self) -> str:
        if self._options.identifies:
            return self._connection.identify("*IDN?", r"[a-z]{3}")
        self._connection.open()
        self.read_angle()
        return f"{self._options.driver} controller"

    def start_move(self, angle_rad: float) -> None:
        self._select()
        self._command(f"LD {math.degrees(angle_rad):.2f} DG NP GO")

    def is_moving(self) -> bool:
        return bool(self._ask("BU"))

    def read_angle(self) -> float:
        return math.radians(self._ask(self._options.position_query))

    def stop(self) -> None:
        self._select()
        self._command("ST")

    def start_homing(self) -> None:
        raise self._connection.error("has no known homing command. Reference it on its panel")

    def set_zero(self) -> None:
        raise self._connection.error("has no known command to zero it. Set zero_deg instead")

    def _select(self) -> None:
        """The selection is the controller's, so another axis may have changed it."""
        self._command(f"LD {self._options.device} DV")

    def _ask(self, query: str) -> float:
        self._select()
        return self._connection.number(self._checked(query), query)

    def _command(self, command: str) -> None:
        if self._options.answers_commands:
            self._checked(command)
        else:
            self._connection.write(command)

    def _checked(self, command: str) -> str:
        reply = self._connection.query(command)
        if re.match(r"E\s*-", reply):
            raise self._connection.error(f"refused {command!r} with {reply!r}")
        return reply


class Maturo(Innco):
    Options = MaturoOptions
