"""Candidates of any coherent array: delay trajectories first, then a search of beams on each."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._detectors._beams import Candidate, Detector
from chansounder.processing.estimation._engine._background import Background, Survey
from chansounder.processing.estimation._model._compile import kernel
from chansounder.processing.estimation._model._gridding import summed_power
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._model._residual import Reader, Residual
from chansounder.processing.estimation._model._steering import Steering

CONVINCING = 0.25
"""A beam with this share of its trajectory's energy is no side lobe of a path elsewhere."""
# Standard deviations of the noise by which a trajectory must stand out to be worth a beam search.
_SIGMAS = 3.6
# Bounds a round's beam searches in dense multipath.
_MOST_DOUBTFUL = 100
# Across a pulse's main lobe and first side lobe, in steps that lose at most 0.9 dB.
_NEARBY_CELLS = np.arange(-1.5, 1.6, 0.5)
# Enough of a tail's first cells for a steady median, before it has decayed.
_PROBED_CELLS, _PROBES = 24, 20
# The usual probe of a Gaussian field finds less than half of the threshold. Rays of exponentially
# distributed power top 3.5 times what it finds of them about once in a scan.
_GAUSSIAN_PEAK, _ABOVE_USUAL_PEAK = 0.5, 3.5


@dataclass(frozen=True, eq=False)
class Trajectories:
    """The delays that paths from a coarse grid of directions trace over the array."""

    sector: IntArray
    """For each element, its group of those that see any path at nearly the same delay."""
    delays: FloatArray
    """Trajectories by sectors, in cells from the path's own delay."""
    parameters: FloatArray
    """Of a typical path on each trajectory, at zero delay."""
    adjacent: IntArray
    """For each trajectory, itself and its nearest ones."""
    lit: IntArray | None = None
    """Where a beam picks some of the sectors: the one that each of `delays` belongs to."""

    @property
    def sectors(self) -> IntArray:
        every = np.tile(np.arange(self.delays.shape[1]), (len(self.delays), 1))
        return every if self.lit is None else self.lit


class TrajectoryDetector(Detector, ABC):
    """Sums the residual's power along each trajectory, which needs no phase."""

    def __init__(
        self, steering: Steering, trajectories: Trajectories, dense_gain: float, beams: float
    ) -> None:
        """The search tries this many independent `beams` at each delay."""
        super().__init__(steering)
        self.trajectories = trajectories
        self.dense_gain, self.beams = dense_gain, beams
        self._sectors = trajectories.sectors
        self._members = np.bincount(trajectories.sector, minlength=self._sectors.max() + 1)
        self._rows = int(self._members[self._sectors].sum(axis=1).max())
        """On one trajectory."""

    @abstractmethod
    def locate(
        self, read: Reader, guess: FloatArray, background: Background, enough: float = CONVINCING
    ) -> Candidate:
        """The best beam near a trajectory. One with `enough` of its energy ends the search."""

    def survey(self, residual: Residual) -> Survey:
        self._power = summed_power(residual.grid, self.trajectories.sector, len(self._members))
        profile = self._power.sum(axis=0, dtype=float) / self._steering.rows
        return Survey(profile, profile, self.dense_gain, self._steering.band.period * self.beams)

    def candidates(self, background: Background) -> Iterator[Candidate]:
        return self._peaks(self._least(background), background)

    def energy(self, read: Reader, guess: FloatArray, background: Background) -> float:
        energy = energy_of(self._values(read, guess))
        least = self._least(background, self._steering.band.sample(guess[0]))
        return energy - self._rows * background.noise if energy > least else 0.0

    def nearby(self, read: Reader, guess: FloatArray, background: Background) -> FloatArray:
        delays = self._steering.vectors(guess[None]).delays + _NEARBY_CELLS[:, None]
        offset = _NEARBY_CELLS[np.linalg.norm(read(delays)[:, 0], axis=1).argmax()]
        return self.locate(read, guess + offset * np.eye(len(guess))[0], background, 0.6)[1]

    def peakedness(self, residual: Residual, background: Background, probe: bool) -> float:
        """A large array resolves the rays of a dense field, and they then pass for paths.

        Unprobed, a path must hold nearly as much as the whole field does in one delay cell. The
        probe finds what the strongest ray of a cell holds, where the field is strongest.
        """
        steering, dense = self._steering, background.dense
        usual = background.dense_contrast * background.survey.dense_gain
        if not probe or dense.max() < 0.3 * background.noise:
            return 1.0 if probe else max(0.8 * self._rows / usual, 1.0)
        later = steering.band.gap(steering.band.delays, steering.band.delays[dense.argmax()])
        least = np.where((later > 0) & (later < _PROBED_CELLS), 0.0, np.inf)
        peaks = [
            self.locate(residual.reader(guess[0]), guess, background)[0]
            / background.level_at(guess[0])
            for _, guess in islice(self._peaks(least, background), _PROBES)
        ]
        usual_peak = float(np.median(peaks or 0)) / background.dense_contrast
        return 1.0 if usual_peak < _GAUSSIAN_PEAK else _ABOVE_USUAL_PEAK * usual_peak

    def _least(self, background: Background, at: int | slice = slice(None)) -> FloatArray:
        """The energy below which a trajectory cannot hold a path."""
        rows = self._rows
        above_noise = background.noise * (rows + _SIGMAS * np.sqrt(rows) + _SIGMAS**2 / 3)
        above_dense = 0.9 * rows * background.floor[at] + 0.6 * background.thresholds[at]
        return np.maximum(above_noise, above_dense)

    def _values(self, read: Reader, guess: FloatArray) -> ComplexArray:
        return read(self._steering.vectors(guess[None]).delays)[0, 0]

    def _peaks(self, least: FloatArray, background: Background) -> Iterator[Candidate]:
        band, trajectories = self._steering.band, self.trajectories
        shifts = trajectories.delays * band.per_cell
        margin = int(np.abs(shifts).max()) + 3
        padded = np.pad(self._power, ((0, 0), (margin, margin)), mode="wrap")
        energy = np.zeros((len(shifts), len(least) + 2), np.float32)
        _sum_trajectories(padded, self._sectors, shifts + margin - 1, energy)
        least = np.pad(least, 1, constant_values=np.inf).astype(np.float32)
        which, sample = np.nonzero(energy > least)
        found = energy[which, sample]
        for beside in trajectories.adjacent.T:
            for later in (-1, 0, 1):
                keep = np.flatnonzero(found >= energy[beside[which], sample + later])
                which, sample, found = which[keep], sample[keep], found[keep]
        # In dense multipath nearly every trajectory may hold a path, so the likeliest must do.
        rows, floor = self._rows, background.floor[sample - 1]
        sigmas = (found / (rows * floor) - 1) * np.sqrt(rows)
        doubtful = np.flatnonzero((sigmas < _SIGMAS) & (floor > 1.2 * background.noise))
        order = np.argsort(-found)
        for i in order[~np.isin(order, doubtful[np.argsort(-sigmas[doubtful])[_MOST_DOUBTFUL:]])]:
            guess = np.append(band.delays[sample[i] - 1], trajectories.parameters[which[i], 1:])
            yield float(found[i]) - rows * background.noise, guess


@kernel
def _sum_trajectories(
    power: FloatArray, sectors: IntArray, shifts: FloatArray, energy: FloatArray
) -> None:
    """Add up each sector's power, shifted by its delay on each trajectory."""
    for trajectory in range(len(shifts)):
        total = energy[trajectory]
        for sector in range(shifts.shape[1]):
            shift = shifts[trajectory, sector]
            late = np.float32(shift - int(shift))
            early = np.float32(1) - late
            row = power[sectors[trajectory, sector], int(shift) :]
            for n in range(len(total)):
                total[n] += early * row[n] + late * row[n + 1]
