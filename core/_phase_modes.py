"""How fast a channel changes as the antenna turns, and so what sweeping in motion costs.

A sweep, as a function of the antenna's azimuth, is a sum of phase modes exp(j m azimuth). Levels
here are powers relative to the channel's own.
"""

from dataclasses import dataclass

import numpy as np

from chansounder._arrays import FloatArray
from chansounder._end import End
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
    period: float = 2 * np.pi
    """The travel after which the modes repeat: a turn in radians, or metres along a line."""

    @staticmethod
    def along_line(length_m: float, highest_hz: float) -> "PhaseModes":
        """A line is taken for an arc of a long circle, with waves from all directions alike."""
        wavelength_m = SPEED_OF_LIGHT / highest_hz
        # Long enough that the two ends know nothing of one another.
        period_m = 2 * length_m + 20 * wavelength_m
        power = np.full(int(period_m / wavelength_m) + 2, 2.0)
        power[0] = 1
        return PhaseModes(power / power.sum(), period_m)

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

    @property
    def _wavenumbers(self) -> FloatArray:
        return np.arange(len(self.power)) * 2 * np.pi / self.period

    @property
    def rate(self) -> float:
        """The highest mode's phase per radian, or per metre, of travel."""
        return self.highest() * 2 * np.pi / self.period

    def jitter_error(self, rms: float) -> float:
        """What an error in the sweeps' places leaves. It is in the unit of `period`."""
        return float(self.power @ self._wavenumbers**2 * rms**2)

    def line_error(self, step: float, swept: float, count: int) -> float:
        """The typical error of a line's elements, when all but its ends are swept in motion.

        It is that of the best linear estimate, at the lag that has the band's RMS.
        """
        # A longer line is only better.
        grid = step * np.arange(min(count, 64))
        lagged = grid + np.pad(np.full(len(grid) - 2, swept / np.sqrt(12)), 1)
        wanted, seen = (np.exp(1j * np.outer(x, self._wavenumbers)) for x in (grid, lagged))
        cross, own = ((x * self.power @ seen.conj().T).real for x in (wanted, seen))
        weights = np.linalg.solve(own + 1e-6 * np.eye(len(grid)), cross.T).T
        return float(np.median(1 - np.sum(weights * cross, axis=1)))

    def aliasing(self, step_rad: float, turn_rad: float) -> float:
        """What is left when sweeps `step_rad` apart each turn through `turn_rad`.

        A mode beyond half the sampling rate is taken for another, and turned back by its lag.
        """
        folded = np.clip(np.arange(len(self.power)) - np.pi / step_rad + 0.5, 0, 1)
        return float(self.power @ folded * 2 * (1 - np.sinc(turn_rad / step_rad)))
