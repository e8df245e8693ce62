"""How an array's elements lie in space, and so what it can and cannot tell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from chansounder._arrays import FloatArray, IntArray
from chansounder._errors import InputError
from chansounder._units import direction_angles, unit_vectors

Side = Literal["+x", "-x", "+y", "-y", "+z", "-z"]

# Readings this close are one element: 2 deg of phase at 300 GHz, and more than a stage's scatter.
_SAME_ELEMENT_M = 5e-6
# A row of elements that strays by this share of their spacing is a wobble, and no second row.
_THINNEST = 0.1
# The sine of 1 deg, by which an array may be out of level or plumb and still be called so.
_SKEW = 0.0175
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Layout:
    """The line, plane or volume that elements fill. Directions are unit vectors in the room."""

    axes: FloatArray
    """One, two or three directions along which the elements spread, as rows."""
    side: FloatArray | None
    """Where sources are taken to lie, square to a line or a plane. None for a volume."""
    length_m: FloatArray
    """From the first element to the last, along each axis."""
    elements: int

    @staticmethod
    def of(
        element_m: FloatArray,
        side: Side | None = None,
        boresight: FloatArray | None = None,
        far_end: FloatArray | None = None,
    ) -> "Layout":
        """The layout of these positions. A directional antenna's `boresight` chooses the side.

        Otherwise it is that towards the `far_end`. Where that is not known, it is the left of a
        line or an upright plane, and above any other plane.
        """
        places = group_elements(element_m)[0]
        if len(places) < 2:
            return Layout(np.empty((0, 3)), None, np.empty(0), len(places))
        axes = _principal_axes(places - places.mean(axis=0))
        chosen = None if len(axes) == 3 else _side(axes, side, boresight)
        if chosen is not None and far_end is not None and side is None and boresight is None:
            chosen = -chosen if chosen @ far_end < -_SKEW else chosen
        return Layout(axes, chosen, np.ptp(places @ axes.T, axis=0), len(places))

    @property
    def dimensions(self) -> int:
        return len(self.axes)

    @property
    def fewest_elements(self) -> int:
        """For directions: along each axis, one more than a wave's phase, angle and curvature."""
        return 4 * max(self.dimensions, 1)

    @property
    def shape(self) -> str:
        return ("point", "line", "plane", "volume")[self.dimensions]

    @property
    def tells_azimuth(self) -> bool:
        """False for a plumb line, which sees all azimuths alike."""
        return bool(np.any(np.hypot(self.axes[:, 0], self.axes[:, 1]) > _SKEW))

    @property
    def tells_elevation(self) -> bool:
        """False for a line whose one angle is more of an azimuth, as that of a level one is."""
        if self.dimensions != 1 or self.side is None:
            return self.dimensions > 1
        return bool(np.hypot(self.axes[0, 2], self.side[2]) > np.sqrt(0.5))

    def directions(self, cosines: FloatArray) -> FloatArray:
        """Unit vectors on the chosen side, from (..., dimensions) cosines along the axes."""
        along = cosines @ self.axes
        square = np.sum(cosines**2, axis=-1, keepdims=True)
        if self.side is not None:
            along = along + np.sqrt(np.maximum(1 - square, 0)) * self.side
        return along / np.maximum(np.linalg.norm(along, axis=-1, keepdims=True), 1e-300)

    def fold(
        self, azimuth_rad: ArrayLike, elevation_rad: ArrayLike
    ) -> tuple[FloatArray, FloatArray]:
        """The azimuth and elevation under which this array reports waves from these directions."""
        cosines = unit_vectors(azimuth_rad, elevation_rad) @ self.axes.T
        return direction_angles(self.directions(cosines))

    @property
    def ambiguity(self) -> str:
        """What it cannot tell, as a sentence. Empty for a volume."""
        if self.side is None:
            return "" if self.dimensions else "One element cannot tell directions."
        towards = _in_words(self.side)
        if self.dimensions == 2:
            return (
                "A plane cannot tell a wave from its mirror image in that plane: "
                f"all are reported on the side towards {towards}."
            )
        if not self.tells_azimuth:
            return "An upright line tells elevations, and no azimuth."
        return (
            "A line tells one angle, that to its own direction, and sees all waves on a cone about "
            f"it alike: all are reported on the side towards {towards}."
        )


def group_elements(element_m: FloatArray) -> tuple[FloatArray, IntArray]:
    """The distinct positions, with x varying fastest, and each sweep's index; -1 if unknown."""
    known = np.isfinite(element_m).all(axis=1)
    index, places = np.full(len(element_m), -1), element_m[known]
    if not len(places):
        return places, index
    order = np.argsort(places, axis=0)
    gaps = np.diff(np.take_along_axis(places, order, 0), axis=0, prepend=-np.inf)
    levels = np.empty(places.shape, int)
    np.put_along_axis(levels, order, np.cumsum(gaps > _SAME_ELEMENT_M, axis=0), 0)
    index[known] = member = np.unique(levels[:, ::-1], axis=0, return_inverse=True)[1].ravel()
    sums = np.column_stack([np.bincount(member, values) for values in places.T])
    return sums / np.bincount(member)[:, None], index


def side_vector(side: Side) -> FloatArray:
    return np.eye(3)["xyz".index(side[1])] * (1 if side[0] == "+" else -1)


def _principal_axes(centred_m: FloatArray) -> FloatArray:
    variance, vectors = np.linalg.eigh(centred_m.T @ centred_m / len(centred_m))
    spread_m, vectors = np.sqrt(np.maximum(variance[::-1], 0)), vectors.T[::-1]
    count = 1
    while count < 3:
        spacing_m = (np.prod(np.sqrt(12) * spread_m[:count]) / len(centred_m)) ** (1 / count)
        if spread_m[count] < _THINNEST * spacing_m:
            break
        count += 1
    # A square has no principal axes of its own, so the room's are taken, as far as they lie in it.
    remaining, axes = vectors[:count].T @ vectors[:count], []
    for _ in range(count):
        lengths = np.linalg.norm(remaining, axis=1)
        axis = remaining[np.argmax(lengths > _SKEW if count == 1 else lengths > 0.5)]
        axes.append(axis / np.linalg.norm(axis))
        remaining = remaining - np.outer(axes[-1], axes[-1])
    return np.array(axes)


def _side(axes: FloatArray, named: Side | None, boresight: FloatArray | None) -> FloatArray:
    def square_to_array(vector: FloatArray) -> FloatArray | None:
        rest = vector - (axes @ vector) @ axes
        return rest / np.linalg.norm(rest) if np.linalg.norm(rest) > _SKEW else None

    if named is not None:
        side = square_to_array(side_vector(named))
        if side is None:
            raise InputError(
                f"The array itself extends along {named}, so that is not one of its sides. "
                "Name a direction that points away from it."
            )
        return side
    lefts = [np.cross(_UP, axis) for axis in axes]
    defaults = [*lefts, np.eye(3)[0]] if len(axes) == 1 else [_UP, *lefts]
    wanted = defaults if boresight is None else [boresight, *defaults]
    return next(side for side in map(square_to_array, wanted) if side is not None)


def _in_words(direction: FloatArray) -> str:
    axis = int(np.argmax(np.abs(direction)))
    if abs(direction[axis]) > 1 - _SKEW**2:
        return f"{'+' if direction[axis] > 0 else '-'}{'xyz'[axis]}"
    azimuth, elevation = map(round, np.degrees(direction_angles(direction)).tolist())
    return f"azimuth {azimuth} deg, elevation {elevation} deg"
