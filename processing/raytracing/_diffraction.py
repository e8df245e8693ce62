"""Paths that bend at one edge, with reflections before or after it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray
from chansounder.processing.raytracing._arrivals import Arrivals, join_halves, turning_points
from chansounder.processing.raytracing._edges import find_wedges
from chansounder.processing.raytracing._images import (
    MOST_TRIALS,
    Images,
    Rays,
    follow,
    mirror_images,
)
from chansounder.processing.raytracing._mesh import Mesh
from chansounder.processing.raytracing._placement import Site
from chansounder.processing.raytracing._room import TraceSettings
from chansounder.processing.raytracing._utd import Incidence, diffraction_matrices
from chansounder.processing.raytracing._vectors import cross, dot, length, unit
from chansounder.processing.raytracing._walls import Walls
from chansounder.processing.raytracing._waves import Waves, propagate

# Bounds the memory, at some hundred bytes a candidate in each of several arrays.
_MOST_CANDIDATES = 1_000_000
# An L-shaped room with a pillar. Candidates grow as the planes to the power of the order.
_SIMPLE_PLANES, _SIMPLE_FACETS = 12, 100
_ON_EDGE_M = 1e-4
"""Ray optics has no answer for an antenna that sits on the edge itself."""


@dataclass(frozen=True, eq=False)
class _Lit:
    """Pairs of an image and an edge that it may shine on, sorted by edge."""

    images: Images
    image: IntArray
    edge: IntArray
    radius_m: FloatArray
    angle_rad: FloatArray
    height_m: FloatArray


class Diffraction:
    """Finds the diffracted paths between two antennas in one room."""

    def __init__(self, mesh: Mesh, walls: Walls, settings: TraceSettings) -> None:
        self._mesh, self._walls, self._settings = mesh, walls, settings
        self._order = min(_wanted_order(mesh, settings), settings.max_reflections)
        self._wedges = find_wedges(mesh)
        self._length_m = length(self._wedges.ends_m[:, 1] - self._wedges.ends_m[:, 0])
        self._lit = lru_cache(3)(self._light)

    def __call__(self, tx: Site, rx: Site) -> Arrivals:
        from_tx, from_rx, edges, angles = zip(
            *(
                self._connect(before, after)
                for used, before in enumerate(self._lit(tx))
                for after in self._lit(rx)[: self._order - used + 1]
            ),
            strict=True,
        )
        rays, settings = Rays.join(from_tx), self._settings
        tx_side = propagate(self._mesh, self._walls, rays, settings.tx_polarisation)
        rx_side = propagate(self._mesh, self._walls, Rays.join(from_rx), settings.rx_polarisation)
        clear = np.flatnonzero(tx_side.passages + rx_side.passages <= settings.max_penetrations)
        edge, tx_side, rx_side = np.concatenate(edges)[clear], tx_side[clear], rx_side[clear]
        gain = self._gain(edge, np.hstack(angles)[:, clear], tx_side, rx_side)
        turns = turning_points("D", self._wedges.faces[0, edge], rays.points_m[clear, -1])
        return join_halves(tx_side, rx_side, gain, turns)

    def _light(self, site: Site) -> list[_Lit]:
        found = []
        for order, images in enumerate(mirror_images(self._mesh, site, self._order)):
            if len(images) * len(self._wedges) > MOST_TRIALS:
                raise _too_many(order)
            edge, image = np.nonzero(images.may_reach(self._wedges.ends_m).T)
            if len(edge) > _MOST_CANDIDATES:
                raise _too_many(order)
            place = self._wedges.cylindrical(edge, images.chain_m[image, -1])
            in_air = (place[0] > _ON_EDGE_M) & (place[1] < self._wedges.opening_rad[edge])
            found.append(_Lit(images, image[in_air], edge[in_air], *place[:, in_air]))
        return found

    def _connect(self, before: _Lit, after: _Lit) -> tuple[Rays, Rays, IntArray, FloatArray]:
        """The rays from both antennas to the point of each edge that makes the path shortest."""
        first = np.searchsorted(after.edge, before.edge)
        counts = np.searchsorted(after.edge, before.edge, "right") - first
        if counts.sum() > _MOST_CANDIDATES:
            raise _too_many(self._order)
        a = np.repeat(np.arange(len(counts)), counts)
        b = np.arange(len(a)) + np.repeat(first + counts - np.cumsum(counts), counts)
        share = before.radius_m[a] / (before.radius_m[a] + after.radius_m[b])
        height = before.height_m[a] + share * (after.height_m[b] - before.height_m[a])
        within = (height >= 0) & (height < self._length_m[before.edge[a]])
        a, b, height = a[within], b[within], height[within]
        edge = before.edge[a]
        point = self._wedges.ends_m[edge, 0] + height[:, None] * self._wedges.frame[edge, 2]
        from_tx, tx_side = follow(self._mesh, before.images, before.image[a], point)
        from_rx, rx_side = follow(self._mesh, after.images, after.image[b[tx_side]], point[tx_side])
        kept = tx_side[rx_side]
        angles = np.array([before.angle_rad[a[kept]], after.angle_rad[b[kept]]])
        return from_tx[rx_side], from_rx, edge[kept], angles

    def _gain(
        self, edge: IntArray, angles_rad: FloatArray, tx_side: Waves, rx_side: Waves
    ) -> np.ndarray:
        along = self._wedges.frame[edge, 2]
        skew = dot(tx_side.arriving, along)
        product, total = tx_side.length_m * rx_side.length_m, tx_side.length_m + rx_side.length_m
        incidence = Incidence(
            faces=self._wedges.faces[:, edge],
            opening_rad=self._wedges.opening_rad[edge],
            source_rad=angles_rad[0],
            observer_rad=angles_rad[1],
            skew_cosine=skew,
            distance_m=product / total * (1 - skew**2),
        )
        incident = _soft_and_hard(tx_side.field, tx_side.arriving, along)
        received = _soft_and_hard(rx_side.field, -rx_side.arriving, along)
        matrices = diffraction_matrices(self._walls, incidence)
        return np.einsum("in,nij,jn->n", received, matrices, incident) / np.sqrt(product * total)


def _wanted_order(mesh: Mesh, settings: TraceSettings) -> int:
    """Smoothing every reflected path's shadow is cheap among a few walls, and slow in furniture."""
    if settings.reflections_with_diffraction is not None:
        return settings.reflections_with_diffraction
    if len(mesh) > _SIMPLE_FACETS:
        return 1
    planes = np.unique(mesh.has_front | mesh.has_back, axis=0)
    return 3 if len(planes) <= _SIMPLE_PLANES else 1


def _soft_and_hard(field: np.ndarray, direction: FloatArray, along: FloatArray) -> np.ndarray:
    hard = unit(cross(along, direction))
    return np.array([dot(field, cross(hard, direction)), dot(field, hard)])


def _too_many(order: int) -> InputError:
    return InputError(
        f"The room's edges give too many diffracted paths with {order} reflections. "
        "Lower reflections_with_diffraction, or leave out small details."
    )
