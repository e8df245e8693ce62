"""One position in one band, as a real rig measures it in a real room; or as an ideal one does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from chansounder import SPEED_OF_LIGHT, Band, Geometry, PathTable, Pointing
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    interpolation,
    superpose,
    unit_vectors,
    wrap_angle,
)
from chansounder.acquisition._internal import Flaws
from chansounder.simulators._dense import DenseField, path_angles
from chansounder.simulators._real_antenna import Pose, RealAntenna
from chansounder.simulators._rig_flaws import NEPERS_PER_DB, across_band, leakage, shared_response

_SHADOW_EDGE_RAD = np.radians(4)
_AXES_KEPT = 64  # A sweep in segments asks for the same few parts again and again.


@dataclass(frozen=True, eq=False)
class _Axis:
    """What depends on a sweep's frequencies alone.

    Antennas and walls change slowly with frequency, so they are worked out at a few Chebyshev
    nodes and interpolated. That keeps a sweep's cost near an ideal one's.
    """

    node_hz: FloatArray
    blend: ComplexArray
    """Nodes by frequencies: the interpolation's weights, times the shared response."""
    amplitude: ComplexArray
    """Nodes by paths, with each path's own response."""
    leakage: ComplexArray


class FlawedLink:
    def __init__(
        self,
        paths: PathTable,
        geometry: Geometry,
        size_m: FloatArray,
        band: Band,
        flaws: Flaws,
        seed: int,
        place: str,
    ) -> None:
        self._paths, self._band = paths.strongest_first(), band
        self._flaws, self._seed, self._reach_m = flaws, seed, float(np.linalg.norm(size_m)) / 2
        near = geometry.antenna, geometry.radius_m, flaws, band.centre_hz
        far = geometry.far_antenna, geometry.far_radius_m, flaws, band.centre_hz
        self._near, far_end = RealAntenna(*near, mounted=True), RealAntenna(*far, mounted=False)
        shapes = paths.departure_azimuth_rad is not None and (
            far_end.radius_m or not far_end.isotropic
        )
        self._far = far_end if shapes else None
        # Seeded by name, so that the room is the same in any order of positions, and on resuming.
        rng = np.random.default_rng([seed, 1, crc32(place.encode()), crc32(band.name.encode())])
        self._own = rng.standard_normal((2, len(paths)))
        self._dense = None
        if len(paths) and (flaws.dense_percent or flaws.cluster_tail_percent):
            self._dense = DenseField(self._paths, band, flaws, (self._near, self._far), size_m, rng)
        self._axes: dict[bytes, _Axis] = {}

    def response(
        self,
        frequency_hz: FloatArray,
        pointing: Pointing,
        off_m: Sequence[FloatArray],
        changes: int,
    ) -> ComplexArray:
        """One sweep, without leakage, after this many changes to the room.

        `off_m` is how far the scanned antenna and the far one stand from their position.
        """
        angles = {name: float(angle[0]) for name, angle in pointing.axes().items()}
        near, far = (
            Pose(angles.get(f"{end}azimuth_rad", 0.0), angles.get(f"{end}elevation_rad", 0.0))
            for end in ("", "departure_")
        )
        if pointing.element_m is not None:
            near = replace(near, element_m=tuple(pointing.element_m[0]))
        axis = self._axis(frequency_hz)
        weights, delays_s = self._steer(near, far, axis)
        ends = ("", "departure_") if self._paths.departure_azimuth_rad is not None else ("",)
        for end, off in zip(ends, off_m, strict=False):
            # By plane waves, which is exact enough for a carrier's errors.
            if off.any():
                nearer_m = unit_vectors(*path_angles(self._paths, end)) @ off
                delays_s = delays_s - nearer_m / SPEED_OF_LIGHT
        # Someone has stepped into the strongest path, or with each further change, the next.
        weights[:, :changes] *= 0.3j
        weights[:, :1] *= self._blockage(near)
        by_node = superpose(self._paths, weights, delays_s, frequency_hz)
        if self._dense is not None:
            by_node += self._dense.response(near, far, axis.node_hz, frequency_hz)
        return np.asarray(np.sum(axis.blend * by_node, axis=0))

    def leakage(self, frequency_hz: FloatArray) -> ComplexArray:
        return self._axis(frequency_hz).leakage

    def _steer(self, near: Pose, far: Pose, axis: _Axis) -> tuple[ComplexArray, FloatArray]:
        paths = self._paths
        weights, delays_s = axis.amplitude, paths.delay_s
        ends = [(self._near, near, path_angles(paths), np.nan_to_num(1 / paths.distance_m))]
        if self._far is not None:
            ends.append((self._far, far, path_angles(paths, "departure_"), np.zeros(len(paths))))
        for antenna, pose, angles, curvature in ends:
            spreading, extra_m = antenna.place(pose).steer(*angles, curvature)
            weights = weights * spreading * antenna.field(pose, unit_vectors(*angles), axis.node_hz)
            delays_s = delays_s + extra_m[0] / SPEED_OF_LIGHT
        return weights, delays_s

    def _blockage(self, pose: Pose) -> float:
        start, stop = np.radians(self._flaws.blockage_deg)
        half = (stop - start if stop > start else (stop - start) % (2 * np.pi)) / 2
        inside = half - abs(wrap_angle(pose.azimuth_rad - start - half))
        depth = np.clip(0.5 + inside / _SHADOW_EDGE_RAD, 0, 1) if half < np.pi else 1
        return float(10 ** (-depth * self._flaws.blockage_db / 20))

    def _axis(self, frequency_hz: FloatArray) -> _Axis:
        if (key := frequency_hz.tobytes()) not in self._axes:
            if len(self._axes) >= _AXES_KEPT:
                self._axes.clear()
            ringing_s = self._near.ringing_s + (self._far.ringing_s if self._far else 0)
            if self._dense is not None:
                ringing_s += self._reach_m / SPEED_OF_LIGHT
            node_hz, blend = interpolation(frequency_hz, 2 * np.pi * ringing_s)
            rig = self._flaws, self._band, frequency_hz
            self._axes[key] = _Axis(
                node_hz,
                blend * shared_response(*rig),
                self._paths.amplitude * self._own_responses(node_hz),
                leakage(*rig, self._seed) * np.abs(self._paths.amplitude).max(initial=0),
            )
        return self._axes[key]

    def _own_responses(self, frequency_hz: FloatArray) -> ComplexArray:
        """Frequencies by paths: a tilt and a curvature each, at unit mean power over the band."""
        x = across_band(self._band, frequency_hz)[:, None]
        tilt = NEPERS_PER_DB * self._flaws.path_tilt_db * self._own[0]
        curvature = np.radians(self._flaws.path_curvature_deg) * self._own[1]
        mean_power = np.sinc(1j * tilt / np.pi).real  # sinh(tilt) / tilt
        return np.asarray(np.exp(tilt * x / 2 + 1j * curvature * x**2) / np.sqrt(mean_power))
