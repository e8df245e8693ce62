"""One position in one band, as a real rig measures it in a real room; or as an ideal one does."""

from collections.abc import Mapping
from typing import NamedTuple
from zlib import crc32

import numpy as np

from chansounder import SPEED_OF_LIGHT, Band, PathTable, Pointing
from chansounder._internal import ComplexArray, FloatArray, PhaseModes, interpolation, superpose
from chansounder.simulators._dense import DenseField
from chansounder.simulators._real_antenna import RealAntenna, phasor
from chansounder.simulators._rig_flaws import blockage, leakage, own_responses, shared_response
from chansounder.simulators._scene import Scene

_AXES_KEPT = 64  # A sweep in segments asks for the same few parts again and again.


class _Axis(NamedTuple):
    """What depends on a sweep's frequencies alone.

    Antennas and walls change slowly with frequency, so they are worked out at a few Chebyshev
    nodes and interpolated. That keeps a sweep's cost near an ideal one's.
    """

    node_hz: FloatArray
    blend: ComplexArray
    """Nodes by frequencies: the interpolation's weights, times the shared response."""
    own: ComplexArray
    """Nodes by paths: each path's own response."""
    leakage: ComplexArray


class FlawedLink:
    def __init__(self, scene: Scene, position: str, band: Band) -> None:
        geometry, settings = scene.campaign.geometry(band.name), scene.campaign.settings
        paths, seen = scene.seen_paths(position, band)
        order = np.argsort(-paths.power, kind="stable")
        self._paths, self._seen = paths[order], None if seen is None else seen[:, order]
        self._scene, self._band, self._seed = scene, band, settings.simulation.seed
        self._flaws, self._walkers = scene.flaws(position, band), scene.walkers(position, band)
        self._ends, self._facings = [end for end, *_ in settings.ends], scene.facings(position)
        self.changes = 0
        """How many people have stepped into a path since the antennas were set up."""
        self.moves = bool(self._walkers.tables) or paths.doppler_hz is not None
        self.gain = 10 ** (geometry.gains_db / 20)
        per_deg = np.radians(PhaseModes.of(geometry, band.stop_hz).highest())
        self.phase_per = {"deg": per_deg, "mm": 2 * np.pi * band.stop_hz / SPEED_OF_LIGHT / 1000}
        """The fastest change as an axis moves, in radians."""
        rig = geometry, self._flaws, band.centre_hz, self._seed
        self._antennas = RealAntenna(*rig, far=False), RealAntenna(*rig, far=True)
        self._ringing_s = sum(antenna.ringing_s for antenna in self._antennas)
        # Seeded by name, so that the room is the same in any order of positions, and on resuming.
        names = crc32(position.encode()), crc32(band.name.encode())
        rng = np.random.default_rng([self._seed, 1, *names])
        self._own, self._dense = rng.standard_normal((2, len(paths))), None
        if len(paths) and (self._flaws.dense_percent or self._flaws.cluster_tail_percent):
            layout = scene.aperture.layout
            size_m = np.array([2 * abs(geometry.radius_m)]) if layout is None else layout.length_m
            self._dense = DenseField(self._paths, band, self._flaws, self._antennas, size_m, rng)
            self._ringing_s += float(np.linalg.norm(size_m)) / 2 / SPEED_OF_LIGHT
        self._axes: dict[bytes, _Axis] = {}

    def response(
        self,
        frequency_hz: FloatArray,
        pointing: Pointing,
        off_m: Mapping[str, FloatArray],
        time_s: FloatArray | None = None,
    ) -> ComplexArray:
        """One sweep, without leakage.

        `off_m` is how far a carrier has "rx" or "tx" from its position. `time_s` is the scan's at
        each point, passes by points, if anything `moves`.
        """
        poses = [a.pose(pointing, f) for a, f in zip(self._antennas, self._facings, strict=True)]
        paths, walkers, axis = self._paths, self._walkers, self._axis(frequency_hz)

        def steer(waves: PathTable) -> tuple[ComplexArray, FloatArray]:
            """`Aperture.steer` for antennas as they are: nodes by paths, and each path's delay."""
            fields, delays_s = {}, waves.delay_s
            for end, antenna, pose in zip(self._ends, self._antennas, poses, strict=True):
                fields[end], extra_m = antenna.steer(pose, waves, axis.node_hz, off_m.get(end))
                delays_s = delays_s + extra_m / SPEED_OF_LIGHT
            parts = fields["rx"], waves.assumed_matrix, fields["tx"]
            return np.einsum("npi,pij,npj->np", *parts), delays_s

        weights, delays_s = steer(paths)
        weights *= axis.own
        if self._seen is not None:
            away_m = self._scene.places_m - np.hstack([pose.position_m for pose in poses])
            weights *= self._seen[np.sum(away_m**2, axis=1).argmin()]
        # Someone has stepped into the strongest path, or with each further change, the next.
        weights[:, : self.changes] *= 0.3j
        weights[:, :1] *= blockage(self._flaws, poses[0].angles_rad[0])
        dense = self._dense.response(poses, axis.node_hz, frequency_hz) if self._dense else 0
        if time_s is None:
            by_node = superpose(paths, weights, delays_s, frequency_hz) + dense
            return np.asarray(np.sum(axis.blend * by_node, axis=0))
        echoes, echo_delays_s = steer(walkers.echoes(time_s.mean()))
        waves = np.hstack([weights, echoes]).T @ axis.blend
        waves *= phasor(-np.outer([*delays_s, *echo_delays_s], frequency_hz))
        waves *= walkers.change(paths, time_s, frequency_hz)
        if paths.from_hz is not None and paths.to_hz is not None:
            low, high = paths.from_hz[:, None], paths.to_hz[:, None]
            waves[: len(paths)] *= ~((frequency_hz < low) | (frequency_hz >= high))
        return np.asarray(waves.sum(axis=0) + np.sum(axis.blend * dense, axis=0))

    def leakage(self, frequency_hz: FloatArray) -> ComplexArray:
        return self._axis(frequency_hz).leakage

    def _axis(self, frequency_hz: FloatArray) -> _Axis:
        # Not by lru_cache, whose reference cycle would keep each position's dense field alive.
        if (key := frequency_hz.tobytes()) not in self._axes:
            if len(self._axes) >= _AXES_KEPT:
                self._axes.clear()
            node_hz, blend = interpolation(frequency_hz, 2 * np.pi * self._ringing_s)
            rig = self._flaws, self._band, frequency_hz
            own = own_responses(self._flaws, self._band, node_hz, self._own)
            bypass = leakage(*rig, self._seed) * np.abs(self._paths.amplitude).max(initial=0)
            self._axes[key] = _Axis(node_hz, blend * shared_response(*rig), own, bypass)
        return self._axes[key]
