"""maturo NCD and FCU, and innco CO3000: one command set, framed in two ways."""

import math
import re
from typing import Literal

from pydantic import Field

from chansounder.instruments._connection import Framing, RefusedError
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import PositionerOptions
from chansounder.instruments._setup_commands import SetupCommands

_ENDS = {"nul": "\0", "lf": "\n", "crlf": "\r\n"}
_IDENTITY = r"[a-z]{3}"


class InncoOptions(PositionerOptions):
    device: str = Field(default="1", pattern=r"^[0-9A-Z]{1,6}$", description="Its number or name")
    command_end: Literal["lf", "crlf", "nul"] = Field(
        default="lf", description="What ends a command"
    )
    reply_end: Literal["lf", "crlf", "nul"] = Field(default="lf", description="What ends a reply")
    answers_commands: bool = Field(
        default=True, description="Whether commands get a reply. Found out, if it identifies"
    )
    position_query: Literal["CP", "RP"] = "CP"
    identifies: bool = Field(default=True, description="Whether it answers *IDN?")
    command_gap_s: float = Field(
        default=0, ge=0, le=5, description="The least time between two commands"
    )

    @property
    def _exchange_s(self) -> float:
        # Each question follows a selection.
        return 2 * self.command_gap_s


class MaturoOptions(InncoOptions):
    reply_end: Literal["lf", "crlf", "nul"] = Field(default="nul", description="What ends a reply")
    position_query: Literal["CP", "RP"] = "RP"
    answers_commands: bool = Field(
        default=False, description="Whether commands get a reply. Found out, if it identifies"
    )
    command_gap_s: float = Field(
        default=0.1, ge=0, le=5, description="The least time between two commands"
    )


class Innco:
    Options = InncoOptions
    HOMES = False
    TAKES_SETUP_COMMANDS = True

    def __init__(self, options: InncoOptions, context: DriverContext) -> None:
        self._options, self._context = options, context
        framing = Framing(
            write_end=_ENDS[options.command_end],
            read_end=_ENDS[options.reply_end],
            gap_s=options.command_gap_s,
        )
        self._connection = context.connection(options, framing)
        self._setup = SetupCommands(options, context)
        self._selection = f"LD {options.device} DV"
        self._answers, self._is_set_up = options.answers_commands, False

    def connect(self) -> str:
        self._is_set_up = False
        if not self._options.identifies:
            self._connection.open()
            self.read_angle()
            return f"{self._options.driver} controller"
        identity = self._connection.identify("*IDN?", _IDENTITY)
        self._find_out_whether_it_answers(identity)
        return identity

    def start_move(self, angle_rad: float) -> None:
        self._select()
        if not self._is_set_up:
            self._setup.send_added(self._command)
            self._setup.note_idle_skips()
            self._is_set_up = True
        self._command(f"LD {math.degrees(angle_rad):.2f} DG NP GO")

    def is_moving(self) -> bool:
        return bool(self._ask("BU"))

    def read_angle(self) -> float:
        return math.radians(self._ask(self._options.position_query))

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

    def _find_out_whether_it_answers(self, identity: str) -> None:
        """An acknowledgement that nobody expects would be taken for an angle."""
        self._connection.write(self._selection)
        first = self._checked(self._connection.query("*IDN?"), self._selection)
        self._answers = first != identity
        if self._answers and (reply := self._connection.read()) != identity:
            raise self._connection.unexpected(reply, "*IDN?")
        stated = "answers_commands" in self._options.model_fields_set
        if stated and self._answers != self._options.answers_commands:
            self._context.note("does not behave as its answers_commands says, which is ignored")

    def _select(self) -> None:
        """The selection is the controller's, so another axis may have changed it."""
        self._command(self._selection)

    def _ask(self, query: str) -> float:
        self._select()
        return self._connection.number(self._checked(self._connection.query(query), query), query)

    def _command(self, command: str) -> None:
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
