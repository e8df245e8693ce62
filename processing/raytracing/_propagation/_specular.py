"""The direct path and specular reflections."""

from collections.abc import Sequence

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.raytracing._geometry._images import Images, Rays, Site, follow
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._geometry._vectors import dot, length, mirror
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import Arrivals, antenna_field, propagate
from chansounder.processing.raytracing._scene._room import TraceSettings


def specular_rays(mesh: Mesh, levels: Sequence[Images], target: Site) -> list[Rays]:
    """For each order, the rays from an antenna's images to the other antenna, blocked or not."""
    found = []
    for images in levels:
        possible = images.may_reach(target.shifted_m[None, None])[:, 0]
        possible &= ~target.mounted_on[images.facets[:, -1:]].any(axis=1)
        rows = np.flatnonzero(possible)
        found.append(follow(mesh, images, rows, np.tile(target.shifted_m, (len(rows), 1)))[0])
    return found


def specular_arrivals(
    mesh: Mesh, walls: Walls, settings: TraceSettings, rays: Rays, ends: tuple[Site, Site]
) -> Arrivals:
    """The paths along rays that run from the first of `ends`, the transmitter."""
    waves = propagate(mesh, walls, rays, settings.tx_polarisation)
    received = dot(waves.field, antenna_field(settings.rx_polarisation, -waves.arriving))
    tx, rx = (site.exact_m for site in ends)
    from_rx = _image(mesh, rays.facets, tx) - rx
    length_m = length(from_rx)
    return Arrivals(
        gain_per_m=received / length_m,
        length_m=length_m + waves.extra_m,
        wavefront_m=length_m,
        from_tx=_image(mesh, rays.facets[:, ::-1], rx) - tx,
        from_rx=from_rx,
        passages=waves.passages,
        events=waves.events,
    )


def _image(mesh: Mesh, facets: IntArray, point_m: FloatArray) -> FloatArray:
    image = np.tile(point_m, (len(facets), 1))
    for facet in facets.T:
        image = mirror(image, mesh.normal[facet] * (facet >= 0)[:, None], mesh.offset[facet])
    return image
