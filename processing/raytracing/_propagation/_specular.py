"""Reflected paths, from an antenna's mirror images."""

from collections.abc import Sequence

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.raytracing._geometry._images import Images, Rays, Site, follow
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._geometry._sight import Sight
from chansounder.processing.raytracing._propagation._courses import Courses, pass_walls
from chansounder.processing.raytracing._vectors import blocks, length, mirror, unit

# Small enough to stay in the processor's cache.
_RAYS_AT_ONCE = 20_000


def find_specular(
    sight: Sight, levels: list[Images], source: Site, targets: Sequence[Site], *, from_rx: bool
) -> Courses:
    """The paths from the images of one antenna, which may be the receiver, to several others."""
    shifted_m, parts, links = np.array([site.shifted_m for site in targets]), [], []
    mounts = [k * len(sight.mesh) + plane for k, t in enumerate(targets) for plane in t.mounted_on]
    for images in levels:
        pairs = images.may_reach(shifted_m[:, None])
        if mounts and images.planes.size:
            last = images.planes[pairs[0], -1]
            pairs = pairs[:, ~np.isin(pairs[1] * len(sight.mesh) + last, mounts)]
        for block in blocks(pairs.shape[1], 1, _RAYS_AT_ONCE):
            image, link = pairs[:, block]
            rays, kept = follow(sight, images, image, shifted_m[link])
            parts.append(rays.reversed() if from_rx else rays)
            links.append(link[kept])
    rays, link = Rays.join(parts), np.concatenate(links)
    found = pass_walls(sight, rays)
    clear = np.flatnonzero(found.passages <= sight.most)
    found, facets, link = found[clear], rays.facets[clear], link[clear]
    ends = np.broadcast_arrays(source.exact_m, np.array([site.exact_m for site in targets])[link])
    tx_m, rx_m = ends[::-1] if from_rx else ends
    to_tx = _off_the_pole(_image(sight.mesh, facets, tx_m) - rx_m, unit(found.from_rx))
    to_rx = _off_the_pole(_image(sight.mesh, facets[:, ::-1], rx_m) - tx_m, unit(found.from_tx))
    return Courses(link, length(to_tx), to_rx, to_tx, found.passages, found.events)


def _image(mesh: Mesh, facets: IntArray, image_m: FloatArray) -> FloatArray:
    for facet in facets.T:
        plane = mesh.plane[facet]
        image_m = mirror(image_m, mesh.normal[plane] * (facet >= 0)[:, None], mesh.offset[plane])
    return image_m


def _off_the_pole(exact_m: FloatArray, shifted: FloatArray) -> FloatArray:
    """Straight up, V and H depend on the azimuth, so both ends take that of the shifted ray."""
    upright = length(exact_m[:, :2]) < 1e-9
    exact_m[upright, :2] = 1e-9 * shifted[upright, :2]
    return exact_m
