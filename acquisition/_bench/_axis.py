"""One positioner axis, moved with care: limits, backlash, stalls and lost positions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from chansounder import Diagnostic, InputError, InstrumentError
from chansounder.acquisition._bench._course import RESOLUTION, STALL_S, START_S, STILL, Homing, Move
from chansounder.acquisition._bench._drive import Drive
from chansounder.acquisition._bench._environment import Environment
from chansounder.acquisition._campaign._planned_axis import PlannedAxis
from chansounder.instruments import PositionLostError
from chansounder.instruments._internal import LostReplyError, NoReplyError, Wiring

_LEAST_HOMING_S = 300.0


class Axis(Drive):
    def __init__(
        self, planned: PlannedAxis, driver: Any, wiring: Wiring, environment: Environment
    ) -> None:
        super().__init__(planned, driver, wiring)
        self.reading: float | None = None
        """Where it last stood still, and was believed."""
        self.doubted = False
        """It reads zero after a lost reply: as it should, and as it would after a restart."""
        self.timed_out = False
        """Its last failure left the connection standing, which a restart hardly would."""
        self.off_zero = False
        """Its controller restarted while the antenna stood away from zero."""
        self.blocked: InstrumentError | None = None
        """Why it is not to be moved again."""
        self.watch: Callable[[float], object] | None = None
        """Called with each reading of a move. It may raise, and halt."""
        self.siblings: list[Axis] = []
        """The other axes of a controller that moves one at a time, and homes them all."""
        self._environment = environment
        self._target: float | None = None
        self._legs: list[float] = []
        self._move: Move | None = None
        self._stance: Move | None = None
        """While it must stand still: a move that has reached its goal."""
        self._left_elsewhere = False
        self._failure: InstrumentError | None = None
        self._unraised = self._only_lost_a_reply = self._marked = self._ran_away = False
        self._failed_at: float | None = None

    @property
    def is_at_a_known_place(self) -> bool:
        return not (self.lost or self.doubted or self._legs or self.reading is None)

    @property
    def under_way(self) -> bool:
        return bool(self._legs)

    def heads_for(self, target: float) -> bool:
        """Whether it is there or on its way."""
        return target == self._target

    def connect(self) -> str:
        """Identify it, stop it if it is on the move, and ask how far and how fast it may go."""
        identity: str = self.driver.connect()
        if abandoned := self.store.read("moving"):
            self.driver.stop()
        # By its readings, since asking whether it moves would clear the faults of some.
        before = self._glance()
        self._environment.pause(0.1)
        if abs(self._glance() - before) > STILL:
            self.halt()
            self._wiring.note(self.warning("axis-was-moving", "was moving, and has been stopped"))
        if abandoned:
            self.store.write("moving")
        self._left_elsewhere = any(self.store.read("reading"))
        self.off_zero = bool(self.position_doubt()) and self._left_elsewhere
        self._ask_limits()
        return identity

    def start(self, target: float, approach: int = 0) -> None:
        """Begin a move, unless it is there or on its way. `approach` is a scan's own choice."""
        if self.heads_for(target):
            return
        planned, (low, high) = self.planned, self.planned.limits
        if not low <= target <= high:
            raise InputError(
                f"{planned.instrument!r} may not go to {self._show(target)}: its "
                f"limits_{self._unit.name} are {low:g} to {high:g}."
            )
        self.land()
        self.finish()
        with self._exchange():
            self._require_fit()
            approach, legs = planned.stated_approach or approach, [target]
            # With no move behind us, the play may be on either side.
            if approach and (self._target is None or (target - self._latest) * approach < 0):
                run_up = min(max(target - approach * planned.overshoot, low), high)
                legs = [run_up, target] if run_up != target else legs
            self._set_out(legs)
            self.driver.start_move(self._unit.to_si(legs[0]))

    def finish(self) -> None:
        finish_moves([self], self._environment)

    def poll(self) -> bool:
        """Look at its move once. Returns whether that goes on."""
        with self._exchange():
            if (move := self._move) is None:
                return False
            moving, value = self.driver.is_moving(), self._read_on_course(move)
            if not moving and abs(value - move.goal) <= move.tolerance:
                self.reading, self._move = value, None
                del self._legs[0]
                if self._legs:
                    self._set_out(self._legs)
                    self.driver.start_move(self._unit.to_si(self._legs[0]))
                else:
                    self._failed_at = None
            elif move.is_overdue(value, moving, self._environment.now()):
                what = f"{'stalled' if moving else 'stopped'} at {self._show(move.last)}"
                problem = f"{what} on its way to {self._show(move.goal)}"
                raise self._failed_to(problem, "Look for an obstruction")
            elif self.watch is not None:
                self.watch(value)
            return self.under_way

    @contextmanager
    def standing(self) -> Iterator[None]:
        """It is supervised during the block, and must then still be where it arrived."""
        arrived = self.reading or 0.0
        self._stance = Move(self.planned, arrived, arrived)
        try:
            yield
        finally:
            self._stance = None
        with self._exchange():
            if not abs((value := self.read()) - arrived) <= self.planned.tolerance:
                raise self._error(f"went from {arrived:g} to {self._show(value)} by itself")

    def supervise(self) -> None:
        """From another thread: read an axis that nobody attends to. Our next call raises for it."""
        with self.lock:
            # A slow controller that is kept busy would hold up the move after the sweep.
            respite_s = 0 if self._move else 5 * self.planned.options.exchange_s
            if (course := self._move or self._stance) and self._is_unread(respite_s):
                try:
                    with self._exchange():
                        self._read_on_course(course)
                except InstrumentError:
                    self._unraised = True
                    if self.blocked:
                        self._wiring.note(Diagnostic("axis-ran-away", str(self.blocked), "warning"))

    def top_speed(self) -> float:
        """The controller's ordinary speed."""
        self.land()
        with self._exchange():
            return self._unit.from_si(self.driver.prepare())

    def kick_off(self, goal: float, speed: float) -> None:
        """Begin a steady move, which `land` ends."""
        self._speeds = [self.top_speed(), speed]
        self.store.write("speeds", *self._speeds)
        with self._exchange():
            self._require_fit()
            self._set_out([goal])
            self.driver.kick_off(self._unit.to_si(goal), self._unit.to_si(speed))

    def read_in_motion(self) -> float:
        with self._exchange():
            return self._read_on_course(self._move)

    def fail(self, problem: str) -> NoReturn:
        """For a steady move that went wrong. The controller's own account comes first."""
        with self._exchange():
            self.driver.is_moving()
            raise self._failed_to(problem, "Look for an obstruction, and check its acceleration")

    def land(self) -> bool:
        """End a steady move, if there is one, be it of a run that was killed. Returns whether."""
        if not self._speeds:
            return False
        with self._exchange():
            self.driver.stop()
            if self._failure:
                return True  # Whether its reading can be believed is for `recover` to say.
            value = self._stand_still(STALL_S, self._move)
            if not self._is_believable(value, False):
                raise self._loss()
            self.forget_move(value)
            self._restore_speed()
        return True

    def recover(self) -> None:
        """After a failure of its own, return to a standstill at a reading that is believed."""
        if (failure := self._failure) is None:
            return
        if self.blocked:
            raise self.blocked
        # If it cannot be reached now, more has happened than one lost reply.
        value, mildly = None, self._only_lost_a_reply
        self._only_lost_a_reply = self._unraised = False
        with self.lock, suppress(PositionLostError):
            # Stopping first, because some controllers answer little while they move.
            self.order_stop()
            self.driver.connect()
            self.driver.stop()
            here = self.read()
            value = self._stand_still(STALL_S, Move(self.planned, here, [*self._legs, here][0]))
        self.lost = self.lost or value is None or not self._is_believable(value, mildly)
        if value is not None and self._legs and not self.lost:
            # Two failed moves that end at one place have met something; more could do harm.
            earlier, self._failed_at = self._failed_at, value
            off_target = abs(value - self._legs[0]) > self.planned.tolerance
            if earlier is not None and abs(value - earlier) < RESOLUTION and off_target:
                self.blocked = self._error(f"cannot get past {self._show(value)}", after=failure)
        self.forget_move(value)
        if self.lost and not self.planned.options.home_after_reset:
            self.blocked = self._loss(failure)
        if self.blocked:
            raise self.blocked
        if self.lost:
            self.home()
        self._failure = None

    def home(self) -> None:
        planned = self.planned
        for axis in (self, *self.siblings):
            axis.forget_move(None)
        with self._exchange():
            # The counter of an axis that ran away is all that keeps it from doing so again.
            origin = self._glance()
            doubt = (self.lost and not self._ran_away) or self.position_doubt()
            # A controller that has restarted reads zero, wherever the antenna is.
            plausible = abs(origin) >= STILL and planned.allows(origin)
            trusted = not doubt and (plausible or planned.capabilities.knows_reference)
            search = Homing(planned, origin, trusted)
            self._mark_moving()
            self.driver.start_homing()
            readings, begun_s = [], self._environment.now() + START_S
            while self._environment.now() < begun_s:
                readings.append(self._watch_for_a_moment(search))
            # A long rail homes at a fraction of its speed.
            crossing_s = (planned.limits[1] - planned.limits[0]) / planned.speed
            rest = self._stand_still(max(_LEAST_HOMING_S, 10 * crossing_s), search)
            stirred = any(abs(value - origin) > STILL for value in (*readings, rest))
            if not (stirred or self._is_surely_home(rest)):
                problem = f"did nothing when told to home, and still reads {self._show(rest)}"
                raise self._failed_to(problem, "Check that its motor is on, and how it homes")
            self._accept_zero()
        for sibling in self.siblings:
            sibling.at_mark = True

    def zero(self) -> None:
        self.driver.set_zero()
        self._accept_zero()

    def halt(self) -> None:
        """Stop, and see that it has. For any thread."""
        # Not for long, since whoever has the lock may be held up.
        locked = self.lock.acquire(timeout=1)
        try:
            self.forget_move(self._brake())
            self.store.write("moving")
            self._marked = self._unraised = False
            with suppress(InstrumentError):
                self._restore_speed()
        finally:
            if locked:
                self.lock.release()

    def forget_move(self, reading: float | None) -> None:
        self.reading, self._target, self._legs, self._move = reading, None, [], None

    def _is_surely_home(self, reading: float) -> bool:
        """Although it has not stirred. A controller that has restarted reads zero anywhere."""
        can = self.planned.capabilities
        if can.moves_in_turn:
            return True  # A board that homes all its axes at once may have done so already.
        believed = can.knows_reference or can.needs_hands or not (self.lost or self._left_elsewhere)
        return believed and abs(reading) <= self.planned.tolerance

    def _accept_zero(self) -> None:
        self.forget_move(self.read())
        self.lost = self.doubted = self.off_zero = self._left_elsewhere = self._ran_away = False
        self.at_mark = True
        self._ask_limits()

    def _require_fit(self) -> None:
        if self.blocked:
            raise self.blocked
        if problem := self.refusal():
            raise InputError(problem)
        if self.reading is None:
            self.reading = self._latest

    def _set_out(self, legs: list[float]) -> None:
        self._mark_moving()
        self._target, self._legs, self.at_mark = legs[-1], legs, False
        self._move = Move(self.planned, self._latest, legs[0])

    def _mark_moving(self) -> None:
        if not self._marked:
            self.store.write("moving", 1)
            self._marked = True

    def _read_on_course(self, course: Move | Homing | None) -> float:
        value = self._glance() if isinstance(course, Homing) else self.read()
        # Exactly zero is a controller that has restarted, which `recover` deals with.
        if course is None or abs(value) < STILL or not (problem := course.strays(value)):
            return value
        was_lost, self.blocked = self.lost, self._error(problem)
        rest, error = self._brake(), self.blocked
        # A board that homes all its axes at once cannot be read meanwhile.
        watched = (
            self.planned.options.home_after_reset and not self.planned.capabilities.moves_in_turn
        )
        may_home = watched and self._failed_at is None
        if isinstance(course, Move) and self.lost and not was_lost:
            # Its counter has been reset, which explains the reading.
            error, self.blocked = self._loss(), None
        elif isinstance(course, Move) and may_home and self.planned.allows(rest):
            # Homing may mend it: once, and only from within the limits.
            self.lost, self.blocked, self._failed_at = True, None, rest
            self._ran_away = True
        raise error

    def _stand_still(self, patience_s: float, course: Move | Homing | None) -> float:
        deadline = self._environment.now() + patience_s
        while self.driver.is_moving():
            if self._environment.now() > deadline:
                raise self._error(
                    "does not come to rest. Look at its motor, and switch it off if need be"
                )
            self._watch_for_a_moment(course)
        return self.read()

    def _watch_for_a_moment(self, course: Move | Homing | None) -> float:
        value = self._read_on_course(course)
        if self.watch is not None:
            self.watch(value)
        self._environment.sleep(0.05)
        return value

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
        self.doubted = only_lost_a_reply and not self.planned.options.home_after_reset
        return self.doubted

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        """An axis that fails is told to stop at once, since nobody is reading it any more."""
        with self.lock:
            if self._unraised and self._failure:
                self._unraised = False
                raise self._failure
            try:
                yield
            except InstrumentError as error:
                self._failure, self._move, self._stance = error, None, None
                self._only_lost_a_reply = isinstance(error, LostReplyError)
                self.timed_out = isinstance(error, NoReplyError)
                self.lost = self.lost or isinstance(error, PositionLostError)
                self.order_stop()
                raise

    def _loss(self, cause: InstrumentError | None = None) -> InstrumentError:
        if isinstance(cause, PositionLostError):
            return cause
        problem = f"has lost its position. {self.planned.remedy}"
        return self._error(problem, PositionLostError, after=cause or "")


def finish_moves(axes: Sequence[Axis], environment: Environment) -> None:
    """Wait for their moves to end on target, reading each of them all the while."""
    started_s = environment.now()
    while axes := [axis for axis in axes if axis.poll()]:
        environment.sleep(min(0.003 + 0.01 * (environment.now() - started_s), 0.05))
