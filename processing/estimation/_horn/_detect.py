"""Finding new paths in the residual, many at a time."""

from collections import Counter

import numpy as np
from scipy import sparse

from chansounder._arrays import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._horn._beams import Beams
from chansounder.processing.estimation._horn._fit import Paths
from chansounder.processing.estimation._horn._limits import Limits
from chansounder.processing.estimation._horn._state import State

_MAIN_LOBE_FIELD = 0.25
_CHUNK = 256
_MOST_PEAKS = 3000
_MOST_SEEDS = 120
_ROUND_RANGE = 10**-2.5
_OFFSETS_WIDTHS = np.linspace(-0.6, 0.6, 7)


class Detector:
    """Equation 5 of Yin, Ling and Kim: coarsely everywhere, then finely around its peaks."""

    def __init__(self, beams: Beams) -> None:
        parts = []
        for start in range(0, len(beams.pointing), _CHUNK):
            gain = beams.response(beams.boresights[start : start + _CHUNK])[0].T
            gain[np.abs(gain) < _MAIN_LOBE_FIELD * np.abs(gain).max(axis=1, keepdims=True)] = 0
            norm = np.maximum(np.linalg.norm(gain, axis=1, keepdims=True), 1e-30)
            parts.append(sparse.csr_array((gain.conj() / norm).astype(np.complex64)))
        self._beamformer = sparse.vstack(parts, format="csr")
        self._tries: Counter[tuple[int, int]] = Counter()

    def find(self, state: State, limits: Limits) -> Paths:
        """Candidates, strongest first, of which none is a side lobe of another."""
        responses = state.axis.correlate(state.residual.astype(np.complex64))
        power = np.abs(self._beamformer @ responses) ** 2
        rows, cells = _peaks(power, max(limits.anywhere * state.noise, limits.weakest) / 2)
        before, level, after = (
            power[rows, (cells + k) % power.shape[1]] ** 0.5 for k in (-1, 0, 1)
        )
        between = (after - before) / np.maximum(2 * (2 * level - before - after), 1e-30)
        delays = state.axis.grid[cells] + between * state.axis.step
        seeds = Paths(delays, state.beams.boresights[rows], level.astype(complex))
        places = list(zip(rows.tolist(), cells.tolist(), strict=True))
        # A peak that no path can explain is given up, but it still hides its side lobes.
        fresh = [s for s in _independent(state, seeds, limits) if self._tries[places[s]] < 2]
        chosen = [s for s in fresh if level[s] ** 2 > _ROUND_RANGE * level[fresh[0]] ** 2]
        self._tries.update(places[s] for s in chosen)
        found = aimed(state, seeds[chosen])
        return found[state.energies(found) > 0.8 * limits.least_energy(found)]


def aimed(state: State, seeds: Paths) -> Paths:
    """The seeds turned, one axis at a time, to where they match the residual best."""
    beams, angles = state.beams, seeds.angles.copy()
    columns = state.residual @ state.axis.steering(seeds.delays).conj().T
    for axis in np.flatnonzero(beams.free):
        moves = np.outer(_OFFSETS_WIDTHS * beams.widths[axis], np.eye(len(beams.free))[axis])
        matches = [_match(beams, angles + move, columns)[0] for move in moves]
        angles += moves[np.argmax(matches, axis=0)]
    amplitudes = _match(beams, angles, columns)[1] / len(state.axis.offset)
    return Paths(seeds.delays, angles, amplitudes)


def _match(
    beams: Beams, angles: FloatArray, columns: ComplexArray
) -> tuple[FloatArray, ComplexArray]:
    """The energy that each direction captures in its own column, and the amplitude."""
    gain = beams.response(angles)[0]
    product = np.sum(gain.conj() * columns, axis=0)
    coverage = np.sum(np.abs(gain) ** 2, axis=0) + 1e-3
    return np.abs(product) ** 2 / coverage, product / coverage


def _peaks(power: FloatArray, least: float) -> tuple[IntArray, IntArray]:
    peak = (power > least) & (power >= np.roll(power, 1, 1)) & (power > np.roll(power, -1, 1))
    rows, cells = np.nonzero(peak)
    order = np.argsort(-power[rows, cells])[:_MOST_PEAKS]
    return rows[order], cells[order]


def _independent(state: State, seeds: Paths, limits: Limits) -> list[int]:
    energy = np.abs(seeds.amplitudes) ** 2
    alive = np.ones(len(seeds), bool)
    chosen: list[int] = []
    while alive.any() and len(chosen) < _MOST_SEEDS:
        best = int(np.argmax(alive))
        chosen.append(best)
        widths = state.beams.separation(seeds.angles[[best]], seeds.angles)[0]
        overlap = np.exp(-(np.maximum(widths - 0.7, 0) ** 2))
        leaked = state.axis.leakage(seeds.delays - seeds.delays[best]) * overlap * energy[best]
        alive &= energy > 3 * leaked
        alive[best] = False
    believable = energy[chosen] > limits.least_energy(seeds[chosen]) / 2
    return np.array(chosen, int)[believable].tolist()
