"""The estimators' settings."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from chansounder import InputError
from chansounder._arrays import FloatArray, IntArray

USUAL_RANGE_DB = 60.0

# Each method, with the kinds of geometry that it can work on.
METHOD_GEOMETRIES = {
    "auto": ("uca", "horn", "none"),
    "uca": ("uca",),
    "trajectory": ("uca",),
    "sage": ("horn",),
    "noncoherent": ("horn",),
    "peaks": ("horn",),
    "delay": ("uca", "horn", "none"),
}


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings:
    """The defaults suit most scans. Each estimator reads the settings that apply to it."""

    method: str = "auto"
    """`uca` or `trajectory` for circular arrays; `sage`, `noncoherent` or `peaks` for horns;
    `delay` for any scan. `auto` chooses by the scan."""
    dynamic_range_db: float | None = None
    """Paths this far below the strongest are not sought. None leaves it to the estimator."""
    max_paths: int = 500
    max_elevation_rad: float = math.radians(40)
    """Circular arrays: the highest elevation searched."""
    min_distance_m: float = 1.5
    """Circular arrays: the nearest wavefront centre searched."""
    refine_radius: bool = False
    """Fit the array's radius, or a horn's phase-centre offset, to the data."""
    compensate_fibre: bool = True

    def __post_init__(self) -> None:
        if self.method not in METHOD_GEOMETRIES:
            raise InputError(
                f"There is no estimation method {self.method!r}. "
                f"Choose one of {', '.join(METHOD_GEOMETRIES)}."
            )
        if self.dynamic_range_db is not None and not 0 < self.dynamic_range_db <= 300:
            raise InputError(
                f"The dynamic range must lie between 0 and 300 dB; got {self.dynamic_range_db}."
            )
        if not isinstance(self.max_paths, Integral) or self.max_paths < 1:
            raise InputError(
                f"The most paths must be a whole number from 1 up; got {self.max_paths}."
            )
        if not 0 <= self.max_elevation_rad <= math.pi / 2:
            raise InputError(
                "The highest elevation must lie between 0 and 90 deg; got "
                f"{math.degrees(self.max_elevation_rad):g} deg."
            )
        if not self.min_distance_m > 0:
            raise InputError(f"The nearest distance must be above 0; got {self.min_distance_m} m.")


def strongest_rows(power: FloatArray, settings: EstimatorSettings) -> IntArray:
    """The paths to report, strongest first, for the horn and delay-only estimators."""
    order = np.argsort(-power, kind="stable")[: settings.max_paths]
    range_db = settings.dynamic_range_db or USUAL_RANGE_DB
    return order[power[order] >= power.max(initial=0) * 10 ** (-range_db / 10)]
