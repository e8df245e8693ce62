"""The search's rounds: follow the strongest leads, refine everything, and look again."""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca._array import as_complex
from chansounder.processing.estimation._uca._background import Background, measure_background
from chansounder.processing.estimation._uca._beams import BeamSearch, Layer, split_layers
from chansounder.processing.estimation._uca._fit import fit_paths
from chansounder.processing.estimation._uca._groups import refine_groups
from chansounder.processing.estimation._uca._leads import Lead, Sectors, find_leads, least_lead
from chansounder.processing.estimation._uca._residual import Reader, Residual

_ROUNDS = 30
# A round leaves alone what lies this far below its first lead: it may be that lead's misfit.
_ROUND_DEPTH = 10 ** (-18 / 10)
# A beam with this share of its trajectory's energy is no sidelobe of a path in another layer.
_CONVINCING = 0.2


@dataclass(frozen=True)
class Limits:
    """Where paths are sought, and how many."""

    lowest_level: float
    highest_level: float
    nearness: float
    weakest: float
    """As a share of the strongest path's energy."""
    paths: int


class Pursuit:
    """Adds paths to a residual until nothing stands out from its background."""

    def __init__(self, residual: Residual, limits: Limits) -> None:
        self.residual = residual
        self._limits = limits
        self._sectors = Sectors.of(residual.array)
        self._layers = split_layers(residual.array, limits.lowest_level, limits.highest_level)
        self._beams = BeamSearch(residual.array, limits.nearness)
        self._dead_ends: dict[Lead, tuple[float, float]] = {}
        self._power, self.background = self._survey()

    def run(self) -> None:
        for _ in range(_ROUNDS):
            before = len(self.residual.paths)
            depth = self._follow_leads()
            found = len(self.residual.paths) - before
            refine_groups(self.residual, self.background, 0.01 * depth)
            self.residual.refresh()
            self._power, self.background = self._survey()
            if len(self.residual.paths) <= before and depth == 0:
                break

    def _survey(self) -> tuple[FloatArray, Background]:
        array = self.residual.array
        power = self.residual.grid.power(self._sectors.of_element, self._sectors.count)
        strongest = max((path.energy for path in self.residual.paths), default=0.0)
        profile = power.sum(axis=0, dtype=float) / array.elements
        return power, measure_background(array, profile, strongest * self._limits.weakest)

    def _follow_leads(self) -> float:
        """Add paths, strongest first. Returns the energy below which leads were left for later."""
        array, background = self.residual.array, self.background
        least = least_lead(array, background)
        noise = array.elements * background.noise
        order = count()
        leads = find_leads(array, self._power, self._layers, least)
        queue = [(-energy, next(order), lead) for energy, lead in leads]
        heapq.heapify(queue)
        depth = 0.0
        while queue and len(self.residual.paths) < self._limits.paths:
            listed, _, lead = heapq.heappop(queue)
            if -listed - noise < depth:
                return depth
            read = self.residual.near(lead.delay, lead.delay)
            values = self._along(read, lead, lead.layer)
            energy = float(np.vdot(values, values).real)
            if energy < least[background.sample(lead.delay)]:
                continue
            if energy < -0.7 * listed:
                heapq.heappush(queue, (-energy, next(order), lead))
            elif self._follow(read, lead, values):
                depth = depth or _ROUND_DEPTH * (energy - noise)
                heapq.heappush(queue, (-energy, next(order), lead))
        return 0.0

    def _along(self, read: Reader, lead: Lead, layer: Layer) -> ComplexArray:
        place = np.array([[lead.delay, lead.azimuth_rad, layer.level, self._limits.nearness / 3]])
        return as_complex(read(self.residual.array.trace(place))[0])

    def _follow(self, read: Reader, lead: Lead, values: ComplexArray) -> bool:
        """Add the lead's strongest path, if it has one."""
        array, background = self.residual.array, self.background
        energy = float(np.vdot(values, values).real)
        needed = background.needed[background.sample(lead.delay)]
        # Errors that differ from element to element act as noise on their own trajectory.
        needed = max(needed, energy * min(background.contrast / array.elements, 0.15))
        earlier, gathered = self._dead_ends.get(lead, (0.0, 0.0))
        if abs(energy - earlier) < 0.3 * needed and gathered < needed:
            return False
        gathered, direction = self._search(read, lead, values)
        if gathered > 0.4 * needed:
            start = array.path(np.array([lead.delay, *direction]))
            fit = fit_paths(array, read, [start], 0.003 * gathered, steps=8)
            gathered = fit.energy
            if gathered > needed:
                self.residual.add(fit.paths)
                return True
        self._dead_ends[lead] = (energy, gathered)
        return False

    def _search(self, read: Reader, lead: Lead, values: ComplexArray) -> tuple[float, FloatArray]:
        """The best beam in the lead's layer or, if that is unconvincing, in a likely other one."""
        noise = self.residual.array.elements * self.background.noise
        excess = float(np.vdot(values, values).real) - noise
        best = self._beams.best(values, lead.layer)
        for layer in self._layers:
            if best[0] > _CONVINCING * excess:
                break
            if layer is not lead.layer:
                other = self._along(read, lead, layer)
                if np.vdot(other, other).real - noise > 0.7 * excess:
                    best = max(best, self._beams.best(other, layer), key=lambda beam: beam[0])
        return best
