"""Self-calibration: the phase and angle errors of each sweep, which all paths share.

Left alone, such errors surround every strong path with ghosts. They turn a path's phase and leave
its magnitude, so the residual in quadrature with a path measures them, and the residual in phase
with it measures everything else. An error counts only as far as different paths agree on it.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Path, as_complex
from chansounder.processing.estimation._uca._crowds import split_hosts
from chansounder.processing.estimation._uca._kernels import (
    BY_AZIMUTH,
    BY_NEARNESS,
    DELAY,
    FADE_BY_NEARNESS,
)
from chansounder.processing.estimation._uca._residual import Residual

_WITNESSES = 16
_SIGMAS = 4.0
# How many times the quadrature residual must exceed the in-phase one, with and without a second
# path to confirm it.
_CONFIRMED, _ALONE = 1.6, 8.0


@dataclass(frozen=True, eq=False)
class _Evidence:
    """Arrays by witness and element, scaled so that each witness has noise of unit variance."""

    turned: FloatArray
    """The quadrature residual, as it would be with no correction."""
    response: FloatArray
    """Its change with an element's phase and with its angle, along the last axis."""
    absorbed: FloatArray
    """An orthonormal basis, along the last axis, of what refitting the path would absorb."""
    balanced: FloatArray
    """The part of `turned` that the path's fit has already weighed against its delay."""
    stiffness: FloatArray
    """By witness and basis vector: what else holds the path in place, relative to its phase."""

    def unabsorbed(self) -> FloatArray:
        parts = np.einsum("lmk,lm->lk", self.absorbed, self.turned)
        return self.turned - np.einsum("lmk,lk->lm", self.absorbed, parts)


def element_errors(residual: Residual, noise: float) -> FloatArray:
    """Each element's phase and angle error in radians, elements by these two; zero if unproven."""
    families = list(islice(split_hosts(residual.array, residual.paths), _WITNESSES))
    nothing = np.zeros((residual.array.elements, 2))
    if not families:
        return nothing
    evidence = _gather(residual, families, noise)
    variances = _error_variances(evidence)
    if not variances.any():
        return nothing
    return _solve(evidence, np.sqrt(variances))


def _gather(residual: Residual, families: list[tuple[Path, list[Path]]], noise: float) -> _Evidence:
    array = residual.array
    turned, response, absorbed, balanced = [], [], [], []
    for host, satellites in families:
        weights = host.weights
        size = np.maximum(np.abs(weights), 1e-30)
        left = as_complex(residual.around([host])(host.track[None])[0])
        own = (left * weights.conj()).imag / size
        for satellite in satellites:
            gap = array.apart(satellite.track[DELAY], host.track[DELAY])
            left += satellite.weights * np.sinc(gap) * _wrap_sign(array.points, satellite, host)
        left *= weights.conj() / size
        in_phase = left.real - size * (size @ left.real) / (size @ size)
        scale = 1 / np.sqrt(max(float(np.mean(in_phase**2)), noise / 2))
        levers = array.omega * host.track[BY_AZIMUTH : BY_NEARNESS + 1]
        change = np.stack([size, size * levers[0]], axis=1) * scale
        turned.append(left.imag * scale + (change * residual.errors).sum(axis=1))
        response.append(change)
        absorbed.append(np.vstack([size, size * levers]).T)
        balanced.append(own * scale)
    basis, lengths = np.linalg.qr(np.array(absorbed))
    # A path's delay across the array also shows its place, and its spreading loss its nearness.
    stiffness = np.tile([1e-9] + [1 / (12 * array.carrier**2)] * 3, (len(families), 1))
    fades = [np.sum(np.abs(h.weights * h.track[FADE_BY_NEARNESS]) ** 2) for h, _ in families]
    stiffness[:, 3] += np.array(fades) / (lengths[:, 3, 3] ** 2 + 1e-30)
    return _Evidence(np.array(turned), np.array(response), basis, np.array(balanced), stiffness)


def _wrap_sign(points: int, path: Path, other: Path) -> int:
    """With an even number of points, a delay one whole period later has the opposite sign."""
    return -1 if round((path.place[0] - other.place[0]) / points) * (points - 1) % 2 else 1


def _error_variances(evidence: _Evidence) -> FloatArray:
    """Regress the products of two paths' residuals on the products of their responses."""
    turned = evidence.unabsorbed()
    power = np.maximum(np.mean(turned**2, axis=1), 1)
    sensitivity = np.mean(evidence.response[:, :, 0] ** 2, axis=1)
    best = int(sensitivity.argmax())
    if power[best] < max(_CONFIRMED, 1 + 3 * _SIGMAS / np.sqrt(turned.shape[1])):
        return np.zeros(2)
    response = evidence.response / np.sqrt(power)[:, None, None]
    matched = response * (turned / np.sqrt(power)[:, None])[:, :, None]
    agreement = np.sum(matched.sum(axis=0) ** 2 - (matched**2).sum(axis=0), axis=0) / 2
    products = response[..., :, None] * response[..., None, :]
    normal = np.sum(products.sum(axis=0) ** 2 - (products**2).sum(axis=0), axis=0) / 2
    alone = (power[best] - 1) / sensitivity[best]
    if alone**2 * normal[0, 0] < (2 * _SIGMAS) ** 2:
        return np.array([alone * (power[best] > _ALONE), 0.0])
    normal += np.diag(1e-6 * normal.diagonal() + 1e-30)
    inverse = np.linalg.inv(normal)
    variances = inverse @ agreement
    proven = variances > _SIGMAS * np.sqrt(inverse.diagonal())
    if not proven.all():
        sigmas = agreement / np.sqrt(normal.diagonal())
        variances = agreement / normal.diagonal() * (sigmas >= max(sigmas.max(), _SIGMAS))
    # Misfits are smooth and so agree by chance, but then explain little of the best witness.
    explained = np.mean(evidence.response[best] ** 2, axis=0) @ variances
    return variances * (explained > 0.2 * (power[best] - 1))


def _solve(evidence: _Evidence, spread: FloatArray) -> FloatArray:
    """Least squares for the errors, with a normal prior, jointly with each path's own changes."""
    response = evidence.response * spread
    elements = response.shape[1]
    inverse = np.linalg.inv(np.einsum("lmp,lmq->mpq", response, response) + np.eye(2))
    direct = inverse @ np.einsum("lmp,lm->mp", response, evidence.turned)[..., None]
    coupling = np.einsum("lmp,lmk->mplk", response, evidence.absorbed).reshape(elements, 2, -1)
    through = inverse @ coupling
    flat = coupling.reshape(2 * elements, -1).T
    own = np.diag(1 + evidence.stiffness.ravel())
    pull = np.einsum("lmk,lm->lk", evidence.absorbed, evidence.turned - evidence.balanced)
    changes = np.linalg.solve(
        own - flat @ through.reshape(2 * elements, -1), pull.ravel() - flat @ direct.ravel()
    )
    return (direct[..., 0] - through @ changes) * spread
