"""What stages have in common that count steps, and know whether they have been homed."""

from abc import abstractmethod
from dataclasses import dataclass

from pydantic import Field

from chansounder.instruments._capabilities import Capabilities
from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._drivers.controller import Controller, Keys
from chansounder.instruments._options import (
    LinearOptions,
    PositionerOptions,
    in_own_unit,
)
from chansounder.instruments._protocols import PositionLostError


class RotaryStageOptions(PositionerOptions):
    counts_per_deg: float = Field(
        gt=0, le=5e6, description="Microsteps or encoder counts, from the stage's data sheet"
    )


class LinearStageOptions(LinearOptions):
    counts_per_mm: float = Field(
        gt=0, le=5e6, description="Microsteps or encoder counts, from the stage's data sheet"
    )


@dataclass(frozen=True)
class StageStatus:
    moving: bool
    doubt: str | None
    """Why its counter means nothing."""


class Stage(Controller[Keys]):
    """The only place that knows the unit. A controller's own driver deals in counts."""

    CAPABILITIES = Capabilities(takes_setup_commands=True, knows_reference=True)
    reports_resets = True

    def __init__(self, options: Keys, context: DriverContext, framing: Framing) -> None:
        super().__init__(options, context, framing)
        self._counts_per_unit = float(in_own_unit(options, "counts_per_{}"))
        self._homing = False

    def connect(self) -> str:
        self._is_set_up = False
        self._connection.open()
        self._connection.model = self._identify()
        return self._connection.model

    def position_doubt(self) -> str | None:
        return self._status().doubt

    def is_moving(self) -> bool:
        status = self._status()
        if not status.moving:
            self._require_reference(status)
            self._check_faults()
        return status.moving

    def start_homing(self) -> None:
        self._set_up()
        self._home()
        self._homing = True

    def _move(self, target: float) -> None:
        self._require_reference(self._status())
        counts = round(target * self._counts_per_unit)
        if abs(counts) >= 2**31:
            problem = f"cannot count to {counts}. Check its counts_per_{self._unit.name}"
            raise self._connection.error(problem)
        self._set_up()
        self._move_to(counts)

    def _read(self) -> float:
        return self._read_counts() / self._counts_per_unit

    def _require_reference(self, status: StageStatus) -> None:
        homing, self._homing = self._homing, False
        if not status.doubt:
            return
        self._is_set_up = False
        if not homing:
            raise self._loss(status.doubt, "Home it")
        state = f", and reports {words}" if (words := self.describe_state()) else ""
        raise self._connection.error(
            f"was told to home, but is at rest without having found its mark{state}. Check its "
            "motor's cable and power, and its home switch",
            PositionLostError,
        )

    @abstractmethod
    def describe_state(self) -> str | None: ...

    @abstractmethod
    def _identify(self) -> str: ...

    @abstractmethod
    def _status(self) -> StageStatus: ...

    @abstractmethod
    def _check_faults(self) -> None:
        """Raise or note those of the latest status."""

    @abstractmethod
    def _read_counts(self) -> int: ...

    @abstractmethod
    def _move_to(self, counts: int) -> None: ...

    @abstractmethod
    def _home(self) -> None: ...
