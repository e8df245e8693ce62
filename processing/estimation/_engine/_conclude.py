"""The final fit: only paths that are real, within physical bounds, with their standard errors."""

from dataclasses import dataclass

import numpy as np

from chansounder._internal import BoolArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._beamformer import add_plain_peaks
from chansounder.processing.estimation._engine._blockage import visible_elements
from chansounder.processing.estimation._engine._fit import Fit, Fitter, starts_of
from chansounder.processing.estimation._engine._groups import (
    fitter_for,
    pruned,
    split_groups,
    update,
)
from chansounder.processing.estimation._engine._misfit import Misfit
from chansounder.processing.estimation._engine._own_response import fit_own_response
from chansounder.processing.estimation._engine._search import Search
from chansounder.processing.estimation._model._path import (
    CURVATURE,
    Path,
    Rays,
    energy_of,
    parameters_of,
)
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._spaces._array import ArraySpace

# A magnitude that its neighbours leave in doubt by this share is no result; by the second, for a
# horn whose model is not exact, since an error of its pattern mimics a neighbour.
_VAGUE = 0.5, 0.35
# A pair with the first many times the energy of its sum stands only in two directions, and in an
# exact model. From one direction, a loss of 1 dB is more likely one path and its response.
_CANCELLING, _SHAPING, _SAME_BEAM = 3.0, 1.26, 0.15
# The share of a path's power that an approximate model leaves in that path's own cell.
_APPROXIMATION = 1e-3
# A path's own response reaches this many cells, and holds at most this share of its power; twice
# that, where the model is not exact anyway.
_OWN_CELLS, _MOST_OWN = 2.5, 0.1
# A path is taken as level, or its wavefront as plane, within this many standard errors, and this
# much cos(elevation) (5 deg) or curvature (500 radii).
_LEVEL_SIGMAS, _LEVEL_WITHIN = 3.0, 0.004
_PLANE_SIGMAS, _PLANE_WITHIN = 2.0, 0.002
# Radians at the array's edge by which a path may be moved to make it physical.
_HARMLESS = 0.1


@dataclass(frozen=True, eq=False)
class FittedPath:
    """A path of the final fit."""

    path: Path
    errors: FloatArray
    """The standard errors of its log-magnitude and its parameters."""
    delay: float
    """The delay to report, which may differ from the path's by a whole range."""
    power: float
    """Its mean over the band, and over the sweeps that see it."""
    own_share: float = 0.0
    """The power in its own response, over that of the flat path."""
    own_response: Rays | None = None


def conclude(search: Search) -> list[FittedPath]:
    """Refit every group for the last time, and give the paths their errors and own responses."""
    residual, background = search.residual, search.background
    variances: dict[Path, FloatArray] = {}
    levels = _disturbances(residual, background)
    for group in split_groups(search.steering, residual.paths):
        fitter = fitter_for(residual, background, group)
        fit = pruned(fitter, fitter.fit(starts_of(group)), background, tries=len(group))
        while fit:
            nearest = search.steering.apart(fit.parameters, parameters_of(group)).argmin(axis=1)
            level = np.array([levels[group[row]] for row in nearest])
            if not (fewer := _merged(residual, background, fitter, fit, level)):
                break
            fit = fewer
        if fit is None:
            residual.replace(group)
            continue
        spread = fit.variances
        fit = _made_physical(fitter, fit, np.sqrt(spread * level)[:, 1:])
        update(residual, fitter, fit)
        variances.update(zip(fit.paths, spread, strict=True))
    for fit in add_plain_peaks(residual, background, search.detector):
        variances[fit.paths[0]] = fit.variances[0]
    return [
        _described(residual, background, path, np.sqrt(variances[path] * level))
        for path, level in _disturbances(residual, background).items()
    ]


def _disturbances(residual: Residual, background: Background) -> dict[Path, FloatArray]:
    if not (paths := residual.paths):
        return {}
    return dict(zip(paths, Misfit(residual, background, paths).disturbances(), strict=True))


def _described(
    residual: Residual, background: Background, path: Path, errors: FloatArray
) -> FittedPath:
    steering, read = residual.steering, residual.reader(path.delay)
    gain, rays = fit_own_response(steering.band, read, path)
    level = background.level_near(path)
    has_own = gain > max(background.contrast * level, 0.1 * background.least)
    # Under a window the path's power is that of its peak in the delay profile, as labs read it.
    own_share = gain / path.energy * has_own * (not background.closest)
    # It took up some dense multipath, and with each further amplitude that one's noise.
    taken_up = level - background.noise if steering.ends else 0.0
    taken_up += (steering.columns - 1) * background.noise
    power = float(np.mean(np.abs(path.amplitude) ** 2))
    if path.blockage is not None and isinstance(steering, ArraySpace):
        clear = steering.vectors(path.parameters[None]).weights[0]
        power = path.energy / energy_of(clear[visible_elements(path)])
    power *= max(1 + own_share - taken_up / path.energy, 0.1)
    return FittedPath(path, errors, path.delay, power, own_share, rays if has_own else None)


def _same_direction(fitter: Fitter, fit: Fit, errors: FloatArray) -> BoolArray:
    """Paths by paths: whether their directions are one, within their errors."""
    gaps = np.abs(
        (fit.parameters[:, None, 1:] - fit.parameters[:, 1:] + np.pi) % (2 * np.pi) - np.pi
    )
    doubt, step = 3.5 * np.hypot(errors[:, None, 2:], errors[:, 2:]), fitter.steering.limits[2, 1:]
    return np.asarray(np.all(gaps < np.clip(doubt, 0.03 * step, step), axis=-1))


def _merged(
    residual: Residual, background: Background, fitter: Fitter, fit: Fit, level: FloatArray
) -> Fit | None:
    """The fit with one path in place of two that cannot be told apart, or of its own response."""
    if len(fit) < 2:
        return None
    steering, paths, energy = residual.steering, fit.paths, fit.shared.diagonal().real
    cells, beams, _ = steering.separations(fit.parameters, fit.parameters)
    errors = np.sqrt(fit.variances * level)
    alone = np.sqrt(background.level_at(paths[0].delay) / (2 * energy))
    inexact = background.model_error or background.level_at(paths[0].delay) > 2 * background.noise
    vague = errors[:, 0] > np.maximum(_VAGUE[bool(inexact) and not steering.skew], 2 * alone)
    apart = energy + energy[:, None]
    loss, same_beam = apart / (apart + 2 * fit.shared.real + 1e-300), beams < _SAME_BEAM
    vague |= np.any((loss > (_SHAPING if inexact else _CANCELLING)) & same_beam, axis=0)
    vague |= np.any(loss > _CANCELLING, axis=0) & bool(inexact)
    if steering.is_approximate:
        reach = np.where(energy < _APPROXIMATION * energy[:, None], 1, _SAME_BEAM)
        vague |= np.sum(np.hypot(cells, beams) < reach, axis=0) > 1
    if vague.any():
        weakest = min(np.flatnonzero(vague), key=lambda row: energy[row])
        return fitter.fit(starts_of(paths[:weakest] + paths[weakest + 1 :]))
    families = _same_direction(fitter, fit, errors)
    families &= (cells < _OWN_CELLS) & (energy < energy[:, None])
    for dominant in np.argsort(-energy):
        if not families[dominant].any():
            continue
        kept = np.flatnonzero(~families[dominant])
        fewer = fitter.fit(starts_of([paths[row] for row in kept]))
        path = fewer.paths[int(np.searchsorted(kept, dominant))]
        read = residual.reader(path.delay, fitter.replaces, fewer.paths)
        gain = fit_own_response(steering.band, read, path)[0]
        # Where the model is otherwise exact, a single neighbour has the benefit of the doubt.
        saved = families[dominant].sum() - (0.5 if background.model_error else 1.5)
        needed = background.threshold(paths[families[dominant].argmax()], 0, paths, fitter.replaces)
        lost = fit.energy - fewer.energy - gain
        if (
            gain < _MOST_OWN * (1 + bool(inexact)) * path.energy
            and lost < saved * background.nearby * needed
        ):
            return fewer
    return None


def _made_physical(fitter: Fitter, fit: Fit, errors: FloatArray) -> Fit:
    """Refit with grazing paths held in the array's plane, and plane waves at infinite distance.

    There the angle off the plane is the square root of a tiny error, and would else be degrees.
    """
    held, moved = np.zeros(fit.parameters.shape, bool), fit.parameters.copy()
    for space, _, own in fitter.steering.parts:
        if isinstance(space, ArraySpace):
            held[:, own], moved[:, own] = _physical(space, fit.parameters[:, own], errors[:, own])
    if not held.any() or not fitter.steering.allows(moved):
        return fit
    return fitter.fit(list(zip(moved, fit.blockage, strict=True)), held=held)


def _physical(
    space: ArraySpace, parameters: FloatArray, errors: FloatArray
) -> tuple[BoolArray, FloatArray]:
    """Which of one array's parameters are held, and all their values."""
    cosine = np.linalg.norm(parameters[:, space.in_plane], axis=1, keepdims=True) + 1e-300
    on_rim = parameters * space.in_plane / cosine
    doubt = _LEVEL_SIGMAS * np.linalg.norm(on_rim * errors, axis=1, keepdims=True)
    held = space.in_plane & (cosine - 1 > -np.minimum(doubt, _LEVEL_WITHIN))
    held &= cosine - 1 < np.maximum(2 * doubt, _HARMLESS / space.modes)
    plane = np.minimum(_PLANE_SIGMAS * errors[:, CURVATURE], _PLANE_WITHIN)
    held[:, CURVATURE] = parameters[:, CURVATURE] < plane
    return held, np.where(held, on_rim, parameters)
