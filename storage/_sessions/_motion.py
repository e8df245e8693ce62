"""How an antenna moved during each sweep of a continuous scan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chansounder._internal import BoolArray, FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion:
    """One value for each sweep. A sweep that was taken at rest ends where it began."""

    start_azimuth_rad: FloatArray
    end_azimuth_rad: FloatArray
    """Not wrapped, so that it differs from the start by the angle turned."""
    azimuth_error_rad: FloatArray
    """The standard error of both, from the timing."""
    start_time_s: FloatArray
    """Unix time."""
    end_time_s: FloatArray
    band_hz: tuple[float, float]
    """The first and the last frequency swept."""
    averages: int = 1
    """How many passes through the band, one after the other, make up each sweep."""
    travel_m: FloatArray | None = None
    """On a linear stage: from each sweep's start to its end, along the room's x, y and z. The
    scan's `pointing.element_m` is its middle."""
    element_error_m: FloatArray | None = None
    """The standard error of that middle, from the timing."""

    @property
    def turn_rad(self) -> FloatArray:
        """The angle turned during each sweep, anticlockwise."""
        return self.end_azimuth_rad - self.start_azimuth_rad

    @property
    def moved(self) -> BoolArray:
        """Which sweeps were taken in motion."""
        extent = self.turn_rad if self.travel_m is None else np.abs(self.travel_m).sum(axis=1)
        return np.nan_to_num(extent) != 0

    @property
    def rms_error(self) -> float:
        """Of the sweeps' places: in radians, or in metres on a linear stage."""
        error = self.azimuth_error_rad if self.element_error_m is None else self.element_error_m
        return float(np.sqrt(np.mean(np.nan_to_num(error) ** 2)))

    def __getitem__(self, rows: Any) -> "Motion":
        values = {n: v for n, v in vars(self).items() if n != "band_hz" and np.ndim(v)}
        return replace(self, **{name: v[rows] for name, v in values.items()})
