"""Turning horns, each of which gives a path an azimuth and an elevation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import spatial

from chansounder import Diagnostic
from chansounder._internal import BoolArray, FloatArray, direction_angles, unit_vectors
from chansounder.processing.estimation._model._path import AZIMUTH
from chansounder.processing.estimation._model._steering import DELAY_STEP, UNBOUNDED, Steering
from chansounder.processing.estimation._notes import note

# Two Gaussian beams this many widths apart correlate to 0.2, as a circle's first side lobe does.
_RESOLVED_WIDTHS = 1.5
# At such steps, in beam widths, a path between two pointings is 8 dB down in both.
_WIDEST_STEP = 1.6


@dataclass(frozen=True, eq=False)
class HornSpace(Steering):
    method = "sage"

    @cached_property
    def free(self) -> BoolArray:
        return np.concatenate([[True], *(end.resolved for end in self.ends)])

    @cached_property
    def limits(self) -> FloatArray:
        steps = [DELAY_STEP, *(min(w, np.pi / 2) / 2 for e in self.ends for w in e.beam.widths)]
        return np.array([np.full(len(steps), -UNBOUNDED), np.full(len(steps), UNBOUNDED), steps])

    @cached_property
    def probes(self) -> FloatArray:
        """One from where each sweep points."""
        alone = self.space_of(0)
        pointing = np.hstack([np.zeros((alone.rows, 1)), *(end.boresights for end in alone.ends)])
        return np.where(self.free, pointing, np.angle(np.mean(np.exp(1j * pointing), axis=0)))

    @cached_property
    def step_widths(self) -> float:
        """The usual distance from one pointing to the next."""
        places = self.directions(self.probes)
        return _RESOLVED_WIDTHS * float(np.median(spatial.KDTree(places).query(places, [2])[0]))

    def directions(self, parameters: FloatArray) -> FloatArray:
        return np.hstack(
            [
                self.towards(parameters, index) / (_RESOLVED_WIDTHS * end.width_rad)
                for index, end in enumerate(self.ends)
            ]
        )

    def towards(self, parameters: FloatArray, index: int = 0) -> FloatArray:
        return unit_vectors(*parameters[:, 1 + 2 * index : 3 + 2 * index].T)

    def beside(self, parameters: FloatArray) -> FloatArray:
        """Dense multipath gathers within a beam or two, so these overlap."""
        step = np.eye(len(parameters))[AZIMUTH] * self.limits[2]
        return parameters + np.outer([-1.3, 0, 1.3], step)

    def path_columns(self, parameters: FloatArray, errors: FloatArray) -> dict[str, Any]:
        columns = {}
        for index, end in zip(range(len(self.ends)), ("", "departure_"), strict=False):
            angles = direction_angles(self.towards(parameters, index))
            for axis, name in enumerate(("azimuth", "elevation")):
                columns[f"{end}{name}_rad"] = angles[axis]
                if self.free[column := 1 + 2 * index + axis]:
                    columns[f"{end}{name}_std_rad"] = np.minimum(errors[:, column], np.pi)
        return columns

    def limitations(self) -> Iterator[Diagnostic]:
        if not self.ends[0].resolved[1]:
            yield note("elevation-unresolved")
        if _WIDEST_STEP < self.step_widths < np.inf:
            yield note("wide-steps", step_widths=self.step_widths)
