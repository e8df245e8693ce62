"""A positioner's driver as the engine uses it: in its own unit, and with what else it can do."""

import math
import threading
import time
from contextlib import suppress
from typing import Any

from chansounder import Diagnostic, InstrumentError
from chansounder.acquisition._bench._course import STILL
from chansounder.acquisition._bench._position_store import PositionStore
from chansounder.acquisition._campaign._planned_axis import PlannedAxis
from chansounder.instruments import ContinuousPositioner, PositionLostError
from chansounder.instruments._internal import LostReplyError, Wiring

# For the stop's way over the wire, and a controller's own delay.
_BRAKING_MARGIN_S = 0.3
# The measuring thread reads a moving axis every 50 ms, and a GRBL board may be read every 0.2 s.
_UNREAD_S = 0.3


class Drive:
    """Values here are the controller's own degrees or millimetres, as `planned.unit` says."""

    def __init__(self, planned: PlannedAxis, driver: Any, wiring: Wiring) -> None:
        self.planned, self.driver, self.store = planned, driver, PositionStore(planned.options)
        self.lock = threading.RLock()
        """Held while talking to its controller, whose axes share one."""
        self.lost = False
        self.at_mark = False
        """It has just been homed or zeroed, and may move from there whatever its limits are."""
        self._wiring, self._show, self._unit = wiring, planned.show, planned.unit
        self._latest, self._read_s = 0.0, -math.inf
        self._speeds = self.store.read("speeds") if isinstance(driver, ContinuousPositioner) else []

    def _is_unread(self, respite_s: float = 0) -> bool:
        return time.monotonic() - self._read_s > _UNREAD_S + respite_s

    def read(self) -> float:
        # By the options, since a rotary driver may have a `read_position` of its own.
        read = self.driver.read_position if self.planned.is_linear else self.driver.read_angle
        with self.lock:
            self._latest, self._read_s = self._unit.from_si(read()), time.monotonic()
            return self._latest

    def position_doubt(self) -> str | None:
        """Why its driver distrusts the present reading, if it does."""
        return self.driver.position_doubt() if hasattr(self.driver, "position_doubt") else None

    def refusal(self) -> Diagnostic | None:
        """Why it may not be moved from where it stands, if there is a reason."""
        planned = self.planned
        if problem := planned.beyond_travel():
            return self.warning("limits-beyond-travel", problem)
        value = self.read() if self._is_unread() or self.at_mark else self._latest
        if planned.allows(value) or planned.capabilities.needs_hands or self.at_mark:
            return None
        if planned.capabilities.knows_reference and self.position_doubt():
            return None  # The reading means nothing, and the driver says so.
        return self.warning(
            "axis-outside-limits",
            f"stands at {self._show(value)}, outside its {planned.limits_text}. If that is true, "
            f"see to its cables, and widen the limits to jog it back. If not: {planned.remedy}",
        )

    def order_stop(self) -> None:
        """On a fresh connection if need be, and without waiting for anything."""
        with suppress(InstrumentError), self._wiring.stopping(1):
            self.driver.stop()

    def warning(self, code: str, problem: str) -> Diagnostic:
        text = str(self._error(problem))
        return Diagnostic(code, text, "warning", instrument=self.planned.instrument)

    def _glance(self) -> float:
        """A driver may refuse to be read until it is homed."""
        try:
            return self.read()
        except LostReplyError:
            raise
        except InstrumentError:
            return self._latest

    def _ask_limits(self) -> None:
        if hasattr(self.driver, "motion_limits"):
            self.planned = self.planned.limited(self.driver.motion_limits())
            if problem := self.planned.slowed():
                self._wiring.note(self.warning("controller-slower", problem))

    def _brake(self) -> float:
        """Returns where it rests. An axis that does not even slow down is told more harshly."""
        driver, travel, ignored = self.driver, math.inf, 0
        for _ in range(30):
            (driver.abort if ignored and hasattr(driver, "abort") else driver.stop)()
            earlier, travel = travel, self._watch_braking()
            if travel < 0:
                return self._latest
            ignored += travel >= 0.9 * earlier
            if ignored > 2:
                break
        raise self._error("ignores the order to stop. Switch it off")

    def _watch_braking(self) -> float:
        """How far it went in the time that braking takes; negative if it came to rest."""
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
                return -1
            if len(values) > 1:
                time.sleep(0.02)
        return abs(values[-1] - values[0])

    def _restore_speed(self) -> None:
        if self._speeds:
            known = [self._unit.to_si(speed) for speed in self._speeds]
            # Any other speed is one that somebody has chosen since.
            present = self.driver.prepare()
            if any(math.isclose(present, speed, rel_tol=0.02) for speed in known):
                self.driver.complete(known[0])
            self._speeds = []
            self.store.write("speeds")

    def _failed_to(self, problem: str, advice: str) -> InstrumentError:
        """What the controller says of itself is better than a guess."""
        state = self.driver.describe_state() if hasattr(self.driver, "describe_state") else None
        return self._error(f"{problem}: it reports {state}" if state else f"{problem}. {advice}")

    def _error(
        self, problem: str, kind: type[InstrumentError] = InstrumentError, after: object = ""
    ) -> InstrumentError:
        return kind(f"{after} Positioner {self.planned.instrument!r} {problem}.".strip())
