"""The coordinates in which the directions of a line, a plane or a volume are fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chansounder._internal import FloatArray, Layout, direction_angles, unit_vectors

# Waves in a room mostly arrive within this RMS elevation.
_USUAL_ELEVATION_RAD = 0.3


@dataclass(frozen=True, eq=False)
class Frame:
    """A line or a plane has two direction cosines, of which a line's second stays 0. Unlike angles
    they are linear in the phase, and regular at broadside. A volume has azimuth and elevation."""

    layout: Layout

    @property
    def has_cosines(self) -> bool:
        return self.layout.side is not None

    @cached_property
    def basis(self) -> FloatArray:
        """The frame's axes in the room, as rows: along the array, and last towards the sources."""
        axes, side = self.layout.axes, self.layout.side
        if side is None:
            return np.eye(3)
        return np.array([axes[0], axes[1] if len(axes) > 1 else np.cross(side, axes[0]), side])

    def vectors(self, pairs: FloatArray) -> FloatArray:
        """Directions in the frame. Cosines beyond the rim give a vector longer than 1."""
        if not self.has_cosines:
            return unit_vectors(pairs[..., 0], pairs[..., 1])
        up = np.sqrt(np.maximum(1 - np.sum(pairs**2, axis=-1, keepdims=True), 0))
        return np.concatenate([pairs, up], axis=-1)

    def pairs(self, vectors: FloatArray) -> FloatArray:
        """The inverse of `vectors`, which folds what the array cannot tell apart."""
        if not self.has_cosines:
            return np.stack(direction_angles(vectors), axis=-1)
        return vectors[..., :2] * [1, self.layout.dimensions > 1]

    def angles(self, pairs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Azimuth and elevation in the room."""
        return direction_angles(self.vectors(pairs) @ self.basis)

    def usual_directions(self, count: int) -> FloatArray:
        """Pairs all around the room and mostly near level, in the order of their azimuths."""
        elevation = _USUAL_ELEVATION_RAD * np.random.default_rng(0).normal(size=count)
        room = unit_vectors(2 * np.pi * (np.arange(count) + 0.5) / count, elevation)
        return self.pairs(room @ self.basis.T)
