"""A line, a plane or a volume of elements.

A line or a plane gives a path two direction cosines, of which a line's second stays 0. Unlike
angles they are linear in the phase, and regular at broadside. A volume gives azimuth and elevation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import gcd
from typing import Any

import numpy as np
from scipy import spatial

from chansounder import Diagnostic
from chansounder._internal import (
    BoolArray,
    FloatArray,
    IntArray,
    Layout,
    direction_angles,
    unit_vectors,
    wrap_angle,
)
from chansounder.processing.estimation._model._path import CURVATURE
from chansounder.processing.estimation._model._steering import DELAY_STEP, UNBOUNDED
from chansounder.processing.estimation._model._waves import COSINES, SPHERE
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._spaces._array import (
    FIRST_ZERO_OF_J0,
    LEAST_CURVATURE,
    MOST_COSINE,
    ArraySpace,
)

# Enough directions to tell the dense power's azimuth to a few degrees. Waves in a room mostly
# arrive within this RMS elevation.
_PROBES, _USUAL_ELEVATION_RAD = 400, 0.3
# Two directions whose waves share half of their energy can be mistaken for each other. Opposite
# ends of a line at half a wavelength do, and are fewer than this many pairs of probes.
_ALIKE, _ENDFIRE_PAIRS = 0.5, 40


@dataclass(frozen=True, eq=False, kw_only=True)
class LayoutSpace(ArraySpace):
    layout: Layout

    method = "array"

    @cached_property
    def has_broadside(self) -> bool:
        return self.layout.side is not None

    def unit(self, pairs: FloatArray) -> FloatArray:
        """Directions along `basis_of`. Cosines beyond the rim give a vector longer than 1."""
        if not self.has_broadside:
            return unit_vectors(pairs[..., 0], pairs[..., 1])
        up = np.sqrt(np.maximum(1 - np.sum(pairs**2, axis=-1, keepdims=True), 0))
        return np.concatenate([pairs, up], axis=-1)

    def pairs(self, vectors: FloatArray) -> FloatArray:
        """The inverse of `unit`, which folds what the array cannot tell apart."""
        if not self.has_broadside:
            return np.stack(direction_angles(vectors), axis=-1)
        return vectors[..., :2] * self.free[1:3]

    @cached_property
    def phase_spread(self) -> FloatArray:
        """The matrix that takes a change of direction to its RMS phase over the elements."""
        variance, axes = np.linalg.eigh(np.cov(self.ends[0].positions, bias=True))
        return self.modes * (axes * np.sqrt(np.maximum(variance, 0))) @ axes.T

    @cached_property
    def free(self) -> BoolArray:
        return np.array([True, True, self.layout.dimensions > 1, True])

    @cached_property
    def limits(self) -> FloatArray:
        spread, rim = self.phase_spread.diagonal(), MOST_COSINE
        if not self.has_broadside:
            spread, rim = np.full(2, spread.max()), UNBOUNDED
        first, second = np.sqrt(2) / np.maximum(spread[:2], 3)
        lowest = [-UNBOUNDED, -rim, -rim, LEAST_CURVATURE]
        highest = [UNBOUNDED, rim, rim, self.usual_curvature]
        return np.array([lowest, highest, [DELAY_STEP, first, second, 4 * min(first, second)]])

    @cached_property
    def most_curvature(self) -> float:
        return 1 / (2 * self.nearest)

    @cached_property
    def probes(self) -> FloatArray:
        """All around the room and mostly near level, in the order of their azimuths."""
        elevation = _USUAL_ELEVATION_RAD * np.random.default_rng(0).normal(size=_PROBES)
        room = unit_vectors(2 * np.pi * (np.arange(_PROBES) + 0.5) / _PROBES, elevation)
        return np.pad(self.pairs(room @ self.ends[0].basis.T), ((0, 0), (1, 1)))

    @cached_property
    def coordinates(self) -> int:
        return COSINES if self.has_broadside else SPHERE

    @cached_property
    def in_plane(self) -> BoolArray:
        return np.array([False, True, True, False]) & self.free & self.has_broadside

    @property
    def stray_axes(self) -> FloatArray:
        axes = self.ends[0].basis[[True, self.free[2], True]]
        return np.broadcast_to(axes, (self.rows, *axes.shape))

    @cached_property
    def shadow_orders(self) -> IntArray:
        """As measured, or across a straight edge."""
        layout = self.layout
        ways = [way for way in product(range(-2, 3), repeat=layout.dimensions) if gcd(*way) == 1]
        across = np.array(ways[len(ways) // 2 :]) @ layout.axes @ self.ends[0].end.position_m.T
        return np.vstack([np.argsort(self.order), np.argsort(across.round(6), kind="stable")])

    def directions(self, parameters: FloatArray) -> FloatArray:
        return self.unit(parameters[:, 1:3]) @ self.phase_spread * (np.sqrt(2) / FIRST_ZERO_OF_J0)

    def towards(self, parameters: FloatArray, index: int = 0) -> FloatArray:
        return self.unit(parameters[..., 1:3]) @ self.ends[0].basis

    def allows(self, parameters: FloatArray) -> bool:
        """A source on top of one element would explain whatever that element saw."""
        near = parameters[parameters[:, CURVATURE] > 1 / (1 + self.nearest)]
        if not len(near):
            return True
        sources = self.unit(near[:, 1:3]) / near[:, CURVATURE, None]
        return bool(spatial.distance.cdist(sources, self.ends[0].positions.T).min() > self.nearest)

    def drift_errors(self, wander: float, oval: float) -> FloatArray:
        """A random walk's trend, along whichever axis advances with time."""
        time = (self.course_rad - self.course_rad.mean()) / self.course_rad.std()
        places = self.modes * self.ends[0].positions[: self.layout.dimensions]
        slopes = np.abs(np.linalg.lstsq(places.T, time, rcond=None)[0])
        slopes = np.resize(slopes if self.has_broadside else np.linalg.norm(slopes), 2)
        return np.sqrt(4 * wander) * slopes * self.free[1:3]

    def limitations(self) -> Iterator[Diagnostic]:
        if self.layout.ambiguity:
            yield Diagnostic("directions-folded", self.layout.ambiguity)
        if self._has_grating_lobes():
            yield note("grating-lobes")

    def _has_grating_lobes(self) -> bool:
        """Whether any two of a room's usual directions, well apart, look alike over the band."""
        some = np.random.default_rng(0).permutation(self.rows)[:64]
        waves = self.vectors(self.probes)
        weights, delays = waves.weights[:, some], waves.delays[:, some]
        weights = weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30)
        alike = np.abs(weights @ weights.conj().T) ** 2 > _ALIKE
        alike &= self.separations(self.probes, self.probes)[1] > 2
        first, second = np.nonzero(np.triu(alike))
        gaps = delays[first] - delays[second]
        products = weights[first] * weights[second].conj()
        products *= np.sinc(gaps - gaps.mean(axis=1, keepdims=True))
        return bool(np.sum(np.abs(products.sum(axis=1)) ** 2 > _ALIKE) > _ENDFIRE_PAIRS)

    def _sideways(self, parameters: FloatArray) -> FloatArray:
        """Near the rim of a plane, along it: grazing waves crowd there."""
        first, second = parameters[1:3]
        if self.layout.dimensions == 2 and (cosine := np.hypot(first, second)) > 0.5:
            return np.array([0, -second, first, 0]) / cosine
        return super()._sideways(parameters)

    def _angles(self, pairs: FloatArray, errors: FloatArray) -> dict[str, Any]:
        """Errors follow from steps either way, since an angle's slope is infinite at the rim."""

        def angles_of(pairs: FloatArray) -> FloatArray:
            return np.array(direction_angles(self.unit(pairs) @ self.ends[0].basis))

        angles = angles_of(pairs)
        steps = np.minimum(errors, 1) * np.array([np.eye(2), -np.eye(2)])[:, :, None]
        changes = wrap_angle(angles_of(pairs + steps) - angles[:, None, None])
        spreads = np.sqrt(np.sum(np.mean(changes**2, axis=1), axis=1))
        # A sloping line's elevations measure nothing, but complete the directions that it reports.
        columns: dict[str, Any] = {"elevation_rad": angles[1].round(12) + 0.0}
        if self.layout.tells_azimuth:
            columns |= {"azimuth_rad": angles[0], "azimuth_std_rad": spreads[0]}
        if self.layout.tells_elevation:
            columns["elevation_std_rad"] = spreads[1]
        return columns
