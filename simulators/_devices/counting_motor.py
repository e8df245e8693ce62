"""A motor as a stage's controller sees it: in whole counts, which mean nothing until homed."""

from chansounder.instruments._internal import in_own_unit
from chansounder.simulators._motor import Motor


class CountingMotor:
    def __init__(self, motor: Motor) -> None:
        self.motor, self.per_unit = motor, float(in_own_unit(motor.options, "counts_per_{}"))
        self.referenced = True
        self.homing = False
        self._under_way = False

    def read(self) -> int:
        return round(self.motor.read() * self.per_unit)

    def move_to(self, counts: int, counts_per_s: float = 0) -> None:
        self.motor.move_to(counts / self.per_unit, counts_per_s / self.per_unit)
        self.homing, self._under_way = False, True

    def home(self) -> None:
        if self.motor.home():
            self.referenced, self.homing, self._under_way = False, True, True

    def relabel(self, counts: int) -> None:
        self.motor.relabel(counts / self.per_unit)

    def stop(self, at_once: bool) -> None:
        (self.motor.stop if at_once else self.motor.heed_stop)()
        if not self.motor.moving:
            self.homing = self._under_way = False

    def was_reset(self) -> bool:
        if reset := self.motor.was_reset():
            self.referenced = self.homing = self._under_way = False
        return reset

    def has_just_arrived(self) -> bool:
        """True once for each move that has run to its end."""
        self.motor.busy()
        if not self._under_way or self.motor.moving:
            return False
        self.referenced |= self.homing
        self.homing = self._under_way = False
        return True
