"""The incoherent search: along which delay trajectories the residual still holds power."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from chansounder._arrays import FloatArray, IntArray
from chansounder.processing.estimation._uca._array import Array
from chansounder.processing.estimation._uca._background import Background
from chansounder.processing.estimation._uca._beams import Layer
from chansounder.processing.estimation._uca._compile import kernel

# Standard deviations of the noise by which a trajectory must stand out to be worth a beam search.
_SIGMAS = 3.6
_NEIGHBOURS = sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1:]


@dataclass(frozen=True)
class Lead:
    """A trajectory that may hold a path."""

    delay: float
    azimuth_rad: float
    layer: Layer


@dataclass(frozen=True, eq=False)
class Sectors:
    """Runs of elements that see a path at nearly the same delay."""

    count: int
    of_element: IntArray

    @classmethod
    def of(cls, array: Array) -> "Sectors":
        count = int(np.clip(np.ceil(4 * np.pi * array.radius), 8, 180))
        return cls(count, np.round(array.angle_rad * count / (2 * np.pi)).astype(int) % count)


def least_lead(array: Array, background: Background) -> FloatArray:
    """The energy, along the delay grid, below which a trajectory cannot hold a path."""
    count = array.elements
    above_noise = background.noise * (count + _SIGMAS * np.sqrt(count) + _SIGMAS**2 / 3)
    return np.maximum(above_noise, 0.8 * count * background.floor + 0.5 * background.needed)


def find_leads(
    array: Array, power: FloatArray, layers: list[Layer], least: FloatArray
) -> Iterator[tuple[float, Lead]]:
    """The peaks of the energy along trajectories, strongest first, with that energy.

    `power` is sectors by delay samples.
    """
    count, size = power.shape
    per_cell = size / array.points
    angles = 2 * np.pi * np.arange(count) / count
    levels = np.array([layer.level for layer in layers])
    shifts = -array.radius * per_cell * np.outer(levels, np.cos(angles))
    margin = int(array.radius * per_cell * levels.max()) + 3
    padded = np.pad(power, ((0, 0), (margin, margin)), mode="wrap")
    energy = np.zeros((len(layers), count, size + 2), np.float32)
    _sum_trajectories(padded, shifts + margin - 1, energy)
    places = np.flatnonzero(energy > np.pad(least, 1, constant_values=np.inf).astype(np.float32))
    found = energy.ravel()[places]
    layer, sector, sample = np.unravel_index(places, energy.shape)
    for up, turn, later in _NEIGHBOURS:
        above = np.clip(layer + up, 0, len(layers) - 1)
        keep = np.flatnonzero(found >= energy[above, (sector + turn) % count, sample + later])
        layer, sector, sample, found = layer[keep], sector[keep], sample[keep], found[keep]
    for i in np.argsort(-found):
        yield float(found[i]), Lead((sample[i] - 1) / per_cell, angles[sector[i]], layers[layer[i]])


class LeadQueue:
    """Leads by falling energy. Few of the fresh ones are ever reached, so they are drawn lazily."""

    def __init__(self, fresh: Iterator[tuple[float, Lead]]) -> None:
        self._fresh = fresh
        self._heap: list[tuple[float, int, bool, Lead]] = []
        self._pushes = 0
        self._draw()

    def __bool__(self) -> bool:
        return bool(self._heap)

    def push(self, energy: float, lead: Lead, *, fresh: bool = False) -> None:
        self._pushes += 1
        heapq.heappush(self._heap, (-energy, self._pushes, fresh, lead))

    def pop(self) -> tuple[float, Lead]:
        negated, _, fresh, lead = heapq.heappop(self._heap)
        if fresh:
            self._draw()
        return -negated, lead

    def _draw(self) -> None:
        if entry := next(self._fresh, None):
            self.push(*entry, fresh=True)


@kernel
def _sum_trajectories(power: FloatArray, shifts: FloatArray, energy: FloatArray) -> None:
    """Add up each sector's power, shifted by its delay for each layer and azimuth."""
    layers, count, size = energy.shape
    for layer in range(layers):
        for azimuth in range(count):
            total = energy[layer, azimuth]
            for sector in range(count):
                shift = shifts[layer, (sector - azimuth) % count]
                late = np.float32(shift - int(shift))
                early = np.float32(1) - late
                row = power[sector, int(shift) :]
                for n in range(size):
                    total[n] += early * row[n] + late * row[n + 1]
