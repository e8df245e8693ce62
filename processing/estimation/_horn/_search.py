"""SAGE over groups of paths: add, refine, prune, and at last try to split and merge.

Textbook SAGE updates one parameter of one path at a time, and so crawls where paths overlap.
Here the hidden data belong to a group of neighbours, whose parameters move together.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import csgraph

from chansounder._arrays import BoolArray, IntArray
from chansounder.processing.estimation._horn._detect import Detector
from chansounder.processing.estimation._horn._fit import Fit, Paths
from chansounder.processing.estimation._horn._limits import (
    Limits,
    measure_limits,
    noise_level,
    tapered_power,
)
from chansounder.processing.estimation._horn._state import Change, State

_MOST_ROUNDS = 40
_MOST_PASSES = 6
# Counted in paths times trials. It bounds the time that a diffuse channel can take.
_MOST_EFFORT = 1500
_NEAR_CELLS = 4.0
_NEAR_WIDTHS = 2.0
_LARGEST_GROUP = 24
CROWD = 100
# How alike two opposed paths may be, and how much of a group's energy may cancel. A sparse
# channel is allowed more, because its close pairs are usually real.
_SPARSE_CANCELLING = (0.995, 20.0)
_RICH_CANCELLING = (0.9, 6.0)
_PATHS_FOR_RIG = 40


class Search:
    """One hypothesis about a scan, worked out a round at a time."""

    def __init__(self, state: State, dynamic_range: float, *, free_rig: bool = False) -> None:
        self.state, self.free_rig = state, free_rig
        self._dynamic_range = dynamic_range
        self._detector = Detector(state.beams)
        self._rounds = 0
        self._effort = 0.0
        self._strict = False
        self.limits = self._measure()

    def candidates(self) -> Paths:
        return self._detector.find(self.state, self.limits)

    def grow(self, most: int) -> bool:
        """Add one round of paths; False when there are no more."""
        state = self.state
        if len(state.paths) >= most or self._rounds >= _MOST_ROUNDS:
            return False
        found = self.candidates()[: most - len(state.paths)]
        if not len(found):
            return False
        before = len(state.paths)
        # In a sparse channel, paths cancel only on their way to the right answer.
        self._strict |= before > CROWD / 2
        state.add(found)
        self.limits = replace(self.limits, paths=state.paths, energies=state.energies(state.paths))
        self._sweep(self._groups(touching=found), iterations=6 if before < CROWD else 3)
        # In a diffuse channel every refit uncovers a few more paths, without end.
        stalled = before > CROWD and len(state.paths) < 1.02 * before
        self._rounds = _MOST_ROUNDS if stalled else self._rounds + 1
        return True

    def finish(self, most: int) -> None:
        while self.grow(most):
            pass
        self._sweep(self._groups(), iterations=10)
        for _ in range(_MOST_PASSES):
            changed = False
            for members in self.state.visit(neighbourhoods(self.state)):
                changed |= self._reorder(members, may_grow=len(self.state.paths) < most)
            self._sweep(self._groups(), iterations=20 if len(self.state.paths) < CROWD else 5)
            while self.grow(most):
                changed = True
            if not changed or self._effort > _MOST_EFFORT:
                break
        self._strict = True
        self._sweep(self._groups(), iterations=5)
        while self.grow(most):
            pass

    def _measure(self) -> Limits:
        state = self.state
        power = tapered_power(state.axis, state.residual)
        state.noise = noise_level(power, state.sweeps.data)
        return measure_limits(state, power, self._dynamic_range)

    def _groups(self, touching: Paths | None = None) -> list[IntArray]:
        state = self.state
        if state.free_phases and len(state.paths) <= CROWD:
            # The sweeps' phases tie together all the paths that share a pointing.
            return _cut(np.arange(len(state.paths)), CROWD)
        groups = neighbourhoods(state)
        if touching is None:
            return groups
        touched = np.count_nonzero(_are_near(state, state.paths, touching), axis=1)
        return [members for members in groups if touched[members].any()]

    def _sweep(self, groups: list[IntArray], iterations: int) -> None:
        state = self.state
        for members in state.visit(groups):
            state.accept(self._pruned(self._refined(state.isolate(members), iterations)))
        if self.free_rig and len(state.paths):
            strongest = np.argsort(-state.energies(state.paths))[:_PATHS_FOR_RIG]
            state.accept(self._refined(state.isolate(strongest, free_rig=True), iterations))
        self.limits = self._measure()

    def _refined(self, change: Change, iterations: int) -> Change:
        if not len(change.fit.paths):
            return change
        tolerance = 0.03 * max(self.state.noise, self.limits.weakest / 100)
        return replace(change, fit=change.fit.refined(tolerance, iterations))

    def _pruned(self, change: Change) -> Change:
        """Drop, weakest first, the paths whose loss the others' amplitudes could make good."""
        while len(paths := change.fit.paths):
            limits, gram = self.limits, change.fit.gram
            power = np.abs(paths.amplitudes) ** 2
            alone = power * np.diag(gram).real / limits.least_energy(paths)
            unique = power / np.diag(np.linalg.inv(gram)).real / limits.least_saving(paths)
            margin = np.minimum(alone, unique)
            if self._strict:
                rich = len(self.state.paths) > CROWD / 2
                opposed = _cancelling(
                    change.fit, *(_RICH_CANCELLING if rich else _SPARSE_CANCELLING)
                )
                margin = np.where(opposed, alone / (1 + alone), margin)
            if margin.min() >= 1:
                break
            rivals = _are_near(self.state, paths, paths) & (margin < margin[:, None])
            rivals |= np.tril(margin == margin[:, None], -1)
            staying = (margin >= 1) | rivals.any(axis=1)
            change = self._refined(self.state.varied(change, paths[staying]), 4)
        return change

    def _reorder(self, members: IntArray, *, may_grow: bool) -> bool:
        """Try one path fewer and one more, for as long as either pays."""
        state = self.state
        first = best = self._refined(state.isolate(members, hold_phases=True), 10)
        for _ in range(_MOST_PASSES):
            if not len(paths := best.fit.paths) or self._effort > _MOST_EFFORT:
                break
            price = float(self.limits.least_saving(paths).max())
            trials = [*_merged(best.fit, price), *(_split(best.fit, price) if may_grow else ())]
            for trial in trials:
                self._effort += len(trial)
                change = self._pruned(self._refined(state.varied(best, trial), 25))
                saving = _misfit(best.fit) - _misfit(change.fit)
                if saving > price * (len(change.fit.paths) - len(paths)) + state.noise:
                    best = change
                    break
            else:
                break
        state.accept(best)
        return best is not first


def neighbourhoods(state: State) -> list[IntArray]:
    """Groups of paths that overlap in both delay and direction, the strongest group first."""
    count, labels = csgraph.connected_components(_are_near(state, state.paths, state.paths))
    by_delay = np.argsort(state.paths.delays)
    groups = [
        g for k in range(count) for g in _cut(by_delay[labels[by_delay] == k], _LARGEST_GROUP)
    ]
    energies = state.energies(state.paths)
    return sorted(groups, key=lambda members: -energies[members].max())


def _cut(members: IntArray, largest: int) -> list[IntArray]:
    return np.array_split(members, -(-len(members) // largest)) if len(members) else []


def _are_near(state: State, first: Paths, second: Paths) -> BoolArray:
    in_delay = np.abs(first.delays[:, None] - second.delays) < _NEAR_CELLS * state.axis.blur
    return in_delay & (state.beams.separation(first.angles, second.angles) < _NEAR_WIDTHS)


def _cancelling(fit: Fit, most_alike: float, most_ratio: float) -> BoolArray:
    """Paths that are strong only because a neighbour all but cancels them.

    Such pairs mimic diffuse or dispersive echoes well, and would wreck every power statistic.
    """
    amplitudes = fit.paths.amplitudes
    shared = (amplitudes.conj()[:, None] * fit.gram * amplitudes).real
    energy, scale = np.diag(shared), np.diag(fit.gram).real
    alike = np.abs(fit.gram) ** 2 / np.outer(scale, scale)
    pair = energy + energy[:, None] + 2 * shared
    weaker = (alike > most_alike) & (energy > energy[:, None]) & (pair < energy / 2)
    near = (alike > 0.05).astype(float)
    together = np.sum((near @ shared) * near, axis=1)
    return np.any(weaker, axis=1) | (energy > most_ratio * together)


def _misfit(fit: Fit) -> float:
    return float(np.vdot(fit.residual, fit.residual).real)


def _merged(fit: Fit, price: float) -> Iterator[Paths]:
    """The group without each path that the others, by moving, might stand in for."""
    count = len(fit.paths)
    if count > 1:
        variance = np.diag(fit.covariance())[: 2 * count].reshape(2, count).sum(axis=0)
        worth = np.abs(fit.paths.amplitudes) ** 2 / variance * fit.problem.noise
        for doubtful in np.argsort(worth)[:3]:
            if worth[doubtful] < 2 * price:
                yield fit.paths[np.arange(count) != doubtful]


def _split(fit: Fit, price: float) -> Iterator[Paths]:
    """The group with one more path, at the places nearby where that promises most.

    The promise allows for the present paths giving way, which a matched filter does not.
    """
    paths, beams = fit.paths, fit.beams
    scales = np.append(1.0, np.where(beams.free, beams.widths, 0))
    steps = np.diag(scales)[scales > 0]
    straight = np.vstack([steps, -steps])
    diagonal = [a + b for a, b in combinations(straight, 2) if not (a * b).any()]
    moves = np.vstack([0.3 * straight, 0.8 * straight, *(0.4 * move for move in diagonal)])
    places = np.vstack([place + moves for place in np.column_stack([paths.delays, paths.angles])])
    promise, amplitudes = fit.promise(places[:, 0], places[:, 1:])
    for place in np.argsort(-promise)[:2]:
        if promise[place] > 0.6 * price:
            yield paths + Paths(places[[place], 0], places[[place], 1:], amplitudes[[place]])
