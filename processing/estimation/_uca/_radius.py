"""Refining the radius.

A larger circle seeing every path at a steeper elevation gives exactly the same data, so the radius
follows only from one path whose elevation is known.
"""

from dataclasses import replace

import numpy as np

from chansounder import SPEED_OF_LIGHT
from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Path, as_complex
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._problem import RADIUS_RANGE, Problem
from chansounder.processing.estimation._uca._residual import Residual
from chansounder.processing.estimation._uca._settle import settle

# How far the direct path's length may differ from the distance between the stated positions.
_SURVEY_ERROR_M = 0.3
# A weaker path than this may be misplaced by more than its standard error says.
_WITNESS_SHARE = 0.05


def refine_radius(
    problem: Problem, residual: Residual, background: Background
) -> tuple[float | None, str]:
    """Move the paths to the radius that they show, if any. Returns it, and a note on its basis."""
    scale, note = _radius_scale(problem, settle(residual, background, physical=False))
    if scale is None:
        return None, note
    _rescale(residual, scale)
    return scale * problem.scan.geometry.radius_m, note


def radius_notes(radius_m: float, errors: dict[Path, FloatArray]) -> list[str]:
    """A warning, if some path needs a larger radius than the stated one."""
    scale = _least_scale(errors)
    if scale < 1.001:
        return []
    return [
        f"The radius is at least {scale * radius_m:.4f} m, not {radius_m:g} m, so the elevations "
        "are too low. Correct the radius, or have it refined."
    ]


def _least_scale(errors: dict[Path, FloatArray]) -> float:
    """The least true radius, as a multiple of the stated one, that the paths allow."""
    least = _WITNESS_SHARE * sum(path.energy for path in errors)
    levels = [path.place[2] - 4 * error[4] for path, error in errors.items() if path.energy > least]
    return max(levels, default=0.0)


def _radius_scale(problem: Problem, errors: dict[Path, FloatArray]) -> tuple[float | None, str]:
    """The true radius over the stated one, if the paths show it, and what that rests on."""
    position = problem.scan.position
    if not errors:
        return None, "The radius was not refined, because no path was found."
    strongest = max(errors, key=lambda path: path.energy)
    length_m = strongest.place[0] * problem.cell_s * SPEED_OF_LIGHT
    flattest = max(errors, key=lambda path: path.place[2] - 3 * errors[path][4])
    scale, basis = flattest.place[2], "taking the flattest path as horizontal"
    if position.tx_m and position.rx_m and position.distance_m:
        level = np.hypot(*np.subtract(position.tx_m, position.rx_m)[:2]) / position.distance_m
        if abs(length_m - position.distance_m) < _SURVEY_ERROR_M and level > 0.5:
            scale = max(strongest.place[2] / level, _least_scale(errors))
            basis = "from the direct path's elevation between the stated positions"
    if abs(scale - 1) > 0.99 * RADIUS_RANGE:
        return None, f"The radius was not refined: {basis}, it is off by over {RADIUS_RANGE:.0%}."
    radius_m = scale * problem.scan.geometry.radius_m
    return float(scale), f"The radius was refined to {radius_m:.5f} m, {basis}."


def _rescale(residual: Residual, scale: float) -> None:
    """Describe the same waves on a circle `scale` times as large."""
    old, radius = residual.paths, residual.array.radius
    residual.remove(old)
    residual.array = replace(residual.array, radius=radius * scale)
    for path in old:
        delay, azimuth, level, nearness = path.place
        stretch = np.sqrt(1 + nearness**2 * (1 - scale**2))
        delay += radius * nearness * (1 - scale**2) / (1 + stretch)
        place = np.array([delay, azimuth, level / (scale * stretch), nearness * scale / stretch])
        new = residual.array.path(place, like=path)
        wave = as_complex(new.track)
        amplitude = complex(np.vdot(wave, path.weights) / np.vdot(wave, wave))
        residual.add([replace(new, amplitude=amplitude)])
