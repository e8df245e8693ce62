"""Diffuse scattering by the effective-roughness model with a directive lobe.

As in N. Zhang et al., "Dynamic Channel Modeling for an Indoor Scenario at 23.5 GHz", section II-B,
surfaces are cut into tiles, and each tile gives one path of random phase.
"""

from functools import lru_cache
from math import comb

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray
from chansounder.processing.raytracing._geometry._images import Rays, Site
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import (
    Arrivals,
    Waves,
    dyadic,
    events_at,
    join_halves,
    propagate,
)
from chansounder.processing.raytracing._scene._room import Polarisation
from chansounder.processing.raytracing._vectors import area_vectors, dot, length, mirror, unit

MOST_TILES = 100_000


class Scattering:
    """Finds the paths by way of one tile. A tile keeps its phase along the whole route."""

    def __init__(self, walls: Walls) -> None:
        self._walls, mesh, settings = walls, walls.mesh, walls.settings
        self._facet, tiles = _tiles(mesh, np.flatnonzero(walls.diffuse > 0), settings.tile_m)
        self._centre_m, self._area_m2 = tiles.mean(axis=1), length(area_vectors(tiles))
        self._phase = np.exp(2j * np.pi * np.random.default_rng(settings.seed).random(len(tiles)))
        self._lit = lru_cache(3)(self._light)

    def __call__(self, tx: Site, rx: Site) -> Arrivals:
        walls, settings = self._walls, self._walls.settings
        tx_tiles, tx_side = self._lit(tx, settings.tx_polarisation)
        rx_tiles, rx_side = self._lit(rx, settings.rx_polarisation)
        tile, a, b = np.intersect1d(tx_tiles, rx_tiles, assume_unique=True, return_indices=True)
        normal = walls.mesh.normal[self._facet[tile]]
        kept = dot(tx_side.arriving[a], normal) * dot(rx_side.arriving[b], normal) > 0
        kept &= tx_side.passages[a] + rx_side.passages[b] <= settings.max_penetrations
        tile, tx_side, rx_side = tile[kept], tx_side[a[kept]], rx_side[b[kept]]

        facet, area_m2 = self._facet[tile], self._area_m2[tile]
        normal, exponent = normal[kept], walls.lobe_exponent[facet]
        incoming, outgoing = tx_side.arriving, -rx_side.arriving
        cosine = np.abs(dot(incoming, normal))
        intercepted = cosine / lobe_integral(exponent, cosine)
        if settings.scattering_model == "reciprocal":
            leaving = np.abs(dot(outgoing, normal))
            intercepted = np.sqrt(intercepted * leaving / lobe_integral(exponent, leaving))
            cosine = np.sqrt(cosine * leaving)
        lobe = (np.maximum(1 + dot(mirror(incoming, normal), outgoing), 0) / 2) ** exponent
        # The field turns as at a mirror tilted to send it this way.
        gains = walls.reflection(facet, cosine) * walls.diffuse[facet]
        matrices = dyadic(gains, unit(outgoing - incoming), incoming, outgoing)
        coupling = np.einsum("ni,nij,nj->n", rx_side.field, matrices, tx_side.field)
        # However near it is, a tile fills at most half of an antenna's sky.
        ranges = np.maximum([tx_side.length_m, rx_side.length_m], np.sqrt(area_m2 / (2 * np.pi)))
        spreading = np.sqrt(area_m2 * intercepted * lobe) / ranges.prod(axis=0)
        turns = events_at("S", facet, self._centre_m[tile])
        return join_halves(tx_side, rx_side, coupling * spreading * self._phase[tile], turns)

    def _light(self, site: Site, polarisation: Polarisation) -> tuple[IntArray, Waves]:
        """The tiles that an antenna reaches, and its wave at each."""
        mesh, facet = self._walls.mesh, self._facet
        direction = unit(self._centre_m - site.shifted_m)
        hidden = mesh.solid[facet] & (dot(direction, mesh.normal[facet]) > 0)
        hidden |= site.mounted_on[facet] | mesh.is_covered(facet, self._centre_m, direction)
        tile = np.flatnonzero(~hidden)
        points = np.stack(np.broadcast_arrays(site.shifted_m, self._centre_m[tile]), axis=1)
        rays = Rays(np.empty((len(tile), 0), int), points, direction[tile, None])
        return tile, propagate(self._walls, rays, polarisation)


def lobe_integral(exponent: IntArray, cosine: FloatArray) -> FloatArray:
    """The integral of ((1 + cos psi) / 2)^exponent over the directions above a surface.

    psi is the angle from the specular direction, and `cosine` that of the angle of incidence.
    """
    integral = np.empty(len(cosine))
    for power in np.unique(exponent).tolist():
        rows = exponent == power
        weights = np.array([comb(power, j) / 2**power / (j + 1) for j in range(power + 1)])
        odd_from = np.cumsum(weights[1::2][::-1])[::-1]
        series = odd_from * [comb(2 * w, w) / 4**w for w in range(len(odd_from))]
        tilted = cosine[rows] * np.polyval(series[::-1], 1 - cosine[rows] ** 2)
        integral[rows] = 2 * np.pi * (weights[::2].sum() + tilted)
    return integral


def _tiles(mesh: Mesh, facets: IntArray, tile_m: float) -> tuple[IntArray, FloatArray]:
    """Each tile's facet and (4, 3) corners."""
    corners = mesh.corners[facets]
    sides = length(np.roll(corners, -1, axis=1) - corners)
    counts = np.ceil(np.maximum(sides[:, :2], sides[:, 2:]) / tile_m - 1e-9).clip(1).astype(int)
    each = counts.prod(axis=1)
    if each.sum() > MOST_TILES:
        raise InputError(
            f"tile_m = {tile_m:g} cuts the room into {each.sum()} tiles, and the limit is "
            f"{MOST_TILES}. Make tile_m larger."
        )
    owner = np.repeat(np.arange(len(facets)), each)
    index = np.arange(len(owner)) - np.repeat(np.cumsum(each) - each, each)
    column, row = np.divmod(index, counts[owner, 1])
    u = (column[:, None] + [0, 1, 1, 0]) / counts[owner, :1]
    v = (row[:, None] + [0, 0, 1, 1]) / counts[owner, 1:]
    weights = np.stack([(1 - u) * (1 - v), u * (1 - v), u * v, (1 - u) * v], axis=-1)
    return facets[owner], weights @ corners[owner]
