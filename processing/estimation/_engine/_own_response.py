"""One path's own slow response over the band, as of a layered wall or a diffracting edge."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from chansounder._internal import ComplexArray
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._path import Path, Rays
from chansounder.processing.estimation._model._residual import Reader

# An own response has tilt, curvature and one more: a higher order would take up a neighbour.
_OWN_ORDER = 3
# Rays at these delays from the path make up each polynomial to better than -60 dB.
_TAPS = np.arange(-3, 4) / 3


@lru_cache(maxsize=2)
def _terms(band: FitBand) -> ComplexArray:
    """Taps by orthonormal polynomials, from the first degree up."""
    root = np.sqrt(band.weights)[:, None]
    polynomials = np.linalg.qr(root * legendre.legvander(2 * band.offset, _OWN_ORDER))[0]
    return np.linalg.lstsq(root * band.phasors(_TAPS).T, polynomials[:, 1:], rcond=1e-6)[0]


def fit_own_response(band: FitBand, read: Reader, path: Path) -> tuple[float, Rays]:
    """What the path's slow response explains, as of a layered wall, and the rays that make it."""
    delays = path.delays + _TAPS[:, None]
    in_beam = read(delays)[:, 0] @ path.weights.conj() / path.energy
    sizes = in_beam @ _terms(band).conj()
    rays = Rays(np.outer(_terms(band) @ sizes, path.weights), delays)
    return float(np.sum(np.abs(sizes) ** 2)) * path.energy, rays
