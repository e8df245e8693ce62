"""Fitting a term that all references share, which must foretell what it was not fitted to.

The coefficients have a sparse prior (Tipping, JMLR 1, 2001). Samples are reweighted as for Cauchy
errors, because any reference may have a true neighbour. Each is then predicted from the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._rig._rig import Rig

# The standard deviation of the logarithm of one squared residual over another, softened by noise.
_LOG_RATIO_SPREAD = 1.3
# In those deviations. A useless term fits held-out paths worse and not just as well, so chance
# passes this less than once in a thousand trials.
_SIGMAS = 2.0
# A term's coefficients were chosen with every path in view, which flatters it by this much for the
# root of their number.
_FLATTERY = 0.3
# A forecast is not held to better than -25 dB of its own peak.
_FORECAST_ERROR = 0.003
# A coefficient survives where its square tops its variance this many times, in each of the rounds
# of reweighting. The first knows nothing of the outliers, and so is lenient.
_SPARSITY = (1.5, 3.5, 3.5)
# Variances of a coefficient, relative to the path: it starts 10 dB down, and never rivals it.
_FIRST_PRIOR, _LARGEST_PRIOR = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Forecast:
    """References by samples, in which a whole reference has unit energy."""

    seen: ComplexArray
    """What the present model leaves, less what a change of the reference itself would take up."""
    foretold: ComplexArray
    """The same, as a term that was fitted to the other references has it."""
    variance: FloatArray
    """That of the background."""
    unknowns: int = 1
    alike: float = 1.0
    """In dense multipath, this many samples tell no more than one."""
    witnesses: int = 2
    """So many references must each show it."""

    @property
    def share(self) -> float:
        """How much of a path's energy the term changes."""
        return float(np.sum(np.abs(self.foretold) ** 2, axis=1).max())

    @property
    def scores(self) -> FloatArray:
        """In standard deviations: how much each reference's residual shrinks.

        Residuals count by their ratios. So a term gains nothing from a rich channel, whose further
        paths leave a large misfit of which it explains a little.
        """
        change = np.abs(self.foretold) ** 2
        floor = self.variance + _FORECAST_ERROR * change.max(axis=1, keepdims=True) + 1e-12
        before, after = np.abs(self.seen) ** 2, np.abs(self.seen - self.foretold) ** 2
        ratios = np.sum(np.log((floor + before) / (floor + after)), axis=1)
        changed = np.sum(change / (change + floor), axis=1) + 0.3
        return ratios / (_LOG_RATIO_SPREAD * np.sqrt(changed * self.alike))

    @property
    def is_borne_out(self) -> bool:
        """Whether the references together show that, and more than one of them by itself."""
        # Any one reference may be no true path, and so has no veto.
        scores = np.maximum(np.sort(self.scores), -_SIGMAS)
        if len(scores) < self.witnesses:
            return False
        # References too weak to tell have scores near 0, and are no evidence against it.
        telling = max(np.sum(np.minimum(scores**2, 1)), 1)
        together = scores.sum() / np.sqrt(telling) - _FLATTERY * np.sqrt(self.unknowns)
        return bool(together > _SIGMAS and scores[-self.witnesses] > 1)


@dataclass(frozen=True, eq=False)
class Proposal:
    rig: Rig
    forecast: Forecast
    sweep_errors: FloatArray | None = None
    """In place of one scan's own."""


def pooled(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Several scans' arrays of references by samples as one, with zeros where some are short."""
    most = max(part.shape[1] for part in parts)
    pads = [[(0, 0), (0, most - part.shape[1]), *[(0, 0)] * (part.ndim - 2)] for part in parts]
    return np.concatenate([np.pad(part, pad) for part, pad in zip(parts, pads, strict=True)])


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
