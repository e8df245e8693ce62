"""The final fit, and its paths in SI units with their standard errors."""

from collections.abc import Sequence

import numpy as np

from chansounder import PathTable
from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Array, Path
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._crowds import find_patches, find_twin
from chansounder.processing.estimation._uca._fit import fit_paths
from chansounder.processing.estimation._uca._groups import split_groups
from chansounder.processing.estimation._uca._kernels import UNKNOWNS
from chansounder.processing.estimation._uca._problem import Problem
from chansounder.processing.estimation._uca._residual import Reader, Residual

# Standard errors within which a path is taken as level, and its wavefront as plane.
_LEVEL_WITHIN, _PLANE_WITHIN = 3.0, 1.0
# Radians at the array's edge that a path may be moved to make it physical.
_HARMLESS = 0.1


def settle(residual: Residual, background: Background) -> dict[Path, FloatArray]:
    """Drop the paths that are none, and fit the rest. Returns their standard errors, by unknown."""
    patches: list[Path] = []
    for attempt in range(3):
        present = residual.paths
        found = set(find_patches(residual.array, present + patches))
        dropped = [path for path in present if path in found]
        if attempt and not dropped:
            break
        residual.remove(dropped)
        patches += dropped
        errors: dict[Path, FloatArray] = {}
        for group in split_groups(residual.array, residual.paths):
            residual.remove(group)
            clutter = background.clutter[background.sample(group[0].place[0])]
            paths, error = _settle_group(residual.array, residual.around(group), group, clutter)
            residual.add(paths)
            errors.update(zip(paths, error, strict=True))
    residual.refresh()
    return errors


def _settle_group(
    array: Array, read: Reader, paths: list[Path], clutter: float
) -> tuple[list[Path], FloatArray]:
    tolerance = 0.02 * clutter
    fit = fit_paths(array, read, paths, tolerance)
    while twin := find_twin(array, fit, clutter):
        fit = fit_paths(array, read, [path for path in fit.paths if path is not twin], tolerance)
    error = np.sqrt(fit.variances() * clutter)
    places = np.array([path.place for path in fit.paths])
    over, level_error = places[:, 2] - 1, _LEVEL_WITHIN * error[:, 4]
    held = np.zeros(places.shape, bool)
    held[:, 2] = (over > -np.minimum(level_error, 0.004)) & (
        over < np.maximum(level_error, _HARMLESS / array.modes)
    )
    held[:, 3] = places[:, 3] < np.minimum(_PLANE_WITHIN * error[:, 5], 0.002)
    if held.any():
        places = np.where(held, [0, 0, 1, 0], places)
        moved = [array.path(at, like=old) for at, old in zip(places, fit.paths, strict=True)]
        fit = fit_paths(array, read, moved, tolerance, held=held)
    return fit.paths, error


def path_table(
    problem: Problem, paths: Sequence[Path], errors: Sequence[FloatArray], radius_m: float
) -> PathTable:
    """The paths, strongest first."""
    points, scan = problem.array.points, problem.scan
    delay, azimuth, level, nearness = np.reshape([path.place for path in paths], (-1, 4)).T
    error = np.reshape(errors, (-1, UNKNOWNS))
    # A path at zero delay may be estimated just below it, and must not jump to the alias limit.
    wraps = np.floor((delay + np.clip(5 * error[:, 2], 0.05, 0.5)) / points)
    delay = delay - wraps * points
    turns = problem.array.carrier * delay + wraps * (points - 1) / 2
    amplitude = np.array([path.amplitude for path in paths], complex) * np.exp(2j * np.pi * turns)
    level = level * scan.geometry.radius_m / radius_m
    nearness = np.maximum(nearness, 0) * scan.geometry.radius_m / radius_m
    steepest, flattest = (
        np.arccos(np.clip(np.minimum(level, 1) + s * error[:, 4], 0, 1)) for s in (-1, 1)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        distance_m = scan.geometry.radius_m / nearness
        distance_std_m = np.where(nearness > 0, distance_m * error[:, 5] / nearness, np.nan)
    return PathTable(
        delay_s=delay * problem.cell_s,
        amplitude=amplitude * problem.unit,
        azimuth_rad=azimuth,
        elevation_rad=np.arccos(np.minimum(level, 1)),
        distance_m=distance_m,
        position=np.array(scan.position.name),
        band=np.array(scan.band),
        delay_std_s=error[:, 2] * problem.cell_s,
        azimuth_std_rad=np.minimum(error[:, 3], np.pi),
        elevation_std_rad=(steepest - flattest) / np.where(flattest > 0, 2, 1),
        distance_std_m=distance_std_m,
        power_std_db=error[:, 0] * 20 / np.log(10),
        visibility=np.array([1.0 if p.shadow is None else np.mean(p.shadow > 0.5) for p in paths]),
    ).strongest_first()
