"""The self-test of one positioner."""

from functools import partial

import numpy as np

from chansounder.acquisition._bench._axis import Axis
from chansounder.acquisition._campaign._campaign import plan_of, settings_of
from chansounder.acquisition._selftest._tester import SelfTestStep, Tester, finding, timing
from chansounder.instruments._internal import exchange_time_s

_TRAVEL_DEG = 30.0
_SPEED_ADVICE = "Put its true speed_deg_s and acceleration_deg_s2 into the campaign."


class AxisTest:
    def __init__(self, tester: Tester, axis: Axis) -> None:
        self._tester, self._axis = tester, axis
        self.name, self._options = axis.planned.instrument, axis.planned.options
        self._start_deg = self._far_deg = 0.0

    def read(self) -> bool:
        return self._tester.step(self.name, "position", self._read)

    def move(self) -> bool:
        """Returns whether it may move, and does."""
        tester, step = self._tester, partial(self._tester.step, self.name)
        question = (
            f"May {self.name!r} turn from {self._start_deg:g} to {self._far_deg:g} deg and back, "
            "a few times? Watch which way the antenna goes first."
        )
        if not tester.may(question):
            tester.skip(self.name, "motion", "It was not allowed.")
            return False
        if works := step("long move", partial(self._timed_move, self._far_deg)):
            step("sense", self._sense)
            step("scan step", self._scan_step)
            step("stop", self._stop)
        return step("return", self._return) and works

    def away_and_back(self) -> None:
        self._go(self._far_deg)
        self._go(self._start_deg)
        self._tester.rig.world.sleep(self._options.settle_s)

    def _read(self) -> SelfTestStep:
        angle, doubt = self._axis.read(), self._axis.position_doubt()
        low, high = self._options.limits_deg
        self._start_deg = round(angle, 6)
        ends = (min(angle + _TRAVEL_DEG, high), max(angle - _TRAVEL_DEG, low))
        self._far_deg = round(max(ends, key=lambda end: round(abs(end - angle), 3)), 6)
        advice = doubt and f"It may have lost its position: {doubt}."
        if not low <= angle <= high:
            return SelfTestStep(f"It reads {angle:g} deg, outside its limits_deg.", "failed")
        return finding(f"It reads {angle:g} deg.", advice, angle_deg=angle)

    def _go(self, angle_deg: float) -> None:
        self._axis.start(angle_deg)
        self._axis.finish()

    def _timed_move(self, angle_deg: float) -> SelfTestStep:
        clock, travel_deg = self._tester.rig.world.stopwatch, angle_deg - self._axis.read()
        started = clock()
        self._go(angle_deg)
        assumed_s = float(self._axis.planned.move_time_s(np.array(travel_deg)))
        assumed_s += 1.5 * exchange_time_s(self._options)
        what = f"A move of {abs(travel_deg):.3g} deg"
        return timing(what, clock() - started, assumed_s, _SPEED_ADVICE)

    def _sense(self) -> SelfTestStep:
        planned, travel_deg = self._axis.planned, self._far_deg - self._start_deg
        ways = ("clockwise, seen from above", "anticlockwise, seen from above")
        if self._options.sense in ("up", "down"):
            ways = ("down", "up")
        motion = f"by {abs(travel_deg):g} deg {ways[planned.sign * travel_deg > 0]}"
        if self._tester.confirm is None:
            return SelfTestStep(f"Nobody watched. It should have turned {motion}.", "skipped")
        if self._tester.ask(f"Did the antenna turn {motion}?"):
            return SelfTestStep(f"It turned {motion}.")
        return SelfTestStep(
            f"It did not turn {motion}. The wrong sense mirrors every angle; a wrong amount "
            "means that the controller does not count degrees.",
            "failed",
        )

    def _scan_step(self) -> SelfTestStep:
        plan, travel_deg = plan_of(self._tester.campaign), self._start_deg - self._far_deg
        columns = [n for n, axis in enumerate(plan.axes) if axis.instrument == self.name]
        steps = np.abs(np.diff(plan.controller_deg[plan.order][:, columns].ravel()))
        if not steps.any():
            return SelfTestStep("The scan does not turn it.", "skipped")
        size_deg = min(float(np.median(steps[steps > 0])), abs(travel_deg))
        return self._timed_move(round(self._far_deg + np.sign(travel_deg) * size_deg, 6))

    def _stop(self) -> SelfTestStep:
        axis, here = self._axis, self._axis.read()
        goal = max(self._start_deg, self._far_deg, key=lambda end: abs(end - here))
        axis.start(goal)
        self._tester.rig.world.sleep(float(axis.planned.move_time_s(np.array(goal - here))) / 4)
        ordered_at = axis.read()
        axis.halt()
        rest = axis.read()
        if abs(ordered_at - goal) <= self._options.tolerance_deg:
            return SelfTestStep("The move was over before it could be stopped.", "skipped")
        if abs(rest - goal) <= self._options.tolerance_deg:
            return SelfTestStep("Told to stop, it ran on to its target.", "failed")
        run_on = abs(rest - ordered_at)
        return finding(f"Told to stop, it ran on for {run_on:.2g} deg.", None, run_on_deg=run_on)

    def _return(self) -> SelfTestStep:
        self._go(self._start_deg)
        error_deg = abs(self._axis.read() - self._start_deg)
        too_far = error_deg > settings_of(self._tester.campaign).quality.max_pointing_error_deg
        advice = "Rows would be flagged for their pointing error." if too_far else None
        return finding(f"It is back, within {error_deg:.2g} deg.", advice, error_deg=error_deg)
