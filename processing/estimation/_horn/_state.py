"""The paths found so far, and the expectation step that lets some of them be fitted anew."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from chansounder._arrays import BoolArray, FloatArray, IntArray
from chansounder.processing.estimation._horn._fit import Fit, Paths, Problem, Signature
from chansounder.processing.estimation._horn._sweeps import Sweeps

_PRIOR_HEADROOM = 30.0
# A pointing is left out of a fit if the paths put this share of the noise or less into it.
_NEGLIGIBLE = 0.02
_ALWAYS_KEPT = 1e-3


@dataclass(frozen=True, eq=False)
class Change:
    """A new fit for some of the paths, which the state may take or leave."""

    members: IntArray
    rows: IntArray
    fit: Fit


class State:
    """The current paths, with the residual that they leave."""

    def __init__(self, sweeps: Sweeps, noise: float, *, free_phases: bool) -> None:
        self.sweeps, self.beams, self.axis = sweeps, sweeps.beams, sweeps.axis
        self.noise, self.free_phases = noise, free_phases
        self.paths = Paths(np.empty(0), self.beams.pointing[:0], np.empty(0, complex))
        self.phases = np.zeros(len(sweeps.data))
        self.residual = sweeps.data.copy()
        self._measured = self.cost
        some = self.beams.boresights[:: len(sweeps.data) // 50 + 1]
        self.usual_coverage = float(np.median(self.beams.coverage(some)))

    @property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    def energies(self, paths: Paths) -> FloatArray:
        """What each path puts into the whole scan, but no more than was measured."""
        seen = np.abs(paths.amplitudes) ** 2 * self.beams.coverage(paths.angles)
        return np.minimum(seen * len(self.axis.offset), self._measured)

    def add(self, paths: Paths) -> None:
        self.paths += paths
        signature = Signature(self.beams, self.axis, paths.delays, paths.angles)
        self.residual -= signature.synthesize(paths.amplitudes)

    def keep(self, rows: BoolArray | IntArray) -> None:
        """Drop the other paths, and work the residual out afresh."""
        kept, self.paths = self.paths[rows], self.paths[:0]
        self.residual = self.sweeps.data * np.exp(-1j * self.phases)[:, None]
        self.add(kept)

    def isolate(
        self, members: IntArray, *, free_rig: bool = False, hold_phases: bool = False
    ) -> Change:
        """These paths, with the part of the scan that is theirs to explain."""
        paths = self.paths[members]
        power = np.abs(self.beams.response(paths.angles)[0]) ** 2
        seen = power * np.abs(paths.amplitudes) ** 2 * len(self.axis.offset)
        lit = (seen > _NEGLIGIBLE * self.noise) | (power >= _ALWAYS_KEPT * power.max(axis=0))
        rows = np.flatnonzero(lit.any(axis=1))
        beams = self.beams.rows(rows)
        own = Signature(beams, self.axis, paths.delays, paths.angles).synthesize(paths.amplitudes)
        data = self.sweeps.data[rows] * np.exp(-1j * self.phases[rows])[:, None]
        others = data - self.residual[rows] - own
        ridge = self._ridge(seen.sum(axis=0))
        free_phases = self.free_phases and not hold_phases
        problem = Problem(data, others, self.axis, self.noise, ridge, free_phases, free_rig)
        return Change(members, rows, Fit(problem, beams, paths, np.zeros(len(rows))))

    def varied(self, change: Change, paths: Paths) -> Change:
        """The same part of the scan with other paths in it."""
        fit = change.fit
        seen = np.abs(paths.amplitudes) ** 2 * fit.beams.coverage(paths.angles)
        problem = replace(fit.problem, ridge=self._ridge(seen * len(self.axis.offset)))
        return replace(change, fit=Fit(problem, fit.beams, paths, fit.phases))

    def accept(self, change: Change) -> None:
        """The changed paths go to the end of the list."""
        staying = np.delete(np.arange(len(self.paths)), change.members)
        self.paths = self.paths[staying] + change.fit.paths
        self.residual[change.rows] = change.fit.residual
        self.phases[change.rows] += change.fit.phases
        if change.fit.problem.free_rig:
            self.beams = self.beams.with_rig(change.fit.beams.rig)
            self.keep(np.arange(len(self.paths)))

    def visit(self, groups: list[IntArray]) -> Iterator[IntArray]:
        """Each group's current rows, while the caller accepts changes to the earlier groups."""
        labels = np.full(len(self.paths), -1)
        for label, members in enumerate(groups):
            labels[members] = label
        for label in range(len(groups)):
            before, members = self.paths, np.flatnonzero(labels == label)
            yield members
            if self.paths is not before:
                labels = np.delete(labels, members)
                labels = np.append(labels, np.full(len(self.paths) - len(labels), -1))

    def _ridge(self, energies: FloatArray) -> FloatArray:
        on_boresight = self.usual_coverage * len(self.axis.offset)
        return self.noise * on_boresight / (_PRIOR_HEADROOM * (energies + self.noise))
