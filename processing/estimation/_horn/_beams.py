"""The horns as an array: what each pointing makes of a path from a given direction.

Angles come as arrays of paths by axes. The axes are azimuth and elevation at the scanned end,
then at the far end if it turns too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chansounder import SPEED_OF_LIGHT, Antenna, Geometry, Pointing
from chansounder._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from chansounder._units import direction_angles, unit_vectors

_NEGLIGIBLE_FIELD = 1e-5
# An axis that turns through less than this share of the beam resolves nothing.
_LEAST_TURN = 0.1


@dataclass(frozen=True, eq=False)
class End:
    """One turning horn."""

    antenna: Antenna
    radius_m: float
    frames: FloatArray
    """Per pointing, the unit vectors ahead, left and up."""
    widths: FloatArray
    """The half-power widths in azimuth and elevation; infinite where the pattern never falls."""
    reach: float
    """The cosine of the angle off boresight beyond which the field is negligible."""

    def seen(self, angles: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The field, and the path's length beyond that on boresight: pointings by paths."""
        towards = unit_vectors(angles[:, 0], angles[:, 1])
        ahead = self.frames[:, 0] @ towards.T
        rows, paths = np.nonzero(ahead >= self.reach)
        local = np.einsum("nij,nj->ni", self.frames[rows], towards[paths])
        field = np.zeros(ahead.shape, complex)
        field[rows, paths] = self.antenna.pattern.response(*direction_angles(local))
        return field, self.radius_m * (1 - ahead)


@dataclass(frozen=True, eq=False)
class Beams:
    """Every pointing of a scan."""

    ends: tuple[End, ...]
    pointing: FloatArray
    """Pointings by axes."""
    weights: FloatArray
    """The square root of each pointing's repeats, which makes the noise equal in all of them."""
    free: BoolArray
    """The axes that the scan can resolve."""
    centre_hz: float

    @staticmethod
    def of(
        geometry: Geometry, pointing: FloatArray, repeats: IntArray, centre_hz: float
    ) -> "Beams":
        ends = [_end(geometry.antenna, geometry.radius_m, pointing[:, :2])]
        if pointing.shape[1] > 2:
            ends.append(_end(geometry.far_antenna, geometry.far_radius_m, pointing[:, 2:]))
        turned = np.ptp(np.angle(np.exp(1j * (pointing - pointing[0]))), axis=0)
        free = turned > _LEAST_TURN * np.concatenate([end.widths for end in ends])
        return Beams(tuple(ends), pointing, np.sqrt(repeats), free, centre_hz)

    def response(self, angles: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """The gain at the band's centre, and the delay beyond that on boresight."""
        gain, extra_m = self.ends[0].seen(angles[:, :2])
        if len(self.ends) > 1:
            far_gain, far_m = self.ends[1].seen(angles[:, 2:])
            gain, extra_m = gain * far_gain, extra_m + far_m
        extra_s = extra_m / SPEED_OF_LIGHT
        if any(end.radius_m for end in self.ends):
            lit = gain != 0
            gain[lit] *= np.exp(-2j * np.pi * self.centre_hz * extra_s[lit])
        return gain * self.weights[:, None], extra_s

    def coverage(self, angles: FloatArray) -> FloatArray:
        """The summed power gain of all pointings."""
        return np.sum(np.abs(self.response(angles)[0]) ** 2, axis=0)

    def separation(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """From each of the first directions to each of the second, in beam widths."""
        squared = np.zeros((len(first), len(second)))
        for end, axis in zip(self.ends, (0, 2), strict=False):
            one, other = (unit_vectors(a[:, axis], a[:, axis + 1]) for a in (first, second))
            width = end.widths[self.free[axis : axis + 2]].max(initial=0) or np.inf
            squared += (np.arccos(np.clip(one @ other.T, -1, 1)) / width) ** 2
        return np.sqrt(squared)

    def rows(self, rows: IntArray) -> "Beams":
        ends = tuple(replace(end, frames=end.frames[rows]) for end in self.ends)
        return replace(self, ends=ends, pointing=self.pointing[rows], weights=self.weights[rows])

    def with_radii(self, radii_m: FloatArray) -> "Beams":
        ends = (replace(end, radius_m=float(r)) for end, r in zip(self.ends, radii_m, strict=True))
        return replace(self, ends=tuple(ends))

    @property
    def radii_m(self) -> FloatArray:
        return np.array([end.radius_m for end in self.ends], float)

    @cached_property
    def widths(self) -> FloatArray:
        return np.concatenate([end.widths for end in self.ends])

    @cached_property
    def boresights(self) -> FloatArray:
        """The pointings as path directions: one common value on each axis that is not resolved."""
        usual = np.angle(np.mean(np.exp(1j * self.pointing), axis=0))
        return np.where(self.free, self.pointing, usual)


def pointing_angles(pointing: Pointing) -> FloatArray:
    """Sweeps by axes. Only an unknown azimuth at the scanned end stays NaN."""
    others = [pointing.elevation_rad]
    far = pointing.departure_azimuth_rad
    if far is not None and np.isfinite(far).any():
        others += [far, pointing.departure_elevation_rad]
    level = np.zeros(len(pointing))
    known = [level if a is None or np.isnan(a).all() else a for a in others]
    return np.column_stack([pointing.azimuth_rad, *known])


def _end(antenna: Antenna, radius_m: float, pointing: FloatArray) -> End:
    turn, tilt = pointing.T
    axes = (turn, tilt), (turn + np.pi / 2, 0.0), (turn, tilt + np.pi / 2)
    frames = np.stack([unit_vectors(*axis) for axis in axes], axis=1)
    off_axis = np.radians(np.arange(0, 180.01, 0.05))
    around = np.radians(np.arange(0, 360, 30))[:, None]
    sideways = np.sin(off_axis) * np.cos(around), np.sin(off_axis) * np.sin(around)
    local = np.stack(np.broadcast_arrays(np.cos(off_axis), *sideways), axis=-1)
    field = np.abs(antenna.pattern.response(*direction_angles(local)))
    lit = off_axis[np.any(field > _NEGLIGIBLE_FIELD * field.max(), axis=0)]
    reach = np.cos(lit.max(initial=0) + 0.01) if lit.max(initial=0) < 3 else -2.0
    # Only the front half counts, since a cut through the poles comes back down the far side.
    weak = field[:, off_axis < np.pi / 2] ** 2 < field[:, 0].max() ** 2 / 2
    half = np.where(weak.any(axis=1), off_axis[np.argmax(weak, axis=1)], np.inf)
    return End(antenna, radius_m, frames, half[[0, 3]] + half[[6, 9]], float(reach))
