"""A room's facets as arrays, and the questions that rays ask of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray
from chansounder.processing.raytracing._geometry._vectors import cross, dot, unit
from chansounder.processing.raytracing._scene._room import Surface
from chansounder.processing.raytracing._scene._shapes import area_vectors

TOUCHING_M = 1e-10
"""A point this close to a plane lies in it."""

# Above the antennas' shift, so that no ray slips through the seam between two facets.
_GRAZING_M = 1e-5
# These two bound the memory.
_PAIRS_AT_ONCE = 500_000
_MOST_PAIRS = 1_000_000


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where segments pass through facets."""

    segment: IntArray
    facet: IntArray
    fraction: FloatArray
    """How far along the segment, from 0 to 1."""
    point_m: FloatArray


class Mesh:
    """Facet i lies in the plane normal[i] . x = offset[i], inside its four rims."""

    def __init__(self, surfaces: Sequence[Surface], *, sharp_rims: bool = False) -> None:
        """A ray that just touches a rim counts as blocked, unless the rims are sharp.

        Diffraction needs them sharp, to agree with the geometry on which side of an edge a ray is.
        """
        self._rim_m = 1e-13 if sharp_rims else _GRAZING_M
        counts = [len(surface.facets_m) for surface in surfaces]
        self.corners = np.concatenate([np.empty((0, 4, 3)), *(s.facets_m for s in surfaces)])
        self.surface = np.repeat(np.arange(len(surfaces)), counts)
        self.solid = np.array([bool(s.solid) for s in surfaces], dtype=bool)[self.surface]
        self.normal = unit(area_vectors(self.corners))
        self.offset = dot(self.normal, self.corners[:, 0])
        sides = np.roll(self.corners, -1, axis=1) - self.corners
        self.rim_normal = unit(cross(self.normal[:, None], sides))
        self.rim_offset = dot(self.rim_normal, self.corners)
        self.has_front, self.has_back = self._sides_reached()
        """[i, j]: whether part of facet j lies in front of, or behind, the plane of facet i."""
        low, high = self.corners.min(axis=1), self.corners.max(axis=1)
        self._boxes = _BoxIndex(low - _GRAZING_M, high + _GRAZING_M)
        self._rows_at_once = _PAIRS_AT_ONCE // max(1, len(self))
        neighbours = self._boxes.overlapping(low, high)
        _refuse_a_pile(int(neighbours.sum()))
        self._covers = np.triu(neighbours & ~(self.has_front | self.has_back), 1)
        self._coverable = np.count_nonzero(self._covers, axis=1) > 0

    def __len__(self) -> int:
        return len(self.corners)

    def heights(self, points_m: FloatArray) -> FloatArray:
        """The signed distance of each point from each facet's plane."""
        return points_m @ self.normal.T - self.offset

    def height(self, facet: IntArray, points_m: FloatArray) -> FloatArray:
        """The signed distance of each point from its own facet's plane."""
        return dot(self.normal.take(facet, axis=0), points_m) - self.offset[facet]

    def contains(self, facet: IntArray, points_m: FloatArray, margin_m: float = 1e-13) -> BoolArray:
        """Whether each point, seen along the normal, lies within its facet."""
        inward = np.einsum("nij,nj->ni", self.rim_normal.take(facet, axis=0), points_m)
        within = inward >= self.rim_offset.take(facet, axis=0) - margin_m
        return within[:, 0] & within[:, 1] & within[:, 2] & within[:, 3]

    def is_covered(
        self,
        facet: IntArray,
        points_m: FloatArray,
        arriving: FloatArray | None = None,
        margin_m: float = 1e-13,
    ) -> BoolArray:
        """Whether a later facet in the same plane takes over there, as a window does from a wall.

        A solid's side covers only for rays `arriving` on its outside.
        """
        covered = np.zeros(len(facet), bool)
        doubtful = np.flatnonzero(self._coverable[facet])
        for first in range(0, len(doubtful), self._rows_at_once):
            rows = doubtful[first : first + self._rows_at_once]
            around = self._boxes.overlapping(points_m[rows], points_m[rows])
            at, later = np.divmod(np.flatnonzero(around & self._covers[facet[rows]]), len(self))
            row = rows[at]
            counts = ~self.solid[later]
            if arriving is not None:
                counts |= dot(arriving[row], self.normal[later]) < 0
            covered[row[counts & self.contains(later, points_m[row], margin_m)]] = True
        return covered

    def near(self, starts_m: FloatArray, ends_m: FloatArray) -> tuple[IntArray, IntArray]:
        """The pairs of segment and facet whose bounding boxes meet."""
        low, high = np.minimum(starts_m, ends_m), np.maximum(starts_m, ends_m)
        pairs, count = [np.empty(0, int)], 0
        for first in range(0, len(low), self._rows_at_once):
            rows = slice(first, first + self._rows_at_once)
            meet = self._boxes.overlapping(low[rows], high[rows])
            pairs.append(np.flatnonzero(meet) + first * len(self))
            count += len(pairs[-1])
            _refuse_a_pile(count)
        return np.divmod(np.concatenate(pairs), max(1, len(self)))

    def crossings(self, starts_m: FloatArray, ends_m: FloatArray) -> Crossings:
        """The facets that each segment passes through. Touching with an end does not count."""
        step = self._rows_at_once
        parts = [
            self._cross(starts_m[first : first + step], ends_m[first : first + step], first)
            for first in range(0, max(1, len(starts_m)), step)
        ]
        return Crossings(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _cross(self, starts: FloatArray, ends: FloatArray, first: int) -> tuple[np.ndarray, ...]:
        row, facet = self.near(starts, ends)
        start, end = starts.take(row, axis=0), ends.take(row, axis=0)
        before, after = self.height(facet, start), self.height(facet, end)
        with np.errstate(divide="ignore", invalid="ignore"):
            fraction = before / (before - after)
            point = start + fraction[:, None] * (end - start)
            through = (before * after < 0) & (np.minimum(abs(before), abs(after)) > TOUCHING_M)
            hit = np.flatnonzero(through & self.contains(facet, point, self._rim_m))
        covered = self.is_covered(facet[hit], point[hit], margin_m=self._rim_m)
        hit = hit[self.solid[facet[hit]] | ~covered]
        return row[hit] + first, facet[hit], fraction[hit], point[hit]

    def _sides_reached(self) -> tuple[BoolArray, BoolArray]:
        front, back = np.zeros((2, len(self), len(self)), bool)
        for first in range(0, len(self), 256):
            rows = slice(first, first + 256)
            heights = self.normal[rows] @ self.corners.transpose(1, 2, 0) - self.offset[rows, None]
            front[rows] = heights.max(axis=0) > TOUCHING_M
            back[rows] = heights.min(axis=0) < -TOUCHING_M
        return front, back


class _BoxIndex:
    """Finds the bounding boxes that overlap a query box, by six look-ups in tables of bits."""

    def __init__(self, low: FloatArray, high: FloatArray) -> None:
        self._count = len(low)
        limits = np.hstack([low, -high]).T
        self._sorted = np.sort(limits, axis=1)
        self._below = [
            np.packbits(limit <= np.append(-np.inf, steps)[:, None], axis=1)
            for limit, steps in zip(limits, self._sorted, strict=True)
        ]

    def overlapping(self, low: FloatArray, high: FloatArray) -> BoolArray:
        """Queries by boxes."""
        tables = zip(self._below, self._sorted, [*high.T, *-low.T], strict=True)
        bits = [below.take(steps.searchsorted(x, "right"), axis=0) for below, steps, x in tables]
        return np.unpackbits(np.bitwise_and.reduce(bits), axis=1, count=self._count).view(bool)


def _refuse_a_pile(pairs: int) -> None:
    if pairs > _MOST_PAIRS:
        raise InputError(
            "Too many of the room's facets lie across one another. Remove repeated surfaces, or "
            "give round shapes fewer corners."
        )
