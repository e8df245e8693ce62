"""What stages have in common that count steps, and know whether they have been homed."""

from abc import abstractmethod
from dataclasses import dataclass

from pydantic import Field

from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._drivers.axis_kinds import Controller
from chansounder.instruments._options import (
    AxisOptions,
    LinearOptions,
    PositionerOptions,
    in_own_unit,
)
from chansounder.instruments._protocols import PositionLostError
from chansounder.instruments._setup_commands import SetupCommands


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


class Stage(Controller):
    """The only place that knows the unit. A controller's own driver deals in counts."""

    TAKES_SETUP_COMMANDS = True
    KNOWS_REFERENCE = True
    reports_resets = True

    def __init__(self, options: AxisOptions, context: DriverContext, framing: Framing) -> None:
        self._context, self._setup = context, SetupCommands(options, context)
        self._connection = context.connection(options, framing)
        self._unit, self._counts_per_unit = (
            options.UNIT,
            float(in_own_unit(options, "counts_per_{}")),
        )
        self._is_set_up = False

    def connect(self) -> str:
        self._is_set_up = False
        self._connection.open()
        self._connection.model = self._identify()
        return self._connection.model

    def position_doubt(self) -> str | None:
        return self._status().doubt

    def _move(self, target: float) -> None:
        self._require_reference(self._status())
        counts = round(target * self._counts_per_unit)
        if abs(counts) >= 2**31:
            problem = f"cannot count to {counts}. Check its counts_per_{self._unit.name}"
            raise self._connection.error(problem)
        self._set_up()
        self._move_to(counts)

    def is_moving(self) -> bool:
        status = self._status()
        if not status.moving:
            self._require_reference(status)
            self._check_faults()
        return status.moving

    def _read(self) -> float:
        return self._read_counts() / self._counts_per_unit

    def start_homing(self) -> None:
        self._set_up()
        self._home()

    def _require_reference(self, status: StageStatus) -> None:
        if status.doubt:
            self._is_set_up = False
            problem = f"has lost its position: {status.doubt}. Home it"
            raise self._connection.error(problem, PositionLostError)

    def _set_up(self) -> None:
        if not self._is_set_up:
            self._prepare()
            self._setup.send_added(self._obey)
            self._setup.note_idle_skips()
            self._is_set_up = True

    @abstractmethod
    def _identify(self) -> str: ...

    @abstractmethod
    def _prepare(self) -> None:
        """Before the first move on a connection."""

    @abstractmethod
    def _obey(self, command: str) -> object:
        """Send a command as a campaign spells it. Raises RefusedError."""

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
