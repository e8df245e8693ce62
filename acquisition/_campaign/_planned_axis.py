"""One rotary or linear axis, described in its controller's own degrees or millimetres."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from chansounder._internal import FloatArray, unit_vectors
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
        self.approach = {"either": 0, "increasing": 1, "decreasing": -1}[options.approach]
        """The direction in which every move must end, or 0."""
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

    @property
    def reach(self) -> tuple[float, float]:
        """The limits, less the run-up that a one-sided approach needs."""
        low, high = self.limits
        low += self.overshoot * (self.approach > 0) - 1e-9
        return low, high - self.overshoot * (self.approach < 0) + 1e-9

    def out_of_reach(self, value: float) -> str:
        """The sentence that says so, without its full stop."""
        run_up = f", less its overshoot_{self.unit.name}" if self.approach else ""
        return (
            f"{self.instrument!r} cannot reach {self.show(value)} within its "
            f"limits_{self.unit.name} {list(self.limits)}{run_up}"
        )

    def show(self, value: float, form: str = "g") -> str:
        return f"{value:{form}} {self.unit.name}"

    def to_room(self, reading: float) -> float:
        """An angle as the room has it. Millimetres stay the controller's."""
        return self.zero + self.sign * reading

    def move_time_s(self, steps: FloatArray) -> FloatArray:
        """Accelerate, cruise and brake, with the run-up that a one-sided approach adds."""
        against, run_up = steps * self.approach < 0, np.array(self.overshoot)
        return self._ramped(np.abs(steps) + against * run_up) + against * self._ramped(run_up)

    def _ramped(self, distance: FloatArray) -> FloatArray:
        cruising = distance / self.speed + self.speed / self.acceleration
        short = distance < self.speed**2 / self.acceleration
        return np.where(short, 2 * np.sqrt(distance / self.acceleration), cruising)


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
