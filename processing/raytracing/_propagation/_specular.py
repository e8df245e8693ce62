"""The direct path and specular reflections."""

from functools import lru_cache

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.raytracing._geometry._images import Rays, Site, follow, mirror_images
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import Arrivals, antenna_field, propagate
from chansounder.processing.raytracing._vectors import dot, length, mirror


class Specular:
    """Finds the paths among mirrors, and keeps the images of the antenna that moves less often."""

    def __init__(self, walls: Walls, *, mirror_rx: bool) -> None:
        self._walls, self._mirror_rx = walls, mirror_rx
        self._images = lru_cache(1)(mirror_images)

    def __call__(self, tx: Site, rx: Site) -> Arrivals:
        mesh, settings, parts = self._walls.mesh, self._walls.settings, []
        source, target = (rx, tx) if self._mirror_rx else (tx, rx)
        for images in self._images(mesh, source, settings.max_reflections):
            possible = images.may_reach(target.shifted_m[None, None])[:, 0]
            rows = np.flatnonzero(possible & ~target.mounted_on[images.facets[:, -1:]].any(axis=1))
            rays, _ = follow(mesh, images, rows, np.tile(target.shifted_m, (len(rows), 1)))
            parts.append(rays.reversed() if self._mirror_rx else rays)
        rays = Rays.join(parts)
        waves = propagate(self._walls, rays, settings.tx_polarisation)
        received = dot(waves.field, antenna_field(settings.rx_polarisation, -waves.arriving))
        from_rx = _image(mesh, rays.facets, tx.exact_m) - rx.exact_m
        length_m = length(from_rx)
        return Arrivals(
            gain_per_m=received / length_m,
            length_m=length_m + waves.extra_m,
            wavefront_m=length_m,
            from_tx=_image(mesh, rays.facets[:, ::-1], rx.exact_m) - tx.exact_m,
            from_rx=from_rx,
            events=waves.events,
        )[waves.passages <= settings.max_penetrations]


def _image(mesh: Mesh, facets: IntArray, point_m: FloatArray) -> FloatArray:
    image = np.tile(point_m, (len(facets), 1))
    for facet in facets.T:
        image = mirror(image, mesh.normal[facet] * (facet >= 0)[:, None], mesh.offset[facet])
    return image
