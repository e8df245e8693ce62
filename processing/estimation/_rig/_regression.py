"""Fitting one term that all references share, and judging whether they bear it out.

The coefficients have a sparse prior (Tipping, JMLR 1, 2001). Samples are reweighted as for Cauchy
errors, because any reference may have a true neighbour. Each is then predicted from the others.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from chansounder._internal import ComplexArray, FloatArray

# A coefficient survives where its square tops its variance this many times.
_SPARSITY = 3.5
# Variances of a coefficient, relative to the path: it starts 10 dB down, and never rivals it.
_FIRST_PRIOR, _LARGEST_PRIOR = 0.1, 0.5
# The standard deviation of the logarithm of one squared residual over another, softened by noise.
_LOG_RATIO_SPREAD = 1.3


@dataclass(frozen=True, eq=False)
class SharedTerm:
    coefficients: ComplexArray
    predicted: FloatArray
    """In standard deviations: how much better each reference is fitted by what the others show."""
    fitted: float
    """The same for the first reference and the term itself."""

    @property
    def corroborated(self) -> bool:
        if len(self.predicted) < 2:
            return False
        together = self.predicted.sum() / np.sqrt(np.count_nonzero(self.predicted) or 1)
        # The coefficients were chosen with every reference in view, which flatters many of them.
        together -= 0.3 * np.sqrt(np.count_nonzero(self.coefficients))
        return bool(together > 2 and np.sort(self.predicted)[-2] > 1 and self.predicted[0] > -1)

    @property
    def uncontested(self) -> bool:
        """Whether the strongest reference shows it, and the others do not speak against it."""
        others = self.predicted[1:]
        return bool(self.fitted > 1.5 and others.sum() > -2 * np.sqrt(len(others)) - 1e-9)


def fit_shared(
    seen: ComplexArray,
    design: ComplexArray,
    refits: ComplexArray,
    variance: FloatArray,
    *,
    real: bool = False,
    alike: float = 1.0,
) -> SharedTerm:
    """Fit seen = design @ coefficients + refits @ (real numbers of each reference's own) + noise.

    Arrays are references by samples, and by columns; like samples should share their index.
    `variance` is the background's, and what it leaves is `alike` in that many samples.
    """
    count, parts = design.shape[2], 1 if real else 2
    own, variance = _stacked(refits), variance + 1e-9
    columns = [design, seen[..., None]] if real else [design, 1j * design, seen[..., None]]
    whole = _stacked(np.concatenate(columns, axis=2))
    power, alive, prior = np.abs(seen) ** 2, np.arange(count), np.full(count, _FIRST_PRIOR)
    misfit = 0.05 * (power + power.mean(axis=1, keepdims=True))
    for step in range(3):
        # No path counts for more than the usual one, or its own faults would be imposed on all.
        misfit += np.median(np.maximum(misfit - variance, 0), axis=0)
        weight = np.tile(np.sqrt(2 / alike / (variance + misfit)), 2)[..., None]
        basis, system = _orthonormal(own * weight), whole * weight
        system -= basis @ (basis.swapaxes(1, 2) @ system)
        flat = system.reshape(-1, system.shape[2])
        prior = _relevance(flat.T @ flat, prior, _SPARSITY if step else 1.5)
        if not prior.any():
            return SharedTerm(np.zeros(count, complex), np.zeros(len(seen)), 0.0)
        kept = np.append(np.tile(prior > 0, parts), True)
        whole, system, alive, prior = (
            whole[..., kept],
            system[..., kept],
            alive[prior > 0],
            prior[prior > 0],
        )
        normal = system.swapaxes(1, 2) @ system
        system /= weight
        solution = _solved(normal.sum(axis=0), prior)
        misfit = _power(system[..., -1] - system[..., :-1] @ solution)
    others = _solved(normal.sum(axis=0) - normal, prior)
    coefficients = np.zeros(count, complex)
    coefficients[alive] = solution if real else [1, 1j] @ solution.reshape(2, -1)
    fitted = float(_improvement(system[:1], solution[None], variance[:1])[0]) / alike**0.5
    return SharedTerm(coefficients, _improvement(system, others, variance) / alike**0.5, fitted)


def _improvement(system: FloatArray, solutions: FloatArray, variance: FloatArray) -> FloatArray:
    """In standard deviations: how the residuals shrink, over the samples that the term changes."""
    values, predicted = system[..., -1], (system[..., :-1] @ solutions[..., None])[..., 0]
    change = _power(predicted)
    floor = variance + 0.003 * change.max(axis=1, keepdims=True)
    ratios = np.log((floor + _power(values)) / (floor + _power(values - predicted)))
    changed = change / (change + floor)
    return ratios.sum(axis=1) / (_LOG_RATIO_SPREAD * np.sqrt(changed.sum(axis=1) + 0.3))


def _stacked(values: ComplexArray) -> FloatArray:
    return np.concatenate([values.real, values.imag], axis=1)


def _power(stacked: FloatArray) -> FloatArray:
    return np.add(*np.split(stacked**2, 2, axis=-1))


def _orthonormal(columns: FloatArray) -> FloatArray:
    """A basis of each reference's columns, with zeros in place of those that add nothing."""
    scaled = columns / (np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300)
    basis, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return basis * (sizes > 1e-6)[:, None]


def _solved(normal: FloatArray, prior: FloatArray) -> FloatArray:
    """The coefficients, from normal equations with their right-hand side as the last column."""
    precision = np.diag(np.resize(1 / prior, normal.shape[-1] - 1))
    return np.linalg.solve(normal[..., :-1, :-1] + precision, normal[..., :-1, -1:])[..., 0]


def _relevance(normal: FloatArray, prior: FloatArray, sparsity: float) -> FloatArray:
    """Each coefficient's prior variance by MacKay's updates; 0 where the data do not need it."""
    prior, parts = prior.copy(), (len(normal) - 1) // len(prior)
    for _ in range(4):
        alive = np.flatnonzero(np.tile(prior > 0, parts))
        spread = np.tile(prior[prior > 0], parts)
        precision = normal[alive][:, alive] + np.diag(1 / spread)
        root = lapack.dtrtri(lapack.dpotrf(precision)[0])[0]
        power = ((root @ (normal[alive, -1] @ root)) ** 2).reshape(parts, -1).sum(axis=0)
        determined = (1 - np.vecdot(root, root) / spread).reshape(parts, -1).sum(axis=0)
        updated = power / (sparsity * np.maximum(determined, 1e-9))
        prior[prior > 0] = np.where(determined > 0.03, np.minimum(updated, _LARGEST_PRIOR), 0)
        if not prior.any():
            break
    return prior
