"""Where the antennas stand and how they move.

One end of the link is the *scanned* end: plain `azimuth` and `elevation` belong to it, whether it
transmits or receives. The other is the *far* end, whose angles are called departure angles. When
both ends move, the receiver is the scanned end.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chansounder._antenna import Antenna
from chansounder._arrays import FloatArray, IntArray
from chansounder._errors import InputError
from chansounder._layout import Side

Kind = Literal["uca", "horn", "array", "none"]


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

    def line_of_sight(self, end: Literal["rx", "tx"]) -> FloatArray | None:
        """The direction in which one antenna sees the other.

        Args:
            end: The one that looks.

        Returns:
            A unit vector in the room; None unless the two stand in known and different places.
        """
        if not (self.tx_m and self.rx_m and self.distance_m):
            return None
        return np.subtract(self.tx_m, self.rx_m) / self.distance_m * (1 if end == "rx" else -1)


def with_route_lengths(positions: Iterable[Position]) -> tuple[Position, ...]:
    """With `route_m` where it is missing and the coordinates give it."""
    measured: list[Position] = []
    for position in positions:
        route_m = position.route_m
        if route_m is None and not measured:
            route_m = 0.0 if position.tx_m or position.rx_m else None
        elif route_m is None and measured[-1].route_m is not None:
            # That of the antenna that is carried the furthest.
            ends = ((measured[-1].tx_m, position.tx_m), (measured[-1].rx_m, position.rx_m))
            step_m = max((math.dist(a, b) for a, b in ends if a and b), default=None)
            route_m = None if step_m is None else round(measured[-1].route_m + step_m, 6)
        measured.append(replace(position, route_m=route_m))
    return tuple(measured)


@dataclass(frozen=True)
class Geometry:
    """What moves during a scan: a circular array, a horn, any other array, or nothing known.

    The elements of an `"array"` are those of the scan's `Pointing`.
    """

    kind: Kind = "none"
    radius_m: float = 0.0
    """The array's radius, or how far a horn's phase centre lies ahead of the axis of rotation."""
    scanned_end: Literal["rx", "tx"] = "rx"
    antenna: Antenna = Antenna()  # noqa: RUF009 (frozen)
    far_antenna: Antenna = Antenna()  # noqa: RUF009 (frozen)
    far_radius_m: float = 0.0
    """How far the far horn's phase centre lies ahead of its axis, when it turns too."""
    side: Side | None = None
    """The side of a line or a plane on which the sources lie, such as `"-y"`. By default it is the
    one that a directional antenna faces, or that on which the coordinates put the other antenna,
    or else the left of a line and above a level plane."""
    far_kind: Kind = "none"
    """What moves at the far end. Left at `"none"`, it follows from the `Pointing`: an array if that
    has far elements, and if it has departure angles a horn, or a circle for an omnidirectional
    antenna on an arm."""
    far_side: Side | None = None
    sweep_s: float = 0.0
    """In a scan over time: how long a sweep takes from its lowest frequency to its highest."""

    def __post_init__(self) -> None:
        near = self.kind, self.side, self.radius_m
        far = self.far_kind, self.far_side, self.far_radius_m
        for kind, side, radius_m in (near, far):
            if kind not in (kinds := get_args(Kind)):
                raise InputError(f"Unknown geometry {kind!r}. Choose from: {', '.join(kinds)}.")
            if side not in (None, *(sides := get_args(Side))):
                raise InputError(f"Unknown side {side!r}. Choose from: {', '.join(sides)}.")
            if kind == "uca" and not 0 < radius_m < np.inf:
                raise InputError(f"A circular array needs a positive radius; got {radius_m} m.")

    @property
    def gains_db(self) -> float:
        """Both antennas' peak gains together."""
        return self.antenna.gain_dbi + self.far_antenna.gain_dbi

    def at(self, frequency_hz: float) -> "Geometry":
        """The geometry with both antennas at one frequency.

        Args:
            frequency_hz: It matters only to polarised patterns.

        Returns:
            A copy.
        """
        antenna, far_antenna = self.antenna.at(frequency_hz), self.far_antenna.at(frequency_hz)
        return replace(self, antenna=antenna, far_antenna=far_antenna)


@dataclass(frozen=True, eq=False)
class Pointing:
    """The state of both antennas in each sweep: one row of a scan. NaN is an unknown value."""

    azimuth_rad: FloatArray
    elevation_rad: FloatArray | None = None
    """None when the antenna stays level."""
    departure_azimuth_rad: FloatArray | None = None
    """None when the far end does not turn."""
    departure_elevation_rad: FloatArray | None = None
    element_m: FloatArray | None = None
    """Where a stage has carried the scanned antenna: sweeps by the room's x, y and z, from the
    point that delays and directions refer to. None when the antenna only turns."""
    far_element_m: FloatArray | None = None
    """Likewise for the far antenna."""
    slant_rad: FloatArray | None = None
    """The scanned antenna's polarisation: 0 is V and pi / 2 is H. None where it is not recorded."""
    far_slant_rad: FloatArray | None = None
    roll_rad: FloatArray | None = None
    """The part of the slant that comes from rolling the antenna, and so turns its beam too."""
    far_roll_rad: FloatArray | None = None
    time_s: FloatArray | None = None
    """In a scan over time: the middle of each sweep, from the scan's start. Else None."""
    trigger: IntArray | None = None
    """Rows with the same number were swept in one trigger. None if each had its own."""
    port: IntArray | None = None
    """In a matrix whose elements have no known places: each row's receiving element, from 0."""
    far_port: IntArray | None = None
    """Likewise its transmitting element."""

    @staticmethod
    def at(element_m: ArrayLike, azimuth_rad: float = 0.0) -> "Pointing":
        """An antenna that is carried to these P x 3 positions, and always faces `azimuth_rad`.

        Args:
            element_m: In metres along the room's axes, from any origin.
            azimuth_rad: Of the antenna's boresight.

        Returns:
            One pointing for each row. Delays and directions refer to the positions' centroid.
        """
        places = np.array(element_m, dtype=float)
        if places.ndim != 2 or places.shape[1] != 3 or not np.isfinite(places).all():
            raise InputError(
                "Element positions need one row of finite x, y and z for each sweep; "
                f"got an array of shape {places.shape}."
            )
        return Pointing(np.full(len(places), azimuth_rad), element_m=places - places.mean(axis=0))

    def __post_init__(self) -> None:
        for name, given in self.columns().items():
            is_place = name.endswith("_m")
            kind = int if name.endswith(("trigger", "port")) else float
            values = np.array(given, kind, copy=None, ndmin=1 + is_place)
            object.__setattr__(self, name, values)
            if is_place and values.shape != (len(self), 3):
                raise InputError("A pointing needs x, y and z for each sweep, or for none.")
            if not is_place and values.shape != (len(self),):
                raise InputError(f"A pointing needs one {name} for each sweep, or none.")

    def columns(self) -> dict[str, NDArray[Any]]:
        """All that is present, by attribute name."""
        named = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: values for name, values in named.items() if values is not None}

    def axes(self) -> dict[str, FloatArray]:
        """The angles that are present, by attribute name."""
        return {name: values for name, values in self.columns().items() if name.endswith("_rad")}

    def __len__(self) -> int:
        return len(self.azimuth_rad)

    def __getitem__(self, rows: Any) -> "Pointing":
        return Pointing(**{name: values[rows] for name, values in self.columns().items()})
