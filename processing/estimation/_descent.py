"""Levenberg-Marquardt descent, shared by the horn and delay-only estimators."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from chansounder._arrays import FloatArray

_MOST_DAMPING = 1e4


class _Costed(Protocol):
    @property
    def cost(self) -> float: ...


Point = TypeVar("Point", bound=_Costed)


def descend(
    start: Point,
    linearise: Callable[[Point], Callable[[float], Point]],
    tolerance: float,
    iterations: int,
) -> Point:
    """Step downhill until a step gains less than `tolerance`.

    `linearise` gives, for a point, the function from a damping to the next point.
    """
    point, damping = start, 1e-4
    for _ in range(iterations):
        step = linearise(point)
        while not (trial := step(damping)).cost <= point.cost:
            damping = max(10 * damping, 1e-4)
            if damping > _MOST_DAMPING or trial.cost - point.cost < tolerance / 10:
                return point
        gain, point, damping = point.cost - trial.cost, trial, damping / 10
        if gain < tolerance:
            break
    return point


def solve_damped(curvature: FloatArray, slope: FloatArray, damping: float) -> FloatArray:
    """Solve (H + damping diag(H)) x = slope, for parameters of any scale."""
    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), 1e-300))
    balanced = curvature * scale * scale[:, None] + (damping + 1e-12) * np.eye(len(scale))
    return (scale * np.linalg.solve(balanced, (slope.T * scale).T).T).T


def inverse(curvature: FloatArray) -> FloatArray:
    """The inverse, with huge variances in place of a failure where it is singular."""
    return solve_damped(curvature, np.eye(len(curvature)), 0.0)
