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
    """For each distinct orientation, the unit vectors ahead, left and up."""
    frame_of: IntArray
    """Each pointing's orientation."""
    widths: FloatArray
    """The half-power widths in azimuth and elevation; infinite where the pattern never falls."""
    reach_rad: float
    """The angle off boresight beyond which the field is negligible."""
    stretch: float = 1.0
    """How many times wider the beam is than its pattern says."""

    def seen(self, angles: FloatArray, frequency_hz: float) -> tuple[ComplexArray, FloatArray]:
        """The field, and the delay beyond that on boresight: pointings by paths."""
        towards = unit_vectors(angles[:, 0], angles[:, 1])
        ahead = self.frames[:, 0] @ towards.T
        rows, paths = np.nonzero(ahead >= np.cos(min(self.reach_rad * self.stretch, np.pi)) - 1e-9)
        local = np.einsum("nij,nj->ni", self.frames[rows], towards[paths])
        field = np.zeros(ahead.shape, complex)
        across, up = np.arctan2(local[:, 1], local[:, 0]), np.arcsin(np.clip(local[:, 2], -1, 1))
        field[rows, paths] = self.antenna.pattern.response(across / self.stretch, up / self.stretch)
        extra_s = self.radius_m / SPEED_OF_LIGHT * (1 - ahead)
        if self.radius_m:
            field[rows, paths] *= np.exp(-2j * np.pi * frequency_hz * extra_s[rows, paths])
        return field[self.frame_of], extra_s[self.frame_of]

    def rows(self, rows: IntArray) -> "End":
        used, frame_of = np.unique(self.frame_of[rows], return_inverse=True)
        return replace(self, frames=self.frames[used], frame_of=frame_of)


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
        gain, extra_s = self.ends[0].seen(angles[:, :2], self.centre_hz)
        if len(self.ends) > 1:
            far_gain, far_s = self.ends[1].seen(angles[:, 2:], self.centre_hz)
            gain, extra_s = gain * far_gain, extra_s + far_s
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

    def spacing(self) -> float:
        """The usual distance from a pointing to the nearest other, in beam widths."""
        if len(self.pointing) < 2:
            return 0.0
        some = self.boresights[:: len(self.pointing) // 50 + 1]
        return float(np.median(np.sort(self.separation(some, self.boresights), axis=1)[:, 1]))

    def rows(self, rows: IntArray) -> "Beams":
        ends = tuple(end.rows(rows) for end in self.ends)
        return replace(self, ends=ends, pointing=self.pointing[rows], weights=self.weights[rows])

    @property
    def rig(self) -> FloatArray:
        """The radius of every end, then the stretch of every end: what all paths share."""
        return np.array([(end.radius_m, end.stretch) for end in self.ends], float).T.ravel()

    def with_rig(self, rig: FloatArray) -> "Beams":
        values = zip(self.ends, *rig.reshape(2, -1), strict=True)
        return replace(self, ends=tuple(replace(e, radius_m=r, stretch=s) for e, r, s in values))

    @property
    def radii_m(self) -> FloatArray:
        return self.rig[: len(self.ends)]

    def with_radii(self, radii_m: FloatArray) -> "Beams":
        return self.with_rig(np.append(radii_m, self.rig[len(self.ends) :]))

    @property
    def turning(self) -> BoolArray:
        """The ends that resolve a direction."""
        return self.free[::2] | self.free[1::2]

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
    distinct, frame_of = np.unique(np.round(pointing, 9), axis=0, return_inverse=True)
    turn, tilt = distinct.T
    axes = (turn, tilt), (turn + np.pi / 2, 0.0), (turn, tilt + np.pi / 2)
    frames = np.stack([unit_vectors(*axis) for axis in axes], axis=1)
    off_axis = np.radians(np.arange(0, 180.01, 0.05))
    around = np.radians(np.arange(0, 360, 30))[:, None]
    sideways = np.sin(off_axis) * np.cos(around), np.sin(off_axis) * np.sin(around)
    local = np.stack(np.broadcast_arrays(np.cos(off_axis), *sideways), axis=-1)
    field = np.abs(antenna.pattern.response(*direction_angles(local)))
    lit = off_axis[np.any(field > _NEGLIGIBLE_FIELD * field.max(), axis=0)]
    # Only the front half counts, since a cut through the poles comes back down the far side.
    weak = field[:, off_axis < np.pi / 2] ** 2 < field[:, 0].max() ** 2 / 2
    half = np.where(weak.any(axis=1), off_axis[np.argmax(weak, axis=1)], np.inf)
    return End(
        antenna, radius_m, frames, frame_of, half[[0, 3]] + half[[6, 9]], lit.max(initial=0) + 0.01
    )
