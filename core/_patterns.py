"""Field patterns, relative to an antenna's peak gain.

Patterns are functions of direction in the antenna's own frame, whose boresight lies at azimuth 0
and elevation 0.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder._errors import InputError
from chansounder._units import unit_vectors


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
