"""The strongest paths and what the model leaves around them: the evidence for shared terms."""

from functools import cached_property

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import (
    BEST_LEARNED,
    OFF_BORESIGHT_WIDTHS,
    Background,
    ModelError,
    misfit_spread,
)
from chansounder.processing.estimation._engine._own_response import fit_own_response
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import (
    Path,
    parameters_of,
    strongest_first,
    weights_of,
)

# In thresholds: what a reference needs, and below what a close neighbour may be its artefact.
_LEAST_STRENGTH, _DOUBTFUL = 4.0, 30.0
# The highest side lobe of an unknown antenna, and the highest artefact of an ordinary rig.
_SIDE_LOBE, _ARTEFACT = 10 ** (-9 / 10), 10 ** (-17 / 10)
# Cells around a path: where an ordinary response puts its misfit, and then where only its skirts
# reach.
_OFFSETS = np.arange(-3.0, 4)
_SKIRTS = np.array([-12.0, -9, -7, -5, 5, 7, 9, 12])
# Chance passes this about once in 30,000 tests.
_SIGMAS = 4.0
# A wall's own response holds less of its path's power; more is a neighbour.
_MOST_OWN = 0.05
# Shares of a corrected response, as found on synthetic rigs: what one or two paths leave of it, and
# what its echoes spread.
_UNCHECKED, _RECURRING = 3e-3, 0.1
# The dense power around a path is known to about this share, however many samples there are.
_DENSE_DOUBT = 0.15


class ReferencePaths:
    """Arrays have one row per reference, and are relative to its amplitude."""

    def __init__(
        self, residual: Residual, background: Background, most: int = 10, *, trusting: bool = False
    ) -> None:
        """Unless `trusting`, even a plain neighbour is doubted if it looks like an artefact."""
        self.residual, self.background, self.steering = residual, background, residual.steering
        self.paths: list[Path] = []
        self.doubtful: list[list[Path]] = []
        """For each, the weak paths beside it, which count as part of the residual here."""
        everything = strongest_first(residual.paths)
        if everything:
            self._choose(everything, most, trusting)
        self.readers = [
            residual.reader(path.delay, doubtful)
            for path, doubtful in zip(self.paths, self.doubtful, strict=True)
        ]
        self.energy = np.array([path.energy for path in self.paths])
        self.level = np.array([background.level_near(path) for path in self.paths])
        samples = [self.steering.band.sample(path.delay) for path in self.paths]
        self.floor = background.floor[samples]

    def __len__(self) -> int:
        return len(self.paths)

    @cached_property
    def parameters(self) -> FloatArray:
        return parameters_of(self.paths)

    @cached_property
    def amplitudes(self) -> ComplexArray:
        return np.array([path.amplitude for path in self.paths])

    @cached_property
    def rows(self) -> ComplexArray:
        """The residual in each sweep, at the reference's own delay."""
        return self._neighbourhoods[:, len(_OFFSETS) // 2] / self.amplitudes

    @cached_property
    def row_variance(self) -> FloatArray:
        return self.floor[:, None] / np.abs(self.amplitudes) ** 2

    @cached_property
    def refits(self) -> ComplexArray:
        """What a change of a path's own amplitude and direction does to `rows`: last axis."""
        atoms = self.steering.atoms(self.parameters, [path.blockage for path in self.paths])[0]
        weights = weights_of(atoms)
        turns = weights[:, 2:][:, self.steering.free[1:]]
        return np.concatenate([weights[:, :1], 1j * weights[:, :1], turns], axis=1).swapaxes(1, 2)

    @cached_property
    def misfit(self) -> FloatArray:
        """The energy around each reference that is no background."""
        (response, _), (pattern, _, sizes) = self._response_errors, self._pattern_errors
        return response * self.energy + np.sum(pattern * sizes, axis=1)

    @cached_property
    def main_lobe_errors(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The squared errors in magnitude and in phase, and what the background adds to each."""
        weights = self.refits[..., 0]
        aligned = self.rows * weights.conj() / (np.abs(weights) + 1e-30)
        inside = self.steering.off_boresight(self.parameters) < 1.2
        along, across = (np.sum(part**2 * inside, axis=1) for part in (aligned.real, aligned.imag))
        return along, across, self.row_variance[:, 0] * inside.sum(axis=1) / 2

    def in_beam(self, index: int, outputs: ComplexArray) -> ComplexArray:
        """Outputs of each sweep's filter, beamformed as one reference."""
        return outputs @ self.paths[index].weights.conj() / self.energy[index]

    def model_error(self, corrected: float, echoes: list[float], *, flawed: bool) -> ModelError:
        """What the references have in common. A neighbour yet to be found shows in only some.

        Until the rig is known to be `flawed`, one clean reference proves that it is not.
        `corrected` is the variance of the response that has been divided out.
        """
        if not self.paths:
            return ModelError()
        shares, sigmas, _ = self._pattern_errors
        rings = [_common(*ring, flawed) for ring in zip(shares.T, sigmas.T, strict=True)]
        response = max(
            _common(*self._response_errors, flawed), self.own_share, BEST_LEARNED * flawed
        )
        if flawed:
            # A response fits the one or two paths that it came from better than it fits the truth.
            unchecked = _UNCHECKED * corrected * (len(self) < 3)
            response = max(response, self._skirt_share(), unchecked)
        rings[:2] = np.maximum(rings[:2], BEST_LEARNED * flawed)
        far = _RECURRING * min(corrected, 0.1) * bool(echoes)
        return ModelError(response, np.array(rings), far, echoes)

    def _skirt_share(self) -> float:
        """The error of response that would give the strongest path the skirts that it has."""
        if not self.steering.ends or self.steering.band.period < 4 * _SKIRTS.max():
            return 0.0
        outputs = self.readers[0](self.paths[0].delays + _SKIRTS[:, None])[:, 0]
        excess = np.abs(self.in_beam(0, outputs)) ** 2 - 3 * self.level[0] / self.energy[0]
        return float(np.median(excess / misfit_spread(2 / np.abs(_SKIRTS)) ** 2))

    @cached_property
    def own_share(self) -> float:
        """The mean power in the references' own responses, if that is what most of them show."""
        shares, sigmas = self._response_errors
        proven = shares > _SIGMAS * sigmas
        if proven.sum() < 3:
            return 0.0
        pairs = zip(self.readers, self.paths, strict=True)
        gains = np.array([fit_own_response(self.steering.band, *pair)[0] for pair in pairs])
        slow = proven & (gains > 0.7 * self.misfit) & (shares < _MOST_OWN)
        telling = proven | (_SIGMAS * sigmas < np.median(shares[proven]))
        return float(shares[slow].mean()) if slow.sum() > max(2, 0.45 * telling.sum()) else 0.0

    def _choose(self, paths: list[Path], most: int, trusting: bool) -> None:
        energy = np.array([path.energy for path in paths])
        needed = np.array([self.background.threshold_at(path.delay) for path in paths])
        parameters, free = parameters_of(paths), energy > _LEAST_STRENGTH * needed
        while free.any() and len(self.paths) < most:
            row = int(free.argmax())
            cells, beams, trajectory = self.steering.separations(parameters[[row]], parameters)
            # A path's response has skirts, and a copy from its very direction may be its echo.
            own_beam = (cells[0] < 4) | (energy * cells[0] ** 2 < energy[row])
            own_beam = (own_beam & (beams[0] < 1)) | ((beams[0] < 0.1) & bool(self.steering.ends))
            weak = ((own_beam & (cells[0] < 16)) | (trajectory[0] < 1.5)) & (
                energy < _SIDE_LOBE * energy[row]
            )
            free &= ~(own_beam | weak)
            self.paths.append(paths[row])
            near = (cells[0] < 4) | (beams[0] < 0.05)
            artefact = (near & (energy < _ARTEFACT * energy[row])) | (cells[0] < 0.1)
            weak &= (energy < _DOUBTFUL * needed) | (artefact & (not trusting))
            weak |= (beams[0] < 0.05) & (cells[0] < 2.5) & (energy < energy[row])
            self.doubtful.append([paths[at] for at in np.flatnonzero(weak)])

    @cached_property
    def _neighbourhoods(self) -> ComplexArray:
        pairs = zip(self.readers, self.paths, strict=True)
        return np.array([read(path.delays + _OFFSETS[:, None])[:, 0] for read, path in pairs])

    @cached_property
    def _beams(self) -> ComplexArray:
        return np.array(
            [self.in_beam(index, around) for index, around in enumerate(self._neighbourhoods)]
        )

    @cached_property
    def _response_errors(self) -> tuple[FloatArray, FloatArray]:
        """Each reference's share, and its standard deviation were there none."""
        count, background = len(_OFFSETS) - 1, self.background
        sigma = np.sqrt(count) * self.level + _DENSE_DOUBT * count * (self.level - background.noise)
        excess = np.sum(np.abs(self._beams) ** 2, axis=1) - count * self.level / self.energy
        return excess, (sigma + 0.03 * background.least) / self.energy

    @cached_property
    def _pattern_errors(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The same by ring, and the energy that an isotropic antenna would have in each ring."""
        near, steering = np.abs(_OFFSETS) <= self.steering.side_lobe_cells, self.steering
        weights = np.array([path.weights for path in self.paths])
        left = self._neighbourhoods[:, near] - self._beams[:, near, None] * weights[:, None]
        rings = np.searchsorted(OFF_BORESIGHT_WIDTHS, steering.off_boresight(self.parameters))
        member = rings[..., None] == np.arange(len(OFF_BORESIGHT_WIDTHS) + 1)
        sizes = np.einsum("wp,wpr->wr", np.abs(self.amplitudes * steering.gain) ** 2, member)
        count, floor = near.sum() * member.sum(axis=1), self.floor[:, None]
        excess = np.einsum("wp,wpr->wr", np.sum(np.abs(left) ** 2, axis=1), member) - count * floor
        sigma = np.sqrt(count) * floor + _DENSE_DOUBT * count * (floor - self.background.noise)
        sigma = np.where(count > 0, sigma + 0.03 * self.background.least, np.inf)
        return excess / (sizes + 1e-30), sigma / (sizes + 1e-30), sizes


def _common(shares: FloatArray, sigmas: FloatArray, flawed: bool) -> float:
    proven = shares > _SIGMAS * sigmas
    if not proven.any():
        return 0.0
    if flawed:
        telling = proven | (_SIGMAS * sigmas < np.median(shares[proven]))
        share = float(np.quantile(shares[telling], 0.25))
        return share if share > sigmas.min() else 0.0
    least = float(shares[proven].min())
    return 0.0 if np.any(~proven & (np.maximum(shares, 0) + 2 * sigmas < least)) else least
