"""maturo NCD and FCU, and innco CO3000: one command set, framed in two ways."""

import math
import re
from typing import Annotated, Literal

from pydantic import Field

from chansounder.instruments import DriverContext, Framing, MotionLimits, PositionerOptions
from chansounder.instruments._drivers.controller import Controller, Rotary
from chansounder.instruments._protocols import RefusedError

_ENDS = {"nul": "\0", "lf": "\n", "crlf": "\r\n"}
_IDENTITY = r"[a-z]{3}"
_End = Literal["lf", "crlf", "nul"]
_ReplyEnd = Annotated[_End, Field(description="What ends a reply")]
_Answers = Annotated[
    bool, Field(description="Whether commands get a reply. Found out, if it identifies")
]
_Gap = Annotated[float, Field(ge=0, le=5, description="The least time between two commands")]


class InncoOptions(PositionerOptions):
    device: str = Field(default="1", pattern=r"^[0-9A-Z]{1,6}$", description="Its number or name")
    command_end: _End = Field(default="lf", description="What ends a command")
    reply_end: _ReplyEnd = "lf"
    answers_commands: _Answers = True
    position_query: Literal["CP", "RP"] = "CP"
    identifies: bool = Field(default=True, description="Whether it answers *IDN?")
    command_gap_s: _Gap = 0

    @property
    def exchange_s(self) -> float:
        # Each question follows a selection.
        return 2 * self.command_gap_s


class MaturoOptions(InncoOptions):
    reply_end: _ReplyEnd = "nul"
    position_query: Literal["CP", "RP"] = "RP"
    answers_commands: _Answers = False
    command_gap_s: _Gap = 0.1


class Innco(Controller[InncoOptions], Rotary):
    Options = InncoOptions
    HOMES = False

    def __init__(self, options: InncoOptions, context: DriverContext) -> None:
        self._framing = Framing(
            write_end=_ENDS[options.command_end],
            read_end=_ENDS[options.reply_end],
            gap_s=options.command_gap_s,
        )
        super().__init__(options, context)
        self._selection, self._identity = f"LD {options.device} DV", ""
        self._answers = options.answers_commands

    def connect(self) -> str:
        self._is_set_up = False
        if not self._options.identifies:
            self._connection.open()
            self._read()
            return f"{self._options.driver} controller"
        self._identity = self._connection.identify("*IDN?", _IDENTITY)
        # An acknowledgement that nobody expects would be taken for an angle.
        reply = self._ask_if_known(self._selection, "*IDN?", self._identity)
        self._answers = reply is not None
        self._checked(reply or "", self._selection)
        stated = "answers_commands" in self._options.model_fields_set
        if stated and self._answers != self._options.answers_commands:
            self._context.note("does not behave as its answers_commands says, which is ignored")
        return self._identity

    def motion_limits(self) -> MotionLimits:
        if not self._identity or self._will_set("[WC]L") or self._skips("CL"):
            return MotionLimits()
        self._select()
        replies = [self._ask_if_known(query, "*IDN?", self._identity) for query in ("CL", "WL")]
        try:
            low, high = sorted(math.radians(float(reply or "")) for reply in replies)
        except ValueError:
            return MotionLimits()
        # A controller that only acknowledges a query gives the same for both.
        return MotionLimits(travel=(low, high)) if low < high else MotionLimits()

    def _move(self, target: float) -> None:
        self._select()
        self._set_up()
        self._obey(f"LD {target:.2f} DG NP GO")

    def is_moving(self) -> bool:
        return bool(self._ask("BU"))

    def _read(self) -> float:
        return self._ask(self._options.position_query)

    def stop(self) -> None:
        # Both go out before any reply is awaited.
        commands = (self._selection, "ST")
        for command in commands:
            self._connection.write(command)
        for command in commands if self._answers else ():
            self._checked(self._connection.read(), command)

    def start_homing(self) -> None:
        raise self._connection.error("has no known homing command. Reference it on its panel")

    def set_zero(self) -> None:
        raise self._connection.error("has no known command to zero it. Set zero_deg instead")

    def _select(self) -> None:
        """The selection is the controller's, so another axis may have changed it."""
        self._obey(self._selection)

    def _ask(self, query: str) -> float:
        self._select()
        return self._connection.number(self._checked(self._connection.query(query), query), query)

    def _obey(self, command: str) -> None:
        self._connection.write(command)
        if self._answers:
            self._checked(self._connection.read(), command)

    def _checked(self, reply: str, command: str) -> str:
        if not re.match(r"E\s*-", reply):
            return reply
        what = repr(command)
        if not self._answers:
            # It may be the reply to an earlier command, and then this one's is still to come.
            self._connection.close()
            what += " or the command before it"
        raise self._connection.error(f"refused {what} with {reply!r}", RefusedError)


class Maturo(Innco):
    Options = MaturoOptions
