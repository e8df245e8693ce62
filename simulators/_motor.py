"""A simulated axis: the controller's counter, and where the antenna really is."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from chansounder._internal import FloatArray
from chansounder.acquisition._internal import PlannedAxis, SimulationTable
from chansounder.instruments._internal import AxisOptions, in_own_unit
from chansounder.simulators._clock import Clock
from chansounder.simulators._faults import Faults

_LATE_BUSY_S = 0.4
_SHARE_BEFORE_A_FAULT = 0.4
_WITHOUT_END = 1e5


@dataclass(frozen=True)
class _Move:
    """A trapezoid of speed."""

    origin: float
    goal: float
    start_s: float = 0.0
    ramp_s: float = 0.0
    cruise_s: float = 0.0
    ripple: float = 0.0
    """Of the speed, during the cruise."""
    ripples: int = 1

    @property
    def end_s(self) -> float:
        return self.start_s + 2 * self.ramp_s + self.cruise_s

    def place(self, time_s: float) -> float:
        return self.goal if time_s >= self.end_s else float(self.places(np.array(time_s)))

    def places(self, time_s: FloatArray) -> FloatArray:
        if self.origin == self.goal:
            return np.full(time_s.shape, self.goal)
        ramp_s, cruise_s, elapsed_s = self.ramp_s, self.cruise_s, time_s - self.start_s
        speeding = np.clip(elapsed_s, 0, ramp_s)
        cruising = np.clip(elapsed_s - ramp_s, 0, cruise_s)
        braking = np.clip(elapsed_s - ramp_s - cruise_s, 0, ramp_s)
        covered_s = (speeding**2 - braking**2) / (2 * ramp_s) + cruising + braking
        if self.ripple and cruise_s:
            rate = 2 * np.pi * self.ripples / cruise_s
            covered_s = covered_s + self.ripple * np.sin(rate * cruising) / rate
        moved = self.origin + (self.goal - self.origin) * covered_s / (ramp_s + cruise_s)
        return np.where(time_s >= self.end_s, self.goal, moved)


class Motor:
    """Values are the controller's degrees or millimetres; `actual` and `path` give the room's."""

    def __init__(
        self,
        name: str,
        options: AxisOptions,
        simulation: SimulationTable,
        clock: Clock,
        faults: Faults,
    ) -> None:
        self.name, self.options, self.axis = name, options, PlannedAxis(name, options)
        self._backlash, self._scatter = simulation.backlash_deg, simulation.pointing_jitter_deg
        if self.axis.is_linear:
            self._backlash, self._scatter = simulation.backlash_mm, simulation.position_jitter_mm
        self._simulation, self._clock, self._faults = simulation, clock, faults
        self.strikes = partial(faults.strikes, instrument=name)
        self.suffers = partial(faults.suffers, instrument=name)
        self._rng = np.random.default_rng([simulation.seed, 2, *name.encode()])
        start = min(max(0.0, self.axis.limits[0]), self.axis.limits[1])
        self._move = _Move(start, start)
        self._counter_zero = 0.0
        self._play = self._jitter = 0.0
        self._stalled = False
        self.at_limit = False

    @property
    def end_s(self) -> float:
        return self._move.end_s

    @property
    def moving(self) -> bool:
        return self._stalled or self._clock.now() < self._move.end_s

    def travel(self, usual: float) -> tuple[float, float]:
        """The controller's own limits: at least this far to either side of zero."""
        low, high = self.axis.limits
        if self.suffers("short-travel"):
            return low, (low + high) / 2
        return min(low, -usual), max(high, usual)

    @property
    def top_speed(self) -> float:
        return self.axis.speed / 4 if self.suffers("low-top-speed") else math.inf

    def actual(self, time_s: float) -> float:
        return float(self.path(np.array(time_s)))

    def path(self, time_s: FloatArray) -> FloatArray:
        shaft = self._move.places(time_s)
        return self.axis.zero + self.axis.sign * (shaft + self._play_at(shaft) + self._jitter)

    def move_to(self, counter: float, speed: float | None = None) -> None:
        self.stop()
        origin, goal, start_s = self._move.goal, counter + self._counter_zero, self._clock.now()
        for kind, way in (("runaway", -1), ("overrun", 1)):
            if goal != origin and self.strikes(kind):
                goal = origin + way * math.copysign(_WITHOUT_END, goal - origin)
                self._faults.running_away.add(self.name)
        if goal == origin:
            return
        if self.strikes("late-busy"):
            start_s += _LATE_BUSY_S
        if self._meets_fault():
            goal = origin + _SHARE_BEFORE_A_FAULT * (goal - origin)
        distance, acceleration = abs(goal - origin), self.axis.acceleration
        top = min(speed or self.axis.speed, self.top_speed, math.sqrt(distance * acceleration))
        ramp_s = top / acceleration
        cruise_s, simulation = max(distance / top - ramp_s, 0), self._simulation
        ripples = max(round(cruise_s / simulation.speed_ripple_period_s), 1)
        ripple = simulation.speed_ripple_percent / 100
        self._move = _Move(origin, goal, start_s, ramp_s, cruise_s, ripple, ripples)
        self._jitter = self._rng.normal(0, self._scatter)

    def stop(self) -> None:
        self._put_at(self._move.place(self._clock.now()))

    def heed_stop(self) -> None:
        """The controller's ordinary stop command."""
        if not (self.moving and self.strikes("stop-ignored")):
            self.stop()

    def busy(self) -> bool:
        """What the controller would say."""
        self._let_time_pass()
        return self.moving and self._clock.now() >= self._move.start_s

    def read(self) -> float:
        self._let_time_pass()
        return self._move.place(self._clock.now()) - self._counter_zero

    def relabel(self, counter: float) -> None:
        self.stop()
        self._counter_zero = self._move.goal - counter

    def home(self) -> bool:
        """Returns whether it has set out."""
        if self.strikes("homing-ignored"):
            return False
        self._counter_zero = 0.0
        self.move_to(0.0)
        return True

    def turn_by_hand(self, value: float) -> None:
        self._counter_zero = 0.0
        self._put_at(value)

    def was_reset(self) -> bool:
        """Let a pending reset strike: the counter restarts from 0, wherever the antenna is."""
        if reset := self.strikes("position-reset"):
            self.relabel(0.0)
        return reset

    def _meets_fault(self) -> bool:
        self._stalled = self.strikes("stall")
        self.at_limit = self.strikes("hit-limit")
        return self._stalled or self.at_limit or self.strikes("stop-short")

    def _put_at(self, shaft: float) -> None:
        self._play = float(self._play_at(np.array(shaft)))
        self._move, self._stalled = _Move(shaft, shaft), False
        self._faults.running_away.discard(self.name)

    def _play_at(self, shaft: FloatArray) -> FloatArray:
        """The antenna stays put until the gears have crossed their gap."""
        half = self._backlash / 2
        return np.clip(self._play - (shaft - self._move.origin), -half, half)

    def _let_time_pass(self) -> None:
        now = self._clock.now()
        # The move of a continuous scan began before the sweep that arms a fault.
        if self._clock.strict and now < self._move.end_s and self._meets_fault():
            stalled = self._stalled
            self.stop()
            self._stalled = stalled
        if not self._faults.running_away:
            self._clock.skip_to(now + 0.05 if now < self._move.start_s else self._move.end_s)


class CountingMotor:
    """As a stage's controller sees it: in whole counts, which mean nothing until homed."""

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
