"""One rotary or linear axis, described in its controller's own degrees or millimetres."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from chansounder import Aperture
from chansounder._internal import FloatArray, half_power_widths, unit_vectors
from chansounder.instruments import LinearOptions, MotionLimits, PositionerOptions, capabilities_of
from chansounder.instruments._internal import AxisOptions, in_own_unit

_HEADINGS_DEG = {"+x": 0, "+y": 90, "-x": 180, "-y": 270}


class PlannedAxis:
    """`role` is the attribute of `Pointing` that it sets, if it takes part in the scan."""

    def __init__(self, instrument: str, options: AxisOptions, role: str = "") -> None:
        self.instrument, self.options, self.role = instrument, options, role
        self.unit, self.is_linear = options.UNIT, isinstance(options, LinearOptions)
        self.limits: tuple[float, float] = in_own_unit(options, "limits_{}")
        self.tolerance: float = in_own_unit(options, "tolerance_{}")
        self.overshoot: float = in_own_unit(options, "overshoot_{}")
        self.speed: float = in_own_unit(options, "speed_{}_s")
        self.acceleration: float = in_own_unit(options, "acceleration_{}_s2")
        self.stated_approach = {"increasing": 1, "decreasing": -1}.get(options.approach, 0)
        """The direction in which every move must end, or 0."""
        self.approach = self.stated_approach
        """That of a scan's moves, which its plan may have chosen."""
        self.limits_text = f"limits_{self.unit.name} [{self.limits[0]:g}, {self.limits[1]:g}]"
        self.sign, self.zero = 1, 0.0
        if isinstance(options, PositionerOptions):
            self.sign = -1 if options.sense in ("clockwise", "down") else 1
            self.zero = options.zero_deg
        self.metres_per_unit = _direction(options) / 1000
        """How it carries the antenna, along the room's x, y and z. Zeros for a rotary axis."""
        self.capabilities = capabilities_of(options.driver)
        self.controller = MotionLimits()
        """In radians or metres. Known only to a connected `Axis`'s copy."""
        in_turn = self.capabilities.moves_in_turn
        self.queue = ("controller", options.address) if in_turn else ("axis", instrument)
        """Axes with the same queue move one after the other."""

    def limited(self, controller: MotionLimits) -> "PlannedAxis":
        """A copy that goes no faster, and speeds up no harder, than its controller allows."""
        axis = copy.copy(self)
        axis.controller = controller
        axis.speed = min(self.speed, self.unit.from_si(controller.speed[1]))
        axis.acceleration = min(self.acceleration, self.unit.from_si(controller.acceleration))
        return axis

    @property
    def slowest_speed(self) -> float:
        """Told to go slower, the controller goes at this speed."""
        return self.unit.from_si(self.controller.speed[0])

    def too_slow(self, speed: float) -> str | None:
        """If the controller cannot hold this speed, a sentence that says why, without its stop."""
        if speed >= self.slowest_speed:
            return None
        wanted, slowest = self.show(speed, ".3g"), self.show(self.slowest_speed, ".3g")
        return (
            f"{self.instrument!r} cannot {self.unit.verb} so slowly as {wanted}/s: "
            f"its slowest is {slowest}/s ({self.controller.speed_settings[0]})"
        )

    def slowed(self) -> str | None:
        """If its controller is slower than the campaign says, the words that follow its name."""
        if self.speed > 0.99 * in_own_unit(self.options, "speed_{}_s"):
            return None
        return (
            f"goes at {self.show(self.speed, '.3g')}/s at most "
            f"({self.controller.speed_settings[1]}), below its speed_{self.unit.name}_s, so scans "
            "take longer than `check` says"
        )

    def beyond_travel(self) -> str | None:
        """If its controller's travel contradicts its limits, the words that follow its name."""
        low, high = map(self.unit.from_si, self.controller.travel)
        if low - self.tolerance <= self.limits[0] and self.limits[1] <= high + self.tolerance:
            return None
        return (
            f"has {self.limits_text}, but its controller's own travel runs from {low + 0:.6g} to "
            f"{self.show(high + 0, '.6g')}. Narrow the limits; or if that is not the stage's true "
            "travel, check the scale and the zero"
        )

    def allows(self, reading: float) -> bool:
        return self.limits[0] - self.tolerance <= reading <= self.limits[1] + self.tolerance

    @property
    def remedy(self) -> str:
        """For a counter that is wrong."""
        if not self.capabilities.homes:
            return "Align it by hand, and zero its counter"
        return "Home it" if self.capabilities.knows_reference else "Home or zero it"

    def choose_approach(self, way: int, stops: FloatArray) -> None:
        """By default that way, unless the limits leave the other more room for its run-up."""
        if self.options.approach == "auto" and not self.capabilities.needs_hands:
            room = {1: stops.min() - self.limits[0], -1: self.limits[1] - stops.max()}
            self.approach = max(way, -way, key=lambda way: min(room[way], self.overshoot))

    @property
    def reach(self) -> tuple[float, float]:
        """The limits, less the run-up that a stated approach needs."""
        low, high = self.limits
        low += self.overshoot * (self.stated_approach > 0) - 1e-9
        return low, high - self.overshoot * (self.stated_approach < 0) + 1e-9

    def out_of_reach(self, value: float) -> str:
        """The sentence that says so, without its full stop."""
        run_up = f", less its overshoot_{self.unit.name}" if self.stated_approach else ""
        within = f"within its {self.limits_text}{run_up}"
        return f"{self.instrument!r} cannot reach {self.show(value)} {within}"

    def show(self, value: float, form: str = "g") -> str:
        return f"{value:{form}} {self.unit.name}"

    def beam_deg(self, aperture: Aperture) -> float | None:
        """If it turns a horn: the beam's width in that plane."""
        end = aperture.far if "departure" in self.role else aperture.near
        plane = self.role.removeprefix("departure_").removesuffix("_rad")
        if end.resolves_by != "beam" or plane not in ("azimuth", "elevation"):
            return None
        return math.degrees(half_power_widths(end.antenna.co_polar)[plane == "elevation"])

    def to_room(self, reading: float) -> float:
        """An angle as the room has it. Millimetres stay the controller's."""
        return self.zero + self.sign * reading

    def move_time_s(self, steps: FloatArray) -> FloatArray:
        """Accelerate, cruise and brake, with the run-up that a one-sided approach adds."""
        against, run_up = steps * self.approach < 0, np.array(self.overshoot)
        # A second leg is ordered, and its end asked for and read.
        second_leg_s = self._ramped(run_up) + 3 * self.options.exchange_s
        return self._ramped(np.abs(steps) + against * run_up) + against * second_leg_s

    def _ramped(self, distance: FloatArray) -> FloatArray:
        cruising = distance / self.speed + self.speed / self.acceleration
        short = distance < self.speed**2 / self.acceleration
        return np.where(short, 2 * np.sqrt(distance / self.acceleration), cruising)


def listed_direction(values: FloatArray) -> int:
    """Whether values mostly rise or fall, in the order in which they first appear."""
    steps = np.diff(values[np.sort(np.unique(values, return_index=True)[1])])
    return -1 if np.sum(np.sign(steps)) < 0 else 1


def leg_times_s(axes: Sequence[PlannedAxis], steps: FloatArray) -> FloatArray:
    """Moving and settling, for steps whose last index is the axis."""
    moving: dict[object, FloatArray] = {None: np.zeros(steps.shape[:-1])}
    settling = moving[None]
    for axis, step in zip(axes, np.moveaxis(steps, -1, 0), strict=True):
        moving[axis.queue] = moving.get(axis.queue, 0) + axis.move_time_s(step)
        settling = np.maximum(settling, axis.options.settle_s * (step != 0))
    return np.max(list(moving.values()), axis=0) + settling


def _direction(options: AxisOptions) -> FloatArray:
    if not isinstance(options, LinearOptions):
        return np.zeros(3)
    heading_deg = _HEADINGS_DEG.get(options.direction, 0) + options.rotation_deg
    tilt_deg = {"+z": 90, "-z": -90}.get(options.direction, options.tilt_deg)
    # Rounded, so that a stage along y has exactly no x.
    return unit_vectors(math.radians(heading_deg), math.radians(tilt_deg)).round(14) + 0.0
