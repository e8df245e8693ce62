"""The search's rounds: follow the strongest leads, refine everything, and look again."""

from dataclasses import dataclass

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca._admit import admit, split_paths
from chansounder.processing.estimation._uca._array import Path
from chansounder.processing.estimation._uca._background import Background, measure_background
from chansounder.processing.estimation._uca._beams import Layer, mapped_layers
from chansounder.processing.estimation._uca._crowds import find_patches
from chansounder.processing.estimation._uca._equalise import common_response, find_knots
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._groups import refine_groups
from chansounder.processing.estimation._uca._leads import (
    Lead,
    LeadQueue,
    Sectors,
    find_leads,
    least_lead,
)
from chansounder.processing.estimation._uca._regrow import regrow_crowds
from chansounder.processing.estimation._uca._residual import Reader, Residual
from chansounder.processing.estimation._uca._search import Search, energy_of
from chansounder.processing.estimation._uca._selfcal import element_errors
from chansounder.processing.estimation._uca._shadows import review_shadows

_ROUNDS = 20
_MOST_CORRECTIONS, _MOST_REGROWTHS = 10, 2
# A round leaves alone what lies this far below its first lead: it may be that lead's misfit.
_ROUND_DEPTH = 10 ** (-18 / 10)


@dataclass(frozen=True)
class Limits:
    """Where paths are sought, and how many."""

    layers: list[Layer]
    weakest: float
    """As a share of the strongest path's energy."""
    paths: int


class Pursuit:
    """Adds paths to a residual until nothing stands out from its background."""

    def __init__(self, residual: Residual, limits: Limits) -> None:
        self.residual = residual
        self._limits = limits
        self._sectors = Sectors.of(residual.array)
        self._search = Search(residual.array, limits.layers)
        self._dead_ends: dict[Lead, tuple[float, float]] = {}
        self._corrections, self._regrowths = 0, 0
        self._power, self.background = self._survey()

    def run(self) -> Background:
        """Returns the background that is left."""
        residual, converged = self.residual, True
        for _ in range(_ROUNDS):
            admitted, depth = self._follow_leads()
            if converged and not admitted and not self._untangle():
                break
            converged = self._refine(0.01 * depth) and not depth
            residual.refresh()
            self._power, self.background = self._survey()
        review_shadows(residual, self.background, residual.paths)
        return self.background

    def _untangle(self) -> bool:
        """Split paths that are two and regrow crowds. Returns whether anything changed."""
        residual, background = self.residual, self.background
        changed = split_paths(residual, background, self._limits.paths - len(residual)) > 0
        if self._regrowths < _MOST_REGROWTHS:
            self._regrowths += 1
            changed |= regrow_crowds(residual, background, self._seek)
        return changed

    def _seek(self, read: Reader, old: Path) -> Fit:
        return self._search.afresh(read, old, self.background.noise)

    def _refine(self, slack: float) -> bool:
        """Refine the paths, their shadows and the calibration. Returns whether that stood."""
        residual, background = self.residual, self.background
        refine_groups(residual, background, slack)
        shadowed = [path for path in residual.paths if path.shadow is not None]
        review_shadows(residual, background, shadowed)
        if self._corrections == _MOST_CORRECTIONS or not (
            self._equalise() or self._self_calibrate()
        ):
            return True
        self._corrections += 1
        refine_groups(residual, background, slack)
        return False

    def _survey(self) -> tuple[FloatArray, Background]:
        array = self.residual.array
        power = self.residual.grid.power(self._sectors.of_element, self._sectors.count)
        profile = power.sum(axis=0, dtype=float) / array.elements
        return power, measure_background(array, profile, self._strongest() * self._limits.weakest)

    def _strongest(self) -> float:
        return max((path.energy for path in self.residual.paths), default=0.0)

    def _equalise(self) -> bool:
        """Divide out the paths' common response. Returns whether that changed anything."""
        response = common_response(self.residual, self.background)
        if response is None or self._strongest() * np.var(response) < self.background.needed.min():
            return False
        # What patched the flaw would linger, and what is real is soon found again.
        for knot in find_knots(self.residual.array, self.residual.paths):
            self.residual.remove(knot[1:])
        self.residual.equalise(response)
        return True

    def _self_calibrate(self) -> bool:
        """Correct the elements' errors. Returns whether that changed anything."""
        residual, background = self.residual, self.background
        errors = element_errors(residual, background.noise)
        phase, angle = np.mean((errors - residual.errors) ** 2, axis=0)
        change = self._strongest() * (phase + angle * residual.array.modes**2 / 2)
        if change < max(background.needed.min(), 0.3 * residual.array.elements * background.noise):
            return False
        residual.remove(find_patches(residual.array, residual.paths))
        residual.correct(errors)
        return True

    def _follow_leads(self) -> tuple[int, float]:
        """Admit paths, strongest first. Returns how many, and the energy left for later rounds."""
        array, background = self.residual.array, self.background
        least = least_lead(array, background)
        noise = array.elements * background.noise
        queue = LeadQueue(find_leads(array, self._power, mapped_layers(self._limits.layers), least))
        admitted, depth = 0, 0.0
        while queue and max(len(self.residual), admitted) < self._limits.paths:
            listed, lead = queue.pop()
            if listed - noise < depth:
                return admitted, depth
            read = self.residual.near(lead.delay, lead.delay)
            values = self._search.values(read, lead)
            energy = energy_of(values)
            if energy < least[background.sample(lead.delay)]:
                continue
            if energy < 0.7 * listed:
                queue.push(energy, lead)
            elif self._follow(read, lead, values):
                admitted += 1
                depth = depth or _ROUND_DEPTH * (energy - noise)
                queue.push(energy, lead)
        return admitted, 0.0

    def _follow(self, read: Reader, lead: Lead, values: ComplexArray) -> bool:
        """Admit the lead's strongest path, if it has one."""
        array, background = self.residual.array, self.background
        energy = energy_of(values)
        # Errors that differ from element to element act as noise on their own trajectory.
        needed = max(background.needed[background.sample(lead.delay)], self._search.chance * energy)
        earlier, gathered = self._dead_ends.get(lead, (0.0, 0.0))
        if abs(energy - earlier) < 0.3 * needed and gathered < needed:
            return False
        gathered, place = self._search.start(read, lead, values, background.noise)
        if gathered > 0.4 * needed:
            fit = Fitter(array, read, 0.003 * gathered).fit([array.path(place)], steps=8)
            gathered = fit.energy
            if gathered > needed:
                gathered = admit(self.residual, background, fit.paths[0], self._seek)
                if gathered > 0.5 * needed:
                    return True
        self._dead_ends[lead] = (energy, gathered)
        return False
