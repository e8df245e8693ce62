"""Coherent arrays, which give a path two coordinates of direction, and the wavefront's curvature.

The curvature is the array's radius over the source's distance, in which the fit is nearly linear.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chansounder import Diagnostic
from chansounder._internal import BoolArray, FloatArray, IntArray, unit_vectors
from chansounder.processing.estimation._model._path import AZIMUTH, COS_ELEVATION, CURVATURE
from chansounder.processing.estimation._model._steering import DELAY_STEP, UNBOUNDED, Steering
from chansounder.processing.estimation._model._waves import CIRCLE
from chansounder.processing.estimation._notes import note

FIRST_ZERO_OF_J0 = 2.405
LEAST_CURVATURE = -0.005
"""A plane wave's estimate may fall just below zero, or it would be biased."""
MOST_COSINE = 1.03
"""A cosine may pass 1 by this much, so that a size that is slightly off leaves no ghosts."""
# A source at more than this is all but among the elements.
_USUAL_CURVATURE = 0.7
# Nearer than this many wavelengths, an element is in the source's reactive field.
_NEAREST_WAVELENGTHS = 1.0
# The longest step of the fit is about three quarters of the distance between independent beams.
_BESIDE_STEPS = 1.3 * np.arange(-3, 4)
# With fewer elements, a sparse circle's side lobes rival its beam.
_FEW_ELEMENTS = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class ArraySpace(Steering, ABC):
    nearest_m: float
    """Only a path that was sought nearer than this may be fitted there. A weak or a steep one's
    wavefront hardly shows, and would wander to where its fading explains something else."""

    @cached_property
    def usual_curvature(self) -> float:
        return min(self.ends[0].size_m / self.nearest_m, _USUAL_CURVATURE, self.most_curvature)

    @cached_property
    def skew(self) -> float:
        return FIRST_ZERO_OF_J0 / (2**1.5 * np.pi * self.band.carrier)

    @property
    def nearest(self) -> float:
        """The least distance from a source to an element, in radii."""
        return 2 * np.pi * _NEAREST_WAVELENGTHS / self.modes

    def apart(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Side lobes fall slowly, so this holds for all paths on one trajectory."""
        return self.separations(first, second)[2]

    def beside(self, parameters: FloatArray) -> FloatArray:
        return parameters + np.outer(_BESIDE_STEPS, self._sideways(parameters) * self.limits[2])

    def path_columns(self, parameters: FloatArray, errors: FloatArray) -> dict[str, Any]:
        """A distance at the bound of the fit is not known."""
        curvature = np.where(self.too_near(parameters), np.nan, parameters[:, CURVATURE])
        curved = ~(curvature <= 0)
        distance_m = np.divide(
            self.ends[0].size_m, curvature, out=np.full(len(curved), np.inf), where=curved
        )
        error = np.divide(errors[:, CURVATURE], curvature, out=np.nan * curved, where=curved)
        distances = {"distance_m": distance_m, "distance_std_m": distance_m * error}
        return distances | self._angles(parameters[:, 1:3], errors[:, 1:3])

    def too_near(self, parameters: FloatArray) -> BoolArray:
        return np.isin(parameters[:, CURVATURE], [self.limits[1, CURVATURE], self.most_curvature])

    def limits_for(self, parameters: FloatArray) -> FloatArray:
        if parameters[:, CURVATURE].max() <= self.limits[1, CURVATURE]:
            return self.limits
        limits = self.limits.copy()
        limits[1, CURVATURE] = self.most_curvature
        return limits

    def _sideways(self, parameters: FloatArray) -> FloatArray:
        return np.eye(4)[1]

    @abstractmethod
    def pairs(self, vectors: FloatArray) -> FloatArray:
        """The two coordinates of unit vectors, given along the axes of the elements' positions."""

    @abstractmethod
    def _angles(self, pairs: FloatArray, errors: FloatArray) -> dict[str, Any]:
        """The table's azimuths and elevations."""

    @property
    @abstractmethod
    def most_curvature(self) -> float:
        """That of the nearest source that can be told from the array."""

    @property
    @abstractmethod
    def in_plane(self) -> BoolArray:
        """The parameters whose norm is the cosine of a path's angle to the plane or the line."""

    @property
    @abstractmethod
    def shadow_orders(self) -> IntArray:
        """The orders of the elements in which a shadow may be one run."""

    @abstractmethod
    def drift_errors(self, wander: float, oval: float) -> FloatArray:
        """The standard errors that the elements' own errors add to the two coordinates.

        Their slowest part passes for a change of direction, and is judged from the harmonics that
        do not: `wander` is the power of the n-th times n squared, and `oval` that of the second.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class CircleSpace(ArraySpace):
    """A level circle, which gives a path an azimuth and the cosine of its elevation."""

    method = "uca"
    coordinates = CIRCLE
    free = np.ones(4, bool)
    in_plane = np.arange(4) == COS_ELEVATION

    @cached_property
    def coverage(self) -> float:
        """The share of the turn that was measured."""
        angles = np.sort(self.space_of(0).course_rad % (2 * np.pi))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        usual = max(3 * float(np.quantile(gaps, 0.9)), np.radians(10))
        return max(float(np.where(gaps > usual, np.median(gaps), gaps).sum() / (2 * np.pi)), 0.02)

    @cached_property
    def limits(self) -> FloatArray:
        step = min(2 / (self.modes * self.coverage**2), 0.5)
        lowest = [-UNBOUNDED, -UNBOUNDED, 0, LEAST_CURVATURE]
        highest = [UNBOUNDED, UNBOUNDED, MOST_COSINE, self.usual_curvature]
        return np.array([lowest, highest, [DELAY_STEP, step, step, 4 * step]])

    @cached_property
    def most_curvature(self) -> float:
        return 1 / (MOST_COSINE + self.nearest)

    @cached_property
    def probes(self) -> FloatArray:
        return np.outer(self.space_of(0).course_rad, np.eye(4)[AZIMUTH]) + np.eye(4)[COS_ELEVATION]

    @property
    def course_rad(self) -> FloatArray:
        return self.ends[0].end.azimuth_rad

    @property
    def stray_axes(self) -> FloatArray:
        """Along the arm, and across it."""
        return self.ends[0].axes[:, :2]

    @cached_property
    def shadow_orders(self) -> IntArray:
        return np.argsort(self.order)[None]

    def directions(self, parameters: FloatArray) -> FloatArray:
        flat = parameters[:, COS_ELEVATION] * np.exp(1j * parameters[:, AZIMUTH])
        return flat[:, None].view(float) * (self.modes * self.coverage**2 / FIRST_ZERO_OF_J0)

    def towards(self, parameters: FloatArray, index: int = 0) -> FloatArray:
        elevation_rad = np.arccos(np.minimum(parameters[:, COS_ELEVATION], 1))
        return unit_vectors(parameters[:, AZIMUTH], elevation_rad)

    def pairs(self, vectors: FloatArray) -> FloatArray:
        level = vectors[..., 0] + 1j * vectors[..., 1]
        return np.stack([np.angle(level), np.abs(level)], axis=-1)

    def drift_errors(self, wander: float, oval: float) -> FloatArray:
        return np.full(2, np.sqrt(3 * wander + 4 * oval) / self.modes)

    def limitations(self) -> Iterator[Diagnostic]:
        if self.space_of(0).rows < min(_FEW_ELEMENTS, 2 * self.modes * self.coverage):
            yield note("grating-lobes")
        if (covered_deg := 360 * self.coverage) < 330:
            yield note("part-of-turn", covered_deg=covered_deg)

    def _angles(self, pairs: FloatArray, errors: FloatArray) -> dict[str, Any]:
        level = np.minimum(pairs[:, 1], 1)
        steepest, flattest = np.arccos(np.clip([level - errors[:, 1], level + errors[:, 1]], 0, 1))
        return {
            "azimuth_rad": pairs[:, 0],
            "elevation_rad": np.arccos(level),
            "azimuth_std_rad": np.minimum(errors[:, 0], np.pi),
            "elevation_std_rad": (steepest - flattest) / np.where(flattest > 0, 2, 1),
        }
