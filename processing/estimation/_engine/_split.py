"""Telling when one fitted path is really two.

The fit absorbs the first-order difference between two close paths, so what they leave in the
residual is a second derivative of the path, taken along the line that joins them.
"""

import numpy as np

from chansounder.processing.estimation._engine._fit import Fitter, Start
from chansounder.processing.estimation._model._path import Path
from chansounder.processing.estimation._model._products import fill_match
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._model._steering import Steering

# RMS phases across the aperture and band, in radians: of the finite difference, and between each
# half and the path.
_NUDGE, _OFFSET = 0.02, 0.3


def split_path(steering: Steering, read: Reader, path: Path) -> tuple[float, list[Start]]:
    """Roughly the energy that a second path would gain, and where the two should start.

    `read` reads the residual, from which the path has been taken.
    """
    free, (lowest, highest, longest) = steering.free, steering.limits_for(path.parameters[None])
    gram = Fitter(steering, read, 0.0).at([(path.parameters, path.blockage)]).grams.mean(axis=0)
    norm = gram[0, 0].real + 1e-300
    along = gram[0, 1:] / norm
    metric = (gram[1:, 1:] / norm - np.outer(along.conj(), along)).real
    # A parameter that moves so little phase cannot part two paths within its physical range.
    metric += np.diag(np.maximum(0.1 / longest**2, 1) * 0.3)
    sizes, axes = np.linalg.eigh(metric[free][:, free])
    ways = np.zeros((free.sum(), len(free)))
    ways[:, free] = (axes / np.sqrt(np.abs(sizes))).T
    nudged = path.parameters + _NUDGE * np.vstack([np.zeros(len(free)), ways])
    atoms, delays = steering.atoms(nudged, [path.blockage] * len(nudged))
    match = np.zeros((atoms.shape[1] * len(nudged), steering.columns), complex)
    fill_match(atoms, read(delays), steering.column, match)
    unit = steering.in_each_column(path.amplitude).conj()
    unit /= np.linalg.norm(unit) + 1e-300
    match = (match @ unit).reshape(-1, len(nudged))
    # The part of each derivative that merely scales the path is the amplitude's business.
    slopes = ways @ (match[1:] - np.outer(along.conj(), match[0]))
    slopes[:, 1:] *= np.exp(-1j * _NUDGE * (ways @ along.conj()).imag)
    hessian = (slopes[:, 1:] - slopes[:, :1]) / _NUDGE
    hessian = (hessian + hessian.T) / 2
    gains, vectors = np.linalg.eigh((hessian * np.exp(-0.5j * np.angle(np.sum(hessian**2)))).real)
    best = int(np.abs(gains).argmax())
    offset = _OFFSET * vectors[:, best] @ ways
    halves = np.clip([path.parameters - offset, path.parameters + offset], lowest, highest)
    return float(gains[best] ** 2 / norm), [(half, path.blockage) for half in halves]
