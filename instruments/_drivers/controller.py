"""What the drivers of motion controllers share."""

import re
from abc import ABC, abstractmethod
from typing import TypeVar

from pydantic import Field

from chansounder import InstrumentError
from chansounder.instruments import LinearOptions, PositionerOptions, PositionLostError
from chansounder.instruments._drivers.driver import Driver
from chansounder.instruments._options import DEGREES, MILLIMETRES, AxisOptions, Unit, in_own_unit

Keys = TypeVar("Keys", bound=AxisOptions)
_COUNTS = Field(
    gt=0, le=5e6, description="Microsteps or encoder counts, from the stage's data sheet"
)


class Mover(ABC):
    """Deals in degrees or in millimetres, as `Rotary` or `Linear` says."""

    _unit: Unit

    def start_move(self, goal: float) -> None:
        self._move(self._unit.from_si(goal))

    @abstractmethod
    def _move(self, target: float) -> None: ...

    @abstractmethod
    def _read(self) -> float: ...


class Rotary(Mover):
    _unit = DEGREES

    def read_angle(self) -> float:
        return DEGREES.to_si(self._read())


class Linear(Mover):
    _unit = MILLIMETRES

    def read_position(self) -> float:
        return MILLIMETRES.to_si(self._read())


class Controller(Driver[Keys], Mover):
    _is_set_up = False

    def _prepare(self) -> None:
        """Our own part of the set-up."""

    def _set_up(self) -> None:
        """Before a move."""
        if not self._is_set_up:
            self._prepare()
            self._send_added()
            self._note_idle_skips()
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


class RotaryStageOptions(PositionerOptions):
    counts_per_deg: float = _COUNTS


class LinearStageOptions(LinearOptions):
    counts_per_mm: float = _COUNTS


class Stage(Controller[Keys]):
    """It counts steps, and knows whether it has been homed."""

    KNOWS_REFERENCE = True
    reports_resets = True
    _homing = False

    @property
    def _counts_per_unit(self) -> float:
        return float(in_own_unit(self._options, "counts_per_{}"))

    def position_doubt(self) -> str | None:
        return self._status()[1]

    def is_moving(self) -> bool:
        moving, doubt = self._status()
        if not moving:
            self._require_reference(doubt)
            self._check_faults()
        return moving

    def _counts_for_move(self, target: float) -> int:
        """Also gets it ready, and raises if it may not move."""
        self._require_reference(self.position_doubt())
        counts = round(target * self._counts_per_unit)
        if abs(counts) >= 2**31:
            problem = f"cannot count to {counts}. Check its counts_per_{self._unit.name}"
            raise self._connection.error(problem)
        self._set_up()
        return counts

    def _require_reference(self, doubt: str | None) -> None:
        homing, self._homing = self._homing, False
        if not doubt:
            return
        self._is_set_up = False
        if not homing:
            raise self._loss(doubt, "Home it")
        state = f", and reports {words}" if (words := self.describe_state()) else ""
        raise self._connection.error(
            f"was told to home, but is at rest without having found its mark{state}. Check its "
            "motor's cable and power, and its home switch",
            PositionLostError,
        )

    @abstractmethod
    def describe_state(self) -> str | None: ...

    @abstractmethod
    def _status(self) -> tuple[bool, str | None]:
        """Whether it moves, and why its counter means nothing."""

    @abstractmethod
    def _check_faults(self) -> None:
        """Raise or note those of the latest status."""
