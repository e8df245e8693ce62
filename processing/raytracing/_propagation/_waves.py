"""Carrying a polarised field along rays, through walls and off them."""

from dataclasses import dataclass

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.raytracing._geometry._images import Batch, Rays
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._scene._room import Polarisation
from chansounder.processing.raytracing._vectors import cross, dot, horizontal, length, unit

_EVENT = np.dtype([("kind", "U1"), ("facet", int), ("point_m", float, 3)])
"""An interaction: R for reflection, T for transmission, D for diffraction and S for scattering."""


@dataclass(frozen=True, eq=False)
class Waves(Batch):
    """What arrives at the end of each ray, apart from spreading and the phase of its length."""

    field: ComplexArray
    launched: FloatArray
    arriving: FloatArray
    length_m: FloatArray
    extra_m: FloatArray
    """Path length that stands for the time lost inside walls."""
    passages: FloatArray
    """Walls passed through. Beyond `max_penetrations`, the ray is blocked and its field unknown."""
    events: np.ndarray
    """Rays by their interactions in order, padded with ones of no kind."""


@dataclass(frozen=True, eq=False)
class Arrivals(Batch):
    """Paths between one pair of antennas."""

    gain_per_m: ComplexArray
    """One over the length, for a path in free space."""
    length_m: FloatArray
    """Electrical: the delay times the speed of light."""
    wavefront_m: FloatArray
    from_tx: FloatArray
    from_rx: FloatArray
    events: np.ndarray


def events_at(kind: str, facet: IntArray, points_m: FloatArray) -> np.ndarray:
    return np.rec.fromarrays([np.full(len(facet), kind), facet, points_m], _EVENT)


def antenna_field(polarisation: Polarisation, outward: FloatArray) -> FloatArray:
    """The unit field of an isotropic antenna in these directions."""
    level = horizontal(outward)
    return level if polarisation == "horizontal" else cross(outward, level)


def propagate(walls: Walls, rays: Rays, polarisation: Polarisation) -> Waves:
    """Launch a unit field along each ray."""
    ray, leg = np.nonzero(np.column_stack([np.ones(len(rays), bool), rays.facets >= 0]))
    starts_m = rays.points_m[ray, leg]
    segment, facet, fraction, hits_m = walls.mesh.crossings(starts_m, rays.points_m[ray, leg + 1])
    cost = np.where(walls.opaque, np.inf, walls.share)[facet]
    passages = np.bincount(ray[segment], cost, len(rays)).astype(float)

    # Every leg but the first begins with a reflection.
    later = np.flatnonzero(leg)
    mirrors = events_at("R", rays.facets[ray[later], leg[later] - 1], starts_m[later])
    segment = np.append(later, segment)
    order = np.lexsort((np.append(np.zeros(len(later)), fraction), segment))
    order = order[passages[ray[segment[order]]] <= walls.settings.max_penetrations]
    met = np.concatenate([mirrors, events_at("T", facet, hits_m)])[order]
    ray, leg = ray[segment[order]], leg[segment[order]]

    facet, reflects = met["facet"], met["kind"] == "R"
    before, after = rays.directions[ray, leg - reflects], rays.directions[ray, leg]
    cosine = abs(dot(before, walls.mesh.normal[facet]))
    gains, passes = walls.reflection(facet, cosine) * walls.specular[facet], ~reflects
    gains[:, passes], extra_m = walls.transmission(facet[passes], cosine[passes])
    matrices = dyadic(gains, walls.mesh.normal[facet], before, after)
    rank = np.arange(len(ray)) - np.searchsorted(ray, ray)
    events = np.zeros((len(rays), rank.max(initial=-1) + 1), _EVENT)
    events[ray, rank] = met
    field = antenna_field(polarisation, rays.directions[:, 0]).astype(complex)
    for step in range(events.shape[1]):
        now = np.flatnonzero(rank == step)
        field[ray[now]] = np.einsum("nij,nj->ni", matrices[now], field[ray[now]])
    return Waves(
        field=field,
        launched=rays.directions[:, 0],
        arriving=rays.directions[:, -1],
        length_m=length(np.diff(rays.points_m, axis=1)).sum(axis=1),
        extra_m=np.bincount(ray[passes], extra_m, len(rays)).astype(float),
        passages=passages,
        events=events,
    )


def dyadic(
    gains: ComplexArray, normal: FloatArray, before: FloatArray, after: FloatArray
) -> ComplexArray:
    """(N, 3, 3) matrices that apply TE and TM gains to a field as it changes direction."""
    across = cross(before, normal)
    head_on = np.flatnonzero(length(across) < 1e-9)
    across[head_on] = horizontal(before[head_on])
    across = unit(across)
    te = across[:, :, None] * across[:, None]
    tm = cross(across, after)[:, :, None] * cross(across, before)[:, None]
    return gains[0, :, None, None] * te + gains[1, :, None, None] * tm


def join_halves(tx_side: Waves, rx_side: Waves, gain: ComplexArray, turns: np.ndarray) -> Arrivals:
    """Paths made of a wave from each antenna, which meet in one event at an edge or a tile."""
    return Arrivals(
        gain_per_m=gain,
        length_m=tx_side.length_m + tx_side.extra_m + rx_side.length_m + rx_side.extra_m,
        wavefront_m=rx_side.length_m,
        from_tx=tx_side.launched,
        from_rx=rx_side.launched,
        events=np.hstack([tx_side.events, turns[:, None], rx_side.events[:, ::-1]]),
    )
