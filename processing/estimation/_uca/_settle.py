"""The final fit: only paths that are real, within physical bounds, with their standard errors."""

import numpy as np

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._crowds import drop_twins, find_patches, misfits
from chansounder.processing.estimation._uca._fit import Fit, Fitter
from chansounder.processing.estimation._uca._groups import split_groups, thin
from chansounder.processing.estimation._uca._residual import Residual

# A path is taken as level, or its wavefront as plane, within this many standard errors, and this
# much level (5 deg) or nearness (500 radii).
_LEVEL_SIGMAS, _LEVEL_WITHIN = 3.0, 0.004
_PLANE_SIGMAS, _PLANE_WITHIN = 2.0, 0.002
# Radians at the array's edge by which a path may be moved to make it physical.
_HARMLESS = 0.1


def settle(
    residual: Residual, background: Background, *, physical: bool = True
) -> dict[Path, FloatArray]:
    """Returns each remaining path's standard errors, by unknown."""
    patches: list[Path] = []
    errors: dict[Path, FloatArray] = {}
    for attempt in range(3):
        present = residual.paths
        found = set(find_patches(residual.array, present + patches))
        dropped = [path for path in present if path in found]
        if attempt and not dropped:
            break
        residual.remove(dropped)
        patches += dropped
        errors = _fit_groups(residual, background, physical)
    return errors


def _fit_groups(
    residual: Residual, background: Background, physical: bool
) -> dict[Path, FloatArray]:
    array = residual.array
    errors: dict[Path, FloatArray] = {}
    for group in split_groups(array, residual.paths):
        residual.remove(group)
        clutter = background.clutter[[background.sample(path.place[0]) for path in group]].max()
        fitter = Fitter(array, residual.around(group), 0.02 * clutter, clutter)
        fit = drop_twins(fitter, thin(fitter, fitter.fit(group), background, tries=len(group)))
        if not fit.paths:
            continue
        disturbance = clutter + np.maximum(misfits(fitter, fit)[1], 0) / array.elements
        error = np.sqrt(fit.variances() * disturbance[:, None])
        if physical:
            fit = _made_physical(fitter, fit, error)
        residual.add(fit.paths)
        errors.update(zip(fit.paths, error, strict=True))
    return errors


def _made_physical(fitter: Fitter, fit: Fit, error: FloatArray) -> Fit:
    """Refit with level paths held at elevation 0, and plane waves at infinite distance.

    Near the horizon the elevation is the square root of a tiny error, and would else be degrees.
    """
    places = np.array([path.place for path in fit.paths])
    over, doubt = places[:, 2] - 1, _LEVEL_SIGMAS * error[:, 4]
    held = np.zeros(places.shape, bool)
    held[:, 2] = (over > -np.minimum(doubt, _LEVEL_WITHIN)) & (
        over < np.maximum(2 * doubt, _HARMLESS / fitter.array.modes)
    )
    held[:, 3] = places[:, 3] < np.minimum(_PLANE_SIGMAS * error[:, 5], _PLANE_WITHIN)
    if not held.any():
        return fit
    places = np.where(held, [0, 0, 1, 0], places)
    moved = [fitter.array.path(at, like=old) for at, old in zip(places, fit.paths, strict=True)]
    return fitter.fit(moved, held=held)
