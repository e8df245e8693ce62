"""One end of the aperture, as the fit has it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chansounder import OmniPattern
from chansounder._internal import (
    BoolArray,
    ComplexArray,
    End,
    FloatArray,
    IntArray,
    Layout,
    antenna_axes,
    wrap_angle,
)
from chansounder.processing.estimation._model._beam import Beam

# An axis that turns through less than this share of the beam resolves nothing.
_LEAST_TURN = 0.1
_NO_TABLE = np.empty((0, 0), complex)


@dataclass(frozen=True, eq=False)
class SteeredEnd:
    end: End
    beam: Beam
    size_m: float
    """The unit of its positions: an array's radius."""
    basis: FloatArray
    """The axes in which its positions and directions are given to the kernel, as rows."""

    @staticmethod
    def of(end: End) -> "SteeredEnd":
        size_m = float(np.linalg.norm(end.position_m, axis=1).max()) or 1.0
        beam = Beam(OmniPattern() if faces_one_way(end) else end.antenna.co_polar)
        return SteeredEnd(end, beam, size_m, basis_of(end.layout))

    @staticmethod
    def at(position_m: FloatArray) -> "SteeredEnd":
        """Anything else that lengthens a path in proportion, posing as an array's positions."""
        return SteeredEnd.of(replace(End.still(len(position_m)), position_m=position_m))

    @cached_property
    def positions(self) -> FloatArray:
        return np.ascontiguousarray(self.basis @ self.end.position_m.T / self.size_m)

    @cached_property
    def axes(self) -> FloatArray:
        """For each sweep, the unit vectors ahead, left and up."""
        roll_rad = 0.0 if self.end.roll_rad is None else self.end.roll_rad
        return antenna_axes(self.end.azimuth_rad, self.end.elevation_rad, roll_rad) @ self.basis.T

    @cached_property
    def pattern(self) -> tuple[FloatArray, ComplexArray, float]:
        beam = self.beam
        reach = -2.0 if beam.reach_rad >= np.pi else float(np.cos(beam.reach_rad))
        return self.axes, _NO_TABLE if beam.is_omni else beam.table, reach

    @cached_property
    def boresights(self) -> FloatArray:
        return np.column_stack([self.end.azimuth_rad, self.end.elevation_rad])

    @cached_property
    def resolved(self) -> BoolArray:
        """Whether the beam turns enough to resolve azimuth, and elevation."""
        turned = np.ptp(wrap_angle(self.boresights - self.boresights[0]), axis=0)
        return turned > _LEAST_TURN * np.minimum(self.beam.widths, [np.pi, np.inf])

    @cached_property
    def width_rad(self) -> float:
        """The beam's width along the axes that it resolves."""
        return float(np.minimum(self.beam.widths, np.pi)[self.resolved].max(initial=0) or np.inf)

    @property
    def phase_centre_m(self) -> float:
        """How far the antenna lies ahead of its axis."""
        return float(np.mean(np.sum(self.end.position_m * self.axes[:, 0], axis=1)))

    def distinct(self, state: IntArray) -> "SteeredEnd":
        """With only the first sweep in each state."""
        return replace(self, end=self.end[np.unique(state, return_index=True)[1]])


def faces_one_way(end: End) -> bool:
    """Whether it is an array whose antenna never turns. The pattern then only scales each path,
    so the fit leaves it out, and a wave that it would not let in does no harm."""
    angles = end.azimuth_rad, end.elevation_rad, end.roll_rad
    return end.layout is not None and not any(np.ptp(a) for a in angles if a is not None)


def basis_of(layout: Layout | None) -> FloatArray:
    """Axes in the room, as rows: along a line or a plane, and last towards the sources."""
    if layout is None or layout.side is None:
        return np.eye(3)
    axes, side = layout.axes, layout.side
    return np.array([axes[0], axes[1] if len(axes) > 1 else np.cross(side, axes[0]), side])
