"""The strongest paths and what the model leaves around them: the evidence for shared terms."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._misfit import Misfit
from chansounder.processing.estimation._engine._model_error import RESPONSE_CELLS, SIDE_LOBE
from chansounder.processing.estimation._model._path import (
    Path,
    energies_of,
    strongest_first,
    weights_of,
)
from chansounder.processing.estimation._model._residual import Residual

# In thresholds: what a reference needs, and below what a close neighbour may be its artefact.
_LEAST_STRENGTH, _DOUBTFUL = 4.0, 30.0
# The highest artefact of an ordinary rig.
_ARTEFACT = 10 ** (-17 / 10)
# An artefact has its path's very delay or direction, to this share of a cell or a beam.
_SAME = 0.1
_LEAST_COVERAGE = 0.1


class ReferencePaths(Misfit):
    """Arrays have one row per reference, and are scaled so that it has unit energy."""

    sweep_errors: FloatArray | None = None
    """Those that have been corrected in this scan."""

    def __init__(
        self, residual: Residual, background: Background, most: int = 10, *, wary: bool = True
    ) -> None:
        """Neighbours that may be a reference's artefacts are put back into the residual.

        If `wary` that is any weak one, and otherwise only one from its very direction.
        """
        chosen = dict(islice(_references(residual, background, wary), most))
        self.doubtful = list(chosen.values())
        readers = [residual.reader(path.delay, weak) for path, weak in chosen.items()]
        super().__init__(residual, background, list(chosen), readers)

    @property
    def alike(self) -> float:
        """How many sweeps tell no more than one in dense multipath, which no two ports share."""
        return self.background.survey.dense_gain / self.steering.ports

    @cached_property
    def scales(self) -> FloatArray:
        """What takes each steering vector to unit energy."""
        return np.abs(self.amplitudes) / np.sqrt(self.energy)[:, None]

    @cached_property
    def rows(self) -> ComplexArray:
        """The residual in each sweep, at the reference's own delay."""
        return self.at_own_delay * self.turns

    @cached_property
    def turns(self) -> ComplexArray:
        """What takes each path to unit energy, and its amplitudes to zero phase."""
        return np.exp(-1j * np.angle(self.amplitudes)) / np.sqrt(self.energy)[:, None]

    @cached_property
    def row_variance(self) -> FloatArray:
        return np.outer(self.floor / self.energy, np.ones(self.steering.rows))

    @cached_property
    def refits(self) -> ComplexArray:
        """What a change of a path's own amplitude and direction does to `rows`: last axis."""
        atoms = self.steering.atoms(self.parameters, [path.blockage for path in self.paths])[0]
        weights = weights_of(atoms) * self.scales[:, None]
        turns = weights[:, 2:][:, self.steering.free[1:]]
        ports = weights[:, :1] * (np.arange(self.steering.rows) >= self.steering.runs[:-1, None])
        return np.concatenate([ports, 1j * ports, turns], axis=1).swapaxes(1, 2)

    @property
    def weights(self) -> ComplexArray:
        return self.refits[..., 0]


def _references(
    residual: Residual, background: Background, wary: bool
) -> Iterator[tuple[Path, list[Path]]]:
    """The paths that no stronger one could have made, each with those that it could have."""
    steering, paths = residual.steering, strongest_first(residual.paths)
    energy = energies_of(paths)
    needed = np.array([background.threshold_at(path.delay) for path in paths])
    free = energy > _LEAST_STRENGTH * needed
    # A wave from outside the scanned directions tells nothing of the main lobe that it is held to.
    powers = np.array([np.mean(np.abs(path.amplitude) ** 2) for path in paths])
    free &= energy > _LEAST_COVERAGE * steering.usual_energy * powers
    while free.any():
        row = int(free.argmax())
        cells, beams, trajectory = steering.around(paths[row].parameters, paths)
        share = energy / energy[row]
        # A path's response has skirts, and a copy from its very direction may be its echo.
        own_beam = ((cells < RESPONSE_CELLS) | (share * cells**2 < 1)) & (beams < 1)
        own_beam |= (beams < _SAME) & bool(steering.ends)
        weak = (own_beam & (cells < 4 * RESPONSE_CELLS)) | (trajectory < 1.5)
        weak &= share < SIDE_LOBE
        free &= ~(own_beam | weak)
        artefact = ((cells < RESPONSE_CELLS) | (beams < _SAME)) & (share < _ARTEFACT)
        weak &= (energy < _DOUBTFUL * needed) | artefact | (cells < _SAME)
        alike = beams < (2 * _SAME if wary else _SAME)
        weak = (weak & wary) | (alike & (cells < RESPONSE_CELLS) & (share < 1))
        yield paths[row], [paths[at] for at in np.flatnonzero(weak)]
