"""Paths that are blocked for part of the turn."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from chansounder._arrays import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._uca._array import Array, Path, as_complex
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._residual import Reader, Residual

# A shadow passes at most this share of the amplitude; anything shallower is ripple.
_DEPTH = 0.7
_NARROWEST, _LEAST_VISIBILITY = 0.03, 0.12
_MOST_ARCS = 6
_EDGE_ELEMENTS = 7
_COARSE_EDGES = 48


def review_shadows(residual: Residual, background: Background, paths: list[Path]) -> None:
    """Find, move or lift the shadows of these paths."""
    array = residual.array
    for path in paths:
        left = as_complex(residual.around([path])(path.track[None])[0])
        needed = background.needed[background.sample(path.place[0])]
        # A shadow makes the running sum of the in-phase residual stray.
        stray = np.ptp(np.cumsum((left * path.weights.conj()).real)) ** 2 / path.energy
        if path.shadow is None and stray < max(0.08 * needed, 1e-4 * path.energy):
            continue
        excess = float(np.vdot(left, left).real) - array.elements * background.noise
        least = max(0.4 * excess, 0.8 * needed) if path.shadow is None else 0.0
        residual.remove([path])
        fit = fit_shadowed(array, residual.around([path]), path, needed, least)
        residual.add([path] if fit is None else fit.paths)


def fit_shadowed(array: Array, read: Reader, path: Path, needed: float, least: float) -> Fit | None:
    """The path with its shadow fitted afresh. None if it has none, and no arc explains `least`."""
    for _ in range(2):
        clear = array.path(path.place, path.amplitude)
        seen = as_complex(read(clear.track[None])[0])
        shadow, first_gain = _fit_shadow(seen, clear.weights, needed)
        if path.shadow is None and (shadow is None or first_gain < least):
            return None
        fit = Fitter(array, read, 0.01 * needed).fit([replace(path, shadow=shadow)])
        path = fit.paths[0]
    return fit


def _fit_shadow(
    seen: ComplexArray, expected: ComplexArray, needed: float
) -> tuple[FloatArray | None, float]:
    """A staircase of gains around the ring, and the energy that its first arc explains."""
    weight = np.abs(expected) ** 2 + 1e-30
    match = (seen * expected.conj()).real
    step = np.zeros(len(seen), int)
    gains: list[float] = []
    while True:
        levels = (np.bincount(step, match) / np.bincount(step, weight))[step]
        arc, gain = _best_arc(match - levels * weight, weight)
        if gain < (0.5 if gains else 0.8) * needed or len(gains) == _MOST_ARCS:
            break
        step = np.unique(2 * step + arc, return_inverse=True)[1]
        gains.append(gain)
    if gains:
        levels = levels + _soft_edges(seen * expected.conj() / weight - levels)
    lit = levels >= 0.8 * np.quantile(levels, 0.9)
    if not gains or not lit.any() or levels[lit].min() <= 0:
        return None, 0.0
    shadow = np.maximum(levels / np.average(levels[lit], weights=weight[lit]), 0)
    plausible = np.mean(shadow < _DEPTH) > _NARROWEST and np.mean(shadow >= 0.5) > _LEAST_VISIBILITY
    return (shadow if plausible else None), gains[0]


def _soft_edges(left: ComplexArray) -> FloatArray:
    """The error of the gains, wherever it plainly exceeds the noise that shows in quadrature."""
    error = ndimage.uniform_filter1d(left.real**2, _EDGE_ELEMENTS, mode="wrap")
    noise = ndimage.uniform_filter1d(left.imag**2, 3 * _EDGE_ELEMENTS, mode="wrap")
    return np.where(error > 3 * noise, left.real, 0.0)


def _best_arc(left: FloatArray, weight: FloatArray) -> tuple[BoolArray, float]:
    """The run of elements whose own level explains most of `left`, which sums to zero."""
    count = len(left)
    summed, weighed = (np.concatenate([[0], np.cumsum(values)]) for values in (left, weight))
    stride = -(-count // _COARSE_EDGES)
    starts = ends = np.arange(0, count + 1, stride)
    for _ in range(2):
        inside = np.abs(weighed[ends] - weighed[starts, None])
        balance = np.maximum(inside * (1 - inside / weighed[-1]), 0.5 * weighed[-1] / count)
        gain = (summed[ends] - summed[starts, None]) ** 2 / balance
        row, column = np.unravel_index(gain.argmax(), gain.shape)
        edges = starts[row], ends[column]
        starts, ends = (np.clip(edge + np.arange(-stride, stride + 1), 0, count) for edge in edges)
    elements = np.arange(count)
    return (elements >= min(edges)) & (elements < max(edges)), float(gain.max())
