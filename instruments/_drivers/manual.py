"""An axis that the operator turns by hand."""

from pydantic import Field

from chansounder import InstrumentError
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import Address, PositionerOptions


class ManualOptions(PositionerOptions):
    address: Address = ""
    speed_deg_s: float = Field(
        default=5, gt=0, description="The operator's pace, for time estimates"
    )


class Manual:
    Options = ManualOptions
    NEEDS_HANDS = True

    def __init__(self, options: ManualOptions, context: DriverContext) -> None:
        self._context = context
        self._angle_rad = 0.0
        self._target_rad: float | None = None

    def connect(self) -> str:
        return "turned by hand"

    def start_move(self, angle_rad: float) -> None:
        # The asking waits for `is_moving`, so that the last sweep is stored first.
        self._target_rad = angle_rad

    def is_moving(self) -> bool:
        if self._target_rad is not None:
            self._context.ask_to_turn(self._target_rad)
            self._angle_rad, self._target_rad = self._target_rad, None
        return False

    def read_angle(self) -> float:
        return self._angle_rad

    def stop(self) -> None:
        self._target_rad = None

    def start_homing(self) -> None:
        self.start_move(0.0)

    def set_zero(self) -> None:
        raise InstrumentError("A manual axis has no counter to zero. Set zero_deg instead.")
