"""The final fit: only paths that are real, within physical bounds, with their standard errors."""

from dataclasses import dataclass, replace

import numpy as np

from chansounder._internal import BoolArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fit, Fitter, starts_of
from chansounder.processing.estimation._engine._groups import (
    fitter_for,
    pruned,
    split_groups,
    update,
)
from chansounder.processing.estimation._engine._own_response import fit_own_response
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import (
    CURVATURE,
    Path,
    Rays,
    Steering,
)

# A cancelling pair has this many times the energy of its sum. It stands only if the model is exact
# and its amplitudes are known this well.
_CANCELLING, _VAGUE = 3.0, 0.5
# From one direction, a pair that loses even this much is more likely one path and its response.
_SHAPING, _SAME_BEAM = 1.2, 0.15
# Paths that share this much of their energy are one, whose strength changes a little over the scan.
_ALIKE = 0.98
# A path's own response reaches this many cells, and holds at most this share of its power.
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
    own_share: float = 0.0
    """The power in its own response, over that of the flat path."""
    background_share: float = 0.0
    """The part of its energy that it took up from dense multipath, or from each sweep's noise."""
    own_response: Rays | None = None

    @property
    def power(self) -> float:
        """Its mean over the band and, where each has its own amplitude, over the sweeps."""
        flat = float(np.mean(np.abs(self.path.amplitude) ** 2))
        return flat * max(1 + self.own_share - self.background_share, 0.1)


def conclude(
    residual: Residual, background: Background, *, physical: bool = True
) -> list[FittedPath]:
    """Refit every group for the last time, and give the paths their errors and own responses."""
    steering = residual.steering
    errors: dict[Path, FloatArray] = {}
    for group in split_groups(steering, residual.paths):
        fitter = fitter_for(residual, background, group)
        fit = pruned(fitter, fitter.fit(starts_of(group)), background, tries=len(group))
        while fit and (fewer := _merged(residual, background, group, fitter, fit)):
            fit = fewer
        if fit is None:
            residual.replace(group)
            continue
        spread = _errors(background, fit)
        if physical and steering.by_phase:
            fit = _made_physical(fitter, fit, spread)
        update(residual, fitter, fit)
        errors.update(zip(fit.paths, spread, strict=True))
    findings = []
    for path, spread in errors.items():
        gain, rays = fit_own_response(steering.band, residual.reader(path.delay), path)
        level = background.level_near(path)
        taken_up = (
            level - background.noise if steering.ends else (steering.rows - 1) * background.noise
        )
        finding = FittedPath(path, spread, path.delay, background_share=taken_up / path.energy)
        # Under a window the path's power is that of its peak in the delay profile, as labs read it.
        if gain > max(background.contrast * level, 0.1 * background.least):
            own_share = gain / path.energy * (not background.closest)
            finding = replace(finding, own_share=own_share, own_response=rays)
        findings.append(finding)
    return findings


def are_artefacts(steering: Steering, fit: Fit, level: float) -> bool:
    """Whether close paths look like one path seen through a flawed rig.

    A pattern's artefacts share their path's delay, a response's share its direction, and either may
    cancel.
    """
    errors = np.sqrt(fit.variances * level)
    same_delay, same_direction = _coinciding(steering, fit, errors)
    if same_delay.sum(axis=1).max() > 1 + steering.by_phase or same_direction.sum(axis=1).max() > 2:
        return True
    return bool(np.any((_loss(fit) > _CANCELLING) & ((errors[:, 0] > 0.1) | same_direction)))


def _loss(fit: Fit) -> FloatArray:
    """Paths by paths: how many times more power a pair holds apart than together."""
    energy = fit.shared.diagonal().real
    apart = energy + energy[:, None]
    return apart / (apart + 2 * fit.shared.real + 1e-300)


def _coinciding(steering: Steering, fit: Fit, errors: FloatArray) -> tuple[BoolArray, BoolArray]:
    """Paths by paths: whether their delays, and their directions, are one within their errors."""
    gaps = np.abs(fit.parameters[:, None] - fit.parameters)
    gaps[..., 1:] = np.abs((gaps[..., 1:] + np.pi) % (2 * np.pi) - np.pi)
    doubt = 3.5 * np.hypot(errors[:, None, 1:], errors[:, 1:])
    same = gaps < np.clip(doubt, 0.03 * steering.limits[2], steering.limits[2])
    return same[..., 0], np.asarray(same[..., 1:].all(axis=-1))


def _errors(background: Background, fit: Fit) -> FloatArray:
    return np.sqrt(fit.variances * np.array([background.disturbances(p) for p in fit.paths]))


def _merged(
    residual: Residual, background: Background, old: list[Path], fitter: Fitter, fit: Fit
) -> Fit | None:
    """The fit with one path in place of several that cancel, or that only make up its response."""
    if len(fit) < 2:
        return None
    steering, errors, paths = residual.steering, _errors(background, fit), fit.paths
    energy = fit.shared.diagonal().real
    cells, beams, _ = steering.separations(fit.parameters, fit.parameters)
    unsound = (_loss(fit) > _CANCELLING) & ((errors[:, 0] > _VAGUE) | bool(background.model_error))
    if background.model_error or background.level_at(paths[0].delay) > 2 * background.noise:
        unsound |= (_loss(fit) > _SHAPING) & (beams < _SAME_BEAM)
    unsound |= np.abs(fit.shared - np.diag(energy)) ** 2 > _ALIKE * np.outer(energy, energy)
    if unsound.any():
        weakest = min(np.flatnonzero(unsound.any(axis=0)), key=lambda row: energy[row])
        return fitter.fit(starts_of(paths[:weakest] + paths[weakest + 1 :]))
    families = (
        (cells < _OWN_CELLS) & _coinciding(steering, fit, errors)[1] & (energy < energy[:, None])
    )
    for dominant in np.argsort(-energy):
        if not families[dominant].any():
            continue
        kept = np.flatnonzero(~families[dominant])
        fewer = fitter.fit(starts_of([paths[row] for row in kept]))
        path = fewer.paths[int(np.searchsorted(kept, dominant))]
        read = residual.reader(path.delay, old, fewer.paths)
        gain = fit_own_response(steering.band, read, path)[0]
        # Where the model is otherwise exact, a single neighbour has the benefit of the doubt.
        saved = families[dominant].sum() - (0.5 if background.model_error else 1.5)
        allowed = (
            saved
            * background.nearby
            * background.threshold(paths[families[dominant].argmax()], 0, paths, old)
        )
        most = _MOST_OWN + min(10 * background.model_error.response, _MOST_OWN)
        if gain < most * path.energy and fit.energy - fewer.energy - gain < allowed:
            return fewer
    return None


def _made_physical(fitter: Fitter, fit: Fit, errors: FloatArray) -> Fit:
    """Refit with grazing paths held in the array's plane, and plane waves at infinite distance.

    There the angle off the plane is the square root of a tiny error, and would else be degrees.
    """
    steering, held = fitter.steering, np.zeros(fit.parameters.shape, bool)
    along = steering.in_plane
    cosine = np.linalg.norm(fit.parameters[:, along], axis=1, keepdims=True) + 1e-300
    on_rim = fit.parameters * along / cosine
    doubt = _LEVEL_SIGMAS * np.linalg.norm(on_rim * errors[:, 1:], axis=1, keepdims=True)
    held |= along & (cosine - 1 > -np.minimum(doubt, _LEVEL_WITHIN))
    held &= cosine - 1 < np.maximum(2 * doubt, _HARMLESS / steering.modes)
    plane = np.minimum(_PLANE_SIGMAS * errors[:, 1 + CURVATURE], _PLANE_WITHIN)
    held[:, CURVATURE] = fit.parameters[:, CURVATURE] < plane
    if not held.any():
        return fit
    moved = np.where(held, on_rim, fit.parameters)
    return fitter.fit(list(zip(moved, fit.blockage, strict=True)), held=held)
