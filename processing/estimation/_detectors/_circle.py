"""Candidates of a circular array: phase modes on each sinusoid that a path's delay may trace."""

from itertools import product

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._detectors._phase_modes import (
    Layer,
    PhaseModeSearch,
    split_layers,
)
from chansounder.processing.estimation._detectors._trajectories import (
    CONVINCING,
    Trajectories,
    TrajectoryDetector,
)
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._engine._fit import Fitter
from chansounder.processing.estimation._model._residual import Reader
from chansounder.processing.estimation._model._steering import Steering, energy_of
from chansounder.processing.estimation._spaces._circle import CircleSpace

# Standard deviations of the noise by which a trajectory must stand out to be followed beyond the
# ranges asked for.
_PLAIN_SIGMAS = 10.0
# Where several paths' side lobes add up, they can rival a main lobe.
_HANDICAP = 0.7
# Above the searched elevations only strong paths are sought, and a coarse map finds those.
_MOST_LAYERS_ABOVE = 6


class CircleDetector(TrajectoryDetector):
    def __init__(
        self, steering: CircleSpace, cosines: tuple[float, float], curvature: float
    ) -> None:
        """Every path is sought between two values of cos(elevation), and up to this curvature."""
        self._layers = split_layers(steering, cosines, curvature)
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
        self._beams = PhaseModeSearch(steering)
        self._angles = steering.ends[0].end.azimuth_rad
        trials = 2 * np.log1p(steering.modes) + 6
        self._chance = min(float(-np.expm1(-trials / steering.rows)), 0.35)
        """The share of a trajectory's energy that some beam may gather from random values."""

    def locate(
        self, read: Reader, guess: FloatArray, background: Background, enough: float = CONVINCING
    ) -> tuple[float, FloatArray]:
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


def _sinusoids(steering: Steering, layers: list[Layer]) -> Trajectories:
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
