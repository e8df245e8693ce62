"""Choosing between the rig as stated, another phase centre or beam width, and a wandering phase.

A coherent fit to sweeps with wrong phases does not fail. It explains each wave with a fan of
paths that share one delay. Such twins start the rival fits, and the most economical one wins.
"""

import numpy as np

from chansounder._arrays import BoolArray
from chansounder.processing.estimation._horn._limits import noise_level, tapered_power
from chansounder.processing.estimation._horn._offset import search_radii
from chansounder.processing.estimation._horn._search import CROWD, Search
from chansounder.processing.estimation._horn._state import State
from chansounder.processing.estimation._horn._sweeps import align_phases, average_repeats
from chansounder.processing.estimation._settings import USUAL_RANGE_DB, EstimatorSettings
from chansounder.storage import Scan

_TWIN_CELLS = 0.1
_TWIN_WIDTHS = 2.5
_SUSPECT_SHARE = 0.3
_SEEDS_FOR_RADII = 12
_WORTHWHILE_MATCH = 1.0005


class Hypotheses:
    def __init__(self, scan: Scan, settings: EstimatorSettings) -> None:
        self._scan, self._settings = scan, settings
        self._sweeps = sweeps = average_repeats(scan)
        self._noise = noise_level(tapered_power(sweeps.axis, sweeps.data), sweeps.data)
        # Paths somewhat beyond those asked for are still fitted, or they would bias the others.
        asked_db = settings.dynamic_range_db or USUAL_RANGE_DB
        self._range = 10 ** (-max(asked_db, min(asked_db + 10, USUAL_RANGE_DB)) / 10)
        generous = min(2 * settings.max_paths + 20, EstimatorSettings.max_paths)
        self._most = max(settings.max_paths, generous)

    def best(self) -> Search:
        settings = self._settings
        if settings.method == "noncoherent":
            return self._finished(self._noncoherent())
        coherent = self._refitted_rig() if settings.refine_radius else self._as_stated()
        if settings.method == "sage":
            return self._finished(coherent)
        if self._holds(coherent):
            return coherent
        doubted = [coherent]
        if not settings.refine_radius:
            doubted.append(refitted := self._refitted_rig())
            if self._holds(refitted):
                return self._contest(refitted, [coherent])
        return self._contest(self._finished(self._noncoherent()), doubted)

    def _holds(self, search: Search) -> bool:
        """Work a coherent fit out, unless it starts to look wrong."""
        while not self._suspect(search.state):
            if not search.grow(self._most):
                return not self._suspect(self._finished(search).state)
        return False

    def _contest(self, favourite: Search, doubted: list[Search]) -> Search:
        # A rival that needs many more paths than the favourite has lost already.
        enough = int(1.3 * len(favourite.state.paths)) + 5
        rivals = [favourite]
        for search in doubted:
            while search.grow(min(enough, self._most)):
                pass
            if len(search.state.paths) < enough:
                rivals.append(self._finished(search))
        price = min(max(s.limits.anywhere * s.state.noise, s.limits.weakest) for s in rivals)
        return min(rivals, key=lambda search: _score(search, price))

    def _finished(self, search: Search) -> Search:
        search.finish(self._most)
        return search

    def _as_stated(self) -> Search:
        return Search(State(self._sweeps, self._noise, free_phases=False), self._range)

    def _refitted_rig(self) -> Search:
        search = self._as_stated()
        state = search.state
        radii_m, gain = search_radii(state, search.candidates()[:_SEEDS_FOR_RADII])
        if gain > _WORTHWHILE_MATCH:
            state.beams = state.beams.with_radii(radii_m)
        return Search(state, self._range, free_rig=True)

    def _noncoherent(self) -> Search:
        sweeps = align_phases(self._scan, self._sweeps, self._noise)
        state = State(sweeps, self._noise, free_phases=True)
        return Search(state, self._range, free_rig=self._settings.refine_radius)

    def _suspect(self, state: State) -> bool:
        sweeps = self._sweeps
        spare = (np.sum(sweeps.member >= 0) - len(sweeps.data)) * sweeps.data.shape[1]
        if spare and sweeps.scatter > (1.1 + 5 / np.sqrt(spare)) * spare * state.noise:
            return True
        twinned = have_twins(state)
        return bool(len(twinned) and (twinned.mean() >= _SUSPECT_SHARE or twinned[:3].any()))


def have_twins(state: State) -> BoolArray:
    """For the strongest paths: whether more neighbours share its delay than chance would have."""
    paths = state.paths
    strongest = paths[np.argsort(-state.energies(paths))[:10]]
    near = state.beams.separation(strongest.angles, paths.angles) < _TWIN_WIDTHS
    gap = np.abs(strongest.delays[:, None] - paths.delays)
    twins, neighbours = (np.sum(near & (gap < g), axis=1) - 1 for g in (_TWIN_CELLS, 1))
    return twins > neighbours / 2


def _score(search: Search, price: float) -> float:
    """The misfit beyond the noise, plus a price for every parameter: lower is better."""
    state = search.state
    sweeps, points = int(np.sum(state.sweeps.member >= 0)), len(state.axis.offset)
    # A free phase soaks up half a noise power, and is charged for twice that.
    extras = state.free_phases * sweeps / search.limits.anywhere + 2 * search.free_rig
    score = state.cost + state.sweeps.scatter + price * (len(state.paths) + extras)
    if state.free_phases or search.free_rig:
        # Fits to a crowded channel differ by luck, so the scan's own account gets the benefit.
        misfit = max(state.cost - state.noise * points * len(state.residual), 0)
        score += (misfit + price * len(state.paths)) * min(0.1 + (len(state.paths) / CROWD) ** 2, 2)
    return score
