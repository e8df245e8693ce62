"""A scan's parts as files hold them: under the same names, but in degrees."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np

from chansounder import Pointing
from chansounder._internal import (
    FloatArray,
    wrap_azimuth,
)
from chansounder.storage._sessions._motion import Motion

_TRAVEL = ("travel_x_m", "travel_y_m", "travel_z_m")
# `time_s` was taken, by the Unix time of every sweep.
RENAMED = {"time_s": "elapsed_s"}


@cache
def stored_names(kind: Any, prefix: str = "") -> dict[str, str]:
    """Of a dataclass's fields."""
    names = {field.name: RENAMED.get(field.name, field.name) for field in fields(kind)}
    return {name: prefix + re.sub("_rad$", "_deg", key) for name, key in names.items()}


def in_degrees(item: Any, prefix: str = "") -> dict[str, Any]:
    """The values of a dataclass that are known."""
    named = ((n, key, getattr(item, n)) for n, key in stored_names(item.__class__, prefix).items())
    return {key: np.degrees(v) if n.endswith("_rad") else v for n, key, v in named if v is not None}


def from_degrees(kind: Any, stored: Mapping[str, Any], prefix: str = "") -> Any:
    """The inverse. What is stored under other names is not read."""
    values = {n: stored[key] for n, key in stored_names(kind, prefix).items() if key in stored}
    angles = {n: v for n, v in values.items() if n.endswith("_rad")}
    angles = {n: np.radians(v) if np.ndim(v) else math.radians(v) for n, v in angles.items()}
    return kind(**values | angles)


def pointing_in_degrees(pointing: Pointing, prefix: str = "") -> dict[str, FloatArray]:
    # Rounding removes the last-digit noise that the trip through radians adds.
    named = {k: v.round(10) if "_deg" in k else v for k, v in in_degrees(pointing, prefix).items()}
    return {key: wrap_azimuth(v, 360) if "azimuth" in key else v for key, v in named.items()}


def motion_in_degrees(motion: Motion) -> dict[str, FloatArray]:
    """The values of each sweep."""
    columns = {k: v for k, v in in_degrees(motion).items() if k not in ("band_hz", "averages")}
    if "travel_m" in columns:
        columns |= zip(_TRAVEL, columns.pop("travel_m").T, strict=True)
    return columns


def motion_datasets(motion: Motion) -> dict[str, FloatArray]:
    return {f"motion/{name}": values for name, values in motion_in_degrees(motion).items()}


def motion_from_degrees(stored: Mapping[str, Any], band_hz: Any, averages: int) -> Motion:
    values: dict[str, Any] = {key: np.asarray(value) for key, value in stored.items()}
    if "element_error_m" in values:
        values["travel_m"] = np.column_stack([values[key] for key in _TRAVEL])
    first_hz, last_hz = map(float, band_hz)
    values.update(band_hz=(first_hz, last_hz), averages=int(averages))
    return from_degrees(Motion, values)
