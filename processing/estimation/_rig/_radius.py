"""Refining a circular array's radius.

A larger circle seeing every path at a steeper elevation gives exactly the same data, so the radius
follows only from one path whose elevation is known.
"""

from dataclasses import replace

import numpy as np

from chansounder import SPEED_OF_LIGHT, Position
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._conclude import FittedPath, conclude
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import COS_ELEVATION, Steering

# How far the direct path's length may differ from the distance between the stated positions.
_SURVEY_ERROR_M = 0.3
# A weaker path than this may be misplaced by more than its standard error says.
_REFERENCE_SHARE = 0.05


def refine_radius(
    position: Position, residual: Residual, background: Background
) -> tuple[float | None, str]:
    """Move the paths to the radius that they show, if any. Returns it, and a note on its basis."""
    steering, findings = residual.steering, conclude(residual, background, physical=False)
    if not findings:
        return None, "The radius was not refined, because no path was found."
    strongest = max(findings, key=lambda finding: finding.path.energy).path
    length_m = strongest.delay * steering.band.cell_s * SPEED_OF_LIGHT
    scale = _cos_elevation(max(findings, key=lambda finding: _cos_elevation(finding, 3)), 0)
    basis = "taking the flattest path as horizontal"
    if position.tx_m and position.rx_m and position.distance_m:
        cos_elevation = (
            np.hypot(*np.subtract(position.tx_m, position.rx_m)[:2]) / position.distance_m
        )
        if abs(length_m - position.distance_m) < _SURVEY_ERROR_M and cos_elevation > 0.5:
            scale = max(strongest.parameters[COS_ELEVATION] / cos_elevation, _least_scale(findings))
            basis = "from the direct path's elevation between the stated positions"
    if abs(scale - 1) > 0.99 * (most := steering.highest[0] - 1):
        return None, f"The radius was not refined: {basis}, it is off by over {most:.0%}."
    _rescale(residual, scale)
    radius_m = float(residual.steering.ends[0].size_m)
    return radius_m, f"The radius was refined to {radius_m:.5f} m, {basis}."


def radius_notes(steering: Steering, findings: list[FittedPath]) -> list[str]:
    """A warning, if some path needs a larger radius than the stated one."""
    scale, radius_m = _least_scale(findings), steering.ends[0].size_m
    if scale < 1.001:
        return []
    return [
        f"The radius is at least {scale * radius_m:.4f} m, not {radius_m:g} m, so the elevations "
        "are too low. Correct the radius, or have it refined."
    ]


def _cos_elevation(finding: FittedPath, sigmas: float) -> float:
    """The path's cos(elevation), less this many standard errors."""
    return float(
        finding.path.parameters[COS_ELEVATION] - sigmas * finding.errors[1 + COS_ELEVATION]
    )


def _least_scale(findings: list[FittedPath]) -> float:
    """The least true radius, as a multiple of the stated one, that the paths allow."""
    least = _REFERENCE_SHARE * sum(finding.path.energy for finding in findings)
    return max((_cos_elevation(f, 4) for f in findings if f.path.energy > least), default=0.0)


def _rescale(residual: Residual, scale: float) -> None:
    """Describe the same waves on a circle `scale` times as large."""
    old, steering = residual.paths, residual.steering
    end = steering.ends[0].moved(steering.ends[0].end.position_m * scale)
    residual.steering = larger = steering.with_end(0, replace(end, size_m=end.size_m * scale))
    for path in old:
        delay, azimuth, cos_elevation, curvature = path.parameters
        stretch = np.sqrt(1 + curvature**2 * (1 - scale**2))
        delay += steering.radius * curvature * (1 - scale**2) / (1 + stretch)
        moved = np.array(
            [delay, azimuth, cos_elevation / (scale * stretch), curvature * scale / stretch]
        )
        new = larger.path(moved, path)
        amplitude = path.amplitude * complex(np.vdot(new.weights, path.weights) / new.energy)
        residual.replace([path], [larger.path(moved, replace(path, amplitude=amplitude))])
