"""What all coherent arrays share: two coordinates of direction, and the wavefront's curvature.

The curvature is the array's radius over the source's distance, in which the fit is nearly linear.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chansounder._internal import BoolArray, FloatArray, IntArray
from chansounder.processing.estimation._model._path import CURVATURE
from chansounder.processing.estimation._model._steering import Steering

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
