"""Paths that are blocked for part of an array."""

from functools import lru_cache
from itertools import product
from math import gcd

import numpy as np
from scipy import ndimage

from chansounder._internal import BoolArray, ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fit, Fitter
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import Path, Steering, energy_of

# A blocked arc passes at most this share of the amplitude; anything shallower is ripple.
_DEPTH = 0.7
# Shares of the elements. A narrower shadow is a spoilt sweep, and a narrower view is no path.
_NARROWEST, _LEAST_VISIBILITY = 0.03, 0.12
# With fewer elements, an arc cannot be told from the antenna's pattern.
_FEWEST_ELEMENTS = 24
# Enough steps for two shadows with sloping edges.
_MOST_ARCS = 6
# The fewest elements over which an edge's error can be told from noise.
_EDGE_ELEMENTS = 7
# Edges are sought on this grid first, since all pairs would cost the elements' square.
_COARSE_EDGES = 48


def visibility(path: Path) -> float:
    """The share of the elements that get at least half of its amplitude."""
    return 1.0 if path.blockage is None else float(np.mean(path.blockage >= 0.5))


def review_blockage(residual: Residual, background: Background, paths: list[Path]) -> bool:
    """Find, move or lift these paths' blockage. Returns whether any is newly blocked."""
    found = False
    for path in paths if residual.steering.by_phase else []:
        left = residual.reader(path.delay)(path.delays[None])[0, 0]
        needed = background.threshold_at(path.delay)
        # Blockage makes the running sum of the in-phase residual stray.
        sums = np.cumsum((left * path.weights.conj()).real[_orders(residual.steering)], axis=1)
        stray = np.ptp(sums, axis=1).max() ** 2 / path.energy
        if path.blockage is None and stray < max(0.08 * needed, 1e-4 * path.energy):
            continue
        excess = energy_of(left) - len(left) * background.noise
        least = max(0.4 * excess, 0.8 * needed) if path.blockage is None else 0.0
        if fit := fit_blocked(residual, path, needed, least):
            residual.replace([path], fit.paths)
            found |= path.blockage is None and fit.blockage[0] is not None
    return found


def fit_blocked(residual: Residual, path: Path, needed: float, least: float) -> Fit | None:
    """The path with its blockage fitted afresh. None if it has none, and no arc gains `least`."""
    steering = residual.steering
    if not steering.by_phase or steering.rows < _FEWEST_ELEMENTS:
        return None
    fitter = Fitter(steering, residual.without([path]), 0.01 * needed)
    for _ in range(2):
        clear = steering.vectors(path.parameters[None])
        seen = fitter.read(clear.delays)[0, 0]
        expected, orders = clear.weights[0] * path.amplitude, _orders(steering)
        left = (seen * expected.conj()).real
        sums = np.cumsum((left - left.mean())[orders], axis=1)
        order = orders[np.ptp(sums, axis=1).argmax()]
        blockage, gain = _fit_staircase(seen[order], expected[order], needed)
        blockage = None if blockage is None else blockage[np.argsort(order)]
        if path.blockage is None and (blockage is None or gain < least):
            return None
        fit = fitter.fit([(path.parameters, blockage)])
        path = fit.paths[0]
    return fit


@lru_cache(maxsize=2)
def _orders(steering: Steering) -> IntArray:
    """The orders in which blocked elements may be a run: as measured, or across a shadow's edge."""
    orders = [np.arange(steering.rows)]
    if steering.frame is not None:
        layout = steering.frame.layout
        ways = [way for way in product(range(-2, 3), repeat=layout.dimensions) if gcd(*way) == 1]
        across = np.array(ways[len(ways) // 2 :]) @ layout.axes @ steering.ends[0].end.position_m.T
        orders += list(np.argsort(across.round(6), axis=1, kind="stable"))
    return np.array(orders)


def _fit_staircase(
    seen: ComplexArray, expected: ComplexArray, needed: float
) -> tuple[FloatArray | None, float]:
    """A staircase of gains along the elements, and the energy that its first arc explains."""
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
    shares = np.maximum(levels / np.average(levels[lit], weights=weight[lit]), 0)
    plausible = np.mean(shares < _DEPTH) > _NARROWEST and np.mean(shares >= 0.5) > _LEAST_VISIBILITY
    return (shares if plausible else None), gains[0]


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
