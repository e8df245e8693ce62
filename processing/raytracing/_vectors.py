"""Row-wise algebra on (..., 3) arrays, with less overhead than NumPy's general routines."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chansounder._internal import BoolArray, FloatArray, IntArray


class Batch:
    """A dataclass of arrays that each have a row for every image, edge, ray or path."""

    def __len__(self) -> int:
        return next(iter(vars(self).values())).shape[0]

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def dot(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """Without conjugation."""
    return np.einsum("...i,...i->...", first, second)


def cross(first: FloatArray, second: FloatArray) -> FloatArray:
    (a, b, c), (x, y, z) = ((v[..., 0], v[..., 1], v[..., 2]) for v in (first, second))
    return np.stack([b * z - c * y, c * x - a * z, a * y - b * x], axis=-1)


def length(vectors: FloatArray) -> FloatArray:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: FloatArray) -> FloatArray:
    """Zero vectors stay zero."""
    return vectors / np.maximum(length(vectors), 1e-300)[..., None]


def mirror(vectors: FloatArray, normal: FloatArray, offset: Any = 0.0) -> FloatArray:
    """Mirror points in the planes normal . x = offset; directions need no offset."""
    return vectors - 2 * (dot(vectors, normal) - offset)[..., None] * normal


def area_vectors(facets: FloatArray) -> FloatArray:
    """Each facet's normal, as long as its area."""
    return cross(facets[..., 2, :] - facets[..., 0, :], facets[..., 3, :] - facets[..., 1, :]) / 2


def horizontal(directions: FloatArray) -> FloatArray:
    """Level unit vectors across the directions, towards rising azimuth."""
    azimuth = np.arctan2(directions[:, 1], directions[:, 0])
    return np.column_stack([-np.sin(azimuth), np.cos(azimuth), np.zeros(len(azimuth))])


def blocks(rows: int, columns: int, cells: int) -> Iterator[slice]:
    """Slices of the rows of a table that each take about so many cells."""
    step = max(1, cells // max(1, columns))
    return (slice(first, first + step) for first in range(0, rows, step))
