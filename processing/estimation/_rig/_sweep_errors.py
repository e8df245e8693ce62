"""Self-calibration of an array: each sweep's errors of phase and of position.

All only turn a path's phase, so they show in the quadrature part of the references' residuals,
and the in-phase part tells how much of that is chance. The errors are in radians of phase: a common
one, and one along each of the array's `stray_axes`.
"""

from collections.abc import Sequence

import numpy as np

from chansounder._internal import FloatArray
from chansounder.processing.estimation._rig._judge import Forecast, Proposal
from chansounder.processing.estimation._rig._mast import FEWEST_ELEMENTS
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._rig import Rig

# Chance passes this about once in 30,000 tests.
_SIGMAS = 4.0
# Three errors in each sweep need references from many directions.
_REFERENCES = 24


def propose_sweep_errors(scans: Sequence[ReferencePaths], rig: Rig) -> Proposal | None:
    steering = scans[0].steering
    if not steering.skew or steering.rows < FEWEST_ELEMENTS:
        return None
    references = ReferencePaths(scans[0].residual, scans[0].background, _REFERENCES)
    towards, weights = steering.towards(references.parameters), references.weights
    levers = np.insert(np.einsum("pij,wj->wpi", steering.stray_axes, towards), 0, 1, axis=2)
    size = np.abs(weights) + 1e-30
    aligned = references.rows * weights.conj() / size
    chance = np.mean(aligned.real**2, axis=1, keepdims=True)
    deviation = np.sqrt(np.maximum(chance, references.row_variance / 2))
    design = levers * (size / deviation)[..., None]
    # A refit of each path would take up its part along this basis.
    refits = references.refits[..., steering.ports :]
    basis = np.linalg.qr((refits * (weights.conj() / size)[..., None]).imag)[0]
    known = scans[0].sweep_errors
    known = np.zeros(design.shape[1:]) if known is None else known
    left, before = _beyond(basis, aligned.imag / deviation), _turns(design, basis, known)
    # All is estimated anew, since each earlier estimate has shrunk the errors towards zero.
    spread = np.sqrt(_variances(left + before, design))
    if not spread.any():
        return None
    errors, foretold = _each_sweep(left + before, design * spread, basis)
    # What is known was fitted to these references, so they cannot test it again.
    if known.any():
        foretold = _turns(design, basis, errors * spread)
    seen, change = aligned.real + 1j * left * deviation, 1j * (foretold - before) * deviation
    forecast = Forecast(seen, change, references.row_variance, alike=references.alike)
    return Proposal(rig, forecast, errors * spread)


def _beyond(basis: FloatArray, turns: FloatArray) -> FloatArray:
    return turns - np.einsum("wpk,wk->wp", basis, np.einsum("wpk,wp->wk", basis, turns))


def _turns(design: FloatArray, basis: FloatArray, errors: FloatArray) -> FloatArray:
    return _beyond(basis, np.einsum("wpi,pi->wp", design, errors))


def _each_sweep(
    turned: FloatArray, design: FloatArray, basis: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Least squares with a unit normal prior, jointly with each path's own changes.

    Returns the errors, and each reference's turns as the others foretell them.
    """
    _, rows, count = design.shape
    inverse = np.linalg.inv(np.einsum("wpi,wpj->pij", design, design) + np.eye(count))
    direct = inverse @ np.einsum("wpi,wp->pi", design, turned)[..., None]
    coupling = np.einsum("wpi,wpk->piwk", design, basis).reshape(rows, count, -1)
    through, flat = inverse @ coupling, coupling.reshape(count * rows, -1).T
    own = np.eye(len(flat)) * (1 + 1e-9) - flat @ through.reshape(count * rows, -1)
    errors = direct[..., 0] + through @ np.linalg.solve(own, flat @ direct.ravel())
    leverage = np.einsum("wpi,pij,wpj->wp", design, inverse, design)
    return errors, turned - (turned - _turns(design, basis, errors)) / (1 - leverage)


def _variances(turned: FloatArray, design: FloatArray) -> FloatArray:
    """Regress the products of two paths' residuals on the products of their levers."""
    power, count = np.maximum(np.mean(turned**2, axis=1), 1), design.shape[2]
    levers = design / np.sqrt(power)[:, None, None]
    matched = levers * (turned / np.sqrt(power)[:, None])[..., None]
    agreement = np.sum(matched.sum(axis=0) ** 2 - (matched**2).sum(axis=0), axis=0) / 2
    products = levers[..., :, None] * levers[..., None, :]
    normal = np.sum(products.sum(axis=0) ** 2 - (products**2).sum(axis=0), axis=0) / 2
    normal += np.diag(1e-6 * normal.diagonal() + 1e-30)
    kept, variances = list(range(count)), np.zeros(count)
    while kept and len(turned) > 1:
        inverse = np.linalg.pinv(normal[np.ix_(kept, kept)], hermitian=True)
        sigmas = inverse @ agreement[kept] / np.sqrt(np.abs(inverse.diagonal()) + 1e-300)
        if sigmas.min() > _SIGMAS:
            variances[kept] = inverse @ agreement[kept]
            break
        del kept[int(sigmas.argmin())]
    return variances
