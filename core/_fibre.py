"""Reading a fibre's drift from its feedback trace.

The feedback has passed the fibre twice. A one-way delay change d therefore turns it by
-4 pi f d, and the forward trace by half of that.
"""

from dataclasses import dataclass

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class RoundTrip:
    """A straight line through the phase of feedback / reference, against frequency."""

    centre_hz: float
    centre_phase_rad: float
    """Known only up to whole turns."""
    slope_rad_per_hz: float
    turns_std: float
    """The standard error of `missing_turns`."""

    @property
    def missing_turns(self) -> float:
        """The turns to add to the centre phase so that the line passes through zero at 0 Hz."""
        return (self.slope_rad_per_hz * self.centre_hz - self.centre_phase_rad) / (2 * np.pi)

    @property
    def drift_s(self) -> float:
        """The one-way delay change. Whole turns can be misjudged when `turns_std` nears 0.2."""
        phase = self.centre_phase_rad + 2 * np.pi * round(self.missing_turns)
        return -phase / (4 * np.pi * self.centre_hz)


def fit_round_trip(
    feedback: ComplexArray, reference: ComplexArray, frequency_hz: FloatArray
) -> RoundTrip:
    """Fit the feedback's phase change without unwrapping it, which noise would derail."""
    change = feedback * np.conj(reference)
    count = len(change)
    centre_hz = float(np.mean(frequency_hz))
    offset_hz = frequency_hz - centre_hz
    step_hz = (frequency_hz[-1] - frequency_hz[0]) / (count - 1)
    padded = 2 ** int(np.ceil(np.log2(2 * count)))
    peak = int(np.argmax(np.abs(np.fft.fft(change, padded))))
    slope = 2 * np.pi * ((peak / padded + 0.5) % 1 - 0.5) / step_hz
    flattened = change * np.exp(-1j * slope * offset_hz)
    phase = float(np.angle(flattened.sum()))
    left = np.angle(flattened * np.exp(-1j * phase))
    leverage = float(offset_hz @ offset_hz)
    extra_slope, extra_phase = float(offset_hz @ left) / leverage, float(left.mean())
    scatter = float(np.std(left - extra_slope * offset_hz))
    return RoundTrip(
        centre_hz,
        phase + extra_phase,
        float(slope + extra_slope),
        scatter * centre_hz / np.sqrt(leverage) / (2 * np.pi),
    )
