"""Placing an antenna so that no ray meets an edge or a corner exactly."""

import random
from dataclasses import dataclass

import numpy as np

from chansounder._internal import BoolArray, FloatArray
from chansounder.processing.raytracing._mesh import Mesh
from chansounder.processing.raytracing._room import FARTHEST_M
from chansounder.processing.raytracing._vectors import unit

# Far above rounding error, and far below any wavelength.
_SHIFT_M = 1e-6
_MOUNTED_M = 1e-9


@dataclass(frozen=True, eq=False)
class Site:
    """Where an antenna stands."""

    exact_m: FloatArray
    shifted_m: FloatArray
    """Decides which paths exist. In a symmetric room, ties would double some and lose others."""
    mounted_on: BoolArray
    """The facets in whose plane it lies, which therefore hold no image of it."""


def place(mesh: Mesh, point_m: tuple[float, float, float]) -> Site:
    """The shift depends on the point alone, so that swapping the ends changes no decision."""
    exact = np.array(point_m, dtype=float) + 0.0
    draw = random.Random(exact.tobytes())
    shift = unit(np.array([draw.gauss(0, 1) for _ in range(3)]))
    clearance = np.abs(mesh.heights(exact))
    level = clearance < _MOUNTED_M
    touched = np.flatnonzero(level)
    touched = touched[mesh.contains(touched, np.tile(exact, (len(touched), 1)), _MOUNTED_M)]
    # Walls have the last word, or the underside of a box would push the antenna through the floor.
    for facet in touched[np.argsort(~mesh.solid[touched], kind="stable")].tolist():
        side = _open_side(mesh, facet, exact)
        shift += side * (draw.uniform(0.5, 1) - shift @ side)
    size_m = min(_SHIFT_M, clearance[~level].min(initial=np.inf) / 2)
    return Site(exact, exact + size_m * unit(shift), level & bool(len(touched)))


def _open_side(mesh: Mesh, facet: int, point_m: FloatArray) -> FloatArray:
    """The normal on the side with more room before the next surface; the outdoors has none."""
    normal = mesh.normal[facet]
    if mesh.solid[facet]:
        return normal
    sides = np.array([normal, -normal] if normal[2] >= 0 else [-normal, normal])
    start = point_m + 1e-3 * unit(mesh.corners[facet].mean(axis=0) - point_m)
    hits = mesh.crossings(start + _SHIFT_M * sides, start + 4 * FARTHEST_M * sides)
    room = [min(hits.fraction[hits.segment == side], default=0.0) for side in (0, 1)]
    return sides[np.argmax(room)]
