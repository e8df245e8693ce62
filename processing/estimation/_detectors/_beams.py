"""Candidates of a turning horn, of a window in time, and of sweeps that share only their delays.

A horn is beamformed towards each of its own pointings, as in equation 5 of Yin, Ling and Kim, IEEE
Access, 2016. Only a few pointings see each direction, so the beamformer is sparse.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._engine._background import (
    REFERENCE_CELLS,
    Background,
    Survey,
)
from chansounder.processing.estimation._model._gridding import summed_power
from chansounder.processing.estimation._model._path import energy_of
from chansounder.processing.estimation._model._residual import Reader, Residual
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._spaces._doppler import RATE, SWERVE, DopplerSpace

# Beyond this field a pointing holds under 1% of a Gaussian beam's energy.
_MAIN_LOBE_FIELD = 0.15
# Beams are formed this many at a time, which bounds the memory.
_CHUNK = 256
# The most that a path loses by lying between the map's directions and delays.
_SCALLOPING = 0.4
# Across a pulse's main lobe and first side lobe, in steps that lose at most 0.2 dB.
_NEARBY_CELLS = np.arange(-2, 2.1, 0.25)
# A faster alias must explain this share more, and a threshold's worth, to be believed.
_BETTER_ALIAS = 0.05
# A drift tells a shift to about one alias either way, so this many are followed up.
_DRIFTS = 3

Candidate = tuple[float, FloatArray]
"""A possible path's energy and parameters."""


class Detector:
    """Where in the residual an aperture looks for paths. Energies exclude the background.

    This one has no directions, and sums the sweeps' powers at each delay.
    """

    def __init__(self, steering: Steering) -> None:
        self._steering = steering

    def survey(self, residual: Residual) -> Survey:
        """Map the residual, as it was last loaded."""
        rows = self._steering.rows
        self._map = summed_power(residual.grid, np.zeros(rows, int), 1).astype(float)
        profile = self._map[0] / rows
        # The sweeps may all see the same dense field, so summing them earns no lower threshold.
        return Survey(profile, profile, rows, 2.0 * len(profile))

    def candidates(self, background: Background) -> Iterator[Candidate]:
        """The map's peaks, strongest first."""
        power = self._map
        peak = power > _SCALLOPING * background.thresholds
        peak &= (power >= np.roll(power, 1, axis=1)) & (power > np.roll(power, -1, axis=1))
        at = np.nonzero(peak)
        beams, samples = self._highest(at[0], at[1], background)
        for index in np.argsort(-power[beams, samples]):
            guess = self._steering.probes[beams[index]].copy()
            guess[0] = self._steering.band.delays[samples[index]]
            yield float(power[beams[index], samples[index]]), guess

    def energy(self, read: Reader, guess: FloatArray, background: Background) -> float:
        """What a candidate holds now; 0 if that cannot be a path."""
        energy = self._matched(read, guess)
        return energy if energy > _SCALLOPING * background.threshold_at(guess[0]) else 0.0

    def locate(self, read: Reader, guess: FloatArray, background: Background) -> Candidate:
        """A candidate's best path, near enough for the fit."""
        return self._matched(read, guess), guess

    def nearby(self, read: Reader, guess: FloatArray, background: Background) -> FloatArray:
        """The best path within a cell or two of these parameters."""
        delays = guess[0] + _NEARBY_CELLS[:, None] + np.zeros(self._steering.rows)
        return guess + _NEARBY_CELLS[np.linalg.norm(read(delays)[:, 0], axis=1).argmax()]

    def peakedness(self, residual: Residual, background: Background, probe: bool) -> float:
        """How many times higher dense multipath peaks than a Gaussian field; at worst, unprobed."""
        return 1.0

    def _matched(self, read: Reader, guess: FloatArray) -> float:
        wave = self._steering.vectors(guess[None])
        values = read(wave.delays)[0, 0]
        if not self._steering.ends:
            return energy_of(values)
        return float(self._steering.matched(wave.weights[0], values))

    def _highest(
        self, beams: IntArray, samples: IntArray, background: Background
    ) -> tuple[IntArray, IntArray]:
        return beams, samples


class BeamDetector(Detector):
    """Maps the residual over the horn's pointings and the delays."""

    def __init__(self, steering: Steering) -> None:
        super().__init__(steering)
        parts, count = [], len(steering.probes)
        for start in range(0, count, _CHUNK):
            beams = steering.vectors(steering.probes[start : start + _CHUNK]).weights
            field = np.abs(beams)
            beams[field < _MAIN_LOBE_FIELD * field.max(axis=1, keepdims=True)] = 0
            sizes = np.add.reduceat(np.abs(beams) ** 2, steering.runs[:-1], axis=1)
            beams /= np.sqrt(sizes)[:, steering.port] + 1e-30
            parts.append(sparse.csr_array(beams.conj().astype(np.complex64)))
        self._filters = sparse.vstack(parts, format="csr")
        ports = [self._filters.multiply(steering.port == port) for port in range(steering.ports)]
        self._beamformer = sparse.vstack(ports, format="csr")
        self._beamformer.eliminate_zeros()
        self._beam = np.tile(np.arange(count), steering.ports)
        self._directions = steering.directions(steering.probes)

    @cached_property
    def _adjacent(self) -> sparse.csr_array:
        """For each beam, those within its reach."""
        return self._filters[:, np.unique(self._steering.parts[0].state, return_index=True)[1]]

    def survey(self, residual: Residual) -> Survey:
        steering, profile = self._steering, super().survey(residual).profile
        self._map = summed_power(self._beamformer @ residual.grid, self._beam, len(steering.probes))
        self._map = np.roll(self._map, round(steering.ahead * steering.band.per_cell), axis=1)
        in_beams = self._map.mean(axis=0, dtype=float) / steering.ports
        return Survey(profile, in_beams, steering.ports, 4.0 * self._map.size)

    def nearby(self, read: Reader, guess: FloatArray, background: Background) -> FloatArray:
        steering = self._steering
        apart = np.linalg.norm(self._directions - steering.directions(guess[None]), axis=1)
        beams = np.flatnonzero(apart <= max(2.0, apart.min()))
        delays = steering.vectors(guess[None]).delays + _NEARBY_CELLS[:, None]
        outputs = self._beamformer[np.isin(self._beam, beams)] @ read(delays)[:, 0].T
        power = np.linalg.norm(outputs.reshape(steering.ports, len(beams), -1), axis=0)
        beam, offset = np.unravel_index(power.argmax(), power.shape)
        return np.append(guess[0] + _NEARBY_CELLS[offset], steering.probes[beams[beam], 1:])

    def _highest(
        self, beams: IntArray, samples: IntArray, background: Background
    ) -> tuple[IntArray, IntArray]:
        """The peaks in delay that top the beams within a beam's reach of them."""
        members, starts = self._adjacent.indices, self._adjacent.indptr
        power, keep = self._map[beams, samples], np.ones(len(beams), bool)
        for rank in range(int(np.diff(starts).max())):
            others = members[np.minimum(starts[beams] + rank, starts[beams + 1] - 1)]
            keep &= self._map[others, samples] <= power
        beams, samples, power = beams[keep], samples[keep], power[keep]
        # The map shows for nothing what the local test would find at some cost.
        steps = np.round(REFERENCE_CELLS * self._steering.band.per_cell).astype(int)
        sides = (samples[:, None, None] + [steps, -steps]) % self._map.shape[1]
        local = np.median(self._map[beams[:, None, None], sides], axis=2).max(axis=1)
        dense = background.dense[samples] > background.noise
        keep = ~dense | (power > 0.6 * background.dense_contrast * local)
        return beams[keep], samples[keep]


class DopplerDetector(BeamDetector):
    """Maps the residual over the Doppler shifts that do not alias, and then tries their aliases."""

    _steering: DopplerSpace

    @cached_property
    def _adjacent(self) -> sparse.csr_array:
        each = np.eye(len(self._directions))
        return sparse.csr_array(sum(np.roll(each, step, axis=1) for step in (-1, 0, 1)))

    def locate(self, read: Reader, guess: FloatArray, background: Background) -> Candidate:
        """Follow the drifts of delay that hold most, which needs no phase, and search each."""
        steering, energy = self._steering, self._matched(read, guess)
        enough = (1 + _BETTER_ALIAS) * energy + background.threshold_at(guess[0])
        most, reach = int(1 / steering.alias + 0.5), steering.ends[0].size_m / steering.band.cell_m
        rates = guess[RATE] + steering.alias * np.arange(-most, most + 1)
        # The wrong alias meets a path anywhere on its way.
        drifts = [
            (guess[0] + shift / 2, rate, 0)
            for rate in rates[(np.abs(rates) < 1) | (rates == guess[RATE])]
            for furthest in [int(2 * abs(rate - guess[RATE]) * reach)]
            for shift in range(-furthest, furthest + 1)
        ]
        values, along = self._along(read, np.array(drifts), background)
        if along.max() < enough or drifts[along.argmax()][RATE] == guess[RATE]:
            return energy, guess
        rough = [drifts[at] + self._best_turn(values[at]) for at in np.argsort(-along)[:_DRIFTS]]
        steps = np.array([*product((-0.25, 0, 0.25), steering.alias * np.arange(-1, 2), [0])])
        places = np.clip(np.vstack([place + steps for place in rough]), *steering.limits[:2])
        values, along = self._along(read, places, background)
        found = steering.matched(np.ones(steering.rows, complex), values)
        # Drifting past a stronger wave gains something too, but explains little of it.
        found *= found > along / 2
        best = found.argmax()
        return (float(found[best]), places[best]) if found[best] > enough else (energy, guess)

    def _along(
        self, read: Reader, trials: FloatArray, background: Background
    ) -> tuple[ComplexArray, FloatArray]:
        """The values on each trial's way with its own phase taken out, and their energy."""
        waves = self._steering.vectors(trials)
        values = read(waves.delays)[:, 0] * waves.weights.conj()
        return values, np.vecdot(values, values).real - self._steering.rows * background.noise

    def _best_turn(self, values: ComplexArray) -> FloatArray:
        """The change of rate, within one alias, and the swerve that these values show."""
        steering = self._steering
        steps = int(steering.limits[1, SWERVE] / steering.resolution)
        swerves = np.outer(np.arange(-steps, steps + 1) * steering.resolution, np.eye(3)[SWERVE])
        steady = values * steering.vectors(swerves).weights.conj()
        outputs = self._beamformer @ steady.T.astype(np.complex64)
        power = np.linalg.norm(outputs.reshape(steering.ports, -1, len(steady)), axis=0)
        rate, swerve = np.unravel_index(power.argmax(), power.shape)
        return swerves[swerve] + steering.probes[rate]
