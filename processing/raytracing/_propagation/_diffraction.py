"""Paths that bend at one edge, by the uniform theory of diffraction for a wedge of real walls.

The four terms are those of Kouyoumjian and Pathak (Proc. IEEE 62(11), 1974). Each is weighted by
the 2 x 2 matrix of the ray that appears or vanishes at its boundary, so the total field stays
continuous for lossy and translucent faces at any skew. The matrices are taken at the more grazing
of the two rays' angles, which keeps the result reciprocal.

Fields have a soft component, in the plane of ray and edge, and a hard one across it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import wofz

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.raytracing._geometry._edges import Wedges, find_wedges
from chansounder.processing.raytracing._geometry._images import (
    MOST_TRIALS,
    Images,
    Rays,
    Site,
    follow,
    mirror_images,
)
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import (
    Arrivals,
    events_at,
    join_halves,
    propagate,
)
from chansounder.processing.raytracing._vectors import cross, dot, length, unit

# Bounds the memory, at some hundred bytes a candidate in each of several arrays.
_MOST_CANDIDATES = 1_000_000
# An L-shaped room with a pillar. Candidates grow as the planes to the power of the order.
_SIMPLE_PLANES, _SIMPLE_FACETS = 12, 100
_ON_EDGE_M = 1e-4
"""Ray optics has no answer for an antenna that sits on the edge itself."""


def _diffraction_matrices(
    walls: Walls, wedges: Wedges, angles_rad: FloatArray, skew: FloatArray, distance_m: FloatArray
) -> ComplexArray:
    """(N, 2, 2) coefficients in sqrt(m), from incident to diffracted soft and hard fields.

    The angles of source and observer run from the first face. `skew` is the cosine of the angle
    between ray and edge, and `distance_m` the distance parameter L.
    """
    (source, observer), opening = angles_rad, wedges.opening_rad
    near, first = _face(walls, wedges.faces[:, 0], angles_rad, skew)
    # From the second face angles run the other way, as if the edge were turned over.
    far, second = _face(walls, wedges.faces[:, 1], opening - angles_rad, -skew)
    second[opening > 2 * np.pi - 1e-6] = np.eye(2)
    weights = np.array([np.eye(2) - second @ first, np.eye(2) - first @ second, near, far])
    turn, total = observer - source, observer + source
    past = np.pi + np.array([-turn, turn, -total, total])
    past -= 2 * opening * np.round(past / (2 * opening))
    past[past == 0] = 1e-15
    root = np.sqrt(2 * walls.wavenumber * distance_m * np.sin(past / 2) ** 2)
    # The transition function F: 0 on a boundary, and 1 far from it.
    transition = np.sqrt(1j * np.pi) * root * wofz(np.exp(0.75j * np.pi) * root)
    terms = transition / np.tan(past * np.pi / (2 * opening))
    scale = np.sqrt(np.pi / (8j * walls.wavenumber * (1 - skew**2))) / -opening
    return np.einsum("tn,tnij->nij", terms * scale, weights)


def _face(walls: Walls, facet: IntArray, angles_rad: FloatArray, skew: FloatArray) -> ComplexArray:
    """(2, N, 2, 2): the reflection and transmission of a face that both angles run from."""
    grazing = angles_rad.min(axis=0)
    cosine = np.sqrt(1 - skew**2) * np.abs(np.sin(grazing))
    # The angle from the soft direction to the TE one.
    twist = np.arctan2(-skew * np.sin(grazing), np.cos(grazing))
    aligned, mixed = np.cos(twist) ** 2, np.sin(2 * twist) / 2
    # +1 or -1 on the reflection boundary, by which ray is the grazing one; smooth between.
    specular_turn = np.maximum(np.abs(np.pi - 2 * grazing), 1e-12)
    sense = np.clip((angles_rad[1] - angles_rad[0]) / specular_turn, -1, 1)
    te, tm = walls.reflection(facet, cosine) * walls.specular[facet]
    share, coupling = (te + tm) * aligned, (te + tm) * mixed * sense
    reflected = [[share - tm, coupling], [-coupling, share - te]]
    gains, extra_m = walls.transmission(facet, cosine)
    te, tm = gains * np.exp(-1j * walls.wavenumber * extra_m) * ~walls.opaque[facet]
    share, coupling = (te - tm) * aligned, (te - tm) * mixed
    passed = [[tm + share, coupling], [coupling, te - share]]
    return np.moveaxis(np.array([reflected, passed]), 3, 1)


class _Lit(NamedTuple):
    """Pairs of an image and an edge that it may shine on, sorted by edge."""

    images: Images
    image: IntArray
    edge: IntArray
    radius_m: FloatArray
    angle_rad: FloatArray
    height_m: FloatArray


class Diffraction:
    """Finds the diffracted paths between two antennas in one room."""

    def __init__(self, walls: Walls) -> None:
        self._walls, self._mesh, self._wedges = walls, walls.mesh, find_wedges(walls.mesh)
        order = walls.settings.reflections_with_diffraction
        if order is None:
            # Smoothing every reflected path's shadow is cheap among a few walls, slow in furniture.
            planes = walls.mesh.has_front | walls.mesh.has_back
            few = len(planes) <= _SIMPLE_FACETS
            order = 3 if few and len(np.unique(planes, axis=0)) <= _SIMPLE_PLANES else 1
        self._order = min(order, walls.settings.max_reflections)
        self._length_m = length(self._wedges.ends_m[:, 1] - self._wedges.ends_m[:, 0])
        self._lit = lru_cache(3)(self._light)

    def __call__(self, tx: Site, rx: Site) -> Arrivals:
        connections = [
            self._connect(before, after)
            for used, before in enumerate(self._lit(tx))
            for after in self._lit(rx)[: self._order - used + 1]
        ]
        from_tx, from_rx, edges, angles = zip(*connections, strict=True)
        rays, settings = Rays.join(from_tx), self._walls.settings
        tx_side = propagate(self._walls, rays, settings.tx_polarisation)
        rx_side = propagate(self._walls, Rays.join(from_rx), settings.rx_polarisation)
        clear = np.flatnonzero(tx_side.passages + rx_side.passages <= settings.max_penetrations)
        tx_side, rx_side = tx_side[clear], rx_side[clear]
        wedges, angles_rad = self._wedges[np.concatenate(edges)[clear]], np.hstack(angles)[:, clear]

        along = wedges.frame[:, 2]
        skew = dot(tx_side.arriving, along)
        product, total = tx_side.length_m * rx_side.length_m, tx_side.length_m + rx_side.length_m
        distance_m = product / total * (1 - skew**2)
        matrices = _diffraction_matrices(self._walls, wedges, angles_rad, skew, distance_m)
        incident = _soft_and_hard(tx_side.field, tx_side.arriving, along)
        received = _soft_and_hard(rx_side.field, -rx_side.arriving, along)
        gain = np.einsum("in,nij,jn->n", received, matrices, incident) / np.sqrt(product * total)
        turns = events_at("D", wedges.faces[:, 0], rays.points_m[clear, -1])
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


def _soft_and_hard(field: np.ndarray, direction: FloatArray, along: FloatArray) -> np.ndarray:
    hard = unit(cross(along, direction))
    return np.array([dot(field, cross(hard, direction)), dot(field, hard)])


def _too_many(order: int) -> InputError:
    return InputError(
        f"The room's edges give too many diffracted paths with {order} reflections. "
        "Lower reflections_with_diffraction, or leave out small details."
    )
