"""Sweeps on an uneven frequency axis, moved onto an even one.

A plain Fourier sum over uneven frequencies spreads every path over all delays, which can multiply a
delay spread tenfold. So each even frequency is predicted from its measured neighbours by a Wiener
filter, whose frequency correlation is learned from the sweeps. A gap that is too wide for that
splits the band into stretches, and each gets its own window.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage, signal, sparse

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.spectra._delay import window_weights
from chansounder.processing.statistics._extent import BEFORE_ZERO

# The filter's length. Solving for it costs the cube of this at every missing frequency.
_NEIGHBOURS = 24
# A filter of that length bridges a few missing points, and no more.
_WIDEST_GAP_STEPS = 4.5
# The even axis has at most this many times the points, however the measured ones crowd.
_MOST_GROWTH = 4
# Each round lowers the false floor by some 10 dB.
_ROUNDS = 6
# Their mean profile is smooth to about 1 dB.
_SWEEPS_TO_LEARN_FROM = 16
# The correlation is tabulated this finely, for linear interpolation that is good to -70 dB.
_LAGS_PER_STEP = 128
# Keeps the solution stable, at the level of that interpolation's error.
_LOADING = 1e-7
_POINTS_AT_ONCE = 4096


class EvenAxis:
    """A call moves sweeps onto `frequency_hz`, which is even.

    `window` holds its Hann weights, and `stretch_hz` is the widest stretch without a gap.
    """

    def __init__(self, measured_hz: FloatArray, sweeps: ComplexArray) -> None:
        gaps_hz, width_hz = np.diff(measured_hz), float(np.ptp(measured_hz))
        steps = min(round(width_hz / np.median(gaps_hz[gaps_hz > 0])), _MOST_GROWTH * len(gaps_hz))
        self.frequency_hz = np.linspace(measured_hz[0], measured_hz[-1], steps + 1)
        self._places = (measured_hz - measured_hz[0]) * steps / width_hz
        self.widths = np.minimum(np.gradient(self._places), _WIDEST_GAP_STEPS)
        """How much of the band each measured frequency stands for."""
        self.window = self._windows()
        taught_by = sweeps[:: -(-len(sweeps) // _SWEEPS_TO_LEARN_FROM)]
        # The first guess needs no filter: each sample counts at the nearest even frequency.
        even = np.zeros((len(taught_by), steps + 1), complex)
        even[:, np.rint(self._places).astype(int)] = taught_by
        for _ in range(_ROUNDS):
            self._filter = self._wiener(even)
            even = self(taught_by)

    def __call__(self, sweeps: ComplexArray) -> ComplexArray:
        return sweeps @ self._filter

    def _windows(self) -> FloatArray:
        """Each stretch's window has the same height, so that its power counts by its width."""
        window = np.zeros(len(self.frequency_hz))
        breaks = np.flatnonzero(np.diff(self._places) > _WIDEST_GAP_STEPS) + 1
        stretches = [np.rint(s[[0, -1]]).astype(int) for s in np.split(self._places, breaks)]
        widest = max(last - first for first, last in stretches)
        self.stretch_hz = float(widest * (self.frequency_hz[1] - self.frequency_hz[0]))
        for first, last in stretches:
            # A short stretch has a wide peak, which would pass for delay spread.
            if last - first >= max(widest / 4, 1):
                weights = window_weights(np.arange(last - first + 1.0), "hann")
                window[first : last + 1] = weights / weights.max()
        return window / window.sum()

    def _wiener(self, even: ComplexArray) -> sparse.csr_array:
        """Measured by even frequencies, for sweeps with the delay profile of `even`."""
        count, places = len(self.window), self._places
        at = self._correlation(even)
        taps, wanted = min(_NEIGHBOURS, len(places)), np.flatnonzero(self.window)
        first = np.clip(np.searchsorted(places, wanted) - taps // 2, 0, len(places) - taps)
        rows = first[:, None] + np.arange(taps)
        offsets = places[rows] - wanted[:, None]
        weights = (np.abs(offsets) < 1e-3).astype(complex)
        missing = np.flatnonzero(~weights.any(axis=1))
        weights /= np.maximum(weights.real.sum(axis=1, keepdims=True), 1)
        for part in np.array_split(missing, len(missing) // _POINTS_AT_ONCE + 1):
            among = at(offsets[part, :, None] - offsets[part, None, :]) + _LOADING * np.eye(taps)
            weights[part] = np.linalg.solve(among, at(offsets[part])[..., None])[..., 0].conj()
        entries = weights.ravel(), (rows.ravel(), np.repeat(wanted, taps))
        return sparse.csr_array(entries, (len(places), count))

    def _correlation(self, even: ComplexArray) -> Callable[[FloatArray], ComplexArray]:
        """The frequency correlation, against a lag in steps."""
        count = len(self.window)
        power = np.mean(np.abs(fft.ifft(even * self.window)) ** 2, axis=0)
        power = ndimage.uniform_filter1d(power, count // (2 * _NEIGHBOURS) + 1, mode="wrap")
        power = power.clip(0) + 1e-300
        # Between the even frequencies, it matters that the range's end lies before zero.
        power = np.roll(power / power.sum(), early := int(BEFORE_ZERO * count))
        reach = int(_NEIGHBOURS * _WIDEST_GAP_STEPS)
        lags = np.linspace(-reach, reach, 2 * reach * _LAGS_PER_STEP + 1)
        table = signal.zoom_fft(power, [-reach, reach], len(lags), fs=count, endpoint=True)
        table *= np.exp(2j * np.pi * lags * early / count)
        return lambda lag: np.interp(lag, lags, table, left=0, right=0)
