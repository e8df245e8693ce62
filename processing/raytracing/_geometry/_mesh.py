"""A room's facets as arrays, and the questions that rays ask of them."""

from collections.abc import Sequence

import numpy as np

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray
from chansounder.processing.raytracing._scene._room import Surface
from chansounder.processing.raytracing._vectors import area_vectors, blocks, cross, dot, unit

TOUCHING_M = 1e-10
"""A point this close to a plane lies in it."""

# Above the antennas' shift, so that no ray slips through the seam between two facets.
_GRAZING_M = 1e-5
# These two bound the memory.
_PAIRS_AT_ONCE = 500_000
_MOST_PAIRS = 1_000_000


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
        self.has_front, self.has_back = np.zeros((2, len(self), len(self)), bool)
        """[i, j]: whether part of facet j lies in front of, or behind, the plane of facet i."""
        for rows in blocks(len(self), len(self), _PAIRS_AT_ONCE):
            heights = self.normal[rows] @ self.corners.transpose(1, 2, 0) - self.offset[rows, None]
            self.has_front[rows] = heights.max(axis=0) > TOUCHING_M
            self.has_back[rows] = heights.min(axis=0) < -TOUCHING_M
        low, high = self.corners.min(axis=1), self.corners.max(axis=1)
        limits = np.hstack([low, -high]).T - _GRAZING_M
        self._limits = np.sort(limits, axis=1)
        steps = np.insert(self._limits, 0, -np.inf, axis=1)
        self._below = [np.packbits(limits[k] <= steps[k, :, None], axis=1) for k in range(6)]
        neighbours = self._overlapping(low, high)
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
        for block in blocks(len(doubtful), len(self), _PAIRS_AT_ONCE):
            rows = doubtful[block]
            around = self._overlapping(points_m[rows], points_m[rows])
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
        for rows in blocks(len(low), len(self), _PAIRS_AT_ONCE):
            meet = self._overlapping(low[rows], high[rows])
            pairs.append(np.flatnonzero(meet) + rows.start * len(self))
            count += len(pairs[-1])
            _refuse_a_pile(count)
        return np.divmod(np.concatenate(pairs), max(1, len(self)))

    def crossings(self, starts_m: FloatArray, ends_m: FloatArray) -> list[np.ndarray]:
        """Where segments pass through facets: each time's segment, facet, fraction and point.

        The fraction runs from 0 to 1 along the segment. Touching with an end does not count.
        """
        parts = []
        for rows in blocks(max(1, len(starts_m)), len(self), _PAIRS_AT_ONCE):
            row, facet = self.near(starts_m[rows], ends_m[rows])
            row += rows.start
            start, end = starts_m.take(row, axis=0), ends_m.take(row, axis=0)
            before, after = self.height(facet, start), self.height(facet, end)
            with np.errstate(divide="ignore", invalid="ignore"):
                fraction = before / (before - after)
                point = start + fraction[:, None] * (end - start)
                through = (before * after < 0) & (np.minimum(abs(before), abs(after)) > TOUCHING_M)
                hit = np.flatnonzero(through & self.contains(facet, point, self._rim_m))
            covered = self.is_covered(facet[hit], point[hit], margin_m=self._rim_m)
            hit = hit[self.solid[facet[hit]] | ~covered]
            parts.append((row[hit], facet[hit], fraction[hit], point[hit]))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _overlapping(self, low: FloatArray, high: FloatArray) -> BoolArray:
        """Boxes by the facets whose bounding boxes they meet, by six look-ups in tables of bits."""
        tables = zip(self._below, self._limits, [*high.T, *-low.T], strict=True)
        bits = [below.take(steps.searchsorted(x, "right"), axis=0) for below, steps, x in tables]
        return np.unpackbits(np.bitwise_and.reduce(bits), axis=1, count=len(self)).view(bool)


def _refuse_a_pile(pairs: int) -> None:
    if pairs > _MOST_PAIRS:
        raise InputError(
            "Too many of the room's facets lie across one another. Remove repeated surfaces, or "
            "give round shapes fewer corners."
        )
