"""One end of the link: its antenna's state in each sweep, and what that makes of a wave."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from chansounder._antenna import Antenna
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._layout import Layout
from chansounder._units import unit_vectors


def spherical_wave(ahead: Any, offset_squared: Any, curvature: Any) -> tuple[Any, Any]:
    """An element's distance from a source over the origin's, and how much longer it is.

    `ahead` is the element's offset along the direction to the source, and `curvature` is 1 / the
    source's distance, so that a plane wave needs no special case and loses no digits. This is
    equation 2 of Cai et al., IEEE Trans. Commun. 68(9), 2020. The estimator compiles it as it is.
    """
    excess = offset_squared * curvature - 2 * ahead
    # A trial direction may be longer than 1, and so put its source on the far side of an element.
    ratio = np.sqrt(np.maximum(1 + excess * curvature, 1e-12))
    return ratio, excess / (1 + ratio)


@dataclass(frozen=True, eq=False)
class End:
    """One end of the link: its antenna, with a place, a boresight and a slant for each sweep."""

    antenna: Antenna
    position_m: FloatArray
    """Sweeps by x, y and z, from the point that delays and directions refer to."""
    azimuth_rad: FloatArray
    elevation_rad: FloatArray
    slant_rad: FloatArray | None = None
    """None where it is not recorded, which counts as V."""
    roll_rad: FloatArray | None = None
    resolves_by: Literal["phase", "beam"] | None = "beam"
    """What tells directions: the phase across elements, where a beam points, or nothing."""
    circle_radius_m: float | None = None
    """The radius, if this is an array on one level circle, whose elements have an azimuth each."""
    layout: Layout | None = None
    """The line, plane or volume that the elements of any other array fill."""

    @staticmethod
    def still(sweeps: int) -> "End":
        """An antenna that stays in place. Nobody says where it faces, so it has no pattern."""
        level = np.zeros(sweeps)
        return End(Antenna(), np.zeros((sweeps, 3)), level, level, resolves_by=None)

    @staticmethod
    def turning(
        antenna: Antenna, radius_m: float, azimuth_rad: FloatArray, elevation_rad: FloatArray | None
    ) -> "End":
        """An antenna that faces outwards, `radius_m` ahead of the axis that it turns about."""
        tilt = np.zeros_like(azimuth_rad) if elevation_rad is None else elevation_rad
        return End(antenna, radius_m * unit_vectors(azimuth_rad, tilt), azimuth_rad, tilt)

    @property
    def confuses_up_and_down(self) -> bool:
        """Whether this is a level array, to which a wave from above looks like one from below."""
        if self.layout is not None:
            return np.allclose(self.layout.axes[:, 2], 0, atol=0.02)
        return self.resolves_by == "phase" and not np.nan_to_num(self.position_m[:, 2]).any()

    def label(self, place: str) -> str:
        """What it is, in words for a person."""
        if self.circle_radius_m is not None:
            return f"Circular array at {place}, radius {self.circle_radius_m:g} m"
        if (layout := self.layout) is None:
            return f"Turning horn at {place}" if self.resolves_by else "No geometry"
        if not layout.dimensions:
            return f"Array at {place}"
        size = " x ".join(f"{1e3 * length:.0f}" for length in layout.length_m)
        return f"Array at {place}, a {layout.shape} of {layout.elements:,} elements over {size} mm"

    def steer(
        self, azimuth_rad: FloatArray, elevation_rad: FloatArray, curvature: FloatArray | float = 0
    ) -> tuple[ComplexArray, FloatArray]:
        """The co-polar gain and the extra length in metres of each wave: sweeps by waves."""
        ratio, extra_m = self.wavefront(azimuth_rad, elevation_rad, curvature)
        return self.pattern(azimuth_rad, elevation_rad) / ratio, extra_m

    def wavefront(
        self, azimuth_rad: FloatArray, elevation_rad: FloatArray, curvature: FloatArray | float = 0
    ) -> tuple[FloatArray, FloatArray]:
        """The `spherical_wave` at each sweep's place: sweeps by waves."""
        return spherical_wave(
            self.position_m @ unit_vectors(azimuth_rad, elevation_rad).T,
            np.sum(self.position_m**2, axis=1, keepdims=True),
            curvature,
        )

    def pattern(self, azimuth_rad: FloatArray, elevation_rad: FloatArray) -> ComplexArray:
        """The co-polar pattern: sweeps by waves."""
        return self.antenna.response(azimuth_rad, elevation_rad, *self._orientation) + 0j

    def fields(self, azimuth_rad: FloatArray, elevation_rad: FloatArray) -> ComplexArray:
        """The pattern's V and H components: sweeps by waves by 2."""
        slant = 0.0 if self.slant_rad is None else self.slant_rad[:, None]
        return self.antenna.fields(azimuth_rad, elevation_rad, self._orientation, slant) + 0j

    @property
    def _orientation(self) -> tuple[Any, Any, Any]:
        roll = 0.0 if self.roll_rad is None else self.roll_rad[:, None]
        return self.azimuth_rad[:, None], self.elevation_rad[:, None], roll

    def __getitem__(self, rows: Any) -> "End":
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: values[rows] for name, values in arrays.items()})
