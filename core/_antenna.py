"""Antennas: a peak gain, and a field pattern relative to that peak.

Patterns are functions of direction in the antenna's own frame, whose boresight lies at azimuth 0
and elevation 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder._errors import InputError
from chansounder._units import direction_angles, unit_vectors, wrap_angle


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
        return sum(
            weight * (left * field[at, column] + right * field[at, column + 1])
            for at, weight in ((row, below), (row + 1, above))
        )  # type: ignore[return-value]


def _bracket(grid: FloatArray, values: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """The grid cell of each value, and the weights of its two edges: zero outside the grid."""
    cell = np.clip(np.searchsorted(grid, values) - 1, 0, len(grid) - 2)
    fraction = (values - grid[cell]) / (grid[cell + 1] - grid[cell])
    inside = (fraction > -1e-9) & (fraction < 1 + 1e-9)
    return cell, (1 - fraction) * inside, fraction * inside


Pattern = OmniPattern | GaussianPattern | TablePattern


@dataclass(frozen=True)
class Antenna:
    """An antenna in one band."""

    gain_dbi: float = 0.0
    pattern: Pattern = OmniPattern()

    def response(
        self,
        azimuth_rad: ArrayLike,
        elevation_rad: ArrayLike,
        pointing_azimuth_rad: ArrayLike = 0.0,
        pointing_elevation_rad: ArrayLike = 0.0,
    ) -> FloatArray | ComplexArray:
        """The pattern towards directions in the room. The arguments broadcast.

        Args:
            azimuth_rad: Of the directions.
            elevation_rad: Likewise.
            pointing_azimuth_rad: Of the antenna's boresight.
            pointing_elevation_rad: Likewise.

        Returns:
            The field relative to the peak, real or complex.
        """
        relative = wrap_angle(np.subtract(azimuth_rad, pointing_azimuth_rad))
        x, y, z = np.moveaxis(unit_vectors(relative, elevation_rad), -1, 0)
        cos, sin = np.cos(pointing_elevation_rad), np.sin(pointing_elevation_rad)
        local = np.stack(np.broadcast_arrays(x * cos + z * sin, y, z * cos - x * sin), axis=-1)
        return self.pattern.response(*direction_angles(local))
