"""One positioner axis, moved with care: limits, backlash, stalls and lost positions."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn, cast

from chansounder import InputError, InstrumentError
from chansounder.acquisition._bench._environment import Environment
from chansounder.acquisition._bench._ledger import remember_speeds, remembered_speeds
from chansounder.acquisition._campaign._plan import PlannedAxis
from chansounder.instruments import ContinuousPositioner, Positioner, PositionLostError
from chansounder.instruments._internal import LostReplyError, NoReplyError

# Some controllers report idle for a moment after a move is ordered.
_START_S = 1.5
_STALL_S = 5.0
_HOMING_S = 300.0
_BRAKING_MARGIN_S = 0.3
STILL_DEG = 0.005


class Axis:
    """Angles here are the controller's own degrees."""

    def __init__(self, planned: PlannedAxis, driver: Positioner, world: Environment) -> None:
        self.planned, self.driver = planned, driver
        self.reading_deg: float | None = None
        """Where it last stood still, and was believed."""
        self.lost = False
        self.doubted = False
        """It reads zero after a lost reply: as it should, and as it would after a restart."""
        self.timed_out = False
        """Its last failure left the connection standing, which a restart hardly would."""
        self.off_zero = False
        """Its controller restarted while the antenna stood away from zero."""
        self.watch: Callable[[float | None], object] | None = None
        """Called all through a move, with the angle if it can be read. It may raise, and halt."""
        self._options, self._world = planned.options, world
        self._target_deg: float | None = None
        self._legs_deg: list[float] = []
        self._failed = self._blocked = self._only_lost_a_reply = False
        self._stuck_at_deg: float | None = None
        self._continuous = cast(ContinuousPositioner, driver)
        self._speeds_deg_s = None
        """The ordinary speed and a steady move's, until the former is restored."""
        if isinstance(driver, ContinuousPositioner):
            self._speeds_deg_s = remembered_speeds(self._options)

    @property
    def beyond_recovery(self) -> bool:
        return self._blocked or (self.lost and not self._options.home_after_reset)

    @property
    def is_at_a_known_angle(self) -> bool:
        return not (self.lost or self.doubted or self._legs_deg or self.reading_deg is None)

    def start(self, target_deg: float) -> None:
        """Begin a move, unless the axis is there or on its way."""
        if target_deg == self._target_deg:
            return
        low, high = self._options.limits_deg
        if not low <= target_deg <= high:
            raise InputError(
                f"{self.planned.instrument!r} may not go to {target_deg:g} deg: its limits_deg are "
                f"{low:g} to {high:g}."
            )
        self.land()
        self.finish()
        with self._noting_failure():
            if self.reading_deg is None:
                self.reading_deg = self.read()
            approach, legs = self.planned.approach, [target_deg]
            # With no move behind us, the play may be on either side.
            if approach and (
                self._target_deg is None or (target_deg - self.reading_deg) * approach < 0
            ):
                run_up = target_deg - approach * self._options.overshoot_deg
                legs.insert(0, min(max(run_up, low), high))
            self._target_deg, self._legs_deg = target_deg, legs
            self.driver.start_move(math.radians(legs[0]))

    def finish(self) -> bool:
        """Wait for the move to end on target. Returns whether there was one."""
        moved = bool(self._legs_deg)
        with self._noting_failure():
            while self._legs_deg:
                self.reading_deg = self._arrive(self._legs_deg[0])
                del self._legs_deg[0]
                self._stuck_at_deg = None
                if self._legs_deg:
                    self.driver.start_move(math.radians(self._legs_deg[0]))
        return moved

    def top_speed_deg_s(self) -> float:
        """The controller's ordinary speed."""
        self.land()
        with self._noting_failure():
            return math.degrees(self._continuous.prepare())

    def kick_off(self, goal_deg: float, speed_deg_s: float) -> None:
        """Begin a steady move, which `land` ends."""
        self._speeds_deg_s = self.top_speed_deg_s(), speed_deg_s
        remember_speeds(self._options, self._speeds_deg_s)
        self._target_deg, self._legs_deg = goal_deg, [goal_deg]
        with self._noting_failure():
            self._continuous.kick_off(math.radians(goal_deg), math.radians(speed_deg_s))

    def sight(self) -> float:
        """The angle during a steady move."""
        with self._noting_failure():
            return self.read()

    def fail(self, problem: str) -> NoReturn:
        """For a steady move that went wrong. The controller's own account comes first."""
        with self._noting_failure():
            self.driver.is_moving()
            raise self._error(f"{problem}. Look for an obstruction, and check its acceleration")

    def land(self) -> bool:
        """End a steady move, if there is one, be it of a run that was killed. Returns whether."""
        if self._speeds_deg_s is None:
            return False
        with self._noting_failure():
            self.driver.stop()
            if self._failed:
                return True  # Whether its angle can be believed is for `recover` to say.
            angle = self._stand_still(_STALL_S)
            if not self._is_believable(angle, False):
                raise self._error("has lost its position. Home or zero it", PositionLostError)
            self._forget_move(angle)
            self._restore_speed()
        return True

    def _restore_speed(self) -> None:
        if self._speeds_deg_s is not None:
            ordinary, steady = map(math.radians, self._speeds_deg_s)
            # Any other speed is one that somebody has chosen since.
            present = self._continuous.prepare()
            if any(math.isclose(present, known, rel_tol=0.02) for known in (steady, ordinary)):
                self._continuous.complete(ordinary)
            self._speeds_deg_s = None
            remember_speeds(self._options, None)

    def read(self) -> float:
        return math.degrees(self.driver.read_angle())

    def position_doubt(self) -> str | None:
        """Why its driver distrusts the present reading, if it does."""
        doubt: str | None = getattr(self.driver, "position_doubt", lambda: None)()
        return doubt

    def verify(self) -> None:
        """Raise unless the axis still stands where it arrived."""
        with self._noting_failure():
            angle = self.read()
            if abs(angle - (self.reading_deg or 0)) > self._options.tolerance_deg:
                raise self._error(f"went from {self.reading_deg:g} to {angle:g} deg by itself")

    def recover(self) -> None:
        """After any failure on the bench, return to a standstill at an angle that is believed."""
        if not self._failed:
            with suppress(InstrumentError):
                self.land()
                self.finish()
        if not self._failed:
            return
        # If it cannot be reached now, more has happened than one lost reply.
        angle, mildly, self._only_lost_a_reply = None, self._only_lost_a_reply, False
        with suppress(PositionLostError):
            angle = self._reconnect()
        self.lost = self.lost or angle is None or not self._is_believable(angle, mildly)
        if angle is not None and self._legs_deg and not self.lost:
            self._refuse_to_ram(angle)
        self._forget_move(angle)
        if self.lost and not self._options.home_after_reset:
            raise self._error("has lost its position. Home or zero it", PositionLostError)
        if self.lost:
            self.home()
        self._failed = False

    def home(self) -> None:
        self.driver.start_homing()
        self._world.sleep(_START_S)
        self._forget_move(self._stand_still(_HOMING_S))
        self.lost = self.doubted = self.off_zero = False

    def zero(self) -> None:
        self.driver.set_zero()
        self._forget_move(self.read())
        self.lost = self.doubted = self.off_zero = False

    def halt(self) -> None:
        """Stop, and see that it has. An axis that does not even slow down is told more harshly."""
        travel_deg, ignored = math.inf, 0
        for _ in range(30):
            (getattr(self.driver, "abort", self.driver.stop) if ignored else self.driver.stop)()
            earlier_deg, (at_rest, travel_deg) = travel_deg, self._watch_braking()
            if at_rest:
                with suppress(InstrumentError):
                    self._restore_speed()
                return
            ignored += travel_deg >= 0.9 * earlier_deg
            if ignored > 2:
                break
        raise self._error("ignores the order to stop. Switch it off")

    def _watch_braking(self) -> tuple[bool, float]:
        """Whether it came to rest in the time that braking takes, and how far it went."""
        braking_s = self._options.speed_deg_s / self._options.acceleration_deg_s2
        deadline, angles = time.monotonic() + braking_s + _BRAKING_MARGIN_S, list[float]()
        while len(angles) < 2 or time.monotonic() < deadline:
            try:
                moving = self.driver.is_moving()
            except InstrumentError as fault:
                # Two equal readings will have to do. On a dead connection, the first one fails.
                self.lost = self.lost or isinstance(fault, PositionLostError)
                moving = False
                time.sleep(0.1)
            angles.append(self.read())
            if len(angles) > 1 and not moving and abs(angles[-1] - angles[-2]) <= STILL_DEG:
                self._forget_move(angles[-1])
                return True, 0.0
            if len(angles) > 1:
                time.sleep(0.02)
        return False, abs(angles[-1] - angles[0])

    def _reconnect(self) -> float:
        # Stopping first, because some controllers answer little while they move.
        with suppress(InstrumentError):
            self.driver.stop()
        self.driver.connect()
        self.driver.stop()
        return self._stand_still(_STALL_S)

    def _refuse_to_ram(self, angle: float) -> None:
        """Two failed moves that end at one angle have met something; more could do harm."""
        earlier, self._stuck_at_deg = self._stuck_at_deg, angle
        on_target = abs(angle - self._legs_deg[0]) <= self._options.tolerance_deg
        if earlier is not None and abs(angle - earlier) < 0.05 and not on_target:
            self._blocked = True
            raise self._error(f"cannot get past {angle:g} deg. Look for an obstruction")

    def _forget_move(self, reading_deg: float | None) -> None:
        self.reading_deg, self._target_deg, self._legs_deg = reading_deg, None, []

    def _is_believable(self, angle: float, only_lost_a_reply: bool) -> bool:
        if self.reading_deg is None:
            return True
        way, slack = [self.reading_deg, *self._legs_deg[:1]], self._options.tolerance_deg
        if not min(way) - slack <= angle <= max(way) + slack:
            return False
        # A controller that restarts in mid-move reads exactly zero, wherever the antenna is.
        if not self._legs_deg or (abs(angle) >= STILL_DEG and not self.position_doubt()):
            return True
        # So does one whose move began or ended there.
        if all(abs(end - angle) > slack for end in way):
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
        last = self.reading_deg or 0.0
        # A step smaller than the tolerance must not pass for done before it has begun.
        tolerance = min(self._options.tolerance_deg, max(abs(goal - last) / 2, 0.06))
        started = progressed = looked = self._world.now()
        longest_s = 60 + 20 * abs(goal - last) / self._options.speed_deg_s
        while True:
            moving, now = self.driver.is_moving(), self._world.now()
            if not moving or now - looked > 1 or self.watch:
                angle, looked = self.read(), now
                if not moving and abs(angle - goal) <= tolerance:
                    return angle
                if self.watch is not None:
                    self.watch(angle)
                if abs(angle - last) > STILL_DEG:
                    last, progressed = angle, now
            if now - progressed > (_STALL_S if moving else _START_S) or now - started > longest_s:
                what = "stalled" if moving else "stopped"
                raise self._error(
                    f"{what} at {last:g} deg on its way to {goal:g} deg. Look for an obstruction"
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
