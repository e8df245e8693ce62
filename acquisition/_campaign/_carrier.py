"""Stages that carry an antenna from one position to the next."""

from dataclasses import dataclass

import numpy as np

from chansounder import Position
from chansounder._internal import FloatArray, key_error
from chansounder.acquisition._campaign._planned_axis import PlannedAxis

# Coordinates that were typed to the millimetre must fit a rail that lies at an angle.
_FURTHEST_OFF_M = 0.005


@dataclass(frozen=True, eq=False)
class Carrier:
    end: str
    axes: tuple[PlannedAxis, ...]
    origin_m: FloatArray

    def place_m(self, position: Position) -> tuple[float, float, float] | None:
        place_m: tuple[float, float, float] | None = getattr(position, f"{self.end}_m")
        return place_m

    def stop_mm(self, position: Position) -> FloatArray:
        """What each of its stages reads while the antenna stands at the position."""
        location = ("antennas", self.end, "carried_by")
        if (place_m := self.place_m(position)) is None:
            problem = f"position {position.name!r} has no {self.end}_m to carry it to. Add that."
            raise key_error(location, problem)
        steps_m = np.transpose([axis.metres_per_unit for axis in self.axes])
        stop_mm = np.linalg.lstsq(steps_m, place_m - self.origin_m)[0]
        nearest_m = self.origin_m + steps_m @ stop_mm
        if np.linalg.norm(nearest_m - place_m) > _FURTHEST_OFF_M:
            raise key_error(
                location,
                f"position {position.name!r} lies off the stages' way: they come no nearer to "
                f"{list(place_m)} than {(nearest_m.round(3) + 0).tolist()}. Check origin_m and "
                "each stage's direction.",
            )
        return np.asarray(stop_mm)
