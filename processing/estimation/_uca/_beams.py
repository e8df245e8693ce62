"""The coherent search: which direction and wavefront best match one value per element."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca._array import Array, as_complex

# Phase, in radians at the array's edge, between neighbouring trials: at worst 1.4 dB is lost.
_STEP = 1.6
_MOST_ABOVE = 6
_BLOCK_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Layer:
    """Ranges of level and nearness so small that their paths share one delay trajectory."""

    levels: tuple[float, float]
    nearnesses: tuple[float, float]
    searched: bool
    """False beyond the elevations and distances that were asked for."""

    @property
    def level(self) -> float:
        return sum(self.levels) / 2

    @property
    def nearness(self) -> float:
        return (2 * self.nearnesses[0] + self.nearnesses[1]) / 3


def split_layers(array: Array, levels: tuple[float, float], nearness: float) -> list[Layer]:
    """Layers over the ranges asked for, then up to the zenith, closer in, and past level 1."""
    thickness = min(0.5 / array.radius, 0.4)
    regions = [
        (levels, (0.0, nearness), True),
        ((0.0, levels[0]), (0.0, nearness), False),
        (levels, (nearness, array.highest[3]), False),
        ((levels[1], array.highest[2]), (0.0, nearness), False),
    ]
    layers = []
    for (bottom, top), nearnesses, searched in regions:
        if searched or top - bottom > 1e-6:
            edges = np.linspace(top, bottom, max(int(np.ceil((top - bottom) / thickness)), 1) + 1)
            layers += [Layer((low, high), nearnesses, searched) for high, low in pairwise(edges)]
    return layers


def mapped_layers(layers: list[Layer]) -> list[Layer]:
    """The layers along whose trajectories leads are sought: those asked for, and a few above."""
    searched = [layer for layer in layers if layer.searched]
    above = [layer for layer in layers if layer.level < searched[-1].level]
    return searched + above[:: len(above) // _MOST_ABOVE + 1]


class BeamSearch:
    """Matched filters for every azimuth at once, as a product of phase modes.

    The modes are summed at the elements' true angles, so gaps and uneven or wide spacing are exact.
    """

    def __init__(self, array: Array) -> None:
        self._array = array
        self._filters: dict[Layer, tuple[FloatArray, ComplexArray]] = {}
        self._order = int(array.modes * 1.03 + 2 * array.modes ** (1 / 3)) + 4
        self._azimuths = fft.next_fast_len(max(4 * self._order - 32, 64), real=True)

    @cached_property
    def _to_modes(self) -> ComplexArray:
        orders = np.arange(-self._order, self._order + 1)
        return np.exp(-1j * np.outer(orders, self._array.angle_rad)).astype(np.complex64)

    def best(self, values: ComplexArray, layer: Layer) -> tuple[float, FloatArray]:
        """The energy that the best beam gathers, and its azimuth, level and nearness."""
        if layer not in self._filters:
            self._filters[layer] = self._design(layer)
        trials, filters = self._filters[layer]
        modes = self._to_modes @ values.astype(np.complex64)
        rows = max(_BLOCK_SAMPLES // self._azimuths, 1)
        peak, where = -1.0, (0, 0)
        for start in range(0, len(filters), rows):
            beams = np.abs(fft.ifft(filters[start : start + rows] * modes, self._azimuths))
            row, column = divmod(int(beams.argmax()), self._azimuths)
            if beams[row, column] > peak:
                peak, where = float(beams[row, column]), (start + row, column)
        energy = (peak * self._azimuths) ** 2 / self._array.elements
        return energy, np.array([2 * np.pi * where[1] / self._azimuths, *trials[where[0]]])

    def _design(self, layer: Layer) -> tuple[FloatArray, ComplexArray]:
        """The layer's trial levels and nearnesses, and each one's conjugate phase modes."""
        modes = self._array.modes
        levels = _centres(*layer.levels, _STEP / modes)
        trials = np.array(
            [
                (level, nearness)
                for level in levels
                for nearness in _centres(*layer.nearnesses, 4 * _STEP / (modes * level**2))
            ]
        )
        count = fft.next_fast_len(2 * self._order + 8)
        even = replace(self._array, angle_rad=2 * np.pi * np.arange(count) / count)
        filters = np.empty((len(trials), 2 * self._order + 1), np.complex64)
        for start in range(0, len(trials), 64):
            places = np.pad(trials[start : start + 64], ((0, 0), (2, 0)))
            waves = as_complex(even.trace(places, even.shapes(places, [None] * len(places))))
            size = np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True))
            spectra = fft.fft(waves / np.maximum(size, 1e-6), norm="forward")
            filters[start : start + 64] = spectra[
                :, np.arange(-self._order, self._order + 1)
            ].conj()
        return trials, filters


def _centres(low: float, high: float, step: float) -> FloatArray:
    """The middles of the fewest equal parts that are no wider than `step`."""
    count = max(int(np.ceil((high - low) / step)), 1)
    return low + (np.arange(count) + 0.5) * (high - low) / count
