"""What a path must stand out from: noise, and whatever dense multipath surrounds it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._uca._array import Array

# The search's own size sets the threshold; this margin leaves about one false path in 1000 scans.
_MARGIN = 7.0
# A ray with less than this share of the dense power in one delay cell is part of that power,
# unless it carries this share of all the power.
_STANDS_OUT, _MATTERS = 0.8, 0.002


@dataclass(frozen=True, eq=False)
class Background:
    """Powers in one element's reading, along the samples of the delay grid."""

    noise: float
    floor: FloatArray
    """The residual's running median, noise included."""
    clutter: FloatArray
    """The noise power that would disturb a beam as much as the floor does."""
    needed: FloatArray
    """The least energy of a path."""
    contrast: float
    """How many times its expected value a beam's energy must be, to be no accident."""
    per_cell: float

    def sample(self, delay: float) -> int:
        return round(delay * self.per_cell) % len(self.floor)


def measure_background(array: Array, profile: FloatArray, least_energy: float) -> Background:
    """From the residual's power against delay, averaged over the elements."""
    per_cell = len(profile) / array.points
    noise = _noise_power(profile, array.elements)
    half = min(round((12 + 2 * array.radius) * per_cell), (len(profile) - 1) // 2)
    floor = np.maximum(ndimage.median_filter(profile, 2 * half + 1, mode="wrap"), noise)
    excess = np.maximum(floor - noise * (1 + 0.5 / np.sqrt(array.elements)), 0)
    # Waves from all around fill only the array's phase modes, so a beam gathers more of them than
    # of noise. The count is 1 / sum(J_n(modes)^4), in its asymptotic form.
    modes = max(array.modes, 1.0)
    beams = max(np.pi**2 * modes / (np.log(modes) + 5) * array.coverage, 1.0)
    clutter = noise + excess * max(array.elements / beams, 1.0)
    contrast = float(np.log(array.points * (1 + modes) ** 2)) + _MARGIN
    needed = np.maximum(
        contrast * clutter, array.elements * np.minimum(_STANDS_OUT * excess, _MATTERS)
    )
    needed = np.maximum(needed, least_energy)
    return Background(noise, floor, clutter, needed, contrast, per_cell)


def _noise_power(profile: FloatArray, elements: int) -> float:
    """The mean of the delays that hold nothing but noise, found by clipping from below."""
    level = float(np.quantile(profile, 0.1))
    for _ in range(4):
        level = float(profile[profile <= level * (1 + 3 / np.sqrt(elements))].mean())
    return max(level, 1e-30)
