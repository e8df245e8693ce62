"""What the drivers of motion controllers share."""

import math
import re
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from chansounder import InstrumentError
from chansounder.instruments._capabilities import Capabilities
from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import MILLIMETRES, AxisOptions
from chansounder.instruments._protocols import PositionLostError
from chansounder.instruments._setup_commands import SetupCommands

Keys = TypeVar("Keys", bound=AxisOptions)


class Mover(ABC):
    """Deals in degrees or in millimetres, whichever its options have."""

    @abstractmethod
    def _move(self, target: float) -> None: ...

    @abstractmethod
    def _read(self) -> float: ...


class Rotary(Mover):
    def start_move(self, angle_rad: float) -> None:
        self._move(math.degrees(angle_rad))

    def read_angle(self) -> float:
        return math.radians(self._read())


class Linear(Mover):
    def start_move(self, position_m: float) -> None:
        self._move(MILLIMETRES.from_si(position_m))

    def read_position(self) -> float:
        return MILLIMETRES.to_si(self._read())


class Controller(Mover, Generic[Keys]):
    CAPABILITIES = Capabilities(takes_setup_commands=True)

    def __init__(self, options: Keys, context: DriverContext, framing: Framing) -> None:
        self._options, self._context, self._unit = options, context, options.UNIT
        self._connection = context.connection(options, framing)
        self._setup, self._is_set_up = SetupCommands(options, context), False

    @abstractmethod
    def _obey(self, command: str) -> object:
        """Send a command as a campaign spells it. Raises RefusedError."""

    def _prepare(self) -> None:
        """Our own part of the set-up."""

    def _set_up(self) -> None:
        """Before a move."""
        if not self._is_set_up:
            self._prepare()
            self._setup.send_added(self._obey)
            self._setup.note_idle_skips()
            self._is_set_up = True

    def _will_set(self, pattern: str) -> bool:
        """Whether the user's set-up commands change a setting, so that its value says nothing."""
        return any(re.search(pattern, c, re.IGNORECASE) for c in self._options.setup_commands)

    def _ask_if_known(self, query: str, identify: str, identity: str) -> str | None:
        """An unknown query may get no reply, so one that surely gets `identity` follows it."""
        self._connection.write(query)
        if (reply := self._connection.query(identify)) == identity:
            return None
        if (second := self._connection.read()) != identity:
            raise self._connection.unexpected(second, identify)
        return reply

    def _loss(self, why: str, remedy: str = "Home or zero it") -> InstrumentError:
        return self._connection.error(f"has lost its position: {why}. {remedy}", PositionLostError)
