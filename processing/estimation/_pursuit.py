"""One scan's search, a round at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chansounder import Diagnostic
from chansounder._internal import FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._blockage import review_blockage
from chansounder.processing.estimation._engine._groups import refine_groups
from chansounder.processing.estimation._engine._search import Search
from chansounder.processing.estimation._model._path import Rays, energies_of
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._rig._leakage import LeakageGate
from chansounder.processing.estimation._rig._measurement import Measurement, fit_phases
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings

# The residual is kept in single precision.
_WIDEST_RANGE_DB = 100.0
# Paths just beyond the range are still fitted, or they would bias those within it.
_FITTED_BEYOND_DB = 3.0
# A round leaves alone what lies this far below its first path: it may be that path's misfit.
_ROUND_DEPTH = 10 ** (-18 / 10)
# Enough first paths to leave ten references, and the fewest among which one odd one is outvoted.
_FIRST_PATHS, _ENOUGH_REFERENCES = 14, 4
# So many paths too many at the threshold allow it to double.
_CROWD = 15


@dataclass(frozen=True)
class Goal:
    """What is sought."""

    weakest: float
    """As a share of the strongest path's energy."""
    paths: int
    progress: Callable[[int], None]
    exact: bool = False
    """Expect no leakage, blockage or model error."""
    closest: float = 0.0
    """Paths fewer cells apart than this are taken for one."""
    free_phases: bool = False
    """Fit the phase of each of a horn's sweeps."""
    known: FloatArray | None = None
    """The parameters of a path that need only stand out from the noise."""

    @staticmethod
    def of(settings: EstimatorSettings, progress: Callable[[int], None]) -> "Goal":
        """A setting that shortens the list does not shorten the search, and so changes no path."""
        range_db = min(max(settings.dynamic_range_db or 0, USUAL_RANGE_DB), _WIDEST_RANGE_DB)
        most = max(settings.max_paths, EstimatorSettings.max_paths)
        return Goal(10 ** (-(range_db + _FITTED_BEYOND_DB) / 10), most, progress, settings.plain)


class Pursuit(Search):
    """Adds paths to a residual until nothing stands out from its background."""

    def __init__(self, problem: Problem, rig: Rig, goal: Goal) -> None:
        self.problem, self.goal = problem, goal
        self.scan, self.settings, self.sweeps = problem.scan, problem.settings, problem.sweeps
        self.notes: list[Diagnostic] = []
        self.measurement = Measurement(problem.sweeps.steering, problem.sweeps.data, rig)
        super().__init__(Residual(self.measurement.steering()))
        self.detector = problem.detector(self.steering)
        self.leakage = None
        if problem.scan.aperture.resolves_direction and not goal.exact:
            self.leakage = LeakageGate(self.sweeps, self.scan.position.distance_m)
        self._peakedness, self._inflation, self._most_inflation = 0.0, 1.0, 1.0
        self._exact, self._settled, self._record, self._idle = goal.exact, True, 0, 0.0
        self.refresh()

    @property
    def rig(self) -> Rig:
        return self.measurement.rig

    def seed(self) -> "Pursuit":
        """Find the strongest paths, passing over whatever an unknown rig could make of them."""
        for _ in range(0 if self.goal.exact else 2):
            if len(self.residual) < _ENOUGH_REFERENCES:
                self.add_paths(_FIRST_PATHS, self._round_depth(), apart=True)
                self.refine()
        return self

    def advance(self) -> bool:
        """One round. Returns False once the rounds find no more."""
        added, depth = self.add_paths(self.goal.paths, self._round_depth())
        if (self._settled and not added) or self._idle > 1.5:
            if added:
                self.refine()
            self._settled, self._idle = True, 0.0
            return False
        self._settled = self.refine(0.01 * depth) < 0.3 and not depth
        # Paths near the threshold may come and go, which is no progress.
        self._idle += 1 if added else 0.8
        if len(self.residual) > self._record:
            self._record, self._idle = len(self.residual), 0.0
        return True

    def refine(self, slack: float = 0.0) -> float:
        """Refit all paths. Returns the greatest change, over its threshold."""
        residual = self.residual
        change = refine_groups(residual, self.background, slack)
        for _ in range(3 * (self.goal.free_phases and len(residual) > 0)):
            turns = fit_phases(residual, self.background.noise)
            known = 0 if self.measurement.errors is None else self.measurement.errors
            self.measurement = replace(self.measurement, errors=known + turns)
            self.measurement.load(residual)
            change = refine_groups(residual, self.background, slack)
        blocked = [path for path in residual.paths if path.blockage is not None]
        review_blockage(residual, self.background, blocked)
        if self.leakage is not None:
            residual.replace(self.leakage.claimed(self.measurement, residual.paths))
        self.refresh()
        return change

    def refresh(self, more: Sequence[Rays] = ()) -> None:
        """Take the exact residual, and measure its leakage and its background."""
        self.measurement.load(self.residual, more)
        self._survey()
        if self.leakage is not None:
            old, mean = self.measurement, self.measurement.mean_left(self.residual)
            new = self.leakage.fit(old, mean, self.background)
            moved = (0 * mean if new is None else new) - (0 if old.leakage is None else old.leakage)
            if old.static_energy(moved) > self.background.thresholds.min():
                self.measurement = replace(old, leakage=new)
                self.measurement.load(self.residual, more)
                self._survey()
        self.goal.progress(len(self.residual))

    def adopt(self, rig: Rig, errors: FloatArray | None = None) -> None:
        """Fit the paths anew with another rig, or errors of the sweeps."""
        old = self.measurement
        measurement = replace(old, rig=rig, errors=old.errors if errors is None else errors)
        self.measurement, steering = measurement, measurement.steering()
        if measurement.rig.antennas != old.rig.antennas:
            self.detector = self.problem.detector(steering)
        self.residual.reset(steering, measurement.carried_over(self.residual.paths, old, steering))
        measurement.load(self.residual)
        self.refine()

    def cost(self) -> float:
        """What the fit leaves, with each path at the price of its threshold."""
        prices = sum(self.background.threshold_at(path.delay) for path in self.residual.paths)
        return self.measurement.left(self.residual) + prices

    def _survey(self) -> None:
        residual = self.residual
        least = self.goal.weakest * energies_of(residual.paths).max(initial=0)
        survey = self.detector.survey(residual)
        self.background = background = Background(residual, survey, least, self.goal.closest)
        background.known = self.goal.known
        peakedness = self._peakedness or self.detector.peakedness(residual, background, False)
        wander = 0.0 if self.leakage is None else self.leakage.wander
        background.allow_for(peakedness, self._inflation, wander)
        if not self._exact:
            background.misfit = ReferencePaths(residual, background, wary=False).in_common()
            corrected = self.measurement.corrections(residual.steering)
            background.model_error = background.misfit.bounded(corrected)

    def _round_depth(self) -> float:
        """A mast's rays, and some far side lobes, leave the residual only between rounds."""
        band, mast = self.steering.band, self.rig.mast
        side_lobe = 0.0 if band.far_reaching else band.far_side_lobe
        return float(np.clip(2 * max(mast.gain**2 if mast else 0.0, side_lobe), _ROUND_DEPTH, 0.5))

    def probe_dense(self) -> bool:
        """Lower the threshold in dense multipath to what the field's own peaks call for."""
        background = self.background
        faint = background.dense.max() < 0.02 * background.noise
        if self._peakedness or background.peakedness == 1 or faint:
            return False
        probed = self.detector.peakedness(self.residual, background, True)
        self._peakedness = min(probed, background.peakedness)
        self._survey()
        return True

    def raise_for_dense_peaks(self) -> bool:
        """Raise it where paths crowd at it, as the peaks of a field do, unlike true paths."""
        background = self.background
        if not self.steering.ends or background.dense.max() < background.noise:
            return False
        paths = self.residual.paths
        heights = np.array([p.energy / background.threshold(p, p.energy, [], [p]) for p in paths])
        # True paths are spread over the octaves of power, so the next three tell what to expect.
        lowest, expected = heights[heights < 2], np.sum((heights >= 2) & (heights < 16)) / 3
        if (excess := len(lowest) - expected) < 1.5 + 2 * np.sqrt(expected):
            return False
        spread = max(float(np.median(lowest)) - 0.85, 0.1) / np.log(2)
        # A room's weak reflections crowd a little too, and few of them must be lost.
        self._most_inflation = max(self._most_inflation, 1.2 + excess / _CROWD)
        wanted = self._inflation * (1 + spread * np.log(excess))
        self._inflation = min(wanted, self._most_inflation)
        self._survey()
        self._settled = False
        return self._inflation > background.inflation

    def split_paths(self) -> bool:
        changed = not self.goal.closest and self.split_and_rebuild(self.goal.paths)
        self._settled &= not changed
        return changed

    def try_plain_paths(self) -> bool:
        """Keep a few more paths if they leave no misfit, which a lone path's neighbour mimics."""
        if not self.background.misfit or self.measurement.is_corrected or self.goal.closest:
            return False
        undo = checkpoint([self])
        self._exact = True
        most = len(self.residual) + max(len(self.residual) // 2, _ENOUGH_REFERENCES)
        self._survey()
        for _ in range(3):
            self.add_paths(most, self._round_depth())
            self.refine()
        self._exact = False
        self._survey()
        if mended := not self.background.misfit and len(self.residual) < most:
            self._settled = False
        else:
            undo()
        return mended


def checkpoint(pursuits: Sequence[Pursuit]) -> Callable[[], None]:
    """What takes these searches back to where they are now."""
    states = [(p, p.measurement, p.detector, p.steering, p.residual.paths) for p in pursuits]

    def undo() -> None:
        for pursuit, measurement, detector, steering, paths in states:
            pursuit.measurement, pursuit.detector = measurement, detector
            pursuit.residual.reset(steering, paths)
            pursuit.refresh()

    return undo
