"""What one scan says about the materials: powers that were measured, and the rays behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from chansounder import PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray, power_to_db, wrap_angle
from chansounder.processing.raytracing._measurement._compare import Comparison, windows
from chansounder.processing.raytracing._measurement._view import pair
from chansounder.processing.raytracing._propagation._courses import Interaction
from chansounder.processing.raytracing._vectors import Batch

NEPER = np.log(10) / 10
"""The natural logarithm of a power ratio of 1 dB."""
# With more of its power in paths that it overlaps, a path's own power is no longer the likeliest.
_MOST_INTERFERENCE = 0.5
# Of the residual's level. Far weaker paths are found only by luck, and then too strong.
_WEAKEST = 0.25
# A path that so much of the array sees has the power that it would have if all did.
_WHOLLY_SEEN = 0.9
# An antenna's cross-polar response, and what a fit leaves of a path, are seldom under -20 dB.
_LEAK = 0.01
# Bins of the dense multipath are twice as wide as a path's peak, in cells of delay.
_BIN_CELLS = 4
_HANN_BANDWIDTH = 1.5
# Waves that scatter and also reflect are not traced. They come later, and about 10 dB weaker.
_REBOUND = 0.1
# Tiles with less of a bin's power are left out, which makes the fit several times quicker.
_NEGLIGIBLE = 3e-3
# A direct path has only the antennas' errors, taken as half those that one surface brings.
_DIRECT_EXPOSURE = 0.5**2
# Student's distribution with so few degrees of freedom forgives what the room file lacks.
_FREEDOM = 4
# The share of paths that something unlisted blocks. Without it, each would darken its walls.
_BLOCKED = 0.2
# The model's own errors, from which those of paths and of dense multipath are chosen. The first is
# less than any calibration achieves, and keeps the weights finite on exact data.
_MODEL_ERRORS = np.geomspace(0.2, 20, 41) * NEPER


@dataclass(frozen=True, eq=False)
class Terms(Batch):
    """Measured powers. Each is expected to be `floor` plus a weighted sum of the rays' powers."""

    weights: sparse.csr_array
    floor: FloatArray
    measured: FloatArray
    std: FloatArray
    """Of the natural logarithm."""
    missed: BoolArray
    """Where a path was not found, and `measured` is only the most that it can have had."""
    dense: BoolArray
    exposure: FloatArray
    """How much of the model's error each has. It grows with every surface that a path meets."""

    @staticmethod
    def join(parts: Sequence["Terms"]) -> "Terms":
        """Of several scans, whose rays follow each other."""
        weights, *columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Terms(sparse.block_diag(weights, "csr"), *map(np.concatenate, columns))

    def errors(self, power: FloatArray) -> FloatArray:
        """The logarithm of measured over expected."""
        return np.log(self.measured / (self.weights @ power + self.floor + 1e-300))

    def with_model_error(self, power: FloatArray) -> "Terms":
        """With the further error that makes the median miss that of a normal distribution."""
        errors, std = np.abs(self.errors(power)), self.std.copy()
        trials = np.hypot(self.std, _MODEL_ERRORS[:, None] * self.exposure)
        for rows in (self.dense, ~self.dense):
            if (found := rows & ~self.missed).any():
                misses = np.median(errors[found] / trials[:-1, found], axis=1)
                std[rows] = trials[np.sum(misses > special.ndtri(0.75)), rows]
        return replace(self, std=std)

    def residuals(self, errors: FloatArray) -> FloatArray:
        """Their squares add up to twice the negative log-likelihood. Rows are trials."""
        z = errors / self.std
        residuals = np.sign(z) * np.sqrt((_FREEDOM + 1) * np.log1p(z**2 / _FREEDOM))
        # Tobin's censored regression: all that counts is the chance of going unseen.
        seen = (1 - _BLOCKED) * special.ndtr(-z[..., self.missed])
        residuals[..., self.missed] = np.sqrt(-2 * np.log1p(-seen))
        return residuals


class Evidence:
    """`found` has rays and tiles on every material, and `made_of` the material of each event."""

    def __init__(self, found: Comparison, made_of: IntArray) -> None:
        self._band, self._residual, view = found.band, found.residual, found.view
        paths, kind = found.predicted, found.rays.kind
        first = next(iter(windows(found.measured)), np.empty(0, int))
        self._measured = measured = found.measured[first]
        is_ray = kind.max(axis=1, initial=0) <= Interaction.REFLECTION
        rays, rest = np.flatnonzero(is_ray), np.flatnonzero(~is_ray & (paths.power > 0))
        self._rays = paths[rays]
        self._exposure = np.sqrt(np.count_nonzero(kind[rays], axis=1) + _DIRECT_EXPOSURE)
        self._reported, self._received = view.reported(paths[rays]), view.received(paths[rays])
        self._misses = view.misses(self._rays)[first]
        self._overlap = view.overlap(self._rays, np.arange(len(rays)))
        self.ports = view.ports
        self._share = 1 / max(1, np.sum(view.ports[:, [0, 3]] == 1))
        """Of the observed polarisations' powers, in a path's `power`."""
        matrix = measured.matrix if len(view.ports) > 1 else None
        known = measured.amplitude if matrix is None else np.nan_to_num(matrix).reshape(-1, 4)
        self._powers = np.abs(known[:, None] if matrix is None else known @ view.ports.T) ** 2

        # Tiles on the same materials at much the same delay change alike, so one stands for all.
        rest = rest[np.argsort(-paths.power[rest])][: 0 if found.residual is None else None]
        cells = paths.delay_s[rest] / found.band.delay_resolution_s
        keys = np.column_stack([cells // (4 * _BIN_CELLS), np.sort(made_of * 8 + kind)[rest]])
        _, leader, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._bins_s = np.empty(0)
        if len(rest) and len(measured):
            step_s, first_s = _BIN_CELLS * found.band.delay_resolution_s, paths.delay_s.min()
            last_s = min(paths.delay_s[rest].max(), first_s + found.band.max_delay_s - step_s)
            self._bins_s = np.arange(first_s, last_s, step_s)
        ratio = view.received(paths[rest]) * paths.power[rest] / paths.power[rest[leader]][group]
        members = sparse.csr_array((ratio, (np.arange(len(rest)), group)), (len(rest), len(leader)))
        tiles = self._binned(paths.delay_s[rest]) @ members
        part = tiles * paths.power[rest[leader]]
        counts = np.any(part > _NEGLIGIBLE * part.sum(axis=1, keepdims=True), axis=0)
        self._tiles = tiles[:, counts]
        self.rows = np.append(rays, rest[leader[counts]])
        """The rays whose powers `terms` needs."""

    def terms(self, power: FloatArray) -> Terms:
        """What is worth comparing, if the `rows` have these powers in each polarisation.

        The choice and the weights follow from the prediction alone, since choosing by measured
        power would keep the paths that chance made stronger.
        """
        measured, count, ports = self._measured, len(self._rays), len(self.ports)
        each = power[:count] * self._reported[:, None] + 1e-300
        match = pair(self._misses, measured.power_db, power_to_db(each.sum(axis=1) * self._share))
        partner = np.full(count + 1, -1)
        partner[match] = np.arange(len(match))
        partner = partner[:count]
        missed = partner < 0

        # A path that was not found is still in the residual, and is weaker than any that was.
        level = np.full(count, measured.power.min(initial=np.inf))
        if (left := self._residual) is not None:
            own = np.interp(self._rays.delay_s % self._band.max_delay_s, left.delay_s, left.power)
            level = np.maximum(level, own * self._reported / (self._received + 1e-30))
        # Two paths of unknown phase have, on average, the logarithm of the stronger one's power.
        interference = self._overlap @ each + _LEAK * (each.sum(axis=1, keepdims=True) - each)
        usable = (each > _WEAKEST * level[:, None]) & (interference < _MOST_INTERFERENCE * each)
        seen = _visibility(self._rays), np.append(_visibility(measured), 1)[partner]
        ray, port = np.nonzero(usable & (np.minimum(*seen) > _WHOLLY_SEEN)[:, None])
        std_db = np.nan_to_num(measured.columns().get("power_std_db", 0), posinf=0)
        noise = np.append(measured.power * (std_db * NEPER) ** 2 / 2, 0)[partner]
        noise = np.where(missed, _WEAKEST * level, noise)
        values = np.vstack([self._powers, np.zeros(ports)])[partner[ray], port]
        values = np.where(missed[ray], level[ray] / self._share, values) + 1e-300
        std = np.sqrt(2 * (noise[ray] + interference[ray, port]) / each[ray, port])
        place = np.arange(len(ray)), ray * ports + port
        weights = sparse.csr_array((self._reported[ray], place), (len(ray), power.size))

        dense, floor, total, doubt = self._dense(match, missed)
        dense = np.repeat(dense * self._share, ports, axis=1)
        expected = dense @ power.ravel()
        doubt = doubt + _REBOUND * np.maximum.accumulate(expected)
        return Terms(
            sparse.vstack([weights, sparse.csr_array(dense)], "csr"),
            np.append(np.zeros(len(ray)), floor),
            np.append(values, total),
            np.append(std, np.hypot(NEPER, doubt / (expected + floor))),
            np.append(missed[ray], np.zeros(len(total), bool)),
            np.arange(len(ray) + len(total)) >= len(ray),
            np.append(self._exposure[ray], np.ones(len(total))),
        )

    def _dense(self, match: IntArray, missed: BoolArray) -> tuple[FloatArray, ...]:
        """In bins of delay, all that is in no match: its rays, noise, power and doubtful power."""
        if (left := self._residual) is None:
            return np.empty((0, len(self.rows))), np.empty(0), np.empty(0), np.empty(0)
        cells = left.delay_s[1] / self._band.delay_resolution_s
        samples = self._binned(left.delay_s) * cells / _HANN_BANDWIDTH
        paths = self._binned(self._measured.delay_s) * self._measured.seen_power
        # A match takes the power of whatever it overlaps.
        unclaimed = missed * np.prod(1 - self._overlap[~missed], axis=0) * self._received
        return (
            np.hstack([self._binned(self._rays.delay_s) * unclaimed, self._tiles]),
            samples.sum(axis=1) * 10 ** (left.noise_db / 10) + 1e-300,
            samples @ left.power + paths @ (match < 0) + 1e-300,
            _LEAK * paths @ (match >= 0),
        )

    def _binned(self, delay_s: FloatArray) -> FloatArray:
        """Bins by delays. They are triangular, so that a peak's width makes no difference."""
        apart_s = np.abs(wrap_angle(delay_s - self._bins_s[:, None], self._band.max_delay_s))
        return np.maximum(1 - apart_s / (_BIN_CELLS * self._band.delay_resolution_s), 0)


def _visibility(paths: PathTable) -> FloatArray:
    return paths.seen_power / (paths.power + 1e-300)
