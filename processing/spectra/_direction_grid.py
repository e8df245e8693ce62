"""The directions that any array is steered to, and their arrangement by azimuth and elevation."""

import numpy as np
from scipy.spatial import KDTree

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, Layout, direction_angles, unit_vectors

# Steps from a beam's peak to its first null. A peak midway between two reads 0.4 dB low.
_STEPS_PER_LOBE = 3
# The widest step in a direction's cosine, by the array's dimensions, that still draws smoothly.
_COARSEST = {1: 0.005, 2: 0.03, 3: 0.04}
# Enough for a plane 80 wavelengths wide, or a volume of 40.
_MOST_DIRECTIONS = 200_000


def count_directions(layout: Layout, wavelength_m: float) -> float:
    steps = _steps(layout, wavelength_m)
    return float((2, np.pi, 4 * np.pi)[len(steps) - 1] / np.prod(steps[:2]))


def _steps(layout: Layout, wavelength_m: float) -> FloatArray:
    length_m = layout.length_m if layout.dimensions < 3 else np.full(3, layout.length_m.max())
    return np.minimum(wavelength_m / (_STEPS_PER_LOBE * length_m), _COARSEST[layout.dimensions])


class DirectionGrid:
    """Even in the cosines along the array's axes, in which a beam is equally wide everywhere."""

    def __init__(self, layout: Layout, wavelength_m: float) -> None:
        if (count := count_directions(layout, wavelength_m)) > _MOST_DIRECTIONS:
            raise InputError(
                f"This array is {layout.length_m.max() / wavelength_m:,.0f} wavelengths wide, too "
                "wide for a spectrum of all directions. Take a part of it with `Scan.select`."
            )
        self._layout, steps = layout, _steps(layout, wavelength_m)
        if layout.dimensions == 3:
            turns = np.arange(count := round(count))  # A Fibonacci lattice.
            height = np.arcsin(1 - (2 * turns + 1) / count)
            self.vectors = unit_vectors(turns * np.pi * (3 - np.sqrt(5)), height)
        else:
            sides = [np.linspace(-1, 1, 2 * int(np.ceil(1 / step)) + 1) for step in steps]
            cosines = np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, len(sides))
            inside = np.linalg.norm(cosines, axis=1) < 1 + steps.min() / 2
            self.vectors = layout.directions(cosines[inside])
        self._tree = KDTree(self.vectors @ layout.axes.T)
        # A long line resolves more than whole degrees.
        self._per_degree = int(np.ceil(np.radians(1) / steps[0] / 2)) if len(steps) == 1 else 1

    def map(self) -> tuple[FloatArray, FloatArray, IntArray]:
        """Whole degrees of azimuth and elevation, and the nearest vector to each pair.

        That is -1 on the side of a plane where no wave is reported.
        """
        azimuth, elevation = np.radians(np.arange(360.0)), np.radians(np.arange(-90.0, 91))
        vectors = unit_vectors(azimuth[:, None], elevation)
        nearest = self._nearest(vectors)
        if self._layout.side is not None:
            nearest[vectors @ self._layout.side < -1e-9] = -1
        return azimuth, elevation, nearest

    def rows(self, axis: str) -> tuple[FloatArray, IntArray, IntArray]:
        """Even steps of azimuth or elevation, and pairs of a step and a vector it stands for."""
        if self._layout.dimensions == 1:
            turn = np.linspace(0, np.pi, 360 * self._per_degree + 1)
            samples = self._layout.directions(np.cos(turn)[:, None])
        else:
            azimuth, elevation, nearest = self.map()
            samples = unit_vectors(azimuth[:, None], elevation)[nearest >= 0]
        samples = np.vstack([samples, self.vectors])
        if axis == "azimuth":  # Straight up has none.
            samples = samples[np.abs(samples[:, 2]) < 1 - 1e-9]
        degrees = np.degrees(direction_angles(samples)[axis != "azimuth"])
        row = np.rint(degrees * self._per_degree).astype(int)
        row = row % (360 * self._per_degree) if axis == "azimuth" else row
        row, vector = np.divmod(
            np.unique(row * len(self.vectors) + self._nearest(samples)), len(self.vectors)
        )
        steps, row = np.unique(row, return_inverse=True)
        return np.radians(steps / self._per_degree), row, vector

    def _nearest(self, vectors: FloatArray) -> IntArray:
        return self._tree.query(vectors @ self._layout.axes.T)[1]
