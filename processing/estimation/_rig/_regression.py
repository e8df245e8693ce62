"""Fitting one linear term that all references share.

The coefficients have a sparse prior (Tipping, JMLR 1, 2001). Samples are reweighted as for Cauchy
errors, because any reference may have a true neighbour. Each is then predicted from the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._rig._judge import Forecast, pooled

# A coefficient survives where its square tops its variance this many times, in each of the rounds
# of reweighting. The first knows nothing of the outliers, and so is lenient.
_SPARSITY = (1.5, 3.5, 3.5)
# Variances of a coefficient, relative to the path: it starts 10 dB down, and never rivals it.
_FIRST_PRIOR, _LARGEST_PRIOR = 0.1, 0.5


class Samples(NamedTuple):
    """seen = design @ coefficients + refits @ (real numbers of each reference's own) + background.

    Arrays are references by samples, and by columns. Like samples should share their index.
    """

    seen: ComplexArray
    design: ComplexArray
    refits: ComplexArray
    variance: FloatArray


def fit_shared(
    scans: Sequence[Samples], *, real: bool = False, alike: float = 1.0
) -> tuple[ComplexArray, Forecast]:
    """The coefficients, and what they foretell of each reference when it is left out."""
    seen, design, refits, variance = map(pooled, zip(*scans, strict=True))
    count, parts = design.shape[2], 1 if real else 2
    own, variance = _stacked(refits), variance + 1e-9 / seen.shape[1]
    columns = [design, seen[..., None]] if real else [design, 1j * design, seen[..., None]]
    whole = _stacked(np.concatenate(columns, axis=2))
    power, alive, prior = np.abs(seen) ** 2, np.arange(count), np.full(count, _FIRST_PRIOR)
    misfit = 0.05 * (power + power.mean(axis=1, keepdims=True))
    coefficients = np.zeros(count, complex)
    for sparsity in _SPARSITY:
        # No path counts for more than the usual one, or its own faults would be imposed on all.
        misfit += np.median(np.maximum(misfit - variance, 0), axis=0)
        weight = np.tile(np.sqrt(2 / alike / (variance + misfit)), 2)[..., None]
        basis, system = _orthonormal(own * weight), whole * weight
        system -= basis @ (basis.swapaxes(1, 2) @ system)
        flat = system.reshape(-1, system.shape[2])
        prior = _relevance(flat.T @ flat, prior, sparsity)
        if not prior.any():
            return coefficients, Forecast(seen, 0 * seen, variance)
        kept = np.append(np.tile(prior > 0, parts), True)
        whole, system = whole[..., kept], system[..., kept]
        alive, prior = alive[prior > 0], prior[prior > 0]
        normal = system.swapaxes(1, 2) @ system
        system /= weight
        solution = _solved(normal.sum(axis=0), prior)
        misfit = np.abs(_joined(system[..., -1] - system[..., :-1] @ solution)) ** 2
    others = _solved(normal.sum(axis=0) - normal, prior)
    foretold = _joined((system[..., :-1] @ others[..., None])[..., 0])
    coefficients[alive] = solution if real else _joined(solution)
    return coefficients, Forecast(_joined(system[..., -1]), foretold, variance, len(alive), alike)


def _stacked(values: ComplexArray) -> FloatArray:
    return np.concatenate([values.real, values.imag], axis=1)


def _joined(stacked: FloatArray) -> ComplexArray:
    real, imaginary = np.split(stacked, 2, axis=-1)
    return real + 1j * imaginary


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
