"""Paths whose strength varies over an array, in a shadow or a source's own beam, or over time."""

from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage

from chansounder._internal import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fit, Fitter
from chansounder.processing.estimation._model._path import Path, energy_of
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._spaces._array import ArraySpace
from chansounder.processing.estimation._spaces._doppler import DopplerSpace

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
# Further rays at the same delay fade a path in phase as much as in strength, so gains explain half
# of what those leave. They must explain more.
_OF_THE_MISFIT = 0.6
# Two levels explain up to 0.81 of the variance of a ramp, a bell or a sine.
_TWO_LEVELS = 0.85
# A fade's polynomial has one term for so many sweeps, and at most enough for three Doppler cells.
# Each must explain this many times the floor.
_SWEEPS_PER_TERM, _MOST_TERMS, _WORTH_A_TERM = 3, 11, 3.0
# A fade that leaves a quarter of a window gains this many times. More is another wave's energy.
_MOST_FADED = 3.0


def visible_elements(path: Path) -> BoolArray:
    """Those that get half of its amplitude or more; all, unless a shadow has an edge."""
    if path.blockage is not None:
        lit = path.blockage >= 0.5
        levels = np.bincount(lit, path.blockage, 2) / np.maximum(np.bincount(lit, None, 2), 1)
        if np.var(levels[lit * 1]) > _TWO_LEVELS * np.var(path.blockage):
            return lit
    return np.ones(len(path.weights), bool)


def review_blockage(residual: Residual, background: Background, paths: list[Path]) -> None:
    """Find, move or lift these paths' blockage."""
    steering = residual.steering
    if not isinstance(steering, ArraySpace | DopplerSpace):
        return
    for path in paths:
        left = residual.reader(path.delay)(path.delays[None])[0, 0]
        needed = background.threshold_at(path.delay)
        # Blockage makes the running sum of the in-phase residual stray.
        sums = np.cumsum((left * path.weights.conj()).real[steering.shadow_orders], axis=1)
        stray = np.ptp(sums, axis=1).max() ** 2 / path.energy
        if path.blockage is None and stray < max(0.08 * needed, 1e-4 * path.energy):
            continue
        if fit := fit_blocked(residual, background, path, needed):
            residual.replace([path], fit.paths)


def fit_blocked(
    residual: Residual, background: Background, path: Path, needed: float
) -> Fit | None:
    """The path with its blockage fitted afresh. None if it has none, and needs none."""
    steering, old = residual.steering, path
    if isinstance(steering, DopplerSpace):
        return _fit_fading(steering, residual, background, path, needed)
    if not isinstance(steering, ArraySpace):
        return None
    fitter = Fitter(steering, residual.without([path]), 0.01 * needed)
    orders = steering.shadow_orders
    for _ in range(2):
        clear = steering.vectors(path.parameters[None])
        seen, expected = fitter.read(clear.delays)[0, 0], clear.weights[0] * path.amplitude
        left = (seen * expected.conj()).real
        order = orders[np.ptp(np.cumsum((left - left.mean())[orders], axis=1), axis=1).argmax()]
        options = [_taper(steering, seen, expected)]
        if steering.rows >= _FEWEST_ELEMENTS:
            options.append(_staircase(seen[order], expected[order], needed)[np.argsort(order)])
        gains = min(options, key=lambda gains: energy_of(seen - gains * expected))
        if (blockage := _as_shares(gains, np.abs(expected) ** 2)) is None:
            break
        fit = fitter.fit([(path.parameters, blockage)])
        path = fit.paths[0]
    else:
        flat = fitter.at([(path.parameters, None)]).energy
        misfit = energy_of(seen) - steering.rows * background.floor_at(path.delay) - flat
        if fit.energy - flat > _OF_THE_MISFIT * misfit:
            return fit
    return None if old.blockage is None else fitter.fit([(path.parameters, None)])


def _fit_fading(
    steering: DopplerSpace, residual: Residual, background: Background, path: Path, needed: float
) -> Fit | None:
    """A fade turns the phase too. The path's amplitude is then that in the window's middle."""
    fitter = Fitter(steering, residual.without([path]), 0.01 * needed)
    flat = fitter.fit([(path.parameters, None)])
    expected = flat.paths[0].weights
    seen, size = fitter.read(flat.delays)[0, 0], np.abs(expected) + 1e-30
    terms = min(steering.rows // steering.ports // _SWEEPS_PER_TERM + 1, _MOST_TERMS)
    basis = np.linalg.qr(legendre.legvander(steering.since, terms - 1) * size[:, None])[0]
    sizes = (seen * expected.conj() / size) @ basis
    worth = np.cumsum(np.abs(sizes) ** 2 - _WORTH_A_TERM * background.floor_at(path.delay))
    kept, (order,) = slice(worth.argmax() + 1), steering.shadow_orders
    smooth = basis[:, kept] @ sizes[kept] / size
    steps = _staircase(seen[order], expected[order], needed)[np.argsort(order)]
    gains = min(smooth, steps, key=lambda gains: energy_of(seen - gains * expected))
    middle = np.abs(steering.since) <= np.quantile(np.abs(steering.since), 0.1) + 1e-9
    fit = fitter.fit([(flat.parameters[0], gains / (gains[middle].mean() or 1))])
    if needed < fit.energy - flat.energy < _MOST_FADED * flat.energy:
        return fit
    return None if path.blockage is None else flat


def _taper(steering: ArraySpace, seen: ComplexArray, expected: ComplexArray) -> FloatArray:
    """Gains that are a polynomial of the elements' places."""
    degree = min(steering.rows // 6, 4)
    powers = [p for p in product(range(degree + 1), repeat=3) if sum(p) <= degree]
    terms = np.prod(steering.ends[0].positions.T[:, None] ** np.array(powers), axis=2)
    size = np.abs(expected) + 1e-30
    along = (seen * expected.conj()).real / size
    return terms @ np.linalg.lstsq(terms * size[:, None], along, rcond=1e-3)[0]


def _staircase(seen: ComplexArray, expected: ComplexArray, needed: float) -> FloatArray:
    """Gains in steps along the elements."""
    weight = np.abs(expected) ** 2 + 1e-30
    match = (seen * expected.conj()).real
    step = np.zeros(len(seen), int)
    for arcs in range(_MOST_ARCS + 1):
        levels = (np.bincount(step, match) / np.bincount(step, weight))[step]
        arc, gain = _best_arc(match - levels * weight, weight)
        if gain < (0.5 if arcs else 0.8) * needed:
            break
        step = np.unique(2 * step + arc, return_inverse=True)[1]
    return levels + bool(arcs) * _soft_edges(seen * expected.conj() / weight - levels)


def _as_shares(levels: FloatArray, weight: FloatArray) -> FloatArray | None:
    """Of the gain at the best lit elements, if they vary as a shadow or a beam would."""
    lit = levels >= 0.8 * np.quantile(levels, 0.9)
    if not lit.any() or levels[lit].min() <= 0:
        return None
    shares = np.maximum(levels / np.average(levels[lit], weights=weight[lit] + 1e-30), 0)
    plausible = np.mean(shares < _DEPTH) > _NARROWEST and np.mean(shares >= 0.5) > _LEAST_VISIBILITY
    return shares if plausible else None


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
