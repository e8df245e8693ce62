"""A continuous scan's passes: the stretches of its plan that are swept without stopping."""

from dataclasses import dataclass

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.acquisition._campaign._planned_axis import PlannedAxis

FEWEST_ROWS = 3
"""A shorter pass would not repay its run-up."""
# Two fix a line, and two more show how far to trust it.
RUN_UP_READINGS = 4
# Time in hand at each sweep, with which the scan catches up after a delay.
_SPARE_SHARE, _SPARE_S = 0.01, 0.003


@dataclass(frozen=True)
class Travel:
    """The scan's first axis at a steady speed, in its controller's own unit."""

    axis: PlannedAxis
    step: float
    """From one sweep to the next, with the sign of the direction."""
    speed: float

    @staticmethod
    def paced(axis: PlannedAxis, step: float, cycle_s: float, top: float = np.inf) -> "Travel":
        """As fast as sweeps allow that take `cycle_s` each, with their reading out."""
        period_s = max(
            cycle_s * (1 + _SPARE_SHARE) + _SPARE_S, axis.capabilities.reading_interval_s
        )
        speed = min(abs(step) / period_s, axis.speed, top)
        return Travel(axis, step, speed)

    @property
    def direction(self) -> float:
        return float(np.sign(self.step))

    @property
    def period_s(self) -> float:
        return abs(self.step) / self.speed

    @property
    def ramp(self) -> float:
        """Twice what accelerating should take, since the acceleration is only the user's word."""
        return self.speed**2 / self.axis.acceleration

    @property
    def run_up(self) -> float:
        """To the first sweep's middle: time to settle and be read, and way to take up backlash."""
        reading_s = (RUN_UP_READINGS + 1) * self.axis.capabilities.reading_interval_s + 0.1
        steady = self.speed * max(self.axis.options.settle_s, reading_s)
        return max(self.ramp + steady, self.axis.overshoot) + abs(self.step) / 2

    def fits(self, middle: FloatArray | float) -> bool:
        """Whether sweeps around these values have their run-up and braking within the limits."""
        first, last = np.atleast_1d(middle)[[0, -1]]
        braking = 0.6 * abs(self.step) + self.ramp / 2
        ends = first - self.direction * self.run_up, last + self.direction * braking
        low, high = self.axis.limits
        return bool(low <= min(ends) and max(ends) <= high)

    def ends(self, first: float, last: float) -> tuple[float, float]:
        """Where the move starts, and where it ends by itself should nobody stop it."""
        beyond = 2 * self.step + self.direction * self.ramp
        goal = float(np.clip(last + beyond, *self.axis.limits))
        return first - self.direction * self.run_up, goal


def pass_step(plan: ScanPlan, rows: IntArray) -> float:
    return float(plan.targets[rows[1], 0] - plan.targets[rows[0], 0])


def list_passes(plan: ScanPlan) -> list[IntArray]:
    """Each pass's rows, in order. An open pass's ends are taken at rest: nothing lies beyond."""
    if len(plan) < FEWEST_ROWS:
        return []
    steps = np.diff(plan.targets[plan.order], axis=0)
    even = np.isclose(np.abs(steps[:, 0]), np.median(np.abs(steps[:, 0])), atol=1e-5)
    passes = []
    for rows in np.split(plan.order, np.flatnonzero(~even | steps[:, 1:].any(axis=1)) + 1):
        span = len(rows) * abs(pass_step(plan, rows)) if len(rows) > 1 else 0
        passes.append(rows if span > 359.99 and not plan.axes[0].is_linear else rows[1:-1])
    return [rows for rows in passes if len(rows) >= FEWEST_ROWS]


def reachable(plan: ScanPlan, rows: IntArray, travel: Travel) -> IntArray:
    """Those rows of a pass that the limits leave room for."""
    kept = rows[[travel.fits(middle) for middle in plan.targets[rows, 0]]]
    return kept if len(kept) >= FEWEST_ROWS else kept[:0]


def nearest_equivalent(plan: ScanPlan, target: float, start: float) -> float:
    """A whole turn's first pointing lies one step beyond its last, which saves the way back."""
    angles = np.unique(plan.targets[:, 0])
    if plan.axes[0].is_linear or len(angles) < 2:
        return target
    step = float(np.diff(angles).min()) + 1e-6
    low, high = plan.axes[0].limits
    low, high = max(low, angles[0] - step), min(high, angles[-1] + step)
    others = [angle for angle in (target - 360, target + 360) if low <= angle <= high]
    return min([target, *others], key=lambda angle: abs(angle - start))
