"""Self-calibration of an array: each sweep's errors of phase and of position.

All only turn a path's phase, so they show in the quadrature part of the references' residuals,
and the in-phase part tells how much of that is chance.
"""

import numpy as np

from chansounder._internal import FloatArray, unit_vectors
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._regression import fit_shared

# Chance passes this about once in 30,000 tests.
_SIGMAS = 4.0
# How many times the quadrature residual must top the in-phase one, if no second path confirms it.
_ALONE = 8.0
# Bearings, rails and temperature change this slowly over a scan.
_SLOW_CYCLES = np.arange(1, 7)


def error_axes(steering: Steering) -> FloatArray:
    """Sweeps by the directions in which an element may stray: along a circle's arm and across it,
    or along the axes of any other array's frame."""
    if steering.frame is None:
        return steering.ends[0].axes[:, :2]
    axes = steering.frame.basis[[True, steering.free[2], True]]
    return np.broadcast_to(axes, (steering.rows, *axes.shape))


def learn_element_errors(references: ReferencePaths, known: FloatArray) -> FloatArray:
    """Sweeps by their errors, in radians of phase: a common one, and one along each `error_axes`.

    The `known` ones, which have been corrected, are part of the answer.
    """
    steering, count = references.steering, known.shape[1]
    weights = references.refits[..., 0]
    size = np.abs(weights) + 1e-30
    aligned = references.rows * weights.conj() / size
    chance = np.maximum(
        np.mean(aligned.real**2, axis=1, keepdims=True), references.row_variance / 2
    )
    _, azimuth, level, _ = references.parameters.T
    towards = level[:, None] * unit_vectors(azimuth, 0.0)
    if steering.frame is not None:
        towards = steering.frame.vectors(references.parameters[:, 1:3]) @ steering.frame.basis
    levers = np.insert(np.einsum("pij,wj->wpi", error_axes(steering), towards), 0, 1, axis=2)
    design = levers * (size / np.sqrt(chance))[..., None]
    basis = np.linalg.qr((references.refits[..., 1:] * (weights.conj() / size)[..., None]).imag)[0]
    turned = aligned.imag / np.sqrt(chance) + np.einsum("wpi,pi->wp", design, known)
    # A refit of each path would take up its part along this basis.
    turned -= np.einsum("wpk,wk->wp", basis, np.einsum("wpk,wp->wk", basis, turned))
    alike = references.background.survey.dense_gain
    spread = np.sqrt(_variances(turned, design, steering.rows))
    if not spread.any():
        # Errors too small to show in one sweep may still add up over a few cycles a turn.
        cycles = np.exp(1j * np.outer(steering.course_rad, _SLOW_CYCLES)).view(float)
        slow = 1j * weights[..., None, None] * levers[..., None] * cycles[:, None]
        slow, variance = slow.reshape(*size.shape, -1), 2 * chance * np.ones_like(size)
        term = fit_shared(
            references.rows, slow, references.refits, variance, real=True, alike=alike
        )
        return known + term.corroborated * cycles @ term.coefficients.real.reshape(count, -1).T
    design = design * spread
    inverse = np.linalg.inv(np.einsum("wpi,wpj->pij", design, design) + np.eye(count))
    # Least squares with a normal prior, jointly with each path's own changes.
    direct = inverse @ np.einsum("wpi,wp->pi", design, turned)[..., None]
    coupling = np.einsum("wpi,wpk->piwk", design, basis).reshape(steering.rows, count, -1)
    through, flat = inverse @ coupling, coupling.reshape(count * steering.rows, -1).T
    own = np.eye(len(flat)) * (1 + 1e-9) - flat @ through.reshape(count * steering.rows, -1)
    return (direct[..., 0] + through @ np.linalg.solve(own, flat @ direct.ravel())) * spread


def _variances(turned: FloatArray, design: FloatArray, rows: int) -> FloatArray:
    """Regress the products of two paths' residuals on the products of their levers."""
    power, count = np.maximum(np.mean(turned**2, axis=1), 1), design.shape[2]
    sensitivity = np.mean(design[..., 0] ** 2, axis=1)
    best = int(sensitivity.argmax())
    if power[best] < max(1.3, 1 + 2 * _SIGMAS / np.sqrt(rows)):
        return np.zeros(count)
    levers = design / np.sqrt(power)[:, None, None]
    matched = levers * (turned / np.sqrt(power)[:, None])[..., None]
    agreement = np.sum(matched.sum(axis=0) ** 2 - (matched**2).sum(axis=0), axis=0) / 2
    products = levers[..., :, None] * levers[..., None, :]
    normal = np.sum(products.sum(axis=0) ** 2 - (products**2).sum(axis=0), axis=0) / 2
    alone = (power[best] - 1) / sensitivity[best]
    if alone**2 * normal[0, 0] < (2 * _SIGMAS) ** 2:
        return alone * (power[best] > _ALONE) * np.eye(count)[0]
    normal += np.diag(1e-6 * normal.diagonal() + 1e-30)
    kept, variances = list(range(count)), np.zeros(count)
    while kept:
        inverse = np.linalg.inv(normal[np.ix_(kept, kept)])
        sigmas = inverse @ agreement[kept] / np.sqrt(inverse.diagonal())
        if sigmas.min() > _SIGMAS:
            variances[kept] = inverse @ agreement[kept]
            break
        del kept[int(sigmas.argmin())]
    # Misfits are smooth and so agree by chance, but then explain little of the best reference.
    explained = np.mean(design[best] ** 2, axis=0) @ variances
    return variances * (explained > 0.2 * (power[best] - 1))
