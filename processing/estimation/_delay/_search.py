"""Deciding which delays are paths.

Real paths are dispersive, and reach the links of an array at slightly different delays. A fit
that may add paths freely explains that with clumps of them. So the search first keeps its paths
apart, and accepts closer ones only if they then explain the sweeps right down to the noise.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from chansounder._arrays import BoolArray, ComplexArray, FloatArray
from chansounder.processing.estimation._delay._fit import DelayFit
from chansounder.processing.estimation._delay._floor import Floor, measure_floor
from chansounder.processing.estimation._delay_axis import DelayAxis

_APART_CELLS = 2.0
_CLOSEST_CELLS = 0.15
_MOST_ROUNDS = 30
_ROUND_RANGE = 1e-3


def find_separate_paths(sweeps: ComplexArray, axis: DelayAxis, most: int) -> DelayFit:
    """The peaks that stand clear of the noise, of diffuse power and of each other."""
    return _grow(DelayFit(sweeps, axis, np.empty(0), tapered=True), most, _APART_CELLS * axis.blur)


def resolve_close_paths(separate: DelayFit, most: int) -> DelayFit | None:
    """The maximum-likelihood fit, or None if discrete paths do not explain everything."""
    noise = measure_floor(separate).noise
    fit = _grow(replace(separate, tapered=False).refined(noise), most, apart=0.0)
    floor = measure_floor(fit)
    if fit.profile.max() > 1.5 * floor.noise_limit:
        return None
    fit = settled(fit, floor.noise)
    if fit.profile.max() > 1.5 * floor.noise_limit:
        return settled(replace(fit, tapered=True), floor.noise)
    return fit


def settled(fit: DelayFit, noise: float) -> DelayFit:
    """Refine the delays, and merge the pairs that the data cannot tell apart."""
    while (pair := _unresolved_pair(fit := fit.refined(noise), noise)) is not None:
        merged = np.average(fit.delays[pair], weights=fit.power[pair])
        fit = fit.at(np.append(np.delete(fit.delays, pair), merged))
    return fit


def strength(fit: DelayFit) -> FloatArray:
    """What each path alone accounts for, on the scale of the fit's profile."""
    return fit.power / fit.noise_gain


def _grow(fit: DelayFit, most: int, apart: float) -> DelayFit:
    most = min(most, fit.sweeps.shape[1] // 3)
    for _ in range(_MOST_ROUNDS):
        floor = measure_floor(fit)
        found = _candidates(fit, floor, apart)[: most - len(fit.delays)]
        if not len(found):
            break
        grown = _pruned(fit.at(np.append(fit.delays, found)).refined(floor.noise), floor, apart)
        if len(grown.delays) <= len(fit.delays) and grown.cost > 0.98 * fit.cost:
            break
        fit = grown
    return fit


def _candidates(fit: DelayFit, floor: Floor, apart: float) -> FloatArray:
    """New delays, strongest first, that are no side lobe of anything in the residual."""
    axis, profile = fit.axis, fit.profile
    if not fit.tapered and profile.max() < 1.5 * floor.noise_limit:
        # Where nothing else leaks, the plain correlation is 1.8 dB more sensitive.
        profile = np.mean(np.abs(axis.correlate(fit.residual)) ** 2, axis=0)
    highest = profile == ndimage.maximum_filter1d(profile, axis.samples(5), mode="wrap")
    peaks = np.flatnonzero(highest & (profile > floor.limit(floor.background)))
    peaks = peaks[np.argsort(-profile[peaks])][:1000]
    delays, levels = axis.grid[peaks], profile[peaks]
    leaked = np.tril(axis.leakage(delays[:, None] - delays, tapered=True) * levels, -1)
    keep = levels > 4 * leaked.max(axis=1, initial=0)
    keep &= np.all(axis.distance(delays, fit.delays) >= apart, axis=1)
    top = levels[keep].max(initial=0) if fit.tapered else profile.max()
    return delays[keep & (levels >= _ROUND_RANGE * top)]


def _pruned(fit: DelayFit, floor: Floor, apart: float) -> DelayFit:
    while (needless := _needless(fit, floor, apart)).any():
        fit = fit.at(fit.delays[~needless]).refined(floor.noise)
    return fit


def _needless(fit: DelayFit, floor: Floor, apart: float) -> BoolArray:
    """Paths that are too weak or too close. Of neighbours, only the weakest goes at a time."""
    level = strength(fit)
    gap = fit.axis.distance(fit.delays, fit.delays)
    rank = np.argsort(np.argsort(level))
    stronger = rank > rank[:, None]
    failing = (level < floor.noise_limit) | np.any(stronger & (gap < 0.75 * apart), axis=1)
    return failing & ~np.any(stronger.T & failing & (gap < _APART_CELLS), axis=1)


def _unresolved_pair(fit: DelayFit, noise: float) -> list[int] | None:
    """Two neighbours whose separation might as well be zero: one path with a sloping spectrum."""
    if len(fit.delays) < 2:
        return None
    covariance = noise * fit.delay_covariance
    variance = np.diag(covariance)[1:] + np.diag(covariance)[:-1] - 2 * np.diag(covariance, 1)
    gap = np.diff(fit.delays)
    sureness = np.where(gap < 1, gap / np.sqrt(np.abs(variance)), np.inf)
    sureness[gap < _CLOSEST_CELLS] = 0
    first = int(np.argmin(sureness))
    return [first, first + 1] if sureness[first] < 3 else None
