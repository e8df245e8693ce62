"""The uniform theory of diffraction for a wedge of real walls.

The four terms are those of Kouyoumjian and Pathak (Proc. IEEE 62(11), 1974). Each is weighted by
the 2 x 2 matrix of the ray that appears or vanishes at its boundary, so the total field stays
continuous for lossy and translucent faces at any skew. The matrices are taken at the more grazing
of the two rays' angles, which keeps the result reciprocal.

Fields have a soft component, in the plane of ray and edge, and a hard one across it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import wofz

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.raytracing._geometry._edges import find_wedges
from chansounder.processing.raytracing._geometry._images import (
    MOST_TRIALS,
    Images,
    Rays,
    Site,
    follow,
    mirror_images,
)
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._geometry._vectors import cross, dot, length, unit
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import (
    Arrivals,
    Waves,
    join_halves,
    propagate,
    turning_points,
)
from chansounder.processing.raytracing._scene._room import TraceSettings


@dataclass(frozen=True, eq=False)
class Incidence:
    """Rays at wedges. Both angles run from the first face."""

    faces: IntArray
    opening_rad: FloatArray
    source_rad: FloatArray
    observer_rad: FloatArray
    skew_cosine: FloatArray
    """Of the angle between the ray and the edge."""
    distance_m: FloatArray
    """The distance parameter L."""


def transition(argument: FloatArray) -> ComplexArray:
    """The transition function F: 0 on a boundary, and 1 far from it."""
    root = np.sqrt(argument)
    return np.sqrt(1j * np.pi) * root * wofz(np.exp(0.75j * np.pi) * root)


def diffraction_matrices(walls: Walls, rays: Incidence) -> ComplexArray:
    """(N, 2, 2) coefficients in sqrt(m), from incident to diffracted soft and hard fields."""
    source, observer, opening = rays.source_rad, rays.observer_rad, rays.opening_rad
    near = _Face(walls, rays.faces[0], source, observer, rays.skew_cosine)
    # From the second face angles run the other way, as if the edge were turned over.
    far = _Face(walls, rays.faces[1], opening - source, opening - observer, -rays.skew_cosine)
    first, second = near.transmission(), far.transmission()
    second[opening > 2 * np.pi - 1e-6] = np.eye(2)
    weights = np.array(
        [
            np.eye(2) - second @ first,
            np.eye(2) - first @ second,
            near.reflection(),
            far.reflection(),
        ]
    )
    turn, total = observer - source, observer + source
    past = np.pi + np.array([-turn, turn, -total, total])
    past -= 2 * opening * np.round(past / (2 * opening))
    past[past == 0] = 1e-15
    argument = 2 * walls.wavenumber * rays.distance_m * np.sin(past / 2) ** 2
    terms = transition(argument) / np.tan(past * np.pi / (2 * opening))
    scale = np.sqrt(np.pi / (8j * walls.wavenumber * (1 - rays.skew_cosine**2))) / -opening
    return np.einsum("tn,tnij->nij", terms * scale, weights)


class _Face:
    """One face of each wedge, with both rays' angles measured from it."""

    def __init__(
        self,
        walls: Walls,
        facet: IntArray,
        source_rad: FloatArray,
        observer_rad: FloatArray,
        skew_cosine: FloatArray,
    ) -> None:
        self._walls, self._facet = walls, facet
        grazing = np.minimum(source_rad, observer_rad)
        self._cosine = np.sqrt(1 - skew_cosine**2) * np.abs(np.sin(grazing))
        # The angle from the soft direction to the TE one.
        twist = np.arctan2(-skew_cosine * np.sin(grazing), np.cos(grazing))
        self._aligned, self._mixed = np.cos(twist) ** 2, np.sin(2 * twist) / 2
        # +1 or -1 on the reflection boundary, by which ray is the grazing one; smooth between.
        specular_turn = np.maximum(np.abs(np.pi - 2 * grazing), 1e-12)
        self._sense = np.clip((observer_rad - source_rad) / specular_turn, -1, 1)

    def reflection(self) -> ComplexArray:
        walls, facet = self._walls, self._facet
        te, tm = walls.reflection(facet, self._cosine) * walls.specular[facet]
        both, coupling = te + tm, (te + tm) * self._mixed * self._sense
        return _matrices(both * self._aligned - tm, coupling, -coupling, both * self._aligned - te)

    def transmission(self) -> ComplexArray:
        gains, extra_m = self._walls.transmission(self._facet, self._cosine)
        te, tm = gains * np.exp(-1j * self._walls.wavenumber * extra_m)
        share, coupling = (te - tm) * self._aligned, (te - tm) * self._mixed
        matrices = _matrices(tm + share, coupling, coupling, te - share)
        return matrices * ~self._walls.opaque[self._facet, None, None]


def _matrices(*entries: ComplexArray) -> ComplexArray:
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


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
