"""From the estimator's own units to a path table."""

import numpy as np

from chansounder import PathTable
from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Path
from chansounder.processing.estimation._uca._kernels import UNKNOWNS
from chansounder.processing.estimation._uca._problem import Problem


def path_table(problem: Problem, errors: dict[Path, FloatArray], radius_m: float) -> PathTable:
    """The paths, strongest first, given each one's standard errors by unknown."""
    points, scan, paths = problem.array.points, problem.scan, list(errors)
    delay, azimuth, level, nearness = np.reshape([path.place for path in paths], (-1, 4)).T
    error = np.reshape(list(errors.values()), (-1, UNKNOWNS))
    # A path at zero delay may be estimated just below it, and must not jump to the alias limit.
    wraps = np.floor((delay + np.clip(5 * error[:, 2], 0.05, 0.5)) / points)
    delay = delay - wraps * points
    turns = problem.array.carrier * delay + wraps * (points - 1) / 2
    amplitude = np.array([path.amplitude for path in paths], complex) * np.exp(2j * np.pi * turns)
    level = np.minimum(level, 1)
    steepest, flattest = np.arccos(np.clip([level - error[:, 4], level + error[:, 4]], 0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        distance_m = np.where(nearness > 0, radius_m / nearness, np.inf)
        distance_std_m = np.where(nearness > 0, distance_m * error[:, 5] / nearness, np.nan)
    return PathTable(
        delay_s=delay * problem.cell_s,
        amplitude=amplitude * problem.unit,
        azimuth_rad=azimuth,
        elevation_rad=np.arccos(level),
        distance_m=distance_m,
        position=np.array(scan.position.name),
        band=np.array(scan.band),
        delay_std_s=error[:, 2] * problem.cell_s,
        azimuth_std_rad=np.minimum(error[:, 3], np.pi),
        elevation_std_rad=(steepest - flattest) / np.where(flattest > 0, 2, 1),
        distance_std_m=distance_std_m,
        power_std_db=error[:, 0] * 20 / np.log(10),
        visibility=np.array([path.visibility for path in paths]),
    ).strongest_first()
