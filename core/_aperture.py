"""The aperture: where the antennas stand and point in each sweep, and what they make of a wave."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chansounder._antenna import Antenna, OmniPattern
from chansounder._arrays import ComplexArray, FloatArray
from chansounder._errors import InputError
from chansounder._geometry import Geometry, Pointing, Position
from chansounder._layout import Layout
from chansounder._paths import PathTable
from chansounder._units import SPEED_OF_LIGHT, unit_vectors

BOTH_ENDS_TURN = "Turning horns at both ends"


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
    """One end of the link: its antenna, with a position and a boresight for each sweep."""

    antenna: Antenna
    position_m: FloatArray
    """Sweeps by x, y and z, from the point that delays and directions refer to."""
    azimuth_rad: FloatArray
    elevation_rad: FloatArray

    @staticmethod
    def turning(
        antenna: Antenna, radius_m: float, azimuth_rad: FloatArray, elevation_rad: FloatArray | None
    ) -> "End":
        """An antenna that faces outwards, `radius_m` ahead of the axis that it turns about."""
        tilt = np.zeros_like(azimuth_rad) if elevation_rad is None else elevation_rad
        return End(antenna, radius_m * unit_vectors(azimuth_rad, tilt), azimuth_rad, tilt)

    def steer(
        self, azimuth_rad: FloatArray, elevation_rad: FloatArray, curvature: FloatArray | float = 0
    ) -> tuple[ComplexArray, FloatArray]:
        """The gain and the extra length in metres of each wave: sweeps by waves."""
        ratio, extra_m = spherical_wave(
            self.position_m @ unit_vectors(azimuth_rad, elevation_rad).T,
            np.sum(self.position_m**2, axis=1, keepdims=True),
            curvature,
        )
        boresight = self.azimuth_rad[:, None], self.elevation_rad[:, None]
        pattern = self.antenna.response(azimuth_rad, elevation_rad, *boresight)
        return pattern.astype(complex) / ratio, extra_m

    def __getitem__(self, rows: Any) -> "End":
        values = self.position_m, self.azimuth_rad, self.elevation_rad
        return End(self.antenna, *(value[rows] for value in values))


@dataclass(frozen=True, eq=False)
class Aperture:
    """Each sweep's antenna positions and orientations. Ask it what it resolves, not what it is."""

    sweeps: int
    ends: tuple[End, ...] = ()
    """The scanned end, then the far end if it turns too. Empty where nothing is known."""
    resolves_by_phase: bool = False
    """Whether directions follow from the phase across the elements, as in an array."""
    circle_radius_m: float | None = None
    """The radius, if this is an array on one level circle, whose elements have an azimuth each."""
    label: str = "No geometry"
    """What it is, in words for a person."""
    layout: Layout | None = None
    """The line, plane or volume that the elements fill, if a stage carried the antenna to them."""

    @staticmethod
    def of(
        geometry: Geometry, pointing: Pointing | None = None, position: Position | None = None
    ) -> "Aperture":
        """The aperture that a scan with this geometry sweeps out.

        Args:
            geometry: What moves, and its antennas.
            pointing: Each sweep's angles or element. Without it the aperture has no sweeps, and
                can still be asked what it resolves.
            position: Where the antennas stood. A line or a plane reports the other one's side.

        Returns:
            The aperture, as `Scan.aperture` gives it.
        """
        pointing = Pointing(np.empty(0)) if pointing is None else pointing
        if geometry.kind == "none":
            return Aperture(len(pointing))
        if geometry.kind == "array":
            return Aperture._carried(geometry, pointing, position)
        near = pointing.azimuth_rad, pointing.elevation_rad
        ends = [End.turning(geometry.antenna, geometry.radius_m, *near)]
        if pointing.departure_azimuth_rad is not None:
            far = pointing.departure_azimuth_rad, pointing.departure_elevation_rad
            ends.append(End.turning(geometry.far_antenna, geometry.far_radius_m, *far))
        place = geometry.scanned_end.title()
        if geometry.kind == "horn":
            label = BOTH_ENDS_TURN if ends[1:] else f"Turning horn at {place}"
            return Aperture(len(pointing), tuple(ends), label=label)
        return Aperture(
            len(pointing),
            tuple(ends),
            resolves_by_phase=True,
            circle_radius_m=geometry.radius_m,
            label=f"Circular array at {place}, radius {geometry.radius_m:g} m",
        )

    @staticmethod
    def _carried(geometry: Geometry, pointing: Pointing, position: Position | None) -> "Aperture":
        if pointing.element_m is None and len(pointing):
            raise InputError("An array needs its elements' positions. Use `Pointing.at`.")
        place_m = np.empty((0, 3)) if pointing.element_m is None else pointing.element_m
        azimuth = np.nan_to_num(pointing.azimuth_rad)
        tilt = np.nan_to_num(
            0 * azimuth if pointing.elevation_rad is None else pointing.elevation_rad
        )
        boresight = None
        if len(pointing) and not isinstance(geometry.antenna.pattern, OmniPattern):
            boresight = unit_vectors(azimuth, tilt).mean(axis=0)
        far_end = position.line_of_sight(geometry.scanned_end) if position else None
        layout = Layout.of(place_m, geometry.side, boresight, far_end)
        label = f"Array at {geometry.scanned_end.title()}"
        if layout.dimensions:
            size = " x ".join(f"{1e3 * length:.0f}" for length in layout.length_m)
            label += f", a {layout.shape} of {layout.elements:,} elements over {size} mm"
        end = End(geometry.antenna, place_m, azimuth, tilt)
        return Aperture(len(pointing), (end,), resolves_by_phase=True, label=label, layout=layout)

    @property
    def resolves_direction(self) -> bool:
        return bool(self.ends)

    @property
    def resolves_by_beam(self) -> bool:
        """Whether directions follow from where a beam points, as with a turning horn."""
        return self.resolves_direction and not self.resolves_by_phase

    @property
    def confuses_up_and_down(self) -> bool:
        """Whether this is a level array, to which a wave from above looks like one from below."""
        if self.layout is not None:
            return np.allclose(self.layout.axes[:, 2], 0, atol=0.02)
        return self.resolves_by_phase and not np.nan_to_num(self.ends[0].position_m[:, 2]).any()

    def steer(self, paths: PathTable) -> tuple[ComplexArray, FloatArray]:
        """Each path's complex weight and its delay in seconds: sweeps by paths.

        Antenna patterns are applied and peak gains are not. The far end sees plane waves.

        Args:
            paths: The waves. Unknown angles count as 0.

        Returns:
            The weights, which include the paths' amplitudes, and the delays.
        """
        shape = (self.sweeps, len(paths))
        weights = np.broadcast_to(paths.amplitude, shape)
        delays_s = np.broadcast_to(paths.delay_s, shape)
        sources: tuple[tuple[Any, Any, Any], ...] = (
            (paths.azimuth_rad, paths.elevation_rad, np.nan_to_num(1 / paths.distance_m)),
            (paths.departure_azimuth_rad, paths.departure_elevation_rad, 0.0),
        )
        for end, (azimuth, elevation, curvature) in zip(self.ends, sources, strict=False):
            if azimuth is not None:
                level = np.zeros(len(paths)) if elevation is None else np.nan_to_num(elevation)
                gain, extra_m = end.steer(np.nan_to_num(azimuth), level, curvature)
                weights, delays_s = weights * gain, delays_s + extra_m / SPEED_OF_LIGHT
        return weights, delays_s

    def __getitem__(self, rows: Any) -> "Aperture":
        count = len(np.arange(self.sweeps)[rows])
        return replace(self, sweeps=count, ends=tuple(end[rows] for end in self.ends))
