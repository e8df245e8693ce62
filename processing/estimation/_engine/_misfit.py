"""What the model leaves around paths, beyond their background."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from chansounder._internal import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._model_error import (
    OFF_BORESIGHT_WIDTHS,
    RESPONSE_CELLS,
    ModelError,
)
from chansounder.processing.estimation._model._path import Path, energies_of, parameters_of
from chansounder.processing.estimation._model._residual import Reader, Residual
from chansounder.processing.estimation._spaces._array import ArraySpace

_OFFSETS = np.arange(1.0 - RESPONSE_CELLS, RESPONSE_CELLS)
# Chance passes this about once in 30,000 tests.
_SIGMAS = 4.0
# The dense power around a path is known to about this share, however many samples there are.
_DENSE_DOUBT = 0.15
# The usual distance of a mast from its antenna.
_MAST_M = 0.06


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
