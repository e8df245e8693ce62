"""The uniform theory of diffraction for a wedge of real walls.

The four terms are those of Kouyoumjian and Pathak (Proc. IEEE 62(11), 1974). Each is weighted by
the 2 x 2 matrix of the ray that appears or vanishes at its boundary, so the total field stays
continuous for lossy and translucent faces at any skew. The matrices are taken at the more grazing
of the two rays' angles, which keeps the result reciprocal.

Fields have a soft component, in the plane of ray and edge, and a hard one across it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import wofz

from chansounder._internal import ComplexArray, FloatArray, IntArray
from chansounder.processing.raytracing._walls import Walls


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
