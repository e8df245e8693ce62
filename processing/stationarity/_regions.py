"""Similarity of power profiles, and the regions over which it stays above a level."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray, wrap_angle, wrap_azimuth

Domain = Literal["time", "space", "frequency", "azimuth", "solid-angle"]
PUBLISHED_LEVEL = 0.8
# 32 MB for each array of offsets or similarities.
_MOST_PAIRS = 4_000_000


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


def sliding_windows(count: int, window: int, closed: bool = False) -> IntArray:
    """Every `window` successive numbers below `count`, going round if they are `closed`."""
    if not isinstance(window, Integral) or not 1 <= window < count:
        raise InputError(
            f"A window of {window} cannot slide along {count} profiles. "
            "Give a whole number from 1 up, and measure more profiles than that."
        )
    return (np.arange(count if closed else count - window + 1)[:, None] + np.arange(window)) % count


def nearest_windows(tree: KDTree, centres: FloatArray, window: int) -> IntArray:
    """The `window` points of the tree that are nearest to each centre."""
    return tree.query(centres, sliding_windows(tree.n, window)[0] + 1)[1]


def mean_profiles(power: FloatArray, windows: IntArray, floor: Any = 0.0) -> FloatArray:
    """The mean of each window's rows of `power`, and zero where it is not above the floor."""
    count, size = windows.shape
    entries = np.full(windows.size, 1 / size), windows.ravel(), size * np.arange(count + 1)
    mean = sparse.csr_array(entries, (count, len(power))) @ power
    return np.where(mean > floor, mean, 0.0)


def regions_along(
    domain: Domain,
    profiles: FloatArray,
    place: FloatArray,
    normalise: bool,
    apart: Any = np.subtract,
) -> StationarityRegions:
    """From one delay profile per place. `apart` gives the offsets of places from references."""
    if normalise:
        profiles = profiles / np.maximum(profiles.sum(axis=1, keepdims=True), 1e-300)
    # Every window is a reference, or evenly spread ones where all pairs would not fit in memory.
    references = np.arange(0, len(place), int(np.ceil(len(place) ** 2 / _MOST_PAIRS)))
    return StationarityRegions(
        domain=domain,
        reference=place[references],
        offset=apart(place, place[references, None]),
        similarity=profile_similarity(profiles, references),
    )


def regions_round(
    domain: Domain, profiles: FloatArray, centre_rad: FloatArray, closed: bool, normalise: bool
) -> StationarityRegions:
    """Regions in radians, from each window's profile and its unwrapped azimuth."""
    found = regions_along(domain, profiles, centre_rad, normalise)
    offset_rad = wrap_angle(found.offset) if closed else found.offset
    return replace(found, reference=wrap_azimuth(found.reference), offset=offset_rad)
