"""Maximum-likelihood refinement of a few paths together.

Levenberg-Marquardt moves the parameters, and the amplitudes are solved exactly at every trial
(variable projection), which keeps close paths from crawling along their common valley. The small
linear algebra of a step is compiled, because it runs so often.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chansounder._internal import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._model._compile import kernel
from chansounder.processing.estimation._model._path import Path, Shares, weights_of
from chansounder.processing.estimation._model._products import fill_gram, fill_match
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._model._steering import Steering

# By then the damping has grown to 100, and a step that still loses never gains.
_RETRIES = 6
# The least ridge, as a share of a unit path's energy: the rounding error of the inner products.
_LEAST_RIDGE = 1e-8

Start = tuple[FloatArray, Shares | None]
"""A path's parameters and its blockage."""


def starts_of(paths: Sequence[Path]) -> list[Start]:
    return [(path.parameters, path.blockage) for path in paths]


class Fit:
    """Paths with given parameters, their best amplitudes, and the energy that they explain."""

    def __init__(
        self,
        fitter: "Fitter",
        parameters: FloatArray,
        blockage: Sequence[Shares | None],
        ridge: float | None = None,
    ) -> None:
        steering, count = fitter.steering, len(parameters)
        self.parameters, self.blockage, self._steering = parameters, blockage, steering
        self.atoms, self.delays = steering.atoms(parameters, blockage)
        size, runs = count * self.atoms.shape[1], steering.runs
        self.grams = np.empty((len(runs) - 1, size, size), complex)
        match = np.zeros((size, steering.columns), complex)
        fill_gram(self.atoms, self.delays, steering.band.lags, runs, self.grams)
        fill_match(self.atoms, fitter.read(self.delays), steering.column, match)
        unit = steering.usual_energy / steering.columns
        if not steering.ends:
            self.grams /= steering.columns
        if ridge is None:
            # A prior that no path is far stronger than the whole signal. Without it, two paths can
            # sink into each other and grow without limit, in opposite phase.
            ridge = _LEAST_RIDGE * unit
            if count > 1:
                signal = fitter.signal or float(np.sum(np.abs(match[:count]) ** 2)) / unit
                ridge += unit * fitter.level / max(signal, fitter.level, 1e-300)
        self.ridge = ridge
        self.energy, self._systems, self.gradient, self.hessian = _project(
            self.grams, match, count, ridge
        )

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def amplitudes(self) -> ComplexArray:
        """Paths by the steering's columns."""
        return self._solutions.swapaxes(0, 1).reshape(len(self), -1)

    @cached_property
    def paths(self) -> list[Path]:
        amplitudes = self._steering.in_each_sweep(self.amplitudes)
        weights = weights_of(self.atoms[:, 0]) * amplitudes
        energies = self.shared.diagonal().real.tolist()
        columns = weights, self.delays, self.parameters, amplitudes, energies
        return [Path(*values) for values in zip(*columns, self.blockage, strict=True)]

    @cached_property
    def shared(self) -> ComplexArray:
        """The inner products of the paths, at their amplitudes."""
        return (self._products * self.grams[:, : len(self), : len(self)]).sum(axis=0)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of the parameters, parameter by parameter, for unit noise in the filter's outputs."""
        free = np.repeat(self._steering.free, len(self))
        scale = free / np.sqrt(np.maximum(self.hessian.diagonal(), 1e-100))
        matrix = self.hessian * scale * scale[:, None]
        matrix.flat[:: len(matrix) + 1] = 1 + 1e-9
        return np.linalg.inv(matrix) * scale * scale[:, None] / 2

    @cached_property
    def variances(self) -> FloatArray:
        """Paths by the log-magnitude and the parameters, for unit noise."""
        count, size = len(self), self.grams.shape[1]
        powers = self._products.diagonal(0, 1, 2).real + 1e-300
        power = powers.sum(axis=0)[:, None]
        taken_up = self._systems[:, :count, count:size].reshape(len(powers), count, -1, count)
        coupling = (taken_up * self._products[:, :, None]).real.sum(axis=0).reshape(count, -1)
        coupling /= power
        inverse = self._systems[:, :count, -count:].diagonal(0, 1, 2).real
        magnitude = (inverse * powers).sum(axis=0)[:, None] / power / (2 * power)
        magnitude += np.sum(coupling @ self.covariance * coupling, axis=1, keepdims=True)
        return np.abs(np.hstack([magnitude, self.covariance.diagonal().reshape(-1, count).T]))

    @property
    def _solutions(self) -> ComplexArray:
        return self._systems[:, : len(self), self.grams.shape[1] : -len(self)]

    @cached_property
    def _products(self) -> ComplexArray:
        return self._solutions.conj() @ self._solutions.swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits paths to one signal."""

    steering: Steering
    read: Reader
    tolerance: float
    """A step that would explain less energy than this is not taken."""
    level: float = 0.0
    """The background's energy in one matched filter, which weighs the prior on the amplitudes."""
    replaces: Sequence[Path] = ()
    """The residual's paths that have been put back into the signal."""
    signal: float = 0.0
    """Its energy, if known. Otherwise each fit takes what its start holds, and a poor start then
    has so strong a prior that it cannot be compared with a good one."""

    def at(self, starts: Sequence[Start]) -> Fit:
        return Fit(self, np.array([start[0] for start in starts]), [start[1] for start in starts])

    def fit(
        self,
        starts: Sequence[Start],
        steps: int = 25,
        held: BoolArray | None = None,
        longer: float = 1.0,
    ) -> Fit:
        """Refine the paths. `held` marks the parameters that must not move.

        Steps in direction may be `longer` by a factor, where few of the sweeps count.
        """
        best, damping = self.at(starts), 1e-6
        limits = self.steering.limits_for(best.parameters)
        if longer != 1:
            limits = limits.copy()
            limits[2, 1:] *= longer
        free = np.empty(best.parameters.shape, bool)
        free[:] = self.steering.free if held is None else self.steering.free & ~held
        for _ in range(steps):
            for _ in range(_RETRIES):
                moved, expected = _damped_step(
                    best.parameters, free, limits, best.gradient, best.hessian, damping
                )
                if not expected > self.tolerance:
                    return best
                allowed = self.steering.allows(moved)
                trial = Fit(self, moved, best.blockage, best.ridge) if allowed else best
                if trial.energy > best.energy:
                    best, damping = trial, damping / 10
                    break
                damping = max(10 * damping, 1e-3)
            else:
                break
        return best


@kernel
def _eliminate(system: ComplexArray, pivots: int) -> None:
    """Gauss-Jordan elimination of a positive definite system's first unknowns, in place."""
    for k in range(pivots):
        scale = 1 / system[k, k].real if system[k, k].real > 0 else 0.0
        for j in range(k, system.shape[1]):
            system[k, j] *= scale
        for i in range(len(system)):
            factor = system[i, k]
            if i != k and factor != 0:
                for j in range(k, system.shape[1]):
                    system[i, j] -= factor * system[k, j]


@kernel
def _project(
    grams: ComplexArray, match: ComplexArray, paths: int, ridge: float
) -> tuple[float, ComplexArray, FloatArray, FloatArray]:
    """Solve for the amplitudes, and project them out (Kaufman, BIT 15, 1975).

    Each Gram matrix has an equal share of the columns of `match`. Returns the energy explained; for
    each matrix the system [gram, match, identity] after eliminating the first `paths` unknowns; and
    the gradient and Hessian of the parameters.
    """
    size, columns = len(match), match.shape[1] // len(grams)
    systems = np.zeros((len(grams), size, size + columns + paths), np.complex128)
    gradient, hessian = np.zeros(size - paths), np.zeros((size - paths, size - paths))
    energy = 0.0
    for run in range(len(grams)):
        system, own = systems[run], match[:, run * columns :]
        for i in range(size):
            for j in range(size + columns):
                system[i, j] = grams[run, i, j] if j < size else own[i, j - size]
        for k in range(paths):
            system[k, k] += ridge
            system[k, size + columns + k] = 1
        _eliminate(system, paths)
        products = np.zeros((paths, paths), np.complex128)
        for c in range(size, size + columns):
            for k in range(paths):
                energy += (own[k, c - size].conjugate() * system[k, c]).real
                for other in range(paths):
                    products[k, other] += system[k, c].conjugate() * system[other, c]
            for i in range(paths, size):
                gradient[i - paths] += (system[i % paths, c].conjugate() * system[i, c]).real
        for i in range(paths, size):
            for j in range(paths, size):
                product = products[i % paths, j % paths] * system[i, j]
                hessian[i - paths, j - paths] += product.real
    return energy, systems, gradient, hessian


@kernel
def _damped_step(
    parameters: FloatArray,
    free: BoolArray,
    limits: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
    damping: float,
) -> tuple[FloatArray, float]:
    """The next parameters, and the gain that is expected of the step.

    What presses against a bound stays there, and no path goes beyond its longest step.
    """
    paths, count = parameters.shape
    size = paths * count
    system, moving = np.zeros((size, size + 1), np.complex128), np.empty(size)
    for i in range(size):
        k, j = i % paths, i // paths
        inside = (
            parameters[k, j] < limits[1, j] if gradient[i] > 0 else parameters[k, j] > limits[0, j]
        )
        moving[i] = free[k, j] and inside and hessian[i, i] > 0
    for i in range(size):
        for j in range(size):
            system[i, j] = hessian[i, j] * moving[i] * moving[j]
        system[i, i] = hessian[i, i] * (1 + damping) if moving[i] else 1.0
        system[i, size] = gradient[i] * moving[i]
    _eliminate(system, size)
    step, gain = system[:, size].real, 0.0
    moved = np.empty((paths, count))
    for k in range(paths):
        length = 1.0
        for j in range(count):
            length = max(length, abs(step[j * paths + k]) / limits[2, j])
        for j in range(count):
            gain += step[j * paths + k] * gradient[j * paths + k]
            value = parameters[k, j] + step[j * paths + k] / length
            moved[k, j] = min(max(value, limits[0, j]), limits[1, j])
    return moved, gain
