"""Choosing between a coherent rig, an unstated phase-centre offset, and a wandering phase.

A coherent fit to sweeps with wrong phases does not fail. It explains each wave with a fan of
paths that share one delay. Such twins start the rival fits, and the most economical one wins.
"""

import numpy as np

from chansounder.processing.estimation._horn._limits import noise_level, tapered_power
from chansounder.processing.estimation._horn._offset import search_radii
from chansounder.processing.estimation._horn._search import Search
from chansounder.processing.estimation._horn._state import State
from chansounder.processing.estimation._horn._sweeps import Sweeps, align_phases, average_repeats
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
        coherent = self._coherent(free_radii=settings.refine_radius)
        if settings.method == "sage":
            return self._finished(coherent)
        if self._holds(coherent):
            return coherent
        doubted = [coherent]
        if not settings.refine_radius and (offset := self._unstated_offset()) is not None:
            doubted.append(offset)
            if self._holds(offset):
                return self._contest(offset, [coherent])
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

    def _coherent(self, *, free_radii: bool) -> Search:
        search = self._start(self._sweeps, free_phases=False)
        return self._with_best_radii(search)[0] if free_radii else search

    def _unstated_offset(self) -> Search | None:
        search, gain = self._with_best_radii(self._start(self._sweeps, free_phases=False))
        return search if gain > _WORTHWHILE_MATCH else None

    def _noncoherent(self) -> Search:
        search = self._start(align_phases(self._scan, self._sweeps, self._noise), free_phases=True)
        search.free_radii = self._settings.refine_radius
        return search

    def _start(self, sweeps: Sweeps, *, free_phases: bool) -> Search:
        return Search(State(sweeps, self._noise, free_phases=free_phases), self._range)

    def _with_best_radii(self, search: Search) -> tuple[Search, float]:
        state = search.state
        radii_m, gain = search_radii(state, search.candidates()[:_SEEDS_FOR_RADII])
        state.beams = state.beams.with_radii(radii_m)
        return Search(state, self._range, free_radii=True), gain

    def _suspect(self, state: State) -> bool:
        sweeps = self._sweeps
        spare = (np.sum(sweeps.member >= 0) - len(sweeps.data)) * sweeps.data.shape[1]
        if spare and sweeps.scatter > (1.1 + 5 / np.sqrt(spare)) * spare * state.noise:
            return True
        paths = state.paths
        strongest = paths[np.argsort(-state.energies(paths))[:10]]
        twins = np.abs(strongest.delays[:, None] - paths.delays) < _TWIN_CELLS
        twins &= state.beams.separation(strongest.angles, paths.angles) < _TWIN_WIDTHS
        twinned = twins.sum(axis=1) > 1
        return bool(len(paths) and (twinned.mean() >= _SUSPECT_SHARE or twinned[0]))


def _score(search: Search, price: float) -> float:
    """The misfit plus a price for every parameter: lower is better."""
    state = search.state
    # A free phase soaks up half a noise power, and is charged for twice that.
    phases = len(state.sweeps.member) * state.free_phases / search.limits.anywhere
    count = len(state.paths) + phases + state.free_phases + search.free_radii
    return state.cost + state.sweeps.scatter + price * count
