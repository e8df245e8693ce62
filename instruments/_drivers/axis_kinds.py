"""The two faces of a controller that drives rotary and linear stages with the same commands."""

import math
from abc import ABC, abstractmethod

from chansounder.instruments._options import MILLIMETRES


class Controller(ABC):
    """Deals in degrees or in millimetres, whichever its options have."""

    @abstractmethod
    def _move(self, target: float) -> None: ...

    @abstractmethod
    def _read(self) -> float: ...


class Rotary(Controller):
    def start_move(self, angle_rad: float) -> None:
        self._move(math.degrees(angle_rad))

    def read_angle(self) -> float:
        return math.radians(self._read())


class Linear(Controller):
    def start_move(self, position_m: float) -> None:
        self._move(MILLIMETRES.from_si(position_m))

    def read_position(self) -> float:
        return MILLIMETRES.to_si(self._read())
