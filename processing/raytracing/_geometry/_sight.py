"""What rays can get past, and shooting them to learn which mirrors follow one another.

Embree works in single precision, so it only ever proposes: the mesh decides.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from chansounder._internal import FloatArray, IntArray, unit_vectors
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._vectors import blocks, dot, mirror, unit

# Among fewer planes, the mesh alone finds the blocked rays sooner. In a city it is far slower.
_MANY_PLANES = 150
_RAYS_AT_ONCE = 50_000
# Each round is aimed by those before it. More than four find no more.
_ROUNDS = 4


def _key(before: IntArray, plane: IntArray) -> IntArray:
    """Stands for a sequence of mirrors. Its base is above any number of planes; it may overflow."""
    return before * 1_000_003 + plane + 1


class Sight:
    """A mesh, with what passing each facet costs of a ray's `most` passages."""

    def __init__(self, mesh: Mesh, cost: FloatArray, most: int) -> None:
        self.mesh, self.cost, self.most = mesh, cost, most
        windowed = np.isin(mesh.plane, mesh.plane[mesh.replaces & np.isfinite(cost)])
        self._stops = np.isinf(cost) & (mesh.solid | ~windowed)
        points_m = mesh.corners.reshape(-1, 3)
        self._centre_m = points_m.mean(axis=0) if len(mesh) else np.zeros(3)
        self._reach_m = 4 * abs(points_m - self._centre_m).max(initial=1.0)
        # Some steps of single precision, by which a ray starts clear of the wall that it leaves.
        self._clear_m = 2e-7 * self._reach_m

    @cached_property
    def _embree(self) -> tuple[Any, IntArray] | None:
        """The scene and each triangle's facet; None on a platform that embreex has no wheel for."""
        try:
            from embreex.mesh_construction import TriangleMesh
            from embreex.rtcore_scene import EmbreeScene
        except ImportError:
            return None
        halves = self.mesh.corners[:, [[0, 1, 2], [0, 2, 3]]] - self._centre_m
        facet, half = np.nonzero(np.any(halves[:, :, 1] != halves[:, :, 2], axis=2))
        scene = EmbreeScene()
        TriangleMesh(scene, halves[facet, half].astype(np.float32))
        return scene, np.append(facet, -1)

    def _first_hits(self, starts_m: FloatArray, directions: FloatArray) -> IntArray:
        """The facet that each ray meets first, or -1."""
        if self._embree:
            scene, facet = self._embree
            origins = (starts_m - self._centre_m).astype(np.float32)
            return facet[scene.run(origins, directions.astype(np.float32))]
        reach_m = self._reach_m + 2 * abs(starts_m - self._centre_m).max(initial=0)
        ray, facet, fraction, _ = self.mesh.crossings(starts_m, starts_m + reach_m * directions)
        order, first = np.argsort(fraction), np.full(len(starts_m), -1)
        hit, nearest = np.unique(ray[order], return_index=True)
        first[hit] = facet[order[nearest]]
        return first

    def may_pass(self, points_m: FloatArray) -> IntArray:
        """Those of the (N, points, 3) rays that a quick look does not find to be stopped."""
        rows, mesh = np.arange(len(points_m)), self.mesh
        if len(mesh) < _MANY_PLANES or not self._stops.any() or not self._embree:
            return rows
        for leg in range(points_m.shape[1] - 1, 0, -1):
            start, end = points_m[rows, leg], points_m[rows, leg - 1]
            direction = unit(end - start)
            facet = self._first_hits(start + 10 * self._clear_m * direction, direction)
            through, _, point = mesh.pierce(mesh.plane[facet], start, end)
            rows = rows[~(through & self._stops[facet] & mesh.contains(facet, point, 0.0))]
        return rows

    def shoot(self, source_m: FloatArray, count: int, order: int) -> list[IntArray]:
        """For each order from 1, the sequences of mirrors that the rays meet, as (2, N) pairs.

        A pair is a sequence of the order before, and the plane that follows it.
        """
        draw, each = np.random.default_rng(0), count // _ROUNDS
        directions, hits = self._aim(source_m, each, draw), [np.empty((3, 0), int)] * order
        for first in range(0, _ROUNDS * each, each):
            found = self._bounce(source_m, directions, first, draw)
            hits = [np.hstack([earlier, next(found)]) for earlier in hits]
            # Where sequences are met by only a few rays, others are still to be found.
            rarity = np.full(len(directions), 1 / count)
            for ray, before, plane in hits:
                key = _key(before, plane)
                _, sequence, rays = np.unique(key, return_inverse=True, return_counts=True)
                rarity += np.bincount(ray, 1 / rays[sequence] ** 2, len(rarity))
            near = rarity.cumsum().searchsorted((np.arange(each) + 0.5) / each * rarity.sum())
            jitter = draw.normal(0, np.sqrt(4 * np.pi / each), (each, 3))  # The lattice's step.
            directions = np.concatenate([directions, unit(directions[near] + jitter)])
        known, pairs = np.zeros(1, int), []
        for _, before, plane in hits:
            keys, row = np.unique(_key(before, plane), return_index=True)
            pairs.append(np.array([known.searchsorted(before[row]), plane[row]]))
            known = keys
        return pairs

    def _bounce(
        self, source_m: FloatArray, directions: FloatArray, first: int, draw: np.random.Generator
    ) -> Iterator[IntArray]:
        """Order by order, from the `first` ray on: each hit's ray, key so far, and plane."""
        mesh, launch, direction = self.mesh, np.arange(first, len(directions)), directions[first:]
        count = len(launch)
        start, key, passed = np.tile(source_m, (count, 1)), np.zeros(count, int), np.zeros(count)
        while True:
            hits = zip(*self._hits(start, direction, passed), strict=True)
            ray, plane, start, passed = map(np.concatenate, hits)
            yield np.array([launch[ray], key[ray], plane])
            # Rays multiply at walls that they also pass; those that have passed most are dropped.
            if len(ray) > count:
                kept = np.sort(np.argpartition(passed + 2 * draw.random(len(ray)), count)[:count])
                ray, plane, start, passed = ray[kept], plane[kept], start[kept], passed[kept]
            normal, clear_m = mesh.normal.take(plane, axis=0), self._clear_m + mesh.rough_m[plane]
            direction = mirror(direction.take(ray, axis=0), normal)
            start = start + (clear_m * np.sign(dot(direction, normal)))[:, None] * normal
            launch, key = launch[ray], _key(key[ray], plane)

    def _aim(self, source_m: FloatArray, count: int, draw: np.random.Generator) -> FloatArray:
        """Three in four lie evenly on a Fibonacci lattice. The rest seek out small planes."""
        step = np.arange(count - count // 4)
        even = unit_vectors(step * np.pi * (3 - 5**0.5), np.arcsin((2 * step + 1) / len(step) - 1))
        plane = np.linspace(0, len(self.mesh), count // 4, endpoint=False).astype(int)
        corner, first, _, second = self.mesh.outline[plane].transpose(1, 0, 2)
        u, v = draw.random((2, len(plane), 1))
        aimed = corner + u * (first - corner) + v * (second - corner) - source_m
        return np.concatenate([even, unit(aimed)])

    def _hits(
        self, starts_m: FloatArray, directions: FloatArray, passages: FloatArray
    ) -> Iterator[tuple[IntArray, IntArray, FloatArray, FloatArray]]:
        """The rays, planes, points and passages so far of the hits, until the rays are stopped."""
        for rows in blocks(max(1, len(starts_m)), 1, _RAYS_AT_ONCE):
            ray, start, passed = np.arange(len(starts_m))[rows], starts_m[rows], passages[rows]
            while True:
                facet = self._first_hits(start, directions[ray])
                plane, direction = self.mesh.plane[facet], directions[ray]
                normal = self.mesh.normal.take(plane, axis=0)
                slope = dot(normal, direction)
                hit = (facet >= 0) & (slope != 0)
                away_m = self.mesh.height(plane, start) / np.where(hit, slope, 1)
                start = start - away_m[:, None] * direction
                yield ray[hit], plane[hit], start[hit], passed[hit]
                passed = passed + np.minimum(self.cost[facet], 1)
                on = np.flatnonzero(hit & ~self._stops[facet] & (passed <= self.most))
                if not len(on):
                    break
                beyond_m = (self._clear_m + self.mesh.rough_m[plane[on]]) * np.sign(slope[on])
                ray, passed, start = ray[on], passed[on], start[on] + beyond_m[:, None] * normal[on]
