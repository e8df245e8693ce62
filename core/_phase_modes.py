"""How fast a channel changes as the antenna turns, and so what sweeping in motion costs.

A sweep, as a function of the antenna's azimuth, is a sum of phase modes exp(j m azimuth). Levels
here are powers relative to the channel's own.
"""

from dataclasses import dataclass

import numpy as np

from chansounder._aperture import End
from chansounder._arrays import FloatArray
from chansounder._geometry import Geometry
from chansounder._units import SPEED_OF_LIGHT

NOTABLE_ERROR = 10 ** (-30 / 10)
"""An error that can hide or move the weak paths of an ordinary room."""
RUINOUS_ERROR = 10 ** (-15 / 10)
"""An error that changes even the strong paths, by 1.5 dB."""
# Twenty to the beam of a 2 deg horn.
_FEWEST_ANGLES = 4096


@dataclass(frozen=True, eq=False)
class PhaseModes:
    power: FloatArray
    """The share of the power in modes m and -m together, for m = 0, 1, 2 and so on."""

    @staticmethod
    def of(geometry: Geometry, highest_hz: float) -> "PhaseModes":
        """From a level wave, which changes fastest. Steeper ones fill the gaps in its spectrum."""
        wavenumber = 2 * np.pi * highest_hz / SPEED_OF_LIGHT
        count = _FEWEST_ANGLES + 4 * int(wavenumber * abs(geometry.radius_m))
        azimuth = np.arange(count) * 2 * np.pi / count
        end = End.turning(geometry.antenna, geometry.radius_m, azimuth, None)
        gain, extra_m = end.steer(np.zeros(1), np.zeros(1))
        power = np.abs(np.fft.fft((gain * np.exp(-1j * wavenumber * extra_m))[:, 0])) ** 2
        either = np.maximum(power, np.roll(power[::-1], 1))[: count // 2]
        envelope = np.maximum.accumulate(either[::-1])[::-1]
        envelope[1:] *= 2
        return PhaseModes(envelope / envelope.sum())

    def highest(self, beyond: float = NOTABLE_ERROR) -> int:
        """The mode above which no more than this share of the power lies; at least 1."""
        return max(int(np.searchsorted(np.cumsum(self.power), 1 - beyond)), 1)

    def angle_error(self, rms_rad: float) -> float:
        """What an error in the sweeps' angles leaves."""
        return float(self.power @ np.arange(len(self.power)) ** 2 * rms_rad**2)

    def aliasing(self, step_rad: float, turn_rad: float) -> float:
        """What is left when sweeps `step_rad` apart each turn through `turn_rad`.

        A mode beyond half the sampling rate is taken for another, and turned back by its lag.
        """
        folded = np.clip(np.arange(len(self.power)) - np.pi / step_rad + 0.5, 0, 1)
        return float(self.power @ folded * 2 * (1 - np.sinc(turn_rad / step_rad)))
