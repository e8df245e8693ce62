"""SAGE over groups of paths: add, refine, prune, and at last try to split and merge.

Textbook SAGE updates one parameter of one path at a time, and so crawls where paths overlap.
Here the hidden data belong to a group of neighbours, whose parameters move together.
"""

from collections.abc import Iterator
from dataclasses import replace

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
_NEAR_CELLS = 4.0
_NEAR_WIDTHS = 2.0
_LARGEST_GROUP = 24
_LARGEST_PHASE_GROUP = 120
_PATHS_FOR_RADII = 40


class Search:
    """One hypothesis about a scan, worked out a round at a time."""

    def __init__(self, state: State, dynamic_range: float, *, free_radii: bool = False) -> None:
        self.state, self.free_radii = state, free_radii
        self._dynamic_range = dynamic_range
        self._detector = Detector(state.beams)
        self._rounds = 0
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
        self._rounds += 1
        state.add(found)
        self.limits = replace(self.limits, paths=state.paths, energies=state.energies(state.paths))
        self._sweep(self._groups(touching=found), iterations=6)
        return True

    def finish(self, most: int) -> None:
        while self.grow(most):
            pass
        self._sweep(self._groups(), iterations=10)
        for _ in range(3):
            changed = False
            for members in self.state.visit(neighbourhoods(self.state)):
                changed |= self._reorder(members, may_grow=len(self.state.paths) < most)
            self._sweep(self._groups(), iterations=20)
            while self.grow(most):
                changed = True
            if not changed:
                break

    def _measure(self) -> Limits:
        state = self.state
        power = tapered_power(state.axis, state.residual)
        state.noise = noise_level(power, state.sweeps.data)
        return measure_limits(state, power, self._dynamic_range)

    def _groups(self, touching: Paths | None = None) -> list[IntArray]:
        state = self.state
        if state.free_phases:
            # The sweeps' phases tie together all the paths that share a pointing.
            order = np.argsort(-state.energies(state.paths))
            return _cut(order, _LARGEST_PHASE_GROUP)
        groups = neighbourhoods(state)
        if touching is None:
            return groups
        touched = np.count_nonzero(_are_near(state, state.paths, touching), axis=1)
        return [members for members in groups if touched[members].any()]

    def _sweep(self, groups: list[IntArray], iterations: int) -> None:
        state = self.state
        for members in state.visit(groups):
            state.accept(self._pruned(self._refined(state.isolate(members), iterations)))
        if self.free_radii and len(state.paths):
            strongest = np.argsort(-state.energies(state.paths))[:_PATHS_FOR_RADII]
            state.accept(self._refined(state.isolate(strongest, free_radii=True), iterations))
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
            alone = power * np.diag(gram).real / limits.needed(paths, limits.anywhere)
            unique = power / np.diag(np.linalg.inv(gram)).real / limits.needed(paths, limits.nearby)
            margin = np.minimum(alone, unique)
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
        for _ in range(6):
            if not len(paths := best.fit.paths):
                break
            price = float(self.limits.needed(paths, self.limits.nearby).max())
            trials = [*_merged(best.fit, price), *(_split(best.fit, price) if may_grow else ())]
            for trial in trials:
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
    steps = np.diag(np.append(1.0, np.where(beams.free, beams.widths, 0)))[
        np.append(True, beams.free)
    ]
    unit = np.vstack([steps, -steps])
    diagonal = [a + b for i, a in enumerate(unit) for b in unit[:i] if not (a * b).any()]
    moves = np.vstack([0.3 * unit, 0.8 * unit, *(0.4 * d for d in diagonal)])
    places = (np.column_stack([paths.delays, paths.angles])[:, None] + moves).reshape(
        -1, moves.shape[1]
    )
    promise, amplitudes = fit.promise(places[:, 0], places[:, 1:])
    for place in np.argsort(-promise)[:2]:
        if promise[place] > 0.6 * price:
            yield paths + Paths(places[[place], 0], places[[place], 1:], amplitudes[[place]])
