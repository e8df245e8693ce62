"""Adding paths: each candidate competes with other accounts of the energy that it found."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from chansounder._internal import FloatArray
from chansounder.processing.estimation._detectors._beams import Detector
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._blockage import fit_blocked
from chansounder.processing.estimation._engine._fit import Fit, Fitter, Start, starts_of
from chansounder.processing.estimation._engine._groups import (
    fitter_for,
    neighbours,
    overlap_margins,
    pruned,
)
from chansounder.processing.estimation._engine._model_error import RESPONSE_CELLS, SIDE_LOBE
from chansounder.processing.estimation._engine._near_source import fit_near_source, followed_nearer
from chansounder.processing.estimation._engine._split import split_path
from chansounder.processing.estimation._model._path import (
    Path,
    energies_of,
    parameters_of,
    strongest_first,
)
from chansounder.processing.estimation._model._residual import Reader, Residual
from chansounder.processing.estimation._model._steering import Steering

# Trajectories within this many cells may belong to one wave.
_SAME_TRAJECTORY = 0.5
# The first-order estimate of a split's gain reads low by up to this factor.
_WORTH_A_SPLIT = 0.45
# Four paths within the first, or three within the second, are rare in a room but usual in a false
# optimum.
_CLOSE_CELLS, _TIGHT_CELLS = 0.6, 0.15
# Bounds on the work of rebuilding, which tries every order up to the last.
_LARGEST_REBUILT, _MOST_REBUILT, _LONGEST_GROWTH = 10, 4, 6


class Search:
    """Changes a residual's paths, judged against its background."""

    detector: Detector
    background: Background

    def __init__(self, residual: Residual) -> None:
        self.residual = residual
        self._dead_ends: dict[bytes, tuple[float, float, float]] = {}
        self._unsplit: set[bytes] = set()

    @property
    def steering(self) -> Steering:
        return self.residual.steering

    def add_paths(self, most: int, depth: float, *, apart: bool = False) -> tuple[int, float]:
        """Add paths, strongest first, down to `depth` times the first: the rest may be its misfit.

        Returns how many, and the energy at which it stopped; 0 if no candidate is left. `apart`
        passes over what an unknown rig could make of the paths that are there.
        """
        fresh, order = self.detector.candidates(self.background), count()
        heap = [(-energy, next(order), True, guess) for energy, guess in islice(fresh, 1)]
        added, least = 0, 0.0
        while heap and max(len(self.residual), added) < most:
            listed, _, is_fresh, guess = heapq.heappop(heap)
            if -listed < least:
                return added, least
            for energy, following in islice(fresh, int(is_fresh)):
                heapq.heappush(heap, (-energy, next(order), True, following))
            if apart and not self._is_apart(guess, -listed):
                continue
            read = self.residual.reader(guess[0])
            if not (energy := self.detector.energy(read, guess, self.background)):
                continue
            if energy >= -0.7 * listed:
                if not self._follow(read, guess, energy, apart):
                    continue
                added, least = added + 1, least or depth * energy
            heapq.heappush(heap, (-energy, next(order), False, guess))
        return added, least if heap else 0.0

    def split_and_rebuild(self, most: int) -> bool:
        """Split paths that are really two, and rebuild doubtful ones. Returns whether any was."""
        residual, background, before = self.residual, self.background, len(self.residual)
        for path in strongest_first(residual.paths):
            place = np.round(50 * path.parameters[:2]).tobytes()
            if len(residual) >= most or path not in residual or place in self._unsplit:
                continue
            self._unsplit.add(place)
            gain, halves = split_path(residual.steering, residual.reader(path.delay), path)
            needed = background.nearby * background.threshold_at(path.delay)
            needed += 2 * background.model_error.total * path.energy
            if gain > _WORTH_A_SPLIT * needed and path.blockage is None:
                others = [p for p in neighbours(residual, path.parameters) if p is not path]
                self._choose([path, *others], [starts_of(others) + halves], needed)
        changed = len(residual) > before
        for group in list(islice(self._close_groups(), _MOST_REBUILT)):
            changed |= self._rebuild(group, len(group) - 1)
        # A weaker wave on a main lobe's flank may fit better, and no small step leads there.
        for path in strongest_first(self.steering.on_side_lobes(residual.paths))[:_MOST_REBUILT]:
            if path in residual:
                # Whatever patches its misfit shares its delay, from any direction.
                others = [p for p in residual.near(path.delay, _CLOSE_CELLS) if p is not path]
                changed |= self._rebuild([path, *others][:_LARGEST_REBUILT], 1 + len(others))
        return changed

    def _rebuild(self, group: list[Path], most: int) -> bool:
        """Fit up to `most` paths afresh, in case these had a bad start. Returns whether so."""
        fits = list(self._grow(group, min(most, _LONGEST_GROWTH)))
        needed = self.background.nearby * self.background.threshold_at(group[0].delay)
        self._choose(group, [starts_of(fit.paths) for fit in fits[-4:]], needed)
        return group[0] not in self.residual

    def _grow(self, old: list[Path], most: int) -> Iterator[Fit]:
        """Fits of 1, 2, ... paths in place of these. Each adds one afresh, or splits one."""
        background, needed = self.background, self.background.threshold_at(old[0].delay)
        fitter = fitter_for(self.residual, background, old, 0.05 * needed)
        total, level = fitter.at(starts_of(old)).energy, fitter.level
        fitter = replace(fitter, signal=total)
        paths: list[Path] = []
        for _ in range(most):
            read, fresh = self.residual.reader(old[0].delay, old, paths), []
            for guide in strongest_first(old)[:3]:
                start = self.detector.nearby(read, guide.parameters, background)
                alone = Fitter(self.steering, read, 0.02 * needed + 1e-4 * guide.energy)
                fresh += alone.fit([(start, None)], steps=8).paths
            options = [starts_of([*paths, strongest_first(fresh)[0]])]
            for index, path in enumerate(paths[:3]):
                rest = starts_of(paths[:index] + paths[index + 1 :])
                options.append(rest + split_path(self.steering, read, path)[1])
            best = max(map(fitter.fit, options), key=lambda fit: fit.energy)
            # What is still unexplained counts as noise in the prior, or the paths would cancel.
            paths, fitter = best.paths, replace(fitter, level=max(level, (total - best.energy) / 5))
            yield best

    def _is_apart(self, guess: FloatArray, energy: float) -> bool:
        near = self.residual.paths
        if not near:
            return True
        cells, beams, trajectory = self.steering.around(guess, near)
        share = energy / energies_of(near)
        side_lobe = (trajectory < 1.5) & (share < SIDE_LOBE)
        # An array's candidate has a rough direction, which its trajectory tells better.
        same_way = trajectory**2 - cells**2 < 1 if self.steering.skew else beams < 1.5
        return not np.any(
            side_lobe | (same_way & ((cells < RESPONSE_CELLS) | (share * cells**2 < 1)))
        )

    def _follow(self, read: Reader, guess: FloatArray, energy: float, apart: bool) -> bool:
        """Add the candidate's strongest path, if it has one."""
        background, steering = self.background, self.steering
        needed, error = background.threshold_at(guess[0]), background.model_error.total
        # A dead end stays one until it gains energy, or the background falls.
        most, needed_then, error_then = self._dead_ends.get(guess.tobytes(), (0.0, 0.0, 0.0))
        if energy < most and needed > 0.8 * needed_then and error >= 0.6 * error_then:
            return False
        found, parameters = self.detector.locate(read, guess, background)
        strong = energy > energies_of(self.residual.paths).max(initial=0) / 10
        if strong and found < energy / 2:
            near = fit_near_source(steering, read, guess, background.floor_at(guess[0]))
            found, parameters = near if near[0] > energy / 2 else (found, parameters)
        exact = needed
        if found > 0.4 * needed and error:
            rough = steering.path(parameters)
            rough = replace(
                rough, weights=rough.weights * np.sqrt(found / rough.energy), energy=found
            )
            exact = background.threshold(rough, 2 * found)
        if found > 0.3 * exact and found > 0.4 * needed:
            fitter = Fitter(steering, read, 0.003 * found)
            fit = fitter.fit([(parameters, None)], steps=8)
            if strong and fit.energy > energy / 2:
                fit = followed_nearer(replace(fitter, tolerance=0.1 * needed), fit)
            found, exact = fit.energy, background.threshold(fit.paths[0], fit.energy)
            if apart and not self._is_apart(fit.parameters[0], found):
                return False
            if found > exact and self._add(fit.paths[0], exact):
                return True
        most = energy + max(abs(exact - found), 0.6 * needed) / 2
        self._dead_ends[guess.tobytes()] = most, needed, error
        return False

    def _add(self, new: Path, needed: float) -> bool:
        """Explain the new path's energy in the best way. Returns whether that gained enough."""
        residual, steering = self.residual, self.steering
        near = neighbours(residual, new.parameters)
        if not near:
            residual.replace([], [new])
            return True
        if new.energy < overlap_margins(steering, [new, *near])[0]:
            return False
        options = [starts_of([*near, new])]
        _, beams, trajectory = steering.around(new.parameters, near)
        close = trajectory < _SAME_TRAJECTORY if steering.skew else beams < 1
        if close.any():
            dominant = near[np.argmax(energies_of(near) * close)]
            others = starts_of([path for path in near if path is not dominant])
            options += [others + starts for starts in self._mended(dominant, new, needed)]
        penalty = needed * self.background.nearby
        gained = self._choose(near, options, penalty, 0.005 * new.energy)
        return gained > 0.5 * max(needed, new.energy)

    def _mended(self, dominant: Path, new: Path, needed: float) -> Iterator[list[Start]]:
        """What might replace a path: it may be two, or be partly blocked."""
        residual = self.residual
        gain, halves = split_path(residual.steering, residual.reader(dominant.delay), dominant)
        if gain > 0.3 * new.energy and dominant.blockage is None:
            yield halves
        if blocked := new.energy > 1e-3 * dominant.energy and fit_blocked(
            residual, self.background, dominant, max(needed, 0.7 * new.energy)
        ):
            yield starts_of(blocked.paths)
        if dominant.blockage is not None:
            yield [(dominant.parameters, None), (new.parameters, None)]

    def _choose(
        self, old: list[Path], options: list[list[Start]], penalty: float, slack: float = 0.0
    ) -> float:
        """Replace the old paths by the best option, refitted. Returns the energy gained."""
        fitter = fitter_for(self.residual, self.background, old, slack)

        def merit(fit: Fit) -> float:
            return fit.energy - penalty * sum(1 + (shares is not None) for shares in fit.blockage)

        best = pruned(fitter, max(map(fitter.fit, options), key=merit), self.background)
        before = fitter.at(starts_of(old))
        if best is None or merit(best) <= merit(before):
            return 0.0
        self.residual.replace(old, best.paths)
        return best.energy - before.energy

    def _close_groups(self) -> Iterator[list[Path]]:
        """Separate groups, the largest first: four paths close together, or three very close."""
        paths, steering = self.residual.paths, self.steering
        if len(paths) < 3:
            return
        gaps = steering.apart(parameters_of(paths), parameters_of(paths))
        close = gaps < _CLOSE_CELLS
        crowded = (close.sum(axis=1) > 3) | ((gaps < _TIGHT_CELLS).sum(axis=1) > 2)
        free = np.ones(len(paths), bool)
        for members in sorted(close[crowded], key=np.sum, reverse=True):
            if free[members].all() and members.sum() <= _LARGEST_REBUILT:
                free[members] = False
                yield [paths[row] for row in np.flatnonzero(members)]
