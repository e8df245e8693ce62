"""Similarity of power profiles, and the regions over which it stays above a level."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray

Domain = Literal["time", "space", "frequency", "azimuth", "solid-angle"]
PUBLISHED_LEVEL = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class StationarityRegions:
    """How alike the channel is between R reference windows and N others.

    Coordinates and sizes are in s, m, Hz or rad; solid angles are in sr.
    """

    domain: Domain
    reference: FloatArray
    """Where each reference window is centred: (R,); (R, 2) azimuths and elevations; or (R, 3)
    in a plane or a volume of elements."""
    offset: FloatArray
    """From each reference to each window, (R, N). On the sphere, the angle between the two; in a
    plane or a volume, their distance."""
    similarity: FloatArray
    """(R, N), from 0 to 1. NaN for a reference that holds only noise."""

    def size(self, level: float = PUBLISHED_LEVEL, *, backward: bool = False) -> FloatArray:
        """Each reference's region: the offset at which the similarity first falls below `level`.

        Args:
            level: The similarity, between 0 and 1, below which a region ends.
            backward: Look towards lower coordinates, where they have an order.

        Returns:
            The sizes. Where the similarity never falls that far (see `bounded`), the farthest
            offset measured.
        """
        crossing, reach = self._crossing(level, backward)
        return self._measure(np.minimum(crossing, reach))

    def bounded(self, level: float = PUBLISHED_LEVEL, *, backward: bool = False) -> BoolArray:
        """Which regions end within the measurement.

        Args:
            level: The similarity, between 0 and 1, below which a region ends.
            backward: Look towards lower coordinates, where they have an order.

        Returns:
            For each reference, False where the measurement ends before the region does.
        """
        return np.isfinite(self._crossing(level, backward)[0])

    def median_size(self, level: float = PUBLISHED_LEVEL) -> float:
        """The size within which half of the regions end.

        Each size is judged only by the references that have so much room ahead of them.

        Args:
            level: The similarity, between 0 and 1, below which a region ends.

        Returns:
            The size; infinite if it was not reached.
        """
        crossing, reach = self._crossing(level, backward=False)
        sizes = np.unique(crossing[np.isfinite(crossing)])[:, None]
        has_room = reach >= sizes
        ended = 2 * np.sum(has_room & (crossing <= sizes), axis=1) >= has_room.sum(axis=1)
        return float(self._measure(sizes[ended][0, 0])) if ended.any() else np.inf

    @property
    def largest_size(self) -> float:
        """The largest region that the measurement could have shown."""
        heard = np.isfinite(self.similarity[:, 0])
        return float(self._measure(self.offset[heard].max(initial=0.0)))

    @property
    def smallest_size(self) -> float:
        """One step of the measurement. A region of this size is only known to be no larger."""
        steps = np.where(self.offset > 1e-9 * self.offset.max(), self.offset, np.inf).min(axis=1)
        steps = steps[np.isfinite(steps)]
        return float(self._measure(np.median(steps))) if len(steps) else 0.0

    def _crossing(self, level: float, backward: bool) -> tuple[FloatArray, FloatArray]:
        if not 0 < level < 1:
            raise InputError(f"A similarity level must lie between 0 and 1; got {level:g}.")
        ahead = -self.offset if backward and self.reference.ndim == 1 else self.offset
        below = (ahead > 0) & (self.similarity < level)
        crossing = np.min(ahead, axis=1, where=below, initial=np.inf)
        silent = np.isnan(self.similarity[:, 0])
        return crossing, np.where(silent, np.nan, ahead.max(axis=1))

    def _measure(self, offset: FloatArray) -> FloatArray:
        """On the sphere, the steradians within this angle of an axis (Tan 2019, eq. 5.4)."""
        return 2 * np.pi * (1 - np.cos(offset)) if self.domain == "solid-angle" else offset


def profile_similarity(profiles: FloatArray, references: IntArray) -> FloatArray:
    """Inner products over the larger of the two energies (Tan 2019, eq. 3.2)."""
    profiles = profiles[:, profiles.any(axis=0)] / (profiles.max(initial=0) or 1.0)
    energy = np.einsum("ij,ij->i", profiles, profiles)
    return over_larger_energy(profiles[references] @ profiles.T, energy, references)


def over_larger_energy(inner: FloatArray, energy: FloatArray, references: IntArray) -> FloatArray:
    own = np.where(energy[references] > 0, energy[references], np.nan)
    return np.clip(inner / np.maximum(own[:, None], energy), 0, 1)
