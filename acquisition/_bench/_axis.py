"""One positioner axis, moved with care: limits, backlash, stalls and lost positions."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, cast

from chansounder import InputError, InstrumentError
from chansounder.acquisition._bench._environment import Environment
from chansounder.acquisition._bench._ledger import remember_speeds, remembered_speeds
from chansounder.acquisition._campaign._planned_axis import PlannedAxis
from chansounder.instruments import (
    ContinuousPositioner,
    LinearPositioner,
    Positioner,
    PositionLostError,
)
from chansounder.instruments._internal import LostReplyError, NoReplyError

# Some controllers report idle for a moment after a move is ordered.
_START_S = 1.5
# Longer than any controller's ramp from rest.
_STALL_S = 5.0
_LEAST_HOMING_S = 300.0
# For the stop's way over the wire, and a controller's own delay.
_BRAKING_MARGIN_S = 0.3
STILL = 0.005
"""In degrees or millimetres: above an encoder's flicker, and below any step of a scan."""
# Just over half of what the coarsest controller resolves, 0.1 deg.
_RESOLUTION = 0.06


class Axis:
    """Values here are the controller's own degrees or millimetres, as `planned.unit` says."""

    def __init__(
        self, planned: PlannedAxis, driver: Positioner | LinearPositioner, world: Environment
    ) -> None:
        self.planned, self.driver = planned, driver
        self.reading: float | None = None
        """Where it last stood still, and was believed."""
        self.lost = False
        self.doubted = False
        """It reads zero after a lost reply: as it should, and as it would after a restart."""
        self.timed_out = False
        """Its last failure left the connection standing, which a restart hardly would."""
        self.off_zero = False
        """Its controller restarted while the antenna stood away from zero."""
        self.watch: Callable[[float | None], object] | None = None
        """Called all through a move, with the reading if it can be read. It may raise, and halt."""
        self.siblings: list[Axis] = []
        """The other axes of a controller that moves one at a time, and homes them all."""
        self._options, self._world, self._show = planned.options, world, planned.show
        self._to_si, self._from_si = planned.unit.to_si, planned.unit.from_si
        self._target: float | None = None
        self._legs: list[float] = []
        self._failed = self._blocked = self._only_lost_a_reply = False
        self._stuck_at: float | None = None
        self._continuous = cast(ContinuousPositioner, driver)
        self._speeds = None
        """The ordinary speed and a steady move's, until the former is restored."""
        if isinstance(driver, ContinuousPositioner):
            self._speeds = remembered_speeds(self._options)

    @property
    def beyond_recovery(self) -> bool:
        return self._blocked or (self.lost and not self._options.home_after_reset)

    @property
    def is_at_a_known_place(self) -> bool:
        return not (self.lost or self.doubted or self._legs or self.reading is None)

    def heads_for(self, target: float) -> bool:
        """Whether it is there or on its way."""
        return target == self._target

    def start(self, target: float) -> None:
        """Begin a move, unless the axis is there or on its way."""
        if self.heads_for(target):
            return
        low, high = self.planned.limits
        if not low <= target <= high:
            raise InputError(
                f"{self.planned.instrument!r} may not go to {self._show(target)}: its "
                f"limits_{self.planned.unit.name} are {low:g} to {high:g}."
            )
        self.land()
        self.finish()
        with self._noting_failure():
            if self.reading is None:
                self.reading = self.read()
            approach, legs = self.planned.approach, [target]
            # With no move behind us, the play may be on either side.
            if approach and (self._target is None or (target - self.reading) * approach < 0):
                run_up = target - approach * self.planned.overshoot
                legs.insert(0, min(max(run_up, low), high))
            self._target, self._legs = target, legs
            self.driver.start_move(self._to_si(legs[0]))

    def finish(self) -> bool:
        """Wait for the move to end on target. Returns whether there was one."""
        moved = bool(self._legs)
        with self._noting_failure():
            while self._legs:
                self.reading = self._arrive(self._legs[0])
                del self._legs[0]
                self._stuck_at = None
                if self._legs:
                    self.driver.start_move(self._to_si(self._legs[0]))
        return moved

    def top_speed(self) -> float:
        """The controller's ordinary speed."""
        self.land()
        with self._noting_failure():
            return self._from_si(self._continuous.prepare())

    def kick_off(self, goal: float, speed: float) -> None:
        """Begin a steady move, which `land` ends."""
        self._speeds = self.top_speed(), speed
        remember_speeds(self._options, self._speeds)
        self._target, self._legs = goal, [goal]
        with self._noting_failure():
            self._continuous.kick_off(self._to_si(goal), self._to_si(speed))

    def read_in_motion(self) -> float:
        with self._noting_failure():
            return self.read()

    def fail(self, problem: str) -> NoReturn:
        """For a steady move that went wrong. The controller's own account comes first."""
        with self._noting_failure():
            self.driver.is_moving()
            raise self._error(f"{problem}. Look for an obstruction, and check its acceleration")

    def land(self) -> bool:
        """End a steady move, if there is one, be it of a run that was killed. Returns whether."""
        if self._speeds is None:
            return False
        with self._noting_failure():
            self.driver.stop()
            if self._failed:
                return True  # Whether its reading can be believed is for `recover` to say.
            value = self._stand_still(_STALL_S)
            if not self._is_believable(value, False):
                raise self._error("has lost its position. Home or zero it", PositionLostError)
            self._forget_move(value)
            self._restore_speed()
        return True

    def _restore_speed(self) -> None:
        if self._speeds is not None:
            ordinary, steady = map(self._to_si, self._speeds)
            # Any other speed is one that somebody has chosen since.
            present = self._continuous.prepare()
            if any(math.isclose(present, known, rel_tol=0.02) for known in (steady, ordinary)):
                self._continuous.complete(ordinary)
            self._speeds = None
            remember_speeds(self._options, None)

    def read(self) -> float:
        # By the options, since a rotary driver may have a `read_position` of its own.
        if self.planned.is_linear:
            return self._from_si(cast(LinearPositioner, self.driver).read_position())
        return self._from_si(cast(Positioner, self.driver).read_angle())

    def position_doubt(self) -> str | None:
        """Why its driver distrusts the present reading, if it does."""
        doubt: str | None = getattr(self.driver, "position_doubt", lambda: None)()
        return doubt

    def verify(self) -> None:
        """Raise unless the axis still stands where it arrived."""
        with self._noting_failure():
            value = self.read()
            if abs(value - (self.reading or 0)) > self.planned.tolerance:
                raise self._error(f"went from {self.reading:g} to {self._show(value)} by itself")

    def recover(self) -> None:
        """After any failure on the bench, return to a standstill at a reading that is believed."""
        if not self._failed:
            with suppress(InstrumentError):
                self.land()
                self.finish()
        if not self._failed:
            return
        # If it cannot be reached now, more has happened than one lost reply.
        value, mildly, self._only_lost_a_reply = None, self._only_lost_a_reply, False
        with suppress(PositionLostError):
            value = self._reconnect()
        self.lost = self.lost or value is None or not self._is_believable(value, mildly)
        if value is not None and self._legs and not self.lost:
            self._refuse_to_ram(value)
        self._forget_move(value)
        if self.lost and not self._options.home_after_reset:
            raise self._error("has lost its position. Home or zero it", PositionLostError)
        if self.lost:
            self.home()
        self._failed = False

    def home(self) -> None:
        for sibling in self.siblings:
            sibling.forget_place()
        self.driver.start_homing()
        self._world.sleep(_START_S)
        # A long rail homes at a fraction of its speed.
        crossing_s = (self.planned.limits[1] - self.planned.limits[0]) / self.planned.speed
        self._forget_move(self._stand_still(max(_LEAST_HOMING_S, 10 * crossing_s)))
        self.lost = self.doubted = self.off_zero = False

    def forget_place(self) -> None:
        """It is about to be moved for another's sake. If it was lost, it still is."""
        self._forget_move(None)

    def zero(self) -> None:
        self.driver.set_zero()
        self._forget_move(self.read())
        self.lost = self.doubted = self.off_zero = False

    def halt(self) -> None:
        """Stop, and see that it has. An axis that does not even slow down is told more harshly."""
        travel, ignored = math.inf, 0
        for _ in range(30):
            (getattr(self.driver, "abort", self.driver.stop) if ignored else self.driver.stop)()
            earlier, (at_rest, travel) = travel, self._watch_braking()
            if at_rest:
                with suppress(InstrumentError):
                    self._restore_speed()
                return
            ignored += travel >= 0.9 * earlier
            if ignored > 2:
                break
        raise self._error("ignores the order to stop. Switch it off")

    def _watch_braking(self) -> tuple[bool, float]:
        """Whether it came to rest in the time that braking takes, and how far it went."""
        braking_s = self.planned.speed / self.planned.acceleration
        deadline, values = time.monotonic() + braking_s + _BRAKING_MARGIN_S, list[float]()
        while len(values) < 2 or time.monotonic() < deadline:
            try:
                moving = self.driver.is_moving()
            except InstrumentError as fault:
                # Two equal readings will have to do. On a dead connection, the first one fails.
                self.lost = self.lost or isinstance(fault, PositionLostError)
                moving = False
                time.sleep(0.1)
            values.append(self.read())
            if len(values) > 1 and not moving and abs(values[-1] - values[-2]) <= STILL:
                self._forget_move(values[-1])
                return True, 0.0
            if len(values) > 1:
                time.sleep(0.02)
        return False, abs(values[-1] - values[0])

    def _reconnect(self) -> float:
        # Stopping first, because some controllers answer little while they move.
        with suppress(InstrumentError):
            self.driver.stop()
        self.driver.connect()
        self.driver.stop()
        return self._stand_still(_STALL_S)

    def _refuse_to_ram(self, value: float) -> None:
        """Two failed moves that end at one place have met something; more could do harm."""
        earlier, self._stuck_at = self._stuck_at, value
        on_target = abs(value - self._legs[0]) <= self.planned.tolerance
        if earlier is not None and abs(value - earlier) < _RESOLUTION and not on_target:
            self._blocked = True
            raise self._error(f"cannot get past {self._show(value)}. Look for an obstruction")

    def _forget_move(self, reading: float | None) -> None:
        self.reading, self._target, self._legs = reading, None, []

    def _is_believable(self, value: float, only_lost_a_reply: bool) -> bool:
        if self.reading is None:
            return True
        way, slack = [self.reading, *self._legs[:1]], self.planned.tolerance
        if not min(way) - slack <= value <= max(way) + slack:
            return False
        # A controller that restarts in mid-move reads exactly zero, wherever the antenna is.
        if not self._legs or (abs(value) >= STILL and not self.position_doubt()):
            return True
        # So does one whose move began or ended there.
        if all(abs(end - value) > slack for end in way):
            return False
        if getattr(self.driver, "reports_resets", False):
            return True
        self.doubted = only_lost_a_reply and not self._options.home_after_reset
        return self.doubted

    def _stand_still(self, patience_s: float) -> float:
        deadline = self._world.now() + patience_s
        while self.driver.is_moving():
            if self._world.now() > deadline:
                raise self._error(
                    "does not come to rest. Look at its motor, and switch it off if need be"
                )
            if self.watch is not None:
                self.watch(None)
            self._world.sleep(0.05)
        return self.read()

    def _arrive(self, goal: float) -> float:
        last = self.reading or 0.0
        # A step smaller than the tolerance must not pass for done before it has begun.
        tolerance = min(self.planned.tolerance, max(abs(goal - last) / 2, _RESOLUTION))
        started = progressed = looked = self._world.now()
        longest_s = 60 + 20 * abs(goal - last) / self.planned.speed
        while True:
            moving, now = self.driver.is_moving(), self._world.now()
            if not moving or now - looked > 1 or self.watch:
                value, looked = self.read(), now
                if not moving and abs(value - goal) <= tolerance:
                    return value
                if self.watch is not None:
                    self.watch(value)
                if abs(value - last) > STILL:
                    last, progressed = value, now
            if now - progressed > (_STALL_S if moving else _START_S) or now - started > longest_s:
                what = "stalled" if moving else "stopped"
                raise self._error(
                    f"{what} at {self._show(last)} on its way to {self._show(goal)}. "
                    "Look for an obstruction"
                )
            self._world.sleep(min(0.003 + 0.01 * (now - started), 0.05))

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            self._failed, self._only_lost_a_reply = True, isinstance(error, LostReplyError)
            self.timed_out = isinstance(error, NoReplyError)
            self.lost = self.lost or isinstance(error, PositionLostError)
            raise

    def _error(self, problem: str, kind: type[InstrumentError] = InstrumentError) -> Exception:
        return kind(f"Positioner {self.planned.instrument!r} {problem}.")
