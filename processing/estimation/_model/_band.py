"""The frequency axis in the units of the fit, in which a delay is counted in resolution cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from chansounder import SPEED_OF_LIGHT
from chansounder._internal import ComplexArray, FloatArray, is_evenly_spaced
from chansounder.processing.estimation._model._gridding import deapodisation
from chansounder.processing.estimation._model._products import LAG_STEPS
from chansounder.processing.spectra._fourier import DelayFourier

# Paths further apart meet only in the exact residual: their side lobes are 40 dB down.
_LAG_CELLS = 32
# An uneven sweep's higher side lobes are tabulated over the whole range, up to this much work.
_NOTABLE_SIDE_LOBE, _MOST_LAG_SAMPLES = 3e-3, 5e6
# An uneven sweep does not repeat in delay, so its grid starts this far below zero.
_CELLS_BELOW_ZERO = 8
# A few very close frequencies must not make the grid of delays huge.
_MOST_CELLS_PER_POINT = 32


@dataclass(frozen=True, eq=False)
class FitBand:
    """Phases refer to a frequency in the middle of the band."""

    cell_s: float
    carrier: float
    """That frequency, in turns per cell."""
    offset: FloatArray
    """Each frequency's offset from it, from -0.5 to 0.5 turns per cell."""
    weights: FloatArray
    """Each frequency's weight in the fit. They sum to 1."""
    period: float
    """The range of delays."""
    even: bool
    fourier: DelayFourier

    @staticmethod
    def of(frequency_hz: FloatArray) -> "FitBand":
        count, span_hz = len(frequency_hz), float(np.ptp(frequency_hz))
        cell_s, even = (count - 1) / (count * span_hz), is_evenly_spaced(frequency_hz)
        if even:
            offset, period = (np.arange(count) - count // 2) / count, float(count)
        else:
            offset = (frequency_hz - frequency_hz[0] - span_hz / 2) * cell_s
            usual_step = float(np.median(np.diff(np.unique(offset))))
            period = min(1 / usual_step, _MOST_CELLS_PER_POINT * count)
        size = fft.next_fast_len(max(int(np.ceil(2 * period)), 16), real=True)
        first = -round(min(_CELLS_BELOW_ZERO, period / 4) * size / period)
        fourier = DelayFourier(offset * period / size, size, even=even, first=first)
        carrier = float(frequency_hz[0] * cell_s - offset[0])
        return FitBand(cell_s, carrier, offset, np.full(count, 1 / count), period, even, fourier)

    def weighted(self, weights: FloatArray) -> "FitBand":
        return replace(self, weights=weights / weights.sum())

    @property
    def cell_m(self) -> float:
        return SPEED_OF_LIGHT * self.cell_s

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi * self.carrier / self.cell_m

    @cached_property
    def blur(self) -> float:
        """How many cells hold one independent sample of noise."""
        return len(self.weights) * float(self.weights @ self.weights)

    @cached_property
    def per_cell(self) -> float:
        return self.fourier.size / self.period

    @cached_property
    def delays(self) -> FloatArray:
        """The delay of each sample of the grid."""
        return self.wrapped(np.arange(self.fourier.size) / self.per_cell)

    @cached_property
    def hann(self) -> FloatArray:
        return np.cos(np.pi * self.offset) ** 2

    @cached_property
    def deapodisation(self) -> FloatArray:
        return deapodisation(self.offset / self.per_cell).astype(np.float32)

    @cached_property
    def lags(self) -> tuple[ComplexArray, float]:
        """The table of the band's autocorrelation and its derivatives, and the period."""
        orders = self.weights * (2j * np.pi * self.offset) ** np.arange(4)[:, None]
        cells = int(self.period) + 1 if self.far_reaching else _LAG_CELLS
        whole = orders[:, None] * self._powers(1.0, cells)
        ahead = (whole @ self._powers(1 / LAG_STEPS, LAG_STEPS).T).reshape(4, -1).T
        table = np.vstack([ahead[:0:-1].conj() * [1, -1, 1, -1], ahead])
        return np.ascontiguousarray(table), self.period * (1 if self.even else 4)

    @cached_property
    def _far_lobes(self) -> FloatArray:
        pulse = self.fourier.to_delay(np.ones((1, len(self.offset)), complex), self.weights)[0]
        return np.abs(pulse) ** 2 * (np.abs(self.gap(self.delays, 0.0)) > 12)

    @cached_property
    def far_side_lobe(self) -> float:
        """The most power that a ray shows beyond a dozen cells: high with gaps or weights."""
        return float(self._far_lobes.max())

    def repeats_near(self, later: float, cells: float) -> bool:
        """Whether gaps or weights by themselves repeat every ray about this much later."""
        near = np.abs(self.gap(self.delays, later)) < cells
        return bool(self._far_lobes[near].max(initial=0) > 10 * _NOTABLE_SIDE_LOBE)

    @cached_property
    def far_reaching(self) -> bool:
        """Whether paths at any two delays must be fitted with regard to each other."""
        affordable = self.period * len(self.offset) < _MOST_LAG_SAMPLES
        return affordable and self.far_side_lobe > _NOTABLE_SIDE_LOBE

    def autocorrelation(self, gaps: FloatArray, order: int = 0) -> ComplexArray:
        """What a unit ray shows in a filter this many cells later, or a derivative of that."""
        table = self.lags[0]
        place = (self.gap(gaps, 0.0) if self.even else gaps) * LAG_STEPS + len(table) // 2
        return np.interp(place, np.arange(len(table)), table[:, order], 0, 0)

    def phasors(self, delays: FloatArray) -> ComplexArray:
        """The response of unit rays: delays by frequencies."""
        return np.exp(-2j * np.pi * np.outer(delays, self.offset))

    def sample(self, delay: float) -> int:
        return round(delay * self.per_cell) % self.fourier.size

    def gap(self, delay: FloatArray | float, other: FloatArray | float) -> FloatArray:
        """The first delay minus the other, the short way round."""
        return (np.subtract(delay, other) + self.period / 2) % self.period - self.period / 2

    def wrapped(self, delays: FloatArray) -> FloatArray:
        first = 0.0 if self.even else -min(_CELLS_BELOW_ZERO, self.period / 4)
        return (delays - first) % self.period + first

    def _powers(self, step: float, count: int) -> ComplexArray:
        return np.vander(np.exp(2j * np.pi * step * self.offset), count, increasing=True).T
