"""Antennas: a peak gain and a pattern, turned, tilted and rolled in the room.

Polarisation follows 3GPP TR 38.901: V is theta-hat and H is phi-hat, each in the direction from
the antenna along the wave's path. An antenna at a slant has the field cos(slant) V + sin(slant) H.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from chansounder._arrays import ComplexArray, FloatArray
from chansounder._errors import InputError
from chansounder._patterns import (
    FieldPattern,
    OmniPattern,
    Pattern,
    PolarisedPattern,
    ScalarPattern,
    TablePattern,
)
from chansounder._units import direction_angles, unit_vectors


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
    pattern: Pattern = OmniPattern()  # noqa: RUF009 (frozen)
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
