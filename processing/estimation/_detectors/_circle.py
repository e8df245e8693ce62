"""Candidates of a circular array: phase modes on each sinusoid that a path's delay may trace."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import fft

from chansounder._internal import ComplexArray, End, FloatArray
from chansounder.processing.estimation._detectors._beams import Candidate
from chansounder.processing.estimation._detectors._trajectories import (
    CONVINCING,
    Trajectories,
    TrajectoryDetector,
)
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fitter
from chansounder.processing.estimation._model._path import COS_ELEVATION, CURVATURE, energy_of
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._model._steering import Steering
from chansounder.processing.estimation._spaces._circle import CircleSpace

# Phase, in radians at the array's edge, between neighbouring trials: at worst 1.4 dB is lost.
_STEP = 1.6
# A block of transforms this large stays in the processor's cache.
_BLOCK_SAMPLES = 100_000
# Standard deviations of the noise by which a trajectory must stand out to be followed beyond the
# ranges asked for.
_PLAIN_SIGMAS = 10.0
# Where several paths' side lobes add up, they can rival a main lobe.
_HANDICAP = 0.7
# Above the searched elevations only strong paths are sought, and a coarse map finds those.
_MOST_LAYERS_ABOVE = 6


@dataclass(frozen=True, eq=False)
class _Layer:
    """Ranges of cos(elevation) and curvature so small that their paths share a delay trajectory."""

    cosines: tuple[float, float]
    curvatures: tuple[float, float]
    searched: bool
    """False beyond the elevations and distances that were asked for."""

    @property
    def cos_elevation(self) -> float:
        return sum(self.cosines) / 2

    def at(self, delay: float, azimuth_rad: float) -> FloatArray:
        """The parameters of a typical path of this layer."""
        curvature = (2 * self.curvatures[0] + self.curvatures[1]) / 3
        return np.array([delay, azimuth_rad, self.cos_elevation, curvature])


def _split_layers(
    steering: Steering, cosines: tuple[float, float], curvature: float
) -> list[_Layer]:
    """Layers over the ranges asked for, then up to the zenith, closer in, and past the horizon."""
    thickness = min(0.5 / steering.radius, 0.4)
    regions = [
        (cosines, (0.0, curvature), True),
        ((0.0, cosines[0]), (0.0, curvature), False),
        (cosines, (curvature, steering.limits[1, CURVATURE]), False),
        ((cosines[1], steering.limits[1, COS_ELEVATION]), (0.0, curvature), False),
    ]
    layers = []
    for (bottom, top), curvatures, searched in regions:
        if searched or (top - bottom > 1e-6 and curvatures[1] > curvatures[0]):
            edges = np.linspace(top, bottom, max(int(np.ceil((top - bottom) / thickness)), 1) + 1)
            layers += [_Layer((low, high), curvatures, searched) for high, low in pairwise(edges)]
    return layers


class _PhaseModeSearch:
    """Matched filters for every azimuth at once, as a product of phase modes.

    The modes are summed at the elements' true angles, so gaps and uneven or wide spacing are exact.
    """

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self._filters: dict[_Layer, tuple[FloatArray, ComplexArray]] = {}
        self._order = int(steering.modes * 1.03 + 2 * steering.modes ** (1 / 3)) + 4
        self._azimuths = fft.next_fast_len(max(4 * self._order - 32, 64), real=True)

    @cached_property
    def _to_modes(self) -> ComplexArray:
        step = np.exp(-1j * self._steering.ends[0].end.azimuth_rad)
        modes = np.vander(step, 2 * self._order + 1, increasing=True).T * step**-self._order
        return modes.astype(np.complex64, order="C")

    def best(self, values: ComplexArray, layer: _Layer) -> Candidate:
        """The energy that the best beam gathers, and its azimuth, cos(elevation) and curvature."""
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
        energy = (peak * self._azimuths) ** 2 / len(values)
        return energy, np.array([2 * np.pi * where[1] / self._azimuths, *trials[where[0]]])

    def _design(self, layer: _Layer) -> tuple[FloatArray, ComplexArray]:
        """The layer's trials, and each one's conjugate phase modes."""
        modes, end = self._steering.modes, self._steering.ends[0]
        trials = np.array(
            [
                (cos_elevation, curvature)
                for cos_elevation in _centres(*layer.cosines, _STEP / modes)
                for curvature in _centres(*layer.curvatures, 4 * _STEP / (modes * cos_elevation**2))
            ]
        )
        count = fft.next_fast_len(2 * self._order + 8)
        ring = End.turning(end.end.antenna, end.size_m, 2 * np.pi * np.arange(count) / count, None)
        even = self._steering.alone(replace(end, end=ring))
        filters = np.empty((len(trials), 2 * self._order + 1), np.complex64)
        for start in range(0, len(trials), 64):
            waves = even.vectors(np.pad(trials[start : start + 64], ((0, 0), (2, 0)))).weights
            size = np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True))
            spectra = fft.fft(waves / np.maximum(size, 1e-6), norm="forward").conj()
            filters[start : start + 64] = spectra[:, np.arange(-self._order, self._order + 1)]
        return trials, filters


def _centres(low: float, high: float, step: float) -> FloatArray:
    """The middles of the fewest equal parts that are no wider than `step`."""
    count = max(int(np.ceil((high - low) / step)), 1)
    return low + (np.arange(count) + 0.5) * (high - low) / count


class CircleDetector(TrajectoryDetector):
    def __init__(
        self, steering: CircleSpace, cosines: tuple[float, float], curvature: float
    ) -> None:
        """Every path is sought between two values of cos(elevation), and up to this curvature."""
        self._layers = _split_layers(steering, cosines, curvature)
        searched = [layer for layer in self._layers if layer.searched]
        above = [
            layer for layer in self._layers if layer.cos_elevation < searched[-1].cos_elevation
        ]
        mapped = searched + above[:: len(above) // _MOST_LAYERS_ABOVE + 1]
        # Waves from all around fill only the array's phase modes, so a beam gathers more of them
        # than of noise. The count is 1 / sum(J_n(modes)^4), in its asymptotic form.
        modes = max(steering.modes, 1.0)
        filled = max(np.pi**2 * modes / (np.log(modes) + 5) * steering.coverage, 1.0)
        dense_gain = max(steering.rows / filled, 1.0)
        super().__init__(steering, _sinusoids(steering, mapped), dense_gain, (1 + modes) ** 2)
        self._beams = _PhaseModeSearch(steering)
        self._angles = steering.ends[0].end.azimuth_rad
        trials = 2 * np.log1p(steering.modes) + 6
        self._chance = min(float(-np.expm1(-trials / steering.rows)), 0.35)
        """The share of a trajectory's energy that some beam may gather from random values."""

    def locate(
        self, read: Reader, guess: FloatArray, background: Background, enough: float = CONVINCING
    ) -> Candidate:
        """Tries the layers that were asked for, and the others only far above the background."""
        rows, values = self._steering.rows, self._values(read, guess)
        floor = float(background.floor[self._steering.band.sample(guess[0])])
        total, noise = energy_of(values), rows * background.noise
        plain = total - rows * floor > _PLAIN_SIGMAS * np.sqrt(rows) * floor
        own = min(
            self._layers,
            key=lambda layer: (abs(layer.cos_elevation - guess[2]), not layer.searched),
        )
        best, merit = (0.0, guess[1:]), 0.0
        for layer in sorted(self._layers, key=lambda layer: layer is not own):
            if best[0] > max(enough, 1.5 * self._chance) * (total - noise):
                break
            if layer.searched or plain:
                seen = values if layer is own else self._values(read, layer.at(*guess[:2]))
                if energy_of(seen) - noise > max(
                    (0.7 if plain else 0.4) * (total - noise), best[0]
                ):
                    beam = self._beams.best(seen, layer)
                    if (worth := beam[0] * (1.0 if layer.searched else _HANDICAP)) > merit:
                        best, merit = beam, worth
        # Errors that differ from element to element act as noise on their own trajectory.
        energy = best[0] if best[0] > 0.8 * self._chance * total else 0.0
        return energy, self._aligned(read, guess, values, np.append(guess[0], best[1]))

    def nearby(self, read: Reader, guess: FloatArray, background: Background) -> FloatArray:
        # Beyond the horizon is where false optima hide.
        return np.minimum(super().nearby(read, guess, background), [np.inf, np.inf, 1, 1])

    def _aligned(
        self, read: Reader, guess: FloatArray, values: ComplexArray, found: FloatArray
    ) -> FloatArray:
        """A path that only an arc sees may touch the trajectory there, at another delay."""
        ahead = [at[2] * np.cos(self._angles - at[1]) for at in (found, guess)]
        weights = np.abs(values) ** 4 + 1e-300
        shift = self._steering.radius * float((ahead[0] - ahead[1]) @ weights / weights.sum())
        if abs(shift) < 0.3:
            return found
        fitter = Fitter(self._steering, read, 0.0)
        moved = found + shift * np.eye(4)[0]
        return max(found, moved, key=lambda at: fitter.at([(at, None)]).energy)


def _sinusoids(steering: Steering, layers: list[_Layer]) -> Trajectories:
    count = int(np.clip(np.ceil(4 * np.pi * steering.radius), 8, 180))
    sector = np.round(steering.ends[0].end.azimuth_rad * count / (2 * np.pi)).astype(int) % count
    angles = 2 * np.pi * np.arange(count) / count
    parameters = np.array([layer.at(0, angle) for layer in layers for angle in angles])
    delays = -steering.radius * parameters[:, 2:3] * np.cos(angles - parameters[:, 1:2])
    layer, turn = np.divmod(np.arange(len(parameters)), count)
    adjacent = [
        np.clip(layer + up, 0, len(layers) - 1) * count + (turn + step) % count
        for up, step in product((0, -1, 1), repeat=2)
    ]
    return Trajectories(sector, delays, parameters, np.transpose(adjacent))
