"""A level circle, which gives a path an azimuth and the cosine of its elevation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chansounder import Diagnostic
from chansounder._internal import FloatArray, IntArray, gaps_round, unit_vectors
from chansounder.processing.estimation._model._path import AZIMUTH, COS_ELEVATION
from chansounder.processing.estimation._model._steering import DELAY_STEP, UNBOUNDED
from chansounder.processing.estimation._model._waves import CIRCLE
from chansounder.processing.estimation._notes import note
from chansounder.processing.estimation._spaces._array import (
    FIRST_ZERO_OF_J0,
    LEAST_CURVATURE,
    MOST_COSINE,
    ArraySpace,
)

# With fewer elements, a sparse circle's side lobes rival its beam.
_FEW_ELEMENTS = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class CircleSpace(ArraySpace):
    method = "uca"
    coordinates = CIRCLE
    free = np.ones(4, bool)
    in_plane = np.arange(4) == COS_ELEVATION

    @cached_property
    def coverage(self) -> float:
        """The share of the turn that was measured."""
        gaps = gaps_round(np.sort(self.space_of(0).course_rad % (2 * np.pi)))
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
