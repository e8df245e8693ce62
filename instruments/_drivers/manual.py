"""An axis that the operator turns or slides by hand."""

from pydantic import Field

from chansounder import InstrumentError
from chansounder.instruments import DriverContext, LinearOptions, PositionerOptions
from chansounder.instruments._drivers.controller import Linear, Mover, Rotary
from chansounder.instruments._options import Address, AxisOptions

_PACE = Field(default=5, gt=0, description="The operator's pace, for time estimates")


class _ByHand(Mover):
    NEEDS_HANDS = True

    def __init__(self, options: AxisOptions, context: DriverContext) -> None:
        self._ask = context.ask_to_move if isinstance(self, Linear) else context.ask_to_turn
        self._reading = 0.0
        self._target: float | None = None

    def connect(self) -> str:
        return "moved by hand" if isinstance(self, Linear) else "turned by hand"

    def is_moving(self) -> bool:
        if self._target is not None:
            self._ask(self._unit.to_si(self._target))
            self._reading, self._target = self._target, None
        return False

    def stop(self) -> None:
        self._target = None

    def start_homing(self) -> None:
        self._move(0.0)

    def set_zero(self) -> None:
        raise InstrumentError("A manual axis has no counter to zero. Use its own scale as it is.")

    def _move(self, target: float) -> None:
        # The asking waits for `is_moving`, so that the last sweep is stored first.
        self._target = target

    def _read(self) -> float:
        return self._reading


class Manual(_ByHand, Rotary):
    class Options(PositionerOptions):
        address: Address = ""
        speed_deg_s: float = _PACE


class ManualLinear(_ByHand, Linear):
    class Options(LinearOptions):
        address: Address = ""
        speed_mm_s: float = _PACE
