"""Candidates of a circular array: delay trajectories first, then phase modes on each."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._detectors._phase_modes import (
    PhaseModeSearch,
    split_layers,
)
from chansounder.processing.estimation._engine._background import Background, Survey
from chansounder.processing.estimation._engine._fit import Fitter
from chansounder.processing.estimation._model._compile import kernel
from chansounder.processing.estimation._model._gridding import summed_power
from chansounder.processing.estimation._model._residual import Reader, Residual
from chansounder.processing.estimation._model._steering import Steering, energy_of

# Standard deviations of the noise by which a trajectory must stand out to be worth a beam search,
# and to be followed beyond the ranges asked for.
_SIGMAS, _PLAIN_SIGMAS = 3.6, 10.0
# A beam with this share of its trajectory's energy is no side lobe of a path in another layer.
_CONVINCING = 0.25
# Where several paths' side lobes add up, they can rival a main lobe.
_HANDICAP = 0.7
_MOST_LAYERS_ABOVE, _MOST_DOUBTFUL = 6, 100
_ADJACENT = sorted(product((-1, 0, 1), repeat=3), key=np.count_nonzero)[1:]
_PROBED_CELLS, _PROBES = 24, 20
# The usual probe of a Gaussian field finds less than half of the threshold. Rays of exponentially
# distributed power top 3.5 times what it finds of them about once in a scan.
_GAUSSIAN_PEAK, _ABOVE_USUAL_PEAK = 0.5, 3.5


class CircleDetector:
    """Sums the residual's power along the sinusoidal delays that a path traces around the array."""

    def __init__(self, steering: Steering, levels: tuple[float, float], curvature: float) -> None:
        """Every path is sought between two values of cos(elevation), and up to this curvature."""
        self._steering = steering
        self._layers = split_layers(steering, levels, curvature)
        searched = [layer for layer in self._layers if layer.searched]
        above = [layer for layer in self._layers if layer.level < searched[-1].level]
        self._mapped = searched + above[:: len(above) // _MOST_LAYERS_ABOVE + 1]
        self._beams = PhaseModeSearch(steering)
        self._angles = steering.ends[0].end.azimuth_rad
        # Sectors are runs of elements that see a path at nearly the same delay.
        self._sectors = int(np.clip(np.ceil(4 * np.pi * steering.radius), 8, 180))
        self._sector = np.round(self._angles * self._sectors / (2 * np.pi)).astype(int)
        self._sector %= self._sectors
        trials = 2 * np.log1p(steering.modes) + 6
        self._chance = min(float(-np.expm1(-trials / steering.rows)), 0.35)
        """The share of a trajectory's energy that some beam may gather from random values."""

    def survey(self, residual: Residual) -> Survey:
        steering = self._steering
        self._power = summed_power(residual.grid, self._sector, self._sectors)
        profile = self._power.sum(axis=0, dtype=float) / steering.rows
        # Waves from all around fill only the array's phase modes, so a beam gathers more of them
        # than of noise. The count is 1 / sum(J_n(modes)^4), in its asymptotic form.
        modes = max(steering.modes, 1.0)
        beams = max(np.pi**2 * modes / (np.log(modes) + 5) * steering.coverage, 1.0)
        trials = steering.band.period * (1 + modes) ** 2
        return Survey(profile, profile, max(steering.rows / beams, 1.0), trials)

    def candidates(self, background: Background) -> Iterator[tuple[float, FloatArray]]:
        return self._peaks(self._least(background), background)

    def energy(self, read: Reader, guess: FloatArray, background: Background) -> float:
        energy = energy_of(self._values(read, guess))
        least = self._least(background, self._steering.band.sample(guess[0]))
        return energy - self._steering.rows * background.noise if energy > least else 0.0

    def locate(
        self, read: Reader, guess: FloatArray, background: Background, enough: float = _CONVINCING
    ) -> tuple[float, FloatArray]:
        """Tries the layers that were asked for, and the others only far above the background."""
        rows, values = self._steering.rows, self._values(read, guess)
        floor = float(background.floor[self._steering.band.sample(guess[0])])
        total, noise = energy_of(values), rows * background.noise
        plain = total - rows * floor > _PLAIN_SIGMAS * np.sqrt(rows) * floor
        own = min(self._layers, key=lambda layer: (abs(layer.level - guess[2]), not layer.searched))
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
        offsets = np.arange(-1.5, 1.6, 0.5)
        delays = self._steering.vectors(guess[None]).delays + offsets[:, None]
        offset = offsets[np.linalg.norm(read(delays)[:, 0], axis=1).argmax()]
        found = self.locate(read, guess + offset * np.eye(4)[0], background, 0.6)[1]
        # Beyond the horizon is where false optima hide.
        return np.minimum(found, [np.inf, np.inf, 1, 1])

    def roughness(self, residual: Residual, background: Background, probe: bool) -> float:
        """A large array resolves the rays of a dense field, and they then pass for paths.

        Unprobed, a path must hold nearly as much as the whole field does in one delay cell. The
        probe finds what the strongest ray of a cell holds, where the field is strongest.
        """
        steering, dense = self._steering, background.dense
        usual = background.dense_contrast * background.survey.dense_gain
        if not probe or dense.max() < 0.3 * background.noise:
            return 1.0 if probe else max(0.8 * steering.rows / usual, 1.0)
        later = steering.band.gap(steering.band.delays, steering.band.delays[dense.argmax()])
        least = np.where((later > 0) & (later < _PROBED_CELLS), 0.0, np.inf)
        peaks = [
            self.locate(residual.reader(guess[0]), guess, background)[0]
            / background.level_at(guess[0])
            for _, guess in islice(self._peaks(least, background), _PROBES)
        ]
        usual_peak = float(np.median(peaks or 0)) / background.dense_contrast
        return 1.0 if usual_peak < _GAUSSIAN_PEAK else _ABOVE_USUAL_PEAK * usual_peak

    def _least(self, background: Background, at: int | slice = slice(None)) -> FloatArray:
        """The energy below which a trajectory cannot hold a path."""
        rows = self._steering.rows
        above_noise = background.noise * (rows + _SIGMAS * np.sqrt(rows) + _SIGMAS**2 / 3)
        above_dense = 0.9 * rows * background.floor[at] + 0.6 * background.thresholds[at]
        return np.maximum(above_noise, above_dense)

    def _values(self, read: Reader, guess: FloatArray) -> ComplexArray:
        return read(self._steering.vectors(guess[None]).delays)[0, 0]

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

    def _peaks(
        self, least: FloatArray, background: Background
    ) -> Iterator[tuple[float, FloatArray]]:
        band, count, layers = self._steering.band, self._sectors, self._mapped
        angles = 2 * np.pi * np.arange(count) / count
        levels = np.array([layer.level for layer in layers])
        shifts = -self._steering.radius * band.per_cell * np.outer(levels, np.cos(angles))
        margin = int(np.abs(shifts).max()) + 3
        padded = np.pad(self._power, ((0, 0), (margin, margin)), mode="wrap")
        energy = np.zeros((len(layers), count, len(least) + 2), np.float32)
        _sum_trajectories(padded, shifts + margin - 1, energy)
        least = np.pad(least, 1, constant_values=np.inf).astype(np.float32)
        places = np.flatnonzero(energy > least)
        found = energy.ravel()[places]
        layer, sector, sample = np.unravel_index(places, energy.shape)
        for up, turn, later in _ADJACENT:
            above = np.clip(layer + up, 0, len(layers) - 1)
            keep = np.flatnonzero(found >= energy[above, (sector + turn) % count, sample + later])
            layer, sector, sample, found = layer[keep], sector[keep], sample[keep], found[keep]
        # In dense multipath nearly every trajectory may hold a path, so the likeliest must do.
        rows, floor = self._steering.rows, background.floor[sample - 1]
        sigmas = (found / (rows * floor) - 1) * np.sqrt(rows)
        doubtful = np.flatnonzero((sigmas < _SIGMAS) & (floor > 1.2 * background.noise))
        order = np.argsort(-found)
        for i in order[~np.isin(order, doubtful[np.argsort(-sigmas[doubtful])[_MOST_DOUBTFUL:]])]:
            guess = layers[layer[i]].at(band.delays[sample[i] - 1], angles[sector[i]])
            yield float(found[i]) - rows * background.noise, guess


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
