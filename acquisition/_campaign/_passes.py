"""A continuous scan's passes: the stretches of its plan that are swept without stopping."""

from dataclasses import dataclass

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.acquisition._campaign._plan import ScanPlan
from chansounder.instruments import PositionerOptions, load_driver

FEWEST_ROWS = 3
"""A shorter pass would not repay its run-up."""
RUN_UP_READINGS = 4
_LEAST_READING_INTERVAL_S = 0.02
# Time in hand at each sweep, with which the scan catches up after a delay.
_SPARE_SHARE, _SPARE_S = 0.01, 0.003


@dataclass(frozen=True)
class Travel:
    """The azimuth axis at a steady speed. Angles are the controller's own degrees."""

    options: PositionerOptions
    step_deg: float
    """From one sweep to the next, with the sign of the direction."""
    speed_deg_s: float

    @staticmethod
    def paced(
        options: PositionerOptions, step_deg: float, cycle_s: float, top_deg_s: float = np.inf
    ) -> "Travel":
        """As fast as sweeps allow that take `cycle_s` each, with their reading out."""
        period_s = max(cycle_s * (1 + _SPARE_SHARE) + _SPARE_S, reading_interval_s(options))
        speed = min(abs(step_deg) / period_s, options.speed_deg_s, top_deg_s)
        return Travel(options, step_deg, speed)

    @property
    def direction(self) -> float:
        return float(np.sign(self.step_deg))

    @property
    def period_s(self) -> float:
        return abs(self.step_deg) / self.speed_deg_s

    @property
    def ramp_deg(self) -> float:
        """Twice what accelerating should take, since the acceleration is only the user's word."""
        return self.speed_deg_s**2 / self.options.acceleration_deg_s2

    @property
    def run_up_deg(self) -> float:
        """To the first sweep's middle: time to settle and be read, and way to take up backlash."""
        reading_s = (RUN_UP_READINGS + 1) * reading_interval_s(self.options) + 0.1
        steady_deg = self.speed_deg_s * max(self.options.settle_s, reading_s)
        return max(self.ramp_deg + steady_deg, self.options.overshoot_deg) + abs(self.step_deg) / 2

    def fits(self, middle_deg: FloatArray | float) -> bool:
        """Whether sweeps around these angles have their run-up and braking within the limits."""
        first, last = np.atleast_1d(middle_deg)[[0, -1]]
        braking_deg = 0.6 * abs(self.step_deg) + self.ramp_deg / 2
        ends = first - self.direction * self.run_up_deg, last + self.direction * braking_deg
        low, high = self.options.limits_deg
        return bool(low <= min(ends) and max(ends) <= high)

    def ends_deg(self, first_deg: float, last_deg: float) -> tuple[float, float]:
        """Where the move starts, and where it ends by itself should nobody stop it."""
        beyond_deg = 2 * self.step_deg + self.direction * self.ramp_deg
        goal_deg = float(np.clip(last_deg + beyond_deg, *self.options.limits_deg))
        return first_deg - self.direction * self.run_up_deg, goal_deg


def reading_interval_s(options: PositionerOptions) -> float:
    return float(
        getattr(load_driver(options.driver), "READING_INTERVAL_S", _LEAST_READING_INTERVAL_S)
    )


def step_deg(plan: ScanPlan, rows: IntArray) -> float:
    return float(plan.controller_deg[rows[1], 0] - plan.controller_deg[rows[0], 0])


def list_passes(plan: ScanPlan) -> list[IntArray]:
    """Each pass's rows, in order. A sector's ends are taken at rest: nothing lies beyond them."""
    steps = np.diff(plan.controller_deg[plan.order], axis=0)
    even = np.isclose(np.abs(steps[:, 0]), np.median(np.abs(steps[:, 0])), atol=1e-5)
    passes = []
    for rows in np.split(plan.order, np.flatnonzero(~even | steps[:, 1:].any(axis=1)) + 1):
        whole_turn = len(rows) > 1 and len(rows) * abs(step_deg(plan, rows)) > 359.99
        passes.append(rows if whole_turn else rows[1:-1])
    return [rows for rows in passes if len(rows) >= FEWEST_ROWS]


def reachable(plan: ScanPlan, rows: IntArray, travel: Travel) -> IntArray:
    """Those rows of a pass that the limits leave room for."""
    kept = rows[[travel.fits(angle) for angle in plan.controller_deg[rows, 0]]]
    return kept if len(kept) >= FEWEST_ROWS else kept[:0]


def nearest_equivalent_deg(plan: ScanPlan, angle_deg: float, from_deg: float) -> float:
    """A whole turn's first pointing lies one step beyond its last, which saves the way back."""
    angles = np.unique(plan.controller_deg[:, 0])
    step = float(np.diff(angles).min()) + 1e-6
    low, high = plan.axes[0].options.limits_deg
    low, high = max(low, angles[0] - step), min(high, angles[-1] + step)
    others = [angle for angle in (angle_deg - 360, angle_deg + 360) if low <= angle <= high]
    return min([angle_deg, *others], key=lambda angle: abs(angle - from_deg))
