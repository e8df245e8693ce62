"""Where the antennas stand and how they move.

One end of the link is the *scanned* end: plain `azimuth` and `elevation` belong to it, whether it
transmits or receives. The other is the *far* end, whose angles are called departure angles. When
both ends turn, the receiver is the scanned end.
"""

from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from chansounder._antenna import Antenna
from chansounder._arrays import FloatArray
from chansounder._errors import InputError

Kind = Literal["uca", "horn", "none"]


@dataclass(frozen=True)
class Position:
    """One placement of the two antennas."""

    name: str
    scenario: str = ""
    tx_m: tuple[float, float, float] | None = None
    rx_m: tuple[float, float, float] | None = None
    route_m: float | None = None
    """Distance travelled along the route to get here."""

    @property
    def distance_m(self) -> float | None:
        """The straight line between the antennas, where both are known."""
        if self.tx_m is None or self.rx_m is None:
            return None
        return float(np.linalg.norm(np.subtract(self.tx_m, self.rx_m)))


@dataclass(frozen=True)
class Geometry:
    """What turns during a scan: a circular array, a horn, or nothing that is known."""

    kind: Kind = "none"
    radius_m: float = 0.0
    """The array's radius, or how far a horn's phase centre lies ahead of the axis of rotation."""
    scanned_end: Literal["rx", "tx"] = "rx"
    antenna: Antenna = Antenna()  # noqa: RUF009 (frozen)
    far_antenna: Antenna = Antenna()  # noqa: RUF009 (frozen)
    far_radius_m: float = 0.0
    """How far the far horn's phase centre lies ahead of its axis, when it turns too."""

    def __post_init__(self) -> None:
        if self.kind not in (kinds := get_args(Kind)):
            raise InputError(f"Unknown geometry {self.kind!r}. Choose from: {', '.join(kinds)}.")
        if self.kind == "uca" and not 0 < self.radius_m < np.inf:
            raise InputError(f"A circular array needs a positive radius; got {self.radius_m} m.")


@dataclass(frozen=True, eq=False)
class Pointing:
    """The antennas' orientation in the room, one value per sweep. NaN is an unknown angle."""

    azimuth_rad: FloatArray
    elevation_rad: FloatArray | None = None
    """None when the antenna stays level."""
    departure_azimuth_rad: FloatArray | None = None
    """None when the far end does not turn."""
    departure_elevation_rad: FloatArray | None = None

    def __post_init__(self) -> None:
        for name, values in self.axes().items():
            object.__setattr__(self, name, np.atleast_1d(np.asarray(values, dtype=float)))
        if len({values.shape for values in self.axes().values()}) > 1:
            raise InputError("Every axis of a pointing needs one angle per sweep.")

    def axes(self) -> dict[str, FloatArray]:
        """The axes that are present, by attribute name."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in named.items() if values is not None}

    def __len__(self) -> int:
        return len(self.azimuth_rad)

    def __getitem__(self, rows: Any) -> "Pointing":
        return Pointing(**{name: values[rows] for name, values in self.axes().items()})
