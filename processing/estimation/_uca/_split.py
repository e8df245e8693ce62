"""Telling when one fitted path is really two.

The fit absorbs the first-order difference between two close paths, so what they leave in the
residual is a second derivative of the path, taken along the line that joins them.
"""

import numpy as np

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Array, Path, as_complex
from chansounder.processing.estimation._uca._kernels import BY_AZIMUTH, BY_NEARNESS, SLOPE_REAL
from chansounder.processing.estimation._uca._residual import Reader

_NUDGE_CELLS = 0.02
# The RMS phase, in radians, by which each half starts out from the path.
_OFFSET = 0.3
_BAND_VARIANCE = np.pi**2 / 3


def split_path(array: Array, read: Reader, path: Path) -> tuple[float, FloatArray]:
    """Roughly the energy that a second path would gain, and where the two should start."""
    readings = read(array.trace(path.place + np.outer([-1, 1], [_NUDGE_CELLS, 0, 0, 0])))
    value, slopes = as_complex(readings).mean(axis=0), as_complex(readings[:, SLOPE_REAL:])
    slope, bend = slopes.mean(axis=0), (slopes[1] - slopes[0]) / (2 * _NUDGE_CELLS)
    weights = as_complex(path.track).conj()
    share = np.abs(weights) ** 2
    total = share.sum() + 1e-300
    # How each of the four coordinates moves the envelope's delay, and turns the carrier.
    later = np.vstack([np.ones(array.elements), path.track[BY_AZIMUTH : BY_NEARNESS + 1]])
    turn = array.omega * later * [[0], [1], [1], [1]]
    turn -= (turn @ share / total)[:, None]
    mixed = 1j * (later * (weights * slope)) @ turn.T
    curvature = (later * (weights * bend)) @ later.T - (turn * (weights * value)) @ turn.T
    metric = (_BAND_VARIANCE * (later * share) @ later.T + (turn * share) @ turn.T) / total
    sizes, axes = np.linalg.eigh(metric)
    # A coordinate that moves so little phase cannot part two paths within its physical range.
    whiten = axes / np.sqrt(np.maximum(sizes, 3.0))
    curvature = whiten.T @ (curvature + mixed + mixed.T) @ whiten
    gains, ways = np.linalg.eigh((curvature * np.exp(-0.5j * np.angle(np.sum(curvature**2)))).real)
    best = int(np.abs(gains).argmax())
    offset = _OFFSET * whiten @ ways[:, best]
    places = np.clip([path.place - offset, path.place + offset], array.lowest, array.highest)
    return float(gains[best] ** 2 / total), places
