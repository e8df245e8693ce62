"""The plane in which two swinging beams and a blocker meet (Tan 2019, figures 6.6 to 6.8).

The transmitter stands at (0, 0) and faces +x; the receiver stands at (distance, offset) and faces
-x. Each end measures angles anticlockwise from the way that it faces, so that both see the
straight line between them at the same angle.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from chansounder._internal import BoolArray, FloatArray

SWING_SIGMAS = 3.0
"""Beams stay within this many standard deviations of the centre (eq. 6.1)."""
_TAIL = float(ndtr(-SWING_SIGMAS))


@dataclass(frozen=True, eq=False)
class Blockers:
    """Placements of the blocker, as the two ends see them."""

    blocks: BoolArray
    tx_edges_rad: FloatArray
    """(2, N): the angles of the blocker's two ends, ascending."""
    rx_edges_rad: FloatArray


@dataclass(frozen=True)
class BeamPlane:
    distance_m: float
    offset_m: float
    sigma_rad: float
    blocker_m: float

    @property
    def direct_rad(self) -> float:
        return float(np.arctan2(self.offset_m, self.distance_m))

    def beam_angle(self, quantile: FloatArray) -> FloatArray:
        """Uniform numbers made into beam directions: Gaussian, cut off at the swing range."""
        return self.sigma_rad * ndtri(_TAIL + quantile * (1 - 2 * _TAIL))

    def chance_between(self, low_rad: FloatArray, high_rad: FloatArray) -> FloatArray:
        """The probability that a beam points between two angles."""
        low, high = (
            np.clip(angle / self.sigma_rad, -SWING_SIGMAS, SWING_SIGMAS)
            for angle in (low_rad, high_rad)
        )
        return np.maximum(ndtr(high) - ndtr(low), 0) / (1 - 2 * _TAIL)

    def blockers(self, first: FloatArray, second: FloatArray) -> Blockers:
        """Two uniform numbers each made into a centre, uniform where both swing ranges overlap."""
        slope = np.tan(SWING_SIGMAS * self.sigma_rad)
        # The overlap is a parallelogram whose sides run along the edges of the swing ranges.
        up = first * (self.distance_m + self.offset_m / slope) / 2
        down = second * (self.distance_m - self.offset_m / slope) / 2
        x, y = up + down, slope * (up - down)
        ends = y + np.array([[-0.5], [0.5]]) * self.blocker_m
        return Blockers(
            blocks=np.abs(y - x * self.offset_m / self.distance_m) < self.blocker_m / 2,
            tx_edges_rad=np.arctan2(ends, x),
            rx_edges_rad=np.arctan2(self.offset_m - ends[::-1], self.distance_m - x),
        )
