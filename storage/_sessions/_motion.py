"""Where the antenna was during each sweep of a continuous scan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chansounder._internal import FloatArray

_ANGLES = ("start_azimuth", "end_azimuth", "azimuth_error")
_TIMES = ("start_time_s", "end_time_s")


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion:
    """One value for each sweep. A sweep that was taken at rest ends at the angle where it began."""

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

    @property
    def turn_rad(self) -> FloatArray:
        return self.end_azimuth_rad - self.start_azimuth_rad

    def __getitem__(self, rows: Any) -> "Motion":
        names = (*(f"{angle}_rad" for angle in _ANGLES), *_TIMES)
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


MOTION_COLUMNS = (*(f"{angle}_deg" for angle in _ANGLES), *_TIMES)


def motion_in_degrees(motion: Motion) -> dict[str, FloatArray]:
    """The values of each sweep, under the names that files give them."""
    angles = {f"{angle}_deg": np.degrees(getattr(motion, f"{angle}_rad")) for angle in _ANGLES}
    return angles | {name: getattr(motion, name) for name in _TIMES}


def motion_from_degrees(columns: Mapping[str, Any], band_hz: Any, averages: int) -> Motion:
    angles = {f"{angle}_rad": np.radians(columns[f"{angle}_deg"]) for angle in _ANGLES}
    times = {name: np.asarray(columns[name]) for name in _TIMES}
    first_hz, last_hz = map(float, band_hz)
    return Motion(**angles, **times, band_hz=(first_hz, last_hz), averages=int(averages))
