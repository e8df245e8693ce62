"""From a frequency axis, even or not, to a grid of delays.

Delays are counted in cells of 1 / span, and phases refer to the centre of the band.
"""

import numpy as np
from scipy import fft, ndimage, sparse

from chansounder._arrays import ComplexArray, FloatArray
from chansounder._band import is_evenly_spaced

# The grid starts below zero, so that a path with no delay does not wrap to the far end.
_LEAD_CELLS = 4
_MOST_CELLS_PER_POINT = 32
_SPREAD_TAPS = np.arange(-5, 7)
_SPREAD_VARIANCE = 1.27


class DelayAxis:
    """Correlates sweeps with every delay that their frequency step can tell apart."""

    def __init__(self, frequency_hz: FloatArray, oversampling: int) -> None:
        self.span_hz = float(np.ptp(frequency_hz))
        self.centre_hz = float(frequency_hz.min()) + self.span_hz / 2
        self.offset = (frequency_hz - self.centre_hz) / self.span_hz
        """Each frequency, from -0.5 to 0.5."""
        self._even = is_evenly_spaced(frequency_hz)
        count = len(frequency_hz)
        usual_step = float(np.median(np.diff(np.unique(self.offset))))
        self.period = (
            count - 1 if self._even else min(1 / usual_step, _MOST_CELLS_PER_POINT * count)
        )
        size = fft.next_fast_len(round(oversampling * (self.period + 1) * (1 if self._even else 2)))
        self.step = self.period / size
        self.grid = (np.arange(size) - round(min(_LEAD_CELLS, count / 16) / self.step)) * self.step
        self.taper = self._hann(usual_step)
        """A Hann window with a mean of 1, which also evens out the density of the points."""
        self.blur = max(1.0, self.period * float(np.mean(self.taper**2)) / (1.5 * count))
        """How many times wider than a cell the tapered response of one path is."""
        self._leakage = self._envelope(np.ones(count)), self._envelope(self.taper)

    def steering(self, delays: FloatArray) -> ComplexArray:
        """The response of unit paths: paths by frequencies."""
        return np.exp(-2j * np.pi * np.outer(delays, self.offset))

    def correlate(self, sweeps: ComplexArray, *, tapered: bool = False) -> ComplexArray:
        """Sweeps by grid delays, up to one phase per delay. White noise keeps its power."""
        weights = self.taper if tapered else np.ones(len(self.offset))
        return self._transform(sweeps, weights / np.linalg.norm(weights))

    def leakage(self, separation: FloatArray, *, tapered: bool = False) -> FloatArray:
        """The most power that a unit path shows within a cell of this distance from it."""
        lag = np.minimum(np.abs(separation) / self.step, len(self.grid) - 1)
        return self._leakage[tapered][np.round(lag).astype(int)]

    def wrapped(self, delays: FloatArray) -> FloatArray:
        """The same delays within the grid. Only an even sweep repeats itself."""
        return (delays - self.grid[0]) % self.period + self.grid[0] if self._even else delays

    def distance(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """From each of the first delays to each of the second, the short way round."""
        gap = np.abs(first[:, None] - second)
        return np.minimum(gap, np.abs(self.period - gap)) if self._even else gap

    def samples(self, cells: float) -> int:
        """The odd number of grid points that cover this many resolvable cells."""
        return min(int(cells * self.blur / self.step), len(self.grid) - 1) | 1

    def at_zero_hertz(self, amplitude: ComplexArray, delay_s: FloatArray) -> ComplexArray:
        """Amplitudes at the band's centre, referred to 0 Hz as a path table holds them."""
        return amplitude * np.exp(2j * np.pi * self.centre_hz * delay_s)

    def _transform(self, sweeps: ComplexArray, weights: ComplexArray | FloatArray) -> ComplexArray:
        size = len(self.grid)
        if self._even:
            shift = weights * self.steering(-self.grid[:1])
            return fft.ifft(sweeps * shift.astype(sweeps.dtype), size, norm="forward")
        # Gaussian gridding: Greengard and Lee, SIAM Review 46(3), 2004.
        place = 2 * self.offset * self.period
        taps = np.floor(place).astype(int)[:, None] + _SPREAD_TAPS
        kernel = np.exp(-((taps - place[:, None]) ** 2) / (2 * _SPREAD_VARIANCE))
        points = np.repeat(np.arange(len(place)), len(_SPREAD_TAPS))
        spread = sparse.csr_array(
            (kernel.ravel(), (points, taps.ravel() % (2 * size))), (len(place), 2 * size)
        )
        centred = sweeps * weights * self.steering(-self.grid[[size // 2]])
        lag = np.arange(size) - size // 2
        gain = np.exp(_SPREAD_VARIANCE * (np.pi * lag / size) ** 2 / 2)
        gridded = fft.ifft(centred @ spread, norm="forward")
        return gridded[:, lag] * gain / np.sqrt(2 * np.pi * _SPREAD_VARIANCE)

    def _hann(self, usual_step: float) -> FloatArray:
        distinct, member, repeats = np.unique(self.offset, return_inverse=True, return_counts=True)
        # A sweep of separate sub-bands has edges at every gap, and each needs tapering.
        gaps = np.flatnonzero(np.diff(distinct) > max(20 * usual_step, 0.05)) + 1
        windows = []
        for share in np.split(np.minimum(np.gradient(distinct), 3 * usual_step), gaps):
            place = (np.cumsum(share) - share / 2) / share.sum()
            windows.append(np.sin(np.pi * place) ** 2 * share)
        taper = (np.concatenate(windows) / repeats)[member]
        return taper / taper.mean()

    def _envelope(self, weights: FloatArray) -> FloatArray:
        power = np.abs(self._transform(self.steering(self.grid[:1]), weights)[0]) ** 2
        return ndimage.maximum_filter1d(power / power[0], int(2 / self.step) | 1)
