"""Where a channel lies on the circle of delays."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from chansounder import PathTable
from chansounder._arrays import FloatArray
from chansounder.processing.spectra._delay import DelayProfile

# Where several stretches are equally quiet, this last share of the range lies before zero.
_BEFORE_ZERO = 0.1
# Power this far below the peak is no evidence of when the channel begins.
_ONSET_RANGE = 10 ** (-15 / 10)
_STRETCHES = 32
HANN_LOBE_CELLS = 2
"""From a path to the first null of its peak."""


@dataclass(frozen=True)
class Extent:
    start_s: float
    """Where the circle is cut. It lies before the onset, and mostly before zero."""
    period_s: float
    onset_s: float
    """The first arrival."""

    def unwrap(self, delay_s: FloatArray) -> FloatArray:
        return (delay_s - self.start_s) % self.period_s + self.start_s


def channel_extent(profile: DelayProfile, paths: PathTable) -> Extent:
    """Cut a whole profile where it is quietest, so that every path keeps its delay."""
    power, step_s = profile.power, float(profile.delay_s[1])
    period_s = step_s * len(power)
    known_s = paths.delay_s if len(paths) else profile.delay_s[[power.argmax()]]
    first_s = float(known_s.min())
    cuts_s = first_s - (first_s - profile.delay_s) % period_s
    allowed = cuts_s >= min(known_s.max() - period_s, cuts_s.max())
    level = ndimage.uniform_filter1d(power, len(power) // _STRETCHES + 1, mode="wrap")
    level = np.maximum(level, 1e-9 * power.max())
    quiet_s = cuts_s[allowed & (level <= 2 * level[allowed].min())]
    start_s = float(quiet_s[np.abs(quiet_s + _BEFORE_ZERO * period_s).argmin()]) - step_s / 2
    delay_s = Extent(start_s, period_s, first_s).unwrap(profile.delay_s)
    strong = power >= max(_ONSET_RANGE * power.max(), 20 * 10 ** (profile.noise_db / 10))
    return Extent(start_s, period_s, float(delay_s[strong].min(initial=first_s)))
