"""Antennas: a peak gain and a field pattern, turned, tilted and rolled in the room.

A pattern is relative to the peak, in the antenna's own frame: boresight is azimuth 0, elevation 0.
Polarisation follows 3GPP TR 38.901: V is theta-hat and H is phi-hat, each in the direction from
the antenna along the wave's path. An antenna at a slant has the field cos(slant) V + sin(slant) H.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from chansounder._errors import InputError
from chansounder._units import ComplexArray, FloatArray, IntArray, direction_angles, unit_vectors


@dataclass(frozen=True)
class OmniPattern:
    """The same response in every direction."""

    def response(self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike) -> FloatArray:
        """The pattern in the antenna's own frame. The arguments broadcast.

        Args:
            azimuth_rad: Anticlockwise from boresight.
            elevation_rad: Up from boresight.

        Returns:
            Ones.
        """
        return np.ones(np.broadcast_shapes(np.shape(azimuth_rad), np.shape(elevation_rad)))


@dataclass(frozen=True)
class GaussianPattern:
    """A Gaussian main lobe: the field is exp(-2 ln 2 (angle off boresight / hpbw)^2)."""

    hpbw_rad: float
    elevation_hpbw_rad: float | None = None
    """The half-power width in elevation, where it differs from that in azimuth."""

    def __post_init__(self) -> None:
        for width in (self.hpbw_rad, self.elevation_hpbw_rad):
            if width is not None and not 0 < width <= 2 * np.pi:
                raise InputError(
                    f"A beam width must lie between 0 and 360 deg; got {np.degrees(width):g}."
                )

    def response(self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike) -> FloatArray:
        """The pattern in the antenna's own frame. The arguments broadcast.

        Args:
            azimuth_rad: Anticlockwise from boresight.
            elevation_rad: Up from boresight.

        Returns:
            The field relative to the peak.
        """
        ahead, left, up = np.moveaxis(unit_vectors(azimuth_rad, elevation_rad), -1, 0)
        off_axis = np.arctan2(np.hypot(left, up), ahead)
        around = np.arctan2(up, left)
        narrowness = (np.cos(around) / self.hpbw_rad) ** 2 + (
            np.sin(around) / (self.elevation_hpbw_rad or self.hpbw_rad)
        ) ** 2
        return np.exp(-2 * np.log(2) * off_axis**2 * narrowness)


@dataclass(frozen=True, eq=False)
class TablePattern:
    """A measured complex field on a grid, interpolated linearly. Unmeasured directions give zero.

    Both axes ascend; azimuths span at most one turn. A table with a single elevation is an
    azimuth cut, and is taken to hold at every elevation.
    """

    azimuth_rad: FloatArray
    elevation_rad: FloatArray
    field: ComplexArray
    """Elevations by azimuths, relative to the antenna's peak gain."""

    def __post_init__(self) -> None:
        shape = (len(self.elevation_rad), len(self.azimuth_rad))
        if np.shape(self.field) != shape or shape[1] < 2 or not np.isfinite(self.field).all():
            raise InputError(
                f"A pattern table needs {shape[0]} x {shape[1]} finite values (elevations by at "
                f"least 2 azimuths); got an array of shape {np.shape(self.field)}."
            )
        if np.any(np.diff(self.azimuth_rad) <= 0) or np.any(np.diff(self.elevation_rad) <= 0):
            raise InputError("A pattern table's angles must ascend. Sort them, without repeats.")

    def response(self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike) -> ComplexArray:
        """The pattern in the antenna's own frame. The arguments broadcast.

        Args:
            azimuth_rad: Anticlockwise from boresight.
            elevation_rad: Up from boresight.

        Returns:
            The complex field, interpolated linearly.
        """
        grid, field = self.azimuth_rad - self.azimuth_rad[0], self.field
        gap = 2 * np.pi - grid[-1]
        if 1e-9 < gap <= 1.5 * np.max(np.diff(grid)):
            grid, field = np.append(grid, 2 * np.pi), np.hstack([field, field[:, :1]])
        azimuth = (np.asarray(azimuth_rad) - self.azimuth_rad[0] + 1e-12) % (2 * np.pi) - 1e-12
        azimuth, elevation = np.broadcast_arrays(azimuth, np.asarray(elevation_rad))
        column, left, right = _bracket(grid, azimuth)
        if len(self.elevation_rad) == 1:
            return left * field[0, column] + right * field[0, column + 1]
        row, below, above = _bracket(self.elevation_rad, elevation)
        rows = np.array([row, row + 1])
        low, high = left * field[rows, column] + right * field[rows, column + 1]
        return below * low + above * high


def _bracket(grid: FloatArray, values: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """The grid cell of each value, and the weights of its two edges: zero outside the grid."""
    cell = np.clip(np.searchsorted(grid, values) - 1, 0, len(grid) - 2)
    fraction = (values - grid[cell]) / (grid[cell + 1] - grid[cell])
    inside = (fraction > -1e-9) & (fraction < 1 + 1e-9)
    return cell, (1 - fraction) * inside, fraction * inside


@runtime_checkable
class PolarisedPattern(Protocol):
    """A complex, polarised pattern that may vary with frequency: any class with this method."""

    def far_field(
        self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike, frequency_hz: float
    ) -> ComplexArray:
        """The pattern in the antenna's own frame, at a slant of 0. The angles broadcast.

        Args:
            azimuth_rad: Anticlockwise from boresight.
            elevation_rad: Up from boresight.
            frequency_hz: One frequency.

        Returns:
            The theta (V) and phi (H) components along a last axis, relative to the peak gain.
        """


@dataclass(frozen=True, eq=False)
class FieldPattern:
    """A `PolarisedPattern` on a grid like `TablePattern`'s, interpolated linearly.

    Beyond its frequencies, which ascend, the nearest holds.
    """

    azimuth_rad: FloatArray
    elevation_rad: FloatArray
    frequency_hz: FloatArray
    field: ComplexArray
    """Frequencies by elevations by azimuths by theta and phi, relative to the peak gain."""

    def __post_init__(self) -> None:
        shape = len(self.frequency_hz), len(self.elevation_rad), len(self.azimuth_rad), 2
        if np.shape(self.field) != shape or np.any(np.diff(self.frequency_hz) <= 0):
            raise InputError(
                f"A field pattern needs ascending frequencies and an array of shape {shape} "
                f"(frequencies, elevations, azimuths, theta and phi); got {np.shape(self.field)}."
            )
        TablePattern(self.azimuth_rad, self.elevation_rad, self.field.sum(axis=(0, 3)))

    @staticmethod
    def sample(pattern: PolarisedPattern, frequency_hz: ArrayLike) -> "FieldPattern":
        """Any polarised pattern as a table in steps of 1 deg, which is how a scan file holds it.

        Args:
            pattern: One that is a table already is returned as it is.
            frequency_hz: Ascending.

        Returns:
            The table.
        """
        if isinstance(pattern, FieldPattern):
            return pattern
        azimuth, elevation = np.radians(np.arange(-180.0, 180)), np.radians(np.arange(-90.0, 91))
        frequency_hz = np.atleast_1d(np.asarray(frequency_hz, float))
        turn, tilt = np.meshgrid(azimuth, elevation)
        fields = [pattern.far_field(turn, tilt, f) for f in frequency_hz]
        return FieldPattern(azimuth, elevation, frequency_hz, np.array(fields, complex))

    def far_field(
        self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike, frequency_hz: float
    ) -> ComplexArray:
        """The pattern in the antenna's own frame. The angles broadcast.

        Args:
            azimuth_rad: Anticlockwise from boresight.
            elevation_rad: Up from boresight.
            frequency_hz: One frequency.

        Returns:
            The theta and phi components along a last axis.
        """
        place = np.interp(frequency_hz, self.frequency_hz, np.arange(len(self.frequency_hz)))
        below, above = self.field[int(place)], self.field[int(np.ceil(place))]
        parts = np.moveaxis(below + (above - below) * (place % 1), -1, 0)
        tables = (TablePattern(self.azimuth_rad, self.elevation_rad, part) for part in parts)
        return np.stack([table.response(azimuth_rad, elevation_rad) for table in tables], axis=-1)


ScalarPattern = OmniPattern | GaussianPattern | TablePattern
Pattern = ScalarPattern | PolarisedPattern


def antenna_axes(
    azimuth_rad: ArrayLike, elevation_rad: ArrayLike, roll_rad: ArrayLike
) -> FloatArray:
    """An antenna's unit vectors ahead, left and up, as the rows of (..., 3, 3)."""
    turn, tilt = np.asarray(azimuth_rad)[..., None], np.asarray(elevation_rad)[..., None]
    axes = unit_vectors(
        turn + np.pi / 2 * np.eye(3)[1], tilt * [1, 0, 1] + np.pi / 2 * np.eye(3)[2]
    )
    if np.ndim(roll_rad) == 0 and not roll_rad:
        return axes
    cos, sin = np.cos(roll_rad)[..., None, None], np.sin(roll_rad)[..., None, None]
    ahead, across = axes * [[1], [0], [0]], axes[..., [0, 2, 1], :] * [[0], [1], [-1]]
    return ahead + cos * (axes - ahead) + sin * across


def polarisation_basis(azimuth_rad: ArrayLike, elevation_rad: ArrayLike) -> FloatArray:
    """Theta-hat and phi-hat in these directions, as the rows of (..., 2, 3)."""
    return antenna_axes(azimuth_rad, elevation_rad, 0.0)[..., [2, 1], :] * [[-1], [1]]


@dataclass(frozen=True)
class Antenna:
    """An antenna in one band. Its ports share the pattern, and differ by their slants."""

    gain_dbi: float = 0.0
    pattern: Pattern = OmniPattern()
    frequency_hz: float | None = None
    """At which a polarised pattern is taken. A scan sets it to the middle of its band."""

    @cached_property
    def is_polarised(self) -> bool:
        """Whether the pattern has a polarisation of its own, and may vary with frequency."""
        return isinstance(self.pattern, PolarisedPattern)

    def at(self, frequency_hz: float) -> "Antenna":
        """The antenna at one frequency.

        Args:
            frequency_hz: It matters only to a polarised pattern.

        Returns:
            The antenna.
        """
        if not self.is_polarised or frequency_hz == self.frequency_hz:
            return self
        return replace(self, frequency_hz=float(frequency_hz))

    @cached_property
    def co_polar(self) -> ScalarPattern:
        """The pattern, or a polarised one's theta component."""
        if not isinstance(self.pattern, PolarisedPattern):
            return self.pattern
        table = FieldPattern.sample(self.pattern, self._frequency_hz)
        grid = table.azimuth_rad, table.elevation_rad
        return TablePattern(*grid, table.far_field(*np.meshgrid(*grid), self._frequency_hz)[..., 0])

    @property
    def _frequency_hz(self) -> float:
        if self.frequency_hz is not None:
            return self.frequency_hz
        if isinstance(self.pattern, FieldPattern):
            return float(np.mean(self.pattern.frequency_hz[[0, -1]]))
        raise InputError("This pattern needs a frequency. Use `antenna.at(frequency_hz)`.")

    def response(
        self,
        azimuth_rad: ArrayLike,
        elevation_rad: ArrayLike,
        pointing_azimuth_rad: ArrayLike = 0.0,
        pointing_elevation_rad: ArrayLike = 0.0,
        roll_rad: ArrayLike = 0.0,
    ) -> FloatArray | ComplexArray:
        """The co-polar pattern towards directions in the room. The arguments broadcast.

        Args:
            azimuth_rad: Of the directions.
            elevation_rad: Likewise.
            pointing_azimuth_rad: Of the antenna's boresight.
            pointing_elevation_rad: Likewise.
            roll_rad: About the boresight, clockwise as seen from behind the antenna.

        Returns:
            The field relative to the peak, real or complex.
        """
        if isinstance(self.pattern, OmniPattern):
            angles = azimuth_rad, elevation_rad, pointing_azimuth_rad, pointing_elevation_rad
            return np.ones(np.broadcast(*angles, roll_rad).shape)
        axes = antenna_axes(pointing_azimuth_rad, pointing_elevation_rad, roll_rad)
        return self.co_polar.response(*_seen_along(axes, azimuth_rad, elevation_rad))

    def fields(
        self,
        azimuth_rad: ArrayLike,
        elevation_rad: ArrayLike,
        orientation_rad: tuple[ArrayLike, ArrayLike, ArrayLike] = (0.0, 0.0, 0.0),
        slant_rad: ArrayLike = 0.0,
    ) -> FloatArray | ComplexArray:
        """The polarised pattern towards directions in the room. The arguments broadcast.

        Args:
            azimuth_rad: Of the directions.
            elevation_rad: Likewise.
            orientation_rad: The boresight's azimuth and elevation, and the roll about it.
            slant_rad: The port's slant, with the roll included.

        Returns:
            The V and H components along a last axis, relative to the peak.
        """
        if not isinstance(self.pattern, PolarisedPattern):
            scalar = self.response(azimuth_rad, elevation_rad, *orientation_rad)
            return scalar[..., None] * np.stack([np.cos(slant_rad), np.sin(slant_rad)], axis=-1)
        axes = antenna_axes(*orientation_rad)
        own = _seen_along(axes, azimuth_rad, elevation_rad)
        # A second port is the first with its polarisation turned, and its beam left in place.
        basis = antenna_axes(*own, np.subtract(slant_rad, orientation_rad[2]))[..., [2, 1], :]
        field = self.pattern.far_field(*own, self._frequency_hz) * [-1, 1]
        in_room = field[..., None, :] @ basis @ axes
        return np.sum(polarisation_basis(azimuth_rad, elevation_rad) * in_room, axis=-1)


def _seen_along(
    axes: FloatArray, azimuth_rad: ArrayLike, elevation_rad: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    towards = unit_vectors(azimuth_rad, elevation_rad)
    return direction_angles(np.einsum("...ij,...j->...i", axes, towards))
