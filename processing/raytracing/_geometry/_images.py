"""The image method: an antenna's mirror images, and the rays that lead from them to a point."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray
from chansounder.processing.raytracing._geometry._mesh import TOUCHING_M, Mesh
from chansounder.processing.raytracing._scene._room import FARTHEST_M
from chansounder.processing.raytracing._vectors import blocks, cross, dot, mirror, unit

# Far above rounding error, and far below any wavelength.
_SHIFT_M = 1e-6
_MOUNTED_M = 1e-9
MOST_IMAGES = 1_000_000
MOST_TRIALS = 50_000_000
"""Images of one order times facets."""
# Small enough to stay in the processor's cache.
_TRIALS_AT_ONCE = 20_000
_SLACK_M = 1e-9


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
    near_m, far_m = start + _SHIFT_M * sides, start + 4 * FARTHEST_M * sides
    segment, _, fraction, _ = mesh.crossings(near_m, far_m)
    room = [min(fraction[segment == side], default=0.0) for side in (0, 1)]
    return sides[np.argmax(room)]


class Batch:
    """A dataclass of arrays that each have a row for every image, edge, ray or path."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Images(Batch):
    """All images of one order K that might be seen from somewhere."""

    facets: IntArray
    """(N, K): the mirrors, in the order in which a ray meets them."""
    chain_m: FloatArray
    """(N, K + 1, 3): the antenna, then its image after each mirror."""
    beam: FloatArray
    """(N, 5, 4): planes that bound what each image shines on, as normal and minus offset."""

    def may_reach(self, shapes_m: FloatArray) -> BoolArray:
        """Images by shapes: false where a (corners, 3) shape is wholly outside the beam."""
        corners = np.concatenate([shapes_m, np.ones((*shapes_m.shape[:2], 1))], axis=2)
        beam = self.beam.transpose(1, 0, 2)[:, None]
        reached = np.empty((len(self), len(corners)), bool)
        for block in blocks(*reached.shape, _TRIALS_AT_ONCE):
            inside = beam[:, :, block] @ corners.transpose(1, 2, 0) > -_SLACK_M
            reached[block] = inside.any(axis=1).all(axis=0)
        return reached


@dataclass(frozen=True, eq=False)
class Rays(Batch):
    """Rays from one antenna by up to K mirrors. Shorter ones end in segments of no length."""

    facets: IntArray
    """(N, K), padded with -1."""
    points_m: FloatArray
    """(N, K + 2, 3): the antenna, the reflection points, and the target."""
    directions: FloatArray
    """(N, K + 1, 3)."""

    def reversed(self) -> "Rays":
        """The same rays from the target's end. They must hold no padding."""
        return Rays(self.facets[:, ::-1], self.points_m[:, ::-1], -self.directions[:, ::-1])

    @staticmethod
    def join(parts: Sequence["Rays"]) -> "Rays":
        order = max(part.facets.shape[1] for part in parts)
        facets = [np.hstack([p.facets, np.full((len(p), order), -1)])[:, :order] for p in parts]
        points = [part.points_m.take(range(order + 2), axis=1, mode="clip") for part in parts]
        directions = [part.directions.take(range(order + 1), axis=1, mode="clip") for part in parts]
        return Rays(np.concatenate(facets), np.concatenate(points), np.concatenate(directions))


def mirror_images(mesh: Mesh, site: Site, order: int) -> list[Images]:
    """The images of each order from 0 up."""
    levels = [Images(np.empty((1, 0), int), site.shifted_m[None, None], np.zeros((1, 5, 4)))]
    for _ in range(order):
        last = levels[-1]
        parent, facet = _next_mirrors(mesh, last, site)
        image = mirror(last.chain_m[parent, -1], mesh.normal[facet], mesh.offset[facet])
        facets = np.column_stack([last.facets[parent], facet])
        chain = np.concatenate([last.chain_m[parent], image[:, None]], axis=1)
        # The beam is the pyramid from each image through its mirror, cut off at the mirror.
        spokes = mesh.corners[facet].transpose(1, 0, 2) - image
        beam = np.empty((5, len(facet), 4))
        beam[:4, :, :3] = unit(cross(spokes, np.roll(spokes, -1, axis=0)))
        beam[:4, :, 3] = -dot(beam[:4, :, :3], image)
        beam[4] = np.column_stack([mesh.normal[facet], -mesh.offset[facet]])
        beam *= -np.sign(mesh.height(facet, image))[:, None]
        levels.append(Images(facets, chain, beam.transpose(1, 0, 2)))
    return levels


def follow(
    mesh: Mesh, images: Images, rows: IntArray, targets_m: FloatArray
) -> tuple[Rays, IntArray]:
    """The rays from these images to their targets that meet every mirror, and which they are."""
    kept = np.arange(len(rows))
    points, directions = targets_m[:, None], np.empty((len(rows), 0, 3))
    for depth in range(images.facets.shape[1], 0, -1):
        facet, image = images.facets[rows, depth - 1], images.chain_m[rows, depth]
        target, leaving = points[:, 0], unit(points[:, 0] - image)
        near, far = mesh.height(facet, target), mesh.height(facet, image)
        # An edge in a mirror's own plane is not lit by it; two reflections may be as close as any.
        least_m = TOUCHING_M if points.shape[1] == 1 else 0.0
        valid = (near * far < 0) & (np.abs(near) > least_m)
        point = target + (near / np.where(valid, near - far, 1))[:, None] * (image - target)
        hit = np.flatnonzero(valid & mesh.contains(facet, point, 0.0))
        hit = hit[~mesh.is_covered(facet[hit], point[hit], -leaving[hit])]
        points = np.concatenate([point[hit, None], points[hit]], axis=1)
        directions = np.concatenate([leaving[hit, None], directions[hit]], axis=1)
        rows, kept = rows[hit], kept[hit]
    antenna = images.chain_m[rows, :1]
    directions = np.concatenate([unit(points[:, :1] - antenna), directions], axis=1)
    return Rays(images.facets[rows], np.concatenate([antenna, points], axis=1), directions), kept


def _next_mirrors(mesh: Mesh, images: Images, site: Site) -> tuple[IntArray, IntArray]:
    """The pairs of image and facet that can give a further reflection."""
    order = images.facets.shape[1]
    pairs, count = [np.empty((0, 2), int)], 0
    for rows in blocks(len(images), len(mesh), _TRIALS_AT_ONCE):
        heights = mesh.heights(images.chain_m[rows, -1])
        front, back = heights > 0, (heights < 0) & ~mesh.solid
        if order == 0:
            possible = (front | back) & ~site.mounted_on
        else:
            last = images.facets[rows, -1]
            possible = (front & mesh.has_front[:, last].T) | (back & mesh.has_back[:, last].T)
            lit_in_front = mesh.height(last, images.chain_m[rows, -1])[:, None] < 0
            possible &= np.where(lit_in_front, mesh.has_front[last], mesh.has_back[last])
            possible &= images[rows].may_reach(mesh.corners)
        pairs.append(np.argwhere(possible) + np.array([rows.start, 0]))
        count += len(pairs[-1])
        if count > MOST_IMAGES or len(images) * len(mesh) > MOST_TRIALS:
            raise InputError(
                f"The room's {len(mesh)} facets give too many mirror images beyond {order} "
                f"reflections. Set max_reflections = {order}, or leave out small details."
            )
    parent, facet = np.concatenate(pairs).T
    return parent, facet
