"""One scan with the rig taken out.

H(sweep, f) = exp(j phase) response(f) [paths, and their rays by way of a mast] + leakage(f)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._model_error import ModelError
from chansounder.processing.estimation._model._beam import Beam
from chansounder.processing.estimation._model._path import Path, Rays, energy_of
from chansounder.processing.estimation._model._residual import Residual, sum_rays
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._rig._mast import mast_rays
from chansounder.processing.estimation._rig._response import main_peak, response_weights
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._spaces._array import ArraySpace

# What the echoes that are not learned hold, as a share of what the learned response does.
_FURTHER_ECHOES = 0.1
# A beam's tables are dear, and so are kept while other terms change.
_beam = lru_cache(maxsize=4)(Beam)


@dataclass(frozen=True, eq=False)
class Measurement:
    stated: Steering
    data: ComplexArray
    rig: Rig
    errors: FloatArray | None = None
    """Of each sweep, in radians of phase: a common one, then any along an array's `stray_axes`."""
    leakage: ComplexArray | None = None
    """As measured, in each port."""

    @property
    def is_corrected(self) -> bool:
        return self.rig.is_flawed or self.errors is not None

    @cached_property
    def response(self) -> ComplexArray:
        ideal = np.ones(self.data.shape[1], complex)
        return ideal if self.rig.response is None else self.rig.response

    @cached_property
    def turns(self) -> ComplexArray:
        """Each sweep's phase factor."""
        return np.exp(1j * (np.zeros(len(self.data)) if self.errors is None else self.errors[:, 0]))

    def steering(self) -> Steering:
        """The aperture as it was learned to be."""
        steering, weights = self.stated, response_weights(self.response)
        if weights.min() < 1:
            band = steering.band.weighted(steering.band.weights * weights)
            steering = replace(steering, band=band)
        for index, (end, antenna) in enumerate(zip(steering.ends, self.rig.antennas, strict=False)):
            moves_m = antenna.ahead_m * end.axes[:, 0] @ end.basis
            if isinstance(steering, ArraySpace) and self.errors is not None:
                strays = np.einsum("pi,pij->pj", self.errors[:, 1:], steering.stray_axes)
                moves_m = strays / steering.band.wavenumber
            moved = replace(end.end, position_m=end.end.position_m + moves_m)
            beam = _beam(end.beam.stated, antenna)
            steering = steering.with_end(index, replace(end, end=moved, beam=beam))
        return steering

    def corrections(self, steering: Steering) -> ModelError | None:
        """The shares of a path's power that the corrections have moved, if there are any."""
        if not self.is_corrected:
            return None
        changes = [end.beam.change for end in steering.ends if end.beam.learned.is_reshaped]
        response = float(np.var(self.response))
        # Echoes that one path alone shows cannot be learned, and a rig with one has more.
        far = _FURTHER_ECHOES * min(response, 0.1) * bool(self.rig.echo_delays_s)
        return ModelError(response, ModelError().pattern + max(changes, default=0.0), far)

    @cached_property
    def corrected(self) -> ComplexArray:
        """What the paths and the dense multipath make up."""
        sweeps = self.data
        if self.leakage is not None:
            leaked = self.leakage.astype(np.complex64)[self.stated.port]
            sweeps = sweeps - leaked * self.stated.gain[:, None].astype(np.float32)
        return self.as_measured(sweeps, undo=True)

    def as_measured(self, sweeps: ComplexArray, *, undo: bool = False) -> ComplexArray:
        """Put the shared response and the sweeps' phases back, or `undo` them."""
        if self.rig.response is None and self.errors is None:
            return sweeps
        factors = np.outer(self.turns.astype(np.complex64), self.response.astype(np.complex64))
        return sweeps * (1 / factors if undo else factors)

    def load(self, residual: Residual, more: Sequence[Rays] = ()) -> None:
        """Take the exact residual."""
        steering, rays = residual.steering, [*residual.paths, *more]
        if self.rig.mast is not None and len(residual):
            rays.append(mast_rays(self.rig.mast, steering, residual.paths))
        left = sum_rays(steering, rays, residual.grid)
        residual.load(np.subtract(self.corrected, left, out=left))

    def mean_left(self, residual: Residual) -> ComplexArray:
        """What the paths leave in all of a port's sweeps alike, as measured, with the leakage."""
        mean = (self.stated.averager * self.turns).astype(np.complex64) @ residual.samples
        return mean * self.response + (0 if self.leakage is None else self.leakage)

    def static_energy(self, mean: ComplexArray) -> float:
        """That of a sweep in each port, as all of them hold it."""
        return energy_of(mean * np.sqrt(self.stated.band.weights)) * self.stated.rows / len(mean)

    def left(self, residual: Residual) -> float:
        """The residual's energy as measured, with each frequency at its weight."""
        weights = self.stated.band.weights * np.abs(self.response) ** 2
        return energy_of(residual.samples * np.sqrt(weights).astype(np.float32))

    def carried_over(self, paths: list[Path], old: "Measurement", steering: Steering) -> list[Path]:
        """The same waves as they were fitted in the old model, described in this one."""
        delay, peak = 0.0, 1 + 0j
        if self.rig.response is not old.rig.response:
            delay, peak = main_peak(self.stated.band, self.response / old.response)
        new = []
        for path in paths:
            moved = steering.path(path.parameters, path)
            lit = np.abs(moved.weights) ** 2 + 1e-30
            later = float((moved.delays - path.delays) @ lit / lit.sum()) + delay
            parameters = path.parameters - later * np.eye(len(path.parameters))[0]
            factor = np.vdot(moved.weights, path.weights) / (peak * moved.energy + 1e-30)
            new.append(steering.path(parameters, replace(path, amplitude=path.amplitude * factor)))
        return new


def fit_phases(residual: Residual, noise: float) -> FloatArray:
    """The turn of each sweep that fits the paths, jointly with their own phases, which it moves."""
    paths = residual.paths
    weights = np.array([path.weights for path in paths])
    left = np.array([residual.reader(p.delay)(p.delays[None])[0, 0] for p in paths])
    energy = np.abs(weights) ** 2
    pull = energy * np.angle(weights.conj() * (weights + left))
    of_rows = energy.sum(axis=0) + noise
    tied = np.diag(energy.sum(axis=1) + noise) - energy / of_rows @ energy.T
    own = np.linalg.solve(tied, pull.sum(axis=1) - energy @ (pull.sum(axis=0) / of_rows))
    turned = [
        replace(path, weights=path.weights * turn, amplitude=path.amplitude * turn)
        for path, turn in zip(paths, np.exp(1j * own), strict=True)
    ]
    residual.replace(paths, turned)
    return ((pull.sum(axis=0) - own @ energy) / of_rows)[:, None]
