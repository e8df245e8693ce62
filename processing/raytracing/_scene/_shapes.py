"""Boxes, polygons and triangles as convex facets of four corners. A triangle repeats its last."""

import numpy as np
from numpy.typing import ArrayLike

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._vectors import area_vectors

# Corners typed to the millimetre miss their plane by less.
_FLATNESS_M = 2e-3
_SMALLEST_AREA_M2 = 1e-10

BOX_SIDES = ("west", "east", "south", "north", "bottom", "top")
"""In the order of `box_facets`: low x, high x, low y, high y, low z, high z."""


def box_facets(origin_m: ArrayLike, size_m: ArrayLike, rotation_rad: float = 0.0) -> FloatArray:
    """The six sides, wound to face outwards, turned about the vertical through the origin."""
    sides = np.zeros((3, 2, 4, 3))
    for axis in range(3):
        square = np.roll([[0, 0, 0], [0, 1, 0], [0, 1, 1], [0, 0, 1]], axis, axis=1)
        sides[axis] = square[::-1], square + np.eye(3)[axis]
    cos, sin = np.cos(rotation_rad), np.sin(rotation_rad)
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return np.asarray(origin_m) + (sides.reshape(6, 4, 3) * np.asarray(size_m)) @ turn


def triangle_facets(triangles: FloatArray) -> FloatArray:
    """Facets from (N, 3, 3) corners, without the triangles of no area that CAD exports hold."""
    facets = triangles[:, [0, 1, 2, 2]]
    return facets[np.linalg.norm(area_vectors(facets), axis=1) > _SMALLEST_AREA_M2]


def polygon_facets(vertices_m: ArrayLike) -> FloatArray:
    """Facets that cover a flat polygon, which may be concave."""
    vertices = np.asarray(vertices_m, dtype=float)
    vertices = vertices[np.any(vertices != np.roll(vertices, 1, axis=0), axis=1)]
    if len(vertices) < 3:
        raise InputError("a polygon needs at least 3 different corners. Add some.")
    centred = vertices - vertices.mean(axis=0)
    axes = np.linalg.svd(centred, full_matrices=False)[2]
    height = centred @ axes[2]
    if np.max(np.abs(height)) > _FLATNESS_M:
        raise InputError(
            f"the corners lie up to {np.max(np.abs(height)):.3g} m off one plane. "
            "Correct them, or split the polygon."
        )
    vertices = vertices - np.outer(height, axes[2])
    flat = centred @ axes[0] + 1j * (centred @ axes[1])
    area = _cross(flat, np.roll(flat, -1)).sum() / 2
    left = _cross((np.roll(flat, -1) - flat)[:, None], flat - flat[:, None])
    straddles = left * np.roll(left, -1, axis=1) < -1e-12
    if abs(area) < _SMALLEST_AREA_M2 or np.any(straddles & straddles.T):
        raise InputError("the outline has no area or crosses itself. List the corners in order.")
    flat = flat if area > 0 else flat.conj()
    sides = np.roll(flat, -1) - flat
    if len(flat) == 4 and np.all(_cross(sides, np.roll(sides, -1)) > 0):
        return vertices[None]
    return triangle_facets(vertices[_clip_ears(flat)])


def _cross(first: np.ndarray, second: np.ndarray) -> FloatArray:
    """The cross product of plane vectors written as complex numbers."""
    return (np.conj(first) * second).imag


def _clip_ears(outline: np.ndarray) -> list[list[int]]:
    """Triangulate an anticlockwise outline."""
    left, triangles = list(range(len(outline))), []
    while len(left) > 2:
        for at in range(len(left)):
            ear = [left[at - 2], left[at - 1], left[at]]
            corners, others = outline[ear], outline[[k for k in left if k not in ear]]
            sides = np.roll(corners, -1) - corners
            inside = _cross(sides[:, None], others - corners[:, None]) > -_SMALLEST_AREA_M2
            turn = _cross(sides[0], sides[1])
            if abs(turn) < _SMALLEST_AREA_M2 or (turn > 0 and not inside.all(axis=0).any()):
                triangles.append(ear)
                del left[at - 1]
                break
        else:
            raise InputError("the outline touches itself. Split it into simple polygons.")
    return triangles
