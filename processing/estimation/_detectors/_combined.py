"""Candidates of an array with several ports, or with a moving antenna at the other end.

One wave's values form a matrix of rank one, over the states of one end and all else. Its first
singular vector therefore combines the rest, and leaves a plain scan of that end for its detector.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse, spatial

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._detectors._beams import Candidate, Detector
from chansounder.processing.estimation._detectors._trajectories import (
    CONVINCING,
    Trajectories,
    TrajectoryDetector,
)
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._model._steering import Steering

# Two ends' trajectories multiply, so each keeps those this many RMS cells apart: 1 dB is lost.
_APART_CELLS = 0.35
# A pointing whose field is lower than this adds more noise than signal to a sum of powers.
_LIT = 0.5
# Where the second end keeps less of the first one's energy, the first has seen several waves.
_ONE_WAVE = 0.7


class CombinedDetector(TrajectoryDetector):
    def __init__(self, steering: Steering, detectors: Sequence[Detector]) -> None:
        """With a detector for each of the steering's parts."""
        self._detectors, self._each = detectors, []
        dense_gain, beams = float(steering.rows), 1.0
        for detector, part in zip(detectors, steering.parts, strict=True):
            if isinstance(detector, TrajectoryDetector):
                own, gain, tried = detector.trajectories, detector.dense_gain, detector.beams
                own = _thinned(own) if len(detectors) > 1 else own
            else:
                own = _pointings(part.space)
                gain, tried = own.delays.shape[1], 4 * part.space.rows
            self._each.append(replace(own, sector=own.sector[part.state]))
            dense_gain, beams = dense_gain * gain / part.space.rows, beams * tried
        both = reduce(_product, self._each)
        cross_terms = len(steering.free) - both.parameters.shape[1]
        both = replace(both, parameters=np.pad(both.parameters, ((0, 0), (0, cross_terms))))
        super().__init__(steering, both, max(dense_gain, steering.ports), beams)
        self._order = np.argsort([own.lit is not None for own in self._each]).tolist()
        """A horn comes second."""

    def locate(
        self, read: Reader, guess: FloatArray, background: Background, enough: float = CONVINCING
    ) -> Candidate:
        steering, (first, *second) = self._steering, self._order
        rest = steering.port + sum(steering.ports * steering.parts[at].state for at in second)
        weights, found, before = self._lit(guess), guess.copy(), np.inf
        for index in [first, *second, *[first] * len(second)]:
            space, state, own = steering.parts[index]
            alone, detector = self._alone(read, found, index, weights, rest), self._detectors[index]
            if isinstance(detector, TrajectoryDetector):
                energy, found[own] = detector.locate(alone, found[own], background, enough)
            else:
                pointing = detector.nearby(alone, found[own], background)
                energy, found[own] = detector.locate(alone, pointing, background)
            if not energy:
                return 0.0, found
            if energy > _ONE_WAVE * before:
                break
            before = energy
            weights, rest = space.vectors(found[None, own]).weights[0, state], steering.port
        return self._matched(read, found), found

    def _alone(
        self, read: Reader, guess: FloatArray, index: int, weights: ComplexArray, rest: IntArray
    ) -> Reader:
        """A reader of one part's states, with these weights on the sweeps and any over `rest`."""
        space, state, own = self._steering.parts[index]
        delays = self._steering.vectors(guess[None]).delays
        later = delays - space.vectors(guess[None, own]).delays[:, state]
        matrix = np.zeros((space.rows, rest.max() + 1), complex)
        np.add.at(matrix, (state, rest), weights.conj() * read(delays)[0, 0])
        shares = (weights * np.linalg.svd(matrix, full_matrices=False)[2][0, rest]).conj()
        shares /= np.sqrt(np.bincount(state, np.abs(shares) ** 2).max()) + 1e-30
        combine = sparse.csc_array((shares, state, np.arange(len(state) + 1)))

        def read_alone(at: FloatArray) -> ComplexArray:
            outputs = read(at.take(state, axis=1) + later).reshape(-1, len(state))
            return np.ascontiguousarray((combine @ outputs.T).T).reshape(len(at), 2, -1)

        return read_alone

    def _lit(self, guess: FloatArray) -> ComplexArray:
        """1 in the sweeps whose horn points towards a candidate, and in all if there is none."""
        horn = self._each[self._order[-1]]
        if horn.lit is None:
            return np.ones(self._steering.rows, complex)
        space, state, own = self._steering.parts[self._order[-1]]
        apart = space.directions(horn.parameters) - space.directions(guess[None, own])
        return np.isin(state, horn.lit[np.linalg.norm(apart, axis=1).argmin()]) + 0j

    def _values(self, read: Reader, guess: FloatArray) -> ComplexArray:
        return super()._values(read, guess) * self._lit(guess)


def _nearest(places: FloatArray, count: int) -> IntArray:
    return spatial.KDTree(places).query(places, range(1, min(count, len(places)) + 1))[1]


def _thinned(trajectories: Trajectories) -> Trajectories:
    places, kept = trajectories.delays / np.sqrt(trajectories.delays.shape[1]), [0]
    for row, place in enumerate(places):
        if np.linalg.norm(places[kept] - place, axis=1).min() > _APART_CELLS:
            kept.append(row)
    delays, parameters = trajectories.delays[kept], trajectories.parameters[kept]
    return Trajectories(trajectories.sector, delays, parameters, _nearest(places[kept], 5))


def _pointings(horn: Steering) -> Trajectories:
    """One for each pointing, through the few that see a wave from there."""
    waves = horn.vectors(horn.probes)
    field = np.abs(waves.weights)
    count = np.median(np.sum(field > _LIT * field.max(axis=1, keepdims=True), axis=1))
    lit = np.argsort(-field, axis=1)[:, : max(int(count), 1)]
    adjacent = _nearest(horn.directions(horn.probes), 2 * horn.free[1:].sum() + 1)
    delays = np.take_along_axis(waves.delays, lit, 1)
    return Trajectories(np.arange(horn.rows), delays, horn.probes, adjacent, lit)


def _product(near: Trajectories, far: Trajectories) -> Trajectories:
    count, sectors = len(far.delays), max(far.sector.max(), far.sectors.max()) + 1
    one, other = np.divmod(np.arange(len(near.delays) * count), count)
    near_steps = near.adjacent[one] * count + other[:, None]
    return Trajectories(
        near.sector * sectors + far.sector,
        (near.delays[one, :, None] + far.delays[other, None]).reshape(len(one), -1),
        np.hstack([near.parameters[one], far.parameters[other, 1:]]),
        np.hstack([near_steps, one[:, None] * count + far.adjacent[other]]),
        (near.sectors[one, :, None] * sectors + far.sectors[other, None]).reshape(len(one), -1),
    )
