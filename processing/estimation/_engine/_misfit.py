"""What the model leaves around paths. That of the strongest is the evidence for the rig's terms."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from chansounder._internal import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import (
    OFF_BORESIGHT_WIDTHS,
    RESPONSE_CELLS,
    SIDE_LOBE,
    Background,
    ModelError,
)
from chansounder.processing.estimation._model._path import (
    Path,
    energies_of,
    parameters_of,
    strongest_first,
    weights_of,
)
from chansounder.processing.estimation._model._residual import Reader, Residual
from chansounder.processing.estimation._spaces._array import ArraySpace

_OFFSETS = np.arange(1.0 - RESPONSE_CELLS, RESPONSE_CELLS)
# Chance passes this about once in 30,000 tests.
_SIGMAS = 4.0
# The dense power around a path is known to about this share, however many samples there are.
_DENSE_DOUBT = 0.15
# The usual distance of a mast from its antenna.
_MAST_M = 0.06
# In thresholds: what a reference needs, and below what a close neighbour may be its artefact.
_LEAST_STRENGTH, _DOUBTFUL = 4.0, 30.0
# The highest artefact of an ordinary rig.
_ARTEFACT = 10 ** (-17 / 10)
# An artefact has its path's very delay or direction, to this share of a cell or a beam.
_SAME = 0.1
_LEAST_COVERAGE = 0.1


class Misfit:
    """Arrays have one row per path. Shares are of that path's energy."""

    def __init__(
        self,
        residual: Residual,
        background: Background,
        paths: Sequence[Path],
        readers: Sequence[Reader] = (),
    ) -> None:
        self.residual, self.background, self.steering = residual, background, residual.steering
        self.paths, self.energy = list(paths), energies_of(paths)
        self.readers = readers or [residual.reader(path.delay) for path in paths]
        self.level = np.array([background.level_near(path) for path in paths])
        self.floor = np.array([background.floor_at(path.delay) for path in paths])

    def __len__(self) -> int:
        return len(self.paths)

    @cached_property
    def parameters(self) -> FloatArray:
        return parameters_of(self.paths)

    @cached_property
    def amplitudes(self) -> ComplexArray:
        return np.array([path.amplitude for path in self.paths])

    @property
    def at_own_delay(self) -> ComplexArray:
        """The residual in each sweep."""
        return self._neighbourhoods[:, len(_OFFSETS) // 2]

    @cached_property
    def misshapen(self) -> BoolArray:
        """The paths that plainly leave something in their own beam."""
        shares, sigmas = self._response_errors
        return shares > _SIGMAS * sigmas

    @cached_property
    def misfitted(self) -> BoolArray:
        """Those that plainly leave anything."""
        shares, sigmas, _ = self._pattern_errors
        return self.misshapen | np.any(shares > _SIGMAS * sigmas, axis=1)

    def in_common(self) -> ModelError:
        """What nearly all of them leave. A neighbour yet to be found shows in only some."""
        if not self.paths:
            return ModelError()
        shares, sigmas, _ = self._pattern_errors
        rings = [_usual(*ring) for ring in zip(shares.T, sigmas.T, strict=True)]
        return ModelError(_usual(*self._response_errors), np.array(rings))

    def disturbances(self) -> FloatArray:
        """The levels that set each path's standard errors: of its magnitude and each parameter.

        A misfit is smooth, so it spreads over few dimensions, and moves a path along each. But one
        in the path's own beam leaves its direction alone, and one at its delay leaves that.
        """
        steering, noise = self.steering, self.background.noise
        shares, sigmas = self._response_errors
        ring_shares, ring_sigmas, sizes = self._pattern_errors
        in_beam = np.maximum(shares - 2 * sigmas, 0) * self.energy
        across = np.sum((np.maximum(ring_shares - 2 * ring_sigmas, 0) * sizes)[:, :2], axis=1)
        across /= 12 if steering.skew else 3
        own = np.outer(across, np.ones(1 + len(steering.free)))
        own[:, 0] += in_beam / 30
        own[:, 1] = across / 10 + in_beam / 30
        if isinstance(steering, ArraySpace) and not steering.ends[0].resolved.any():
            # That may be the ripple of a mast, which never turns and so hides its mean. From a near
            # source it also sees another direction.
            hidden = 2 * self.background.misfit.response * self.energy[:, None]
            parallax = _MAST_M * self.parameters[:, 3:] / steering.ends[0].size_m
            own[:, :2] += hidden
            own[:, 2:] += hidden * np.minimum(parallax * steering.modes, 1) ** 2
        # The floor errs on the high side, which suits thresholds.
        return own + (noise + 0.75 * (self.level - noise))[:, None]

    @cached_property
    def _neighbourhoods(self) -> ComplexArray:
        pairs = zip(self.readers, self.paths, strict=True)
        return np.array([read(path.delays + _OFFSETS[:, None])[:, 0] for read, path in pairs])

    @cached_property
    def _weights(self) -> ComplexArray:
        return np.array([path.weights for path in self.paths])

    @cached_property
    def _beams(self) -> ComplexArray:
        return np.vecdot(self._weights[:, None], self._neighbourhoods) / self.energy[:, None]

    def _deviation(self, count: FloatArray | int, level: FloatArray) -> FloatArray:
        """That of the energy in so many samples of the background."""
        dense = level - self.background.noise
        return np.sqrt(count) * level + _DENSE_DOUBT * count * dense + 0.03 * self.background.least

    @cached_property
    def _response_errors(self) -> tuple[FloatArray, FloatArray]:
        """Each path's share, and its standard deviation were there none."""
        count = len(_OFFSETS) - 1
        excess = np.sum(np.abs(self._beams) ** 2, axis=1) - count * self.level / self.energy
        return excess, self._deviation(count, self.level) / self.energy

    @cached_property
    def _pattern_errors(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The same by ring, and the energy that an isotropic antenna would have in each ring."""
        near, steering = np.abs(_OFFSETS) <= self.steering.side_lobe_cells, self.steering
        left = self._neighbourhoods[:, near] - self._beams[:, near, None] * self._weights[:, None]
        rings = np.searchsorted(OFF_BORESIGHT_WIDTHS, steering.off_boresight(self.parameters))
        member = rings[..., None] == np.arange(len(OFF_BORESIGHT_WIDTHS) + 1)
        sizes = np.einsum("wp,wpr->wr", np.abs(self.amplitudes * steering.gain) ** 2, member)
        count, floor = near.sum() * member.sum(axis=1), self.floor[:, None]
        excess = np.einsum("wp,wpr->wr", np.sum(np.abs(left) ** 2, axis=1), member) - count * floor
        sigma = np.where(count > 0, self._deviation(count, floor), np.inf)
        return excess / (sizes + 1e-30), sigma / (sizes + 1e-30), sizes


def _usual(shares: FloatArray, sigmas: FloatArray) -> float:
    """Among the paths that are strong enough to tell; 0 if a quarter of those leave nothing."""
    proven = shares > _SIGMAS * sigmas
    if not proven.any():
        return 0.0
    telling = proven | (_SIGMAS * sigmas < np.median(shares[proven]))
    share = np.quantile(shares[telling], 0.25, method="lower")
    return float(share) if share > 2 * sigmas.min() else 0.0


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
