"""Dense multipath: a frozen Gaussian field of plane waves, finer than the scan can resolve.

Each of many directions has an independent amplitude at every delay. An antenna adds them up with
its pattern and its phase, so neighbouring sweeps are as alike as they would be in a room.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from chansounder import SPEED_OF_LIGHT, Band, PathTable
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    IntArray,
    antenna_axes,
    directions,
    one_blas_thread,
    unit_vectors,
)
from chansounder.acquisition._internal import Flaws
from chansounder.simulators._real_antenna import Pose, RealAntenna, phasor

_DECAYS = 9  # A tail ends 39 dB below its start.
# Delays a whole resolution cell apart would make the band's two ends alike.
_DELAYS_PER_CELL = 1.25
_MOST_CLUSTERS = 32
_MOST_AMPLITUDES = 1 << 23  # 64 MB for each kind of tail.
_GOLDEN_RAD = np.pi * (3 - np.sqrt(5))


class _Tails(NamedTuple):
    """Tails of one decay time. Directions are unit vectors: tails by directions by 3."""

    towards: FloatArray
    leaving: FloatArray
    amplitude: ComplexArray
    """Tails by directions by delays."""
    leaves_by: IntArray
    """For each amplitude, which of all the `leaving` directions it takes at the far end."""
    delay_index: IntArray
    """Tails by delays."""


class DenseField:
    """The field at one position in one band.

    `size_m` is the extent of the scanned antenna's way, along each of its dimensions.
    """

    def __init__(
        self,
        paths: PathTable,
        band: Band,
        flaws: Flaws,
        antennas: tuple[RealAntenna, RealAntenna],
        size_m: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        self._band, self._rng = band, rng
        self._near, self._far = antennas
        self._length = fft.next_fast_len(int(_DELAYS_PER_CELL * band.points))
        self._step_s = 1 / (band.step_hz * self._length)
        self._tails: list[_Tails] = []
        self._far_state: object = None
        specular = float(paths.seen_power.sum())
        per_percent = specular / (100 - flaws.dense_percent - flaws.cluster_tail_percent)
        # Twice as many directions as the array or the beam tells apart.
        wavenumber = 2 * np.pi * band.stop_hz / SPEED_OF_LIGHT
        self._per_turn = 2 * wavenumber * float(np.linalg.norm(size_m))
        self._per_steradian = (2.5 / min(end.width_rad for end in antennas)) ** 2
        if len(size_m) > 1:
            area_m2 = np.prod(np.sort(size_m)[-2:])
            self._per_steradian = max(self._per_steradian, area_m2 * (wavenumber / np.pi) ** 2 / 2)
        if power := per_percent * flaws.dense_percent:
            self._add_room_wide(paths, power, flaws)
        if power := per_percent * flaws.cluster_tail_percent:
            self._add_behind_clusters(paths, power, flaws)
        self._arriving = [tails.amplitude for tails in self._tails]
        self._departs = paths.departure_azimuth_rad is not None
        cross = 1 / (1 + 10 ** (flaws.dense_xpr_db / 10))
        self._shares = np.sqrt([[1 - cross, cross], [cross, 1 - cross]])
        # Dealt to the directions in another order and with other phases, the same amplitudes make
        # an independent field. So the four polarisations need no more memory than one.
        draws = (rng.random((tails.towards.shape[1], 4), np.float32) for tails in self._tails)
        self._deals = [(draw.argsort(axis=0), phasor(draw)) for draw in draws]

    def response(
        self, poses: list[Pose], node_hz: FloatArray, frequency_hz: FloatArray
    ) -> ComplexArray:
        """Nodes by frequencies: the sweep, were the antenna to behave as it does at that node."""
        near, far = poses
        self._turn_far_end(far)
        taps = np.zeros((self._length, len(node_hz)), np.complex64)
        mix = np.outer(near.port, far.port) * self._shares
        for tails, amplitude, deal in zip(self._tails, self._arriving, self._deals, strict=True):
            gain = self._near.plane_waves(near, tails.towards, node_hz)
            gain = gain.reshape(len(node_hz), len(amplitude), -1).transpose(1, 0, 2)
            if near.slant_rad is not None:
                gain = (gain[..., deal[0]] * deal[1]) @ mix.ravel().astype(np.complex64)
            with one_blas_thread():
                by_tail = gain @ amplitude
            for index, part in zip(tails.delay_index, by_tail, strict=True):
                taps[index] += part.T
        steps = (frequency_hz - self._band.start_hz) / self._band.step_hz
        if np.abs(steps - steps.round()).max() < 1e-3:
            return np.asarray(fft.fft(taps.T)[:, steps.round().astype(int) % self._length])
        used = np.flatnonzero(taps[:, 0])
        return taps[used].T @ phasor(-np.outer(used / self._length, steps))

    def _turn_far_end(self, pose: Pose) -> None:
        state = *pose.angles_rad, *pose.position_m
        if not self._departs or state == self._far_state:
            return
        self._far_state = state
        for number, tails in enumerate(self._tails):
            gain = self._far.plane_waves(pose, tails.leaving, np.array([self._band.centre_hz]))[0]
            self._arriving[number] = tails.amplitude * gain.take(tails.leaves_by)

    def _add_room_wide(self, paths: PathTable, power: float, flaws: Flaws) -> None:
        """Even over a belt of the sphere, from the first arrival on."""
        height = np.sin(np.radians(flaws.dense_elevation_deg))
        decay_s = flaws.dense_decay_ns * 1e-9
        wanted = max(720, self._per_turn, 4 * np.pi * height * self._per_steradian)
        share, around = _spiral(self._affordable(wanted, decay_s))
        towards = unit_vectors(around, np.arcsin(height * (2 * share - 1)))[None]
        self._add(towards, towards, np.array([power]), paths.delay_s.min(keepdims=True), decay_s)

    def _add_behind_clusters(self, paths: PathTable, power: float, flaws: Flaws) -> None:
        """Gaussian in angle about each cluster's strongest path, and from its delay on."""
        heads, powers = _clusters(paths)
        spread = np.radians(flaws.cluster_tail_spread_deg)
        decay_s = flaws.cluster_tail_decay_ns * 1e-9
        # Enough that the cone is still dense two deviations from its axis.
        solid_angle = 2 * np.pi * spread**2 * np.exp(2)
        wanted = max(48, 0.75 * spread * self._per_turn, solid_angle * self._per_steradian)
        share, around = _spiral(self._affordable(wanted, decay_s, len(heads)))
        off_axis = spread * np.sqrt(-2 * np.log(share))
        # A cone about the vertical, turned to lie about the boresight.
        cone = np.roll(unit_vectors(around, np.pi / 2 - off_axis), 1, axis=1)
        ends = (np.nan_to_num(directions(heads, end)) for end in ("", "departure_"))
        towards, leaving = (cone @ antenna_axes(azimuth, tilt, 0.0) for azimuth, tilt in ends)
        self._add(towards, leaving, power * powers / powers.sum(), heads.delay_s, decay_s)

    def _delays(self, decay_s: float) -> int:
        # What lies beyond the unambiguous range folds back, and leaves the same exponential.
        return min(int(_DECAYS * decay_s / self._step_s) + 1, self._length)

    def _affordable(self, wanted: float, decay_s: float, tails: int = 1) -> int:
        return int(min(wanted, _MOST_AMPLITUDES / (tails * self._delays(decay_s))))

    def _add(
        self,
        towards: FloatArray,
        leaving: FloatArray,
        power: FloatArray,
        onset_s: FloatArray,
        decay_s: float,
    ) -> None:
        count, rays = towards.shape[:2]
        lag = np.arange(self._delays(decay_s))
        profile = np.exp(-lag * self._step_s / decay_s)
        deviation = np.sqrt(power[:, None, None] * profile / (2 * rays * profile.sum()))
        normal = self._rng.standard_normal((count, rays, 2 * len(lag)), np.float32)
        amplitude = normal.view(np.complex64) * deviation.astype(np.float32)
        leaves_by = self._rng.integers(rays, size=amplitude.shape, dtype=np.int32)
        leaves_by += rays * np.arange(count, dtype=np.int32)[:, None, None]
        index = (np.ceil(onset_s / self._step_s).astype(int)[:, None] + lag) % self._length
        ends = towards.astype(np.float32), leaving.astype(np.float32)
        self._tails.append(_Tails(*ends, amplitude, leaves_by, index))


def _spiral(count: int) -> tuple[FloatArray, FloatArray]:
    """Fibonacci's lattice: points that cover (0, 1) x a turn evenly."""
    return (np.arange(count) + 0.5) / count, np.arange(count) * _GOLDEN_RAD


def _clusters(paths: PathTable) -> tuple[PathTable, FloatArray]:
    """The strongest clusters' strongest paths, and those clusters' powers.

    `paths` has its strongest first. A path that is in no cluster is one by itself.
    """
    alone = -1 - np.arange(len(paths))
    labels = alone if paths.cluster is None else np.where(paths.cluster < 0, alone, paths.cluster)
    _, first, member = np.unique(labels, return_index=True, return_inverse=True)
    powers = np.bincount(member, paths.power).astype(float)
    kept = np.argsort(-powers, kind="stable")[:_MOST_CLUSTERS]
    return paths[first[kept]], powers[kept]
