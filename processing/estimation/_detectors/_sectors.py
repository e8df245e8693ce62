"""Candidates of a line, a plane or any scatter of elements: a grid of beams in each sector.

A sector of directions is so narrow that its paths share a delay trajectory. Within it the steering
vector is nearly a product of one factor for each of two axes, so all its beams at one curvature are
a single matrix product, whether or not the elements lie on a grid.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import spatial

from chansounder._internal import ComplexArray, FloatArray, IntArray, spherical_wave
from chansounder.processing.estimation._detectors._beams import Candidate
from chansounder.processing.estimation._detectors._trajectories import (
    CONVINCING,
    Trajectories,
    TrajectoryDetector,
)
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fitter
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._spaces._layout import LayoutSpace

# RMS phase over the elements between neighbouring trials: at worst 0.7 dB is lost along each axis.
_STEP_RAD = 0.8
# RMS cells by which a path may stray from its sector's trajectory along each axis: 0.6 dB.
_STRAY_CELLS = 0.2
# On a sphere the product of two factors errs by the fourth power of a sector's half-width.
_WIDEST_RAD, _FACTOR_ERROR_RAD = 0.6, 0.5
# A sample of this many elements finds whatever stands out on a trajectory, with side lobes 30 dB
# down. The fit uses all.
_MOST_ELEMENTS = 1200
# The largest arrays have the dearest sectors, but also trajectories that tell them well apart.
_MOST_SECTORS_TRIED, _SEARCH_PRODUCTS, _KEPT_BYTES = 32, 5e7, 200e6
# Beams with this share of the best one's energy may be its grating lobes or mirror image, or it
# theirs, and only a fit tells which.
_RIVAL, _MOST_RIVALS = 0.55, 4
# A path further off than this is a candidate of its own.
_DELAY_TRIALS = np.arange(-2, 2.1, 0.5)


class _Beams(NamedTuple):
    """One sector's conjugate factors, curvatures by offsets by elements, and their parameters."""

    first: ComplexArray
    second: ComplexArray
    pairs: FloatArray
    curvatures: FloatArray


class SectorDetector(TrajectoryDetector):
    _steering: LayoutSpace

    def __init__(self, steering: LayoutSpace, curvature: float) -> None:
        """Paths are sought in all directions, and up to this curvature."""
        self._steering, end = steering, steering.ends[0]
        self._some = np.sort(np.random.default_rng(0).permutation(steering.rows)[:_MOST_ELEMENTS])
        self._positions = end.positions[:, self._some].astype(np.float32)
        centres, self._half_widths = _tile(steering)
        # A wavefront's bulge, as the RMS of squared offsets over 2, sets the steps of curvature.
        bulge = float(np.std(np.sum(end.positions**2, axis=0) / 2))
        bulge = max(bulge, float(np.std(end.positions**2 / 2, axis=1).max()))
        layers = int(np.ceil(curvature * bulge * steering.radius / (2 * _STRAY_CELLS)))
        self._curvatures = _offsets(curvature / layers / 2, steering.modes * bulge)
        parameters = np.array(
            [
                [0, *pair, (layer + 0.5) * curvature / layers]
                for pair, layer in product(steering.pairs(centres), range(layers))
            ]
        )
        self._tree = spatial.KDTree(self._places(parameters))
        adjacent = self._tree.query(self._tree.data, range(1, min(9, len(parameters)) + 1))[1]
        beams = len(parameters) * len(self._curvatures)
        beams *= int(np.prod([len(o) for o in self._axes(centres[0])[1]]))
        trajectories = _trajectories(steering, parameters, adjacent)
        super().__init__(steering, trajectories, self._dense_gain_of(steering), beams)
        self._chance = min(float(-np.expm1(-(np.log(beams) + 4) / len(self._some))), 0.35)
        """The share of a trajectory's energy that some beam may gather from random values."""
        first = self._design(0)
        kept = int(_KEPT_BYTES / (first.first.nbytes + first.second.nbytes)) + 1
        self._beams = lru_cache(kept)(self._design)
        affordable = _SEARCH_PRODUCTS // (first.first.size * first.second.shape[1])
        self._tried = int(min(np.clip(affordable, 3, _MOST_SECTORS_TRIED), len(parameters)))

    def locate(
        self, read: Reader, guess: FloatArray, background: Background, enough: float = CONVINCING
    ) -> Candidate:
        energy, found = self._search(read, guess, background)
        if not energy:
            return energy, found
        # A path may only cross the trajectory, and have another delay.
        wave = self._steering.vectors(found[None])
        matches = np.abs(read(wave.delays + _DELAY_TRIALS[:, None])[:, 0] @ wave.weights[0].conj())
        shift = _DELAY_TRIALS[matches.argmax()]
        if abs(shift) > 0.5:
            return self._search(read, found + shift * np.eye(4)[0], background)
        return float(matches.max() ** 2 / energy_of(wave.weights)), found + shift * np.eye(4)[0]

    def _search(self, read: Reader, guess: FloatArray, background: Background) -> Candidate:
        """The best beam at this delay, in the sectors whose trajectories hold about as much."""
        steering, trajectories = self._steering, self.trajectories
        tried = range(1, min(_MOST_SECTORS_TRIED, self._tree.n) + 1)
        sectors = self._tree.query(self._places(guess[None])[0], tried)[1]
        values = read(guess[0] + trajectories.delays[sectors][:, trajectories.sector])[:, 0]
        totals = np.sum(values.real**2 + values.imag**2, axis=1)
        excess = totals - steering.rows * background.noise
        beams: list[Candidate] = []
        best = 0.0
        for row in np.argsort(-totals)[: self._tried]:
            if beams and excess[row] < max(0.5 * excess.max(), _RIVAL * best):
                break
            beams.append(self._best_beam(values[row], int(sectors[row]), guess[0]))
            best = max(best, beams[-1][0])
        beams.sort(key=lambda beam: -beam[0])
        # Errors that differ from element to element act as noise on their own trajectory.
        if best < 0.8 * self._chance * totals.max():
            return 0.0, beams[0][1]
        rivals = np.array([place for energy, place in beams if energy >= _RIVAL * best])
        apart = steering.separations(rivals, rivals)[1] > 1
        rivals = rivals[~np.tril(~apart, -1).any(axis=1)][:_MOST_RIVALS]
        if len(rivals) == 1 or best < 0.4 * background.threshold_at(guess[0]):
            return beams[0]
        fitter = Fitter(steering, read, 0.003 * best)
        fit = max((fitter.fit([(at, None)], steps=4) for at in rivals), key=lambda fit: fit.energy)
        return fit.energy, fit.parameters[0]

    def _best_beam(self, values: ComplexArray, sector: int, delay: float) -> Candidate:
        beams = self._beams(sector)
        seen = beams.second * values[self._some].astype(np.complex64)
        field = np.abs(beams.first @ seen.swapaxes(1, 2))
        field *= np.isfinite(beams.pairs[..., 0])
        layer, first, second = np.unravel_index(field.argmax(), field.shape)
        energy = float(field.max()) ** 2 * self._steering.rows / len(self._some) ** 2
        pair = np.nan_to_num(beams.pairs[first, second])
        return energy, np.array([delay, *pair, beams.curvatures[layer]])

    def _design(self, sector: int) -> _Beams:
        space, typical = self._steering, self.trajectories.parameters[sector]
        centre = space.unit(typical[1:3])
        axes, (first, second) = self._axes(centre)
        vectors = centre + first[:, None, None] * axes[0] + second[:, None] * axes[1]
        if not space.has_broadside:
            vectors -= centre * (1 - np.sqrt(1 - first[:, None] ** 2 - second**2))[..., None]
        pairs, curvatures = space.pairs(vectors), typical[3] + self._curvatures

        lines = pairs[:, len(second) // 2], pairs[len(first) // 2]
        along, across = (self._filters(line, curvatures) for line in lines)
        across = across * across[:, [len(second) // 2]].conj()
        if space.has_broadside:
            # Beyond the rim there are no waves, but the first trial past it is nearest to some.
            rim = 1 + self._steering.limits[2, 1:3][self._steering.free[1:3]].max() / 2
            pairs[np.linalg.norm(pairs, axis=-1) > rim] = np.nan
            pairs /= np.maximum(np.linalg.norm(pairs, axis=-1, keepdims=True), 1)
        return _Beams(along, across, pairs, curvatures)

    def _axes(self, centre: FloatArray) -> tuple[FloatArray, list[FloatArray]]:
        """A sector's two axes, and the trials' offsets along each."""
        steering, axes = self._steering, np.eye(3)[:2]
        if not self._steering.has_broadside:
            axes = np.linalg.svd(centre[None])[2][1:]
        # Towards its corners, a sector of a sphere also turns into the array's depth.
        depth = (
            0 if self._steering.has_broadside else np.linalg.norm(centre @ steering.phase_spread)
        )
        spreads = np.hypot(
            np.linalg.norm(axes @ steering.phase_spread, axis=1), depth * self._half_widths
        )
        return axes, [_offsets(*pair) for pair in zip(self._half_widths, spreads, strict=True)]

    def _places(self, parameters: FloatArray) -> FloatArray:
        """Coordinates in which like trajectories are near each other."""
        vectors = self._steering.unit(parameters[:, 1:3])[:, : self._steering.layout.dimensions]
        return np.column_stack([vectors, parameters[:, 3] / 4])

    def _filters(self, pairs: FloatArray, curvatures: FloatArray) -> ComplexArray:
        """Conjugate phases of the sampled elements: curvatures by directions by elements."""
        ahead = self._steering.unit(pairs).astype(np.float32) @ self._positions
        bends = curvatures.astype(np.float32)[:, None, None]
        phase = spherical_wave(ahead, np.sum(self._positions**2, axis=0), bends)[1]
        phase *= self._steering.modes
        return np.stack([np.cos(phase), np.sin(phase)], axis=-1).view(np.complex64)[..., 0]

    def _dense_gain_of(self, steering: LayoutSpace) -> float:
        """How many times more a beam gathers of a room's dense field than of as much noise."""
        waves = self._filters(steering.probes[:, 1:3], np.zeros(1))[0] / len(self._some) ** 0.5
        alike = np.abs(waves @ waves.conj().T) ** 2
        # A sample's own side lobes are not those of the whole array.
        sampled = 1 / len(self._some) - 1 / steering.rows
        mean = (alike.sum() - len(alike)) / (alike.size - len(alike)) - sampled
        return max(float(mean) * steering.rows, 1.0)


def _offsets(half_width: float, phase_spread: float) -> FloatArray:
    """The middles of an odd number of equal parts, each no more than a step of phase wide."""
    count = int(np.ceil(2 * half_width * phase_spread / _STEP_RAD)) | 1
    return (np.arange(count) - count // 2) * 2 * half_width / count


def _tile(steering: LayoutSpace) -> tuple[FloatArray, FloatArray]:
    """The sectors' centres as unit vectors, and their two half-widths."""
    cells = steering.phase_spread / (2 * np.pi * steering.band.carrier)
    if steering.has_broadside:
        counts = np.maximum(np.ceil(cells.diagonal()[:2] / _STRAY_CELLS), 1)
        half_widths = steering.free[1:3] / counts
        grid = np.array(list(product(*((2 * np.arange(n) + 1) / n - 1 for n in counts))))
        visible = np.linalg.norm(np.maximum(np.abs(grid) - half_widths, 0), axis=1) < 1
        return steering.unit(grid[visible]), half_widths
    longest = np.linalg.norm(cells, 2)
    half_width = min(
        _STRAY_CELLS / longest,
        (4 * _FACTOR_ERROR_RAD / np.linalg.norm(steering.phase_spread, 2)) ** 0.25,
        _WIDEST_RAD,
    )
    # No direction is further than 2.73 / sqrt(n) from a point of a Fibonacci lattice.
    count = int(np.ceil((2.73 / half_width) ** 2))
    height = 1 - (2 * np.arange(count) + 1) / count
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return steering.unit(np.column_stack([turns, np.arcsin(height)])), np.full(2, half_width)


def _trajectories(
    steering: LayoutSpace, parameters: FloatArray, adjacent: IntArray
) -> Trajectories:
    end = steering.ends[0]
    # Elements within a quarter of a cell of each other are summed before they are shifted.
    boxes = np.round(4 * steering.radius * end.positions.T)
    sector = np.unique(boxes, axis=0, return_inverse=True)[1].ravel()
    members = np.bincount(sector)
    delays = [
        np.bincount(sector, steering.vectors(path[None]).delays[0]) / members for path in parameters
    ]
    return Trajectories(sector, np.array(delays), parameters, adjacent)
