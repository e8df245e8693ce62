"""Where an axis may read on its way, and for how long, before it is stopped."""

import math
from dataclasses import dataclass

from chansounder.acquisition._campaign._planned_axis import PlannedAxis

STILL = 0.005
"""In degrees or millimetres: above an encoder's flicker, and below any step of a scan."""
RESOLUTION = 0.06
"""Just over half of what the coarsest controller resolves, 0.1 deg."""
START_S = 1.5
"""Some controllers report idle for a moment after a move is ordered."""
STALL_S = 5.0
"""Longer than any controller's ramp from rest."""
# Thorlabs's stages pass their goal by up to this, against backlash, whatever the limits are.
_OWN_OVERSHOOT = 1.0
# A search passes its mark and comes back: by 4 deg on a K10CR1, and by some millimetres on a rail.
_PAST_THE_MARK = 10.0


class Move:
    """One leg of a move. Each reading must lie between the goal and the nearest reading so far."""

    def __init__(self, axis: PlannedAxis, origin: float, goal: float) -> None:
        self._axis, self.goal = axis, goal
        self._nearest = self.last = origin
        # A step smaller than the tolerance must not pass for done before it has begun.
        self.tolerance = min(axis.tolerance, max(abs(goal - origin) / 2, RESOLUTION))
        self._longest_s = 60 + 20 * abs(goal - origin) / axis.speed
        self._started_s = self._progressed_s = math.inf

    def strays(self, value: float) -> str | None:
        """Take in a reading. Returns what is wrong with it, if anything is."""
        axis, (low, high) = self._axis, sorted((self._nearest, self.goal))
        self._nearest = min(max(value, low), high)
        off = abs(value - self._nearest) - axis.tolerance
        if off <= max(_OWN_OVERSHOOT, axis.overshoot if axis.allows(value) else 0):
            return None
        beyond = "" if axis.allows(value) else f", outside its {axis.limits_text}"
        return (
            f"ran away from its goal of {axis.show(self.goal)} to {axis.show(value)}{beyond}, and "
            "has been stopped. Check its controller's parameters, and its encoder's wiring"
        )

    def is_overdue(self, value: float, moving: bool, now_s: float) -> bool:
        """Time counts from the first call."""
        if now_s < self._started_s or abs(value - self.last) > STILL:
            self.last, self._progressed_s = value, now_s
        self._started_s = min(self._started_s, now_s)
        stuck = now_s - self._progressed_s > (STALL_S if moving else START_S)
        return stuck or now_s - self._started_s > self._longest_s


@dataclass(frozen=True)
class Homing:
    """A search for the reference mark, which should lie near zero."""

    axis: PlannedAxis
    origin: float
    trusted: bool
    """Whether the counter says where the antenna is."""

    def strays(self, value: float) -> str | None:
        axis = self.axis
        low, high = min(axis.limits[0], 0), max(axis.limits[1], 0)
        if not self.trusted:
            # It stands anywhere between its limits, and its counter jumps to zero at the mark.
            way = high - low if axis.is_linear else max(high - low, 360)
            low, high = min(self.origin - way, 0), max(self.origin + way, 0)
        low, high = min(low, self.origin), max(high, self.origin)
        if low - _PAST_THE_MARK <= value <= high + _PAST_THE_MARK:
            return None
        return (
            f"went from {self.origin:g} to {axis.show(value)} in search of its reference mark, "
            f"further than its {axis.limits_text} allow, and has been stopped. Check its homing "
            "direction and its switch. If the mark does lie further, widen the limits"
        )
