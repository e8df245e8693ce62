"""The estimator's rounds: the strongest paths, the rig that they show, and then the rest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from chansounder._internal import ComplexArray
from chansounder.processing.estimation._engine._background import Background, ModelError
from chansounder.processing.estimation._engine._blockage import review_blockage
from chansounder.processing.estimation._engine._conclude import are_artefacts
from chansounder.processing.estimation._engine._fit import starts_of
from chansounder.processing.estimation._engine._groups import fitter_for, neighbours, refine_groups
from chansounder.processing.estimation._engine._search import Detector, Search
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import Rays, Steering
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._response import echo_trials
from chansounder.processing.estimation._rig._terms import Rig

# Bounds on the work. An ordinary scan ends by itself well within each.
_MOST_ROUNDS, _MOST_CORRECTIONS, _MOST_SECOND_LOOKS = 40, 12, 3
# A round leaves alone what lies this far below its first path: it may be that path's misfit.
_ROUND_DEPTH = 10 ** (-18 / 10)
# Enough first paths to leave ten references, and the fewest among which one odd one is outvoted.
_FIRST_PATHS, _ENOUGH_REFERENCES = 14, 4
# More paths than the first in one cell are a misfit. An excess of the second at the threshold
# allows it to double.
_MOST_IN_ONE_SPOT, _CROWD = 6, 15
# Each ray taken from a dense field lowers the threshold for the next, so this many new paths are
# reason to ask whether they are its peaks. Asked of fewer, the answer raises it too little.
_DENSE_CHECK_EVERY = 80
# A correction may leave a little more, having cost paths that patched the flaw. Else it is undone.
_MOST_LOSS = 1.2


@dataclass(frozen=True)
class Goal:
    """What is sought."""

    detector: Callable[[Steering], Detector]
    weakest: float
    """As a share of the strongest path's energy."""
    paths: int
    plain: bool
    """Take the rig as ideal: learn nothing, and allow for no model error."""
    fit_horn: bool
    progress: Callable[[int], None]
    latest_leakage: float = np.inf
    """In cells."""
    closest: float = 0.0
    """Paths fewer cells apart than this are taken for one."""
    free_phases: bool = False
    """Fit the phase of each of a horn's sweeps."""


class Pursuit:
    """Adds paths to a residual until nothing stands out from its background."""

    def __init__(self, steering: Steering, data: ComplexArray, goal: Goal) -> None:
        self._goal, self._detector = goal, goal.detector(steering)
        self.rig = Rig(steering, data, goal.latest_leakage, plain=goal.plain)
        self.residual = Residual(steering)
        self._roughness, self._crowding, self._corrections, self._learned_from = 0.0, 1.0, 0, 0
        self._most_crowding, self._exact = 1.0, goal.plain
        """Whether plain paths have been shown to explain everything around the strongest ones."""
        self._alone = False
        """Whether they have been shown not to, so that one reference is enough to learn from."""
        self.rig.reload(self.residual, None)
        self._search = Search(self.residual)
        self._survey()
        if self.rig.static is not None and self.rig.static.stands_out(steering, self.background):
            self.refresh()

    def run(self) -> Self:
        residual, search, most = self.residual, self._search, self._goal.paths
        for _ in range(0 if self._goal.plain else 2):
            if len(residual) < _ENOUGH_REFERENCES:
                search.add_paths(min(_FIRST_PATHS, most), self._round_depth(), apart=True)
                self._refine()
        if self._goal.fit_horn:
            self._calibrate()
        settled, record, idle, second_looks = True, 0, 0.0, self._second_looks()
        checked = len(residual)
        for _ in range(_MOST_ROUNDS):
            if len(residual) > 1.6 * self._learned_from and self._is_suspect():
                self._calibrate()
            added, depth = search.add_paths(most, self._round_depth())
            if (settled and not added) or idle > 1.5:
                if not any(second_looks):
                    break
                idle = 0.0
            if added and not self.background.model_error:
                search.rebuild_largest()
            if len(residual) > checked + _DENSE_CHECK_EVERY:
                self._raise_for_dense_peaks()
                checked = len(residual)
            settled = self._refine(0.01 * depth) < 0.3 and not depth
            # Paths near the threshold may come and go, which is no progress.
            idle = 0.0 if len(residual) > record else idle + (1 if added else 0.8)
            record = max(record, len(residual))
        if not self._goal.plain:
            review_blockage(residual, self.background, residual.paths)
        return self

    def refresh(self, more: Sequence[Rays] = ()) -> None:
        """Take the exact residual, and measure its background."""
        self.rig.reload(self.residual, self.background, more)
        self._survey()
        self._goal.progress(len(self.residual))

    def _survey(self) -> None:
        residual, rig = self.residual, self.rig
        least = self._goal.weakest * max((path.energy for path in residual.paths), default=0.0)
        survey = self._detector.survey(residual)
        self.background = background = Background(residual, survey, least, self._goal.closest)
        roughness = self._roughness or self._detector.roughness(residual, background, False)
        background.allow_for(
            roughness, self._crowding, 0.0 if rig.static is None else rig.static.wander
        )
        self._search.detector, self._search.background = self._detector, background
        self.references = ReferencePaths(residual, background, trusting=not rig.flawed)
        if not self._exact:
            corrected, flawed = float(np.var(rig.response)), rig.flawed or self._alone
            background.model_error = self.references.model_error(
                corrected, rig.echoes, flawed=flawed
            )

    def _round_depth(self) -> float:
        """A scatterer's rays, and some far side lobes, leave the residual only between rounds."""
        band, scatterer = self.residual.steering.band, self.rig.scatterer
        side_lobe = 0.0 if band.even or band.far_reaching else band.far_side_lobe
        late = max(abs(scatterer.gain) ** 2 if scatterer else 0.0, side_lobe)
        return float(np.clip(2 * late, _ROUND_DEPTH, 0.5))

    def _refine(self, slack: float = 0.0) -> float:
        """Returns the greatest change, over its threshold."""
        change = refine_groups(self.residual, self.background, slack)
        for _ in range(3 * (self._goal.free_phases and len(self.residual) > 0)):
            self.rig.fit_phases(self.residual, self.background.noise)
            self.rig.reload(self.residual, None)
            change = refine_groups(self.residual, self.background, slack)
        blocked = [path for path in self.residual.paths if path.blockage is not None]
        review_blockage(self.residual, self.background, blocked)
        self.refresh()
        return change

    def _second_looks(self) -> Iterator[bool]:
        """What to try each time that the rounds find no more, and whether it changed anything."""
        for look in range(_MOST_SECOND_LOOKS):
            before = self.residual.paths
            yield self._probe_dense()
            yield self._raise_for_dense_peaks()
            # The rig is looked at again once the references have lost their neighbours.
            grown = len(self.residual) > 1.1 * self._learned_from
            if (grown or not (look or self.rig.flawed)) and self._is_suspect(closely=True):
                yield self._calibrate()
            yield not self._goal.closest and self._search.untangle(self._goal.paths)
            yield self._doubt_the_rig()
            if len(self.residual) == len(before):
                return

    def _is_suspect(self, *, closely: bool = False) -> bool:
        """Whether the rig may have a flaw: one that shows, or that something else may hide."""
        references = ReferencePaths(self.residual, self.background)
        if not len(references):
            return False
        if self.background.model_error or np.mean([bool(d) for d in references.doubtful[:6]]) > 0.6:
            return True
        repeats = max((sum(map(bool, copies)) for _, copies in echo_trials(references)), default=0)
        hidden = (
            references.floor[0] > 2 * self.background.noise or references.doubtful[0] or repeats
        )
        return bool(repeats > 2 or (closely and hidden))

    def _calibrate(self) -> bool:
        """Learn the rig until it stands still. Returns whether anything changed."""
        before, goal, residual = self._corrections, self._goal, self.residual
        self._learned_from = len(residual)
        while not goal.plain and len(self.references) and self._corrections < _MOST_CORRECTIONS:
            rig, paths = self.rig.copy(), residual.paths
            steering, detector = residual.steering, self._detector
            references = (
                self.references if rig.flawed else ReferencePaths(residual, self.background)
            )
            left = rig.left(residual) + sum(self.background.threshold_at(p.delay) for p in paths)
            if not (change := self.rig.learn(references, self._alone, goal.fit_horn)):
                break
            if [e.beam for e in steering.ends] != [e.beam for e in residual.steering.ends]:
                self._detector = goal.detector(residual.steering)
            exact, self._exact = self._exact, False
            self.rig.reload(residual, None)
            self._refine()
            if self.rig.left(residual) > _MOST_LOSS * left + 0.1 * change * sum(
                p.energy for p in paths
            ):
                residual.replace(residual.paths, paths)
                self.rig, self._exact = rig, exact
                residual.steering, self._detector = steering, detector
                self.refresh()
                break
            self._corrections += 1
            # What is left is within the noise, or else this correction has hardly touched it.
            error = self.background.model_error
            if change < (0.02 if error.is_least else 0.3 * error.total):
                break
        return self._corrections > before

    def _probe_dense(self) -> bool:
        """Lower the threshold in dense multipath to what the field's own peaks call for."""
        background = self.background
        if (
            self._roughness
            or background.roughness == 1
            or background.dense.max() < 0.02 * background.noise
        ):
            return False
        # What the model leaves of the paths is no field, and has its own place in the threshold.
        misfit = background.model_error.total * sum(path.energy for path in self.residual.paths)
        steering, self._roughness = self.residual.steering, 1.0
        if np.sum(background.floor - background.noise) * steering.rows > 4 * misfit:
            probed = self._detector.roughness(self.residual, background, True)
            self._roughness = min(probed, background.roughness)
        self._survey()
        return True

    def _raise_for_dense_peaks(self) -> bool:
        """Raise it where paths crowd at it, as the peaks of a field do, unlike true paths."""
        background = self.background
        if not self.residual.steering.ends or background.dense.max() < background.noise:
            return False
        heights = np.array([background.height(path) for path in self.residual.paths])
        # True paths are spread over the octaves of power, so the next three tell what to expect.
        lowest, expected = heights[heights < 2], np.sum((heights >= 2) & (heights < 16)) / 3
        if (excess := len(lowest) - expected) < 1.5 + 2 * np.sqrt(expected):
            return False
        spread = max(float(np.median(lowest)) - 0.85, 0.1) / np.log(2)
        # A room's weak reflections crowd a little too, and few of them must be lost.
        self._most_crowding = max(self._most_crowding, 1.2 + excess / _CROWD)
        wanted = self._crowding * (1 + spread * np.log(excess))
        self._crowding = min(wanted, self._most_crowding)
        self._survey()
        return self._crowding > background.crowding

    def _doubt_the_rig(self) -> bool:
        """Settle a misfit that no two references explain alike: it is either paths, or the rig."""
        if (
            self._alone
            or self._exact
            or self.background.model_error.is_least
            or self.references.own_share
        ):
            return False
        if self.rig.flawed or not self.residual.steering.ends:
            self._alone = True
            return len(self.references) < 2 * _ENOUGH_REFERENCES and self._calibrate()
        if not review_blockage(self.residual, self.background, self.references.paths):
            self.refresh()
            self._exact = bool(self.references.paths) and self._resolve_strongest()
            self._alone = not self._exact
            self.refresh()
            if self._alone:
                self._calibrate()
        return True

    def _resolve_strongest(self) -> bool:
        """Try a few plain paths in place of the reference with the most misfit."""
        residual, background, references = self.residual, self.background, self.references
        index = int(references.misfit.argmax())
        dominant, steering = references.paths[index], residual.steering
        old = [
            dominant,
            *(p for p in neighbours(residual, dominant.parameters) if p is not dominant),
        ]
        needed = background.nearby * background.threshold_at(dominant.delay)
        background.model_error = ModelError()
        fits = self._search.grow(old, _MOST_IN_ONE_SPOT + 1)
        before, best = fitter_for(residual, background, old).at(starts_of(old)).energy, next(fits)
        for fit in fits:
            if fit.energy - best.energy < needed:
                break
            best = fit
        unexplained = 0.7 * references.misfit[index] - (best.energy - before)
        if len(best) > _MOST_IN_ONE_SPOT or unexplained > 2 * needed:
            return False
        # The misfit's own skirts have raised the background, so the errors are judged without it.
        residual.replace(old, best.paths)
        self.refresh()
        if are_artefacts(steering, best, self.background.level_at(dominant.delay)):
            residual.replace(best.paths, old)
            return False
        return True
