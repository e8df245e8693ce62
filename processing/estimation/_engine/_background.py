"""What a path must stand out from: noise, dense multipath, and its neighbours' model error."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from chansounder._internal import FloatArray
from chansounder.processing.estimation._engine._model_error import RESPONSE_CELLS, ModelError
from chansounder.processing.estimation._model._path import Path, energies_of, parameters_of
from chansounder.processing.estimation._model._residual import Residual, read_grid
from chansounder.processing.estimation._settings import FALSE_IN_DENSE
from chansounder.processing.spectra._delay import noise_floor_db

# False paths in a scan from noise.
_FALSE_IN_NOISE = 1e-3
# Single precision's rounding errors are not white, so the noise is never taken to be below them.
_NUMERICAL_FLOOR = 1e-13
# The measured model error is a lower quartile, and a path's own is up to five times that.
_MODEL_ERROR_MARGIN = 5.0
# The reference cells of the local test, on either side. So few give a level that is itself
# uncertain, by the factor.
REFERENCE_CELLS, _LOCAL_DOUBT = np.arange(1.5, 9), 1.3
# These give a beam's share of the dense power to a fifth.
_BEAM_CELLS = 64
# A room fills about two ports alike, and their sum peaks this much less above its mean than one.
_SUMMED = 0.7


@dataclass(frozen=True, eq=False)
class Survey:
    """The residual's power along the grid of delays."""

    profile: FloatArray
    """In one sweep, on average."""
    beam_profile: FloatArray
    """With `dense_gain`: a matched filter gathers that many times what this has above the noise."""
    dense_gain: float
    trials: float
    """How many independent paths the search tries."""


class Background:
    """Energies in a matched filter's output, at one state of the residual."""

    def __init__(
        self, residual: Residual, survey: Survey, least: float, closest: float = 0
    ) -> None:
        """Nothing below the energy `least` is a path, nor nearer another than `closest` cells."""
        self._residual, self.survey, self.least, self.closest = residual, survey, least, closest
        steering, band = residual.steering, residual.steering.band
        rows = steering.rows
        # Matched filters a cell apart are independent, and the grid has two to a cell.
        self.noise = max(10 ** (noise_floor_db(survey.profile, rows, 1) / 10), _NUMERICAL_FLOOR)
        # Sweeps that share nothing but delays may all see the same dense field.
        looks = rows / steering.columns
        cells = max(16 + 2 * steering.radius, 48 * band.blur / np.sqrt(looks))
        beams = floor = _running_floor(survey.profile, cells * band.per_cell, rows)
        if survey.beam_profile is not survey.profile:
            beams = _running_floor(survey.beam_profile, cells * band.per_cell, rows)
        excess = np.maximum(beams - self.noise * (1 + 3 / np.sqrt(rows * cells / band.blur)), 0)
        self.floor = np.maximum(floor, self.noise)
        """The power in one sweep, noise included."""
        self.dense = survey.dense_gain * excess
        self.level = self.noise + self.dense
        self.contrast = float(np.log(survey.trials / _FALSE_IN_NOISE))
        """How many times its expected value a filter's energy must be, to be no accident."""
        above_noise = special.gammainccinv(steering.columns, np.exp(-self.contrast))
        # A level that rests on few samples is itself uncertain.
        self._above_noise = self.noise * above_noise * (1 + self.contrast / (rows * band.period))
        dense_share = max(np.mean(excess > self.noise), FALSE_IN_DENSE)
        in_dense = np.log(survey.trials * dense_share / FALSE_IN_DENSE)
        self.dense_contrast = float(in_dense * (1 + in_dense * band.blur / (2 * looks * cells)))
        self.allow_for(1.0, 1.0, 0.0)
        self.nearby = min(max(3 + 4 * steering.free.sum(), 10) / self.contrast, 1.0)
        """The share of the threshold that a path needs where only one spot is searched."""
        self.model_error = self.misfit = ModelError()
        """What the strongest paths leave is the `misfit`, and the rig's part the `model_error`."""
        self.known: FloatArray | None = None
        """The parameters of a path that is known to be there, however far it has faded."""
        self._paths = residual.paths
        self._delays = np.array([path.delay for path in self._paths])
        self._energies = energies_of(self._paths)
        self._local: dict[tuple[int, ...], float] = {}

    def allow_for(self, peakedness: float, inflation: float, leakage: FloatArray | float) -> None:
        """Raise the thresholds for a dense field of few rays, and for leakage that wanders."""
        self.peakedness, self.inflation = peakedness, inflation
        needed = inflation * (self._above_noise + self.dense_contrast * peakedness * self.dense)
        self.thresholds: FloatArray = np.maximum(needed + leakage, self.least)

    def of_noise(self) -> "Background":
        """The same without dense multipath and model error, as a plain beamformer has it."""
        plain = copy(self)
        plain.dense, plain.model_error = 0 * self.dense, ModelError()
        plain.floor = plain.level = plain.dense + self.noise
        plain.allow_for(1.0, 1.0, 0.0)
        return plain

    def level_at(self, delay: float) -> float:
        return float(self.level[self._residual.steering.band.sample(delay)])

    def floor_at(self, delay: float) -> float:
        return float(self.floor[self._residual.steering.band.sample(delay)])

    def threshold_at(self, delay: float) -> float:
        return float(self.thresholds[self._residual.steering.band.sample(delay)])

    def level_near(self, path: Path) -> float:
        level = self.level_at(path.delay)
        return max(level, self._local_level(path)) if level > self.noise else level

    def threshold(
        self, path: Path, energy: float, beside: Sequence[Path] = (), gone: Sequence[Path] = ()
    ) -> float:
        """What this path must explain. It is exact only where `energy` may fall short of it.

        The paths `beside` it have taken the place of some that are `gone` from the residual.
        """
        steering, needed, misfit = self._residual.steering, self.threshold_at(path.delay), 0.0
        if gone and self.known is not None:
            there = steering.apart(self.known[None], parameters_of([path, *beside]))[0] < 0.5
            if there[0] and there[1:].sum() <= 1:
                return self._above_noise
        most = 4 * _MODEL_ERROR_MARGIN * self.model_error.total * self._energies.max(initial=0)
        if self.closest or (most and energy < 8 * needed + most):
            # A new path may be a misfit that is stronger than what the fit made of its source.
            least = path.energy * (1.0 if gone else 0.3)
            sources = [
                p for p in [*self.sources(path), *beside] if p.energy > least and p not in gone
            ]
            misfit = _MODEL_ERROR_MARGIN * self.model_error.leaked(steering, sources, path)
            if self.closest and sources:
                cells, beams, _ = steering.around(path.parameters, sources)
                if np.maximum(cells, beams).min() < self.closest * (0.75 if gone else 1):
                    return np.inf
        # All of the dense power in one beam is the worst that a closer look can find.
        worst = 8 * needed + 4 * steering.rows * (self.floor_at(path.delay) - self.noise)
        if 0.7 * (needed + misfit) < energy < worst + misfit:
            contrast = _LOCAL_DOUBT * self.inflation * self.dense_contrast
            needed = max(needed, contrast * self._local_level(path))
        return needed + misfit

    def sources(self, path: Path) -> list[Path]:
        """The paths whose model error may reach this one: those near it, and far stronger ones."""
        gaps = self._residual.steering.band.gap(path.delay, self._delays)
        reaching = self.model_error.total * self._energies
        reaching *= np.maximum(1 / (gaps**2 + 1), self.model_error.far)
        far = (reaching > 0.1 * self.level_at(path.delay)) & (np.abs(gaps) > RESPONSE_CELLS)
        near = self._residual.near(path.delay, RESPONSE_CELLS)
        return near + [self._paths[at] for at in np.flatnonzero(far)]

    def _local_level(self, path: Path) -> float:
        """The level in the beams and cells around a path, where it plainly tops the wider one.

        Dense multipath gathers behind clusters. The greater of the two sides counts, or the start
        of a tail would pass for paths.
        """
        steering = self._residual.steering
        if not steering.ends or steering.band.period < 4 * REFERENCE_CELLS[-1]:
            return 0.0
        place = steering.directions(path.parameters[None])[0]
        key = (
            round(path.delay),
            round(np.log(path.energy + 1e-300)),
            *np.round(2 * place).astype(int).tolist(),
        )
        if key not in self._local:
            filters = steering.vectors(steering.beside(path.parameters)).weights
            delays = path.delays + np.append(-REFERENCE_CELLS, REFERENCE_CELLS)[:, None]
            peers = []
            if self.level_at(path.delay) > 2 * self.noise:
                near = self._residual.near(path.delay, REFERENCE_CELLS[-1])
                peers = [
                    p for p in near if p.energy < path.energy and abs(p.delay - path.delay) > 0.3
                ]
            outputs = (
                self._residual.reader(path.delay, peers)(delays)[:, 0]
                if peers
                else read_grid(steering.band, self._residual.grid, delays)[:, 0]
            )
            # The field is independent in each port, and a path would take it up in all.
            power = steering.in_ports(filters, outputs[:, None]).reshape(2, -1, steering.ports)
            usual = np.sort(power, axis=1)[:, power.shape[1] // 2]
            level = float(usual.sum(axis=1).max()) / np.log(2)
            filters /= np.linalg.norm(filters, axis=1, keepdims=True) + 1e-30
            beams = len(filters) ** 2 / np.sum(np.abs(filters @ filters.conj().T) ** 2 + 1e-30)
            chance = 1 + 6 / np.sqrt(len(REFERENCE_CELLS) * beams)
            plain = level > self.level_at(path.delay) * chance
            self._local[key] = max(
                level * plain * (_SUMMED if steering.ports > 1 else 1), self._level_in_beam(path)
            )
        return self._local[key]

    def _level_in_beam(self, path: Path) -> float:
        """The level at a path's delay, where its beam gathers plainly more than most at all delays.

        A line or a plane folds a room's field, which then crowds into the beams near its rim.
        """
        band = self._residual.steering.band
        cells = np.flatnonzero(self.dense[::2] > 0.5 * self.noise) * 2
        if len(cells) < _BEAM_CELLS // 2:
            return 0.0
        cells = cells[:: len(cells) // _BEAM_CELLS + 1]
        delays = path.delays - path.delay + band.delays[cells, None]
        outputs = read_grid(band, self._residual.grid, delays)[:, 0] @ path.weights.conj()
        ratio = np.median(np.abs(outputs) ** 2 / self.level[cells]) / (np.log(2) * path.energy)
        plain = ratio > 1 + 3 / np.sqrt(len(cells))
        return float(plain * ratio * self.level_at(path.delay))


def _running_floor(profile: FloatArray, samples: float, rows: int) -> FloatArray:
    """The running mean of what is no peak, from medians that follow the sudden start of a tail."""
    half = max(min(round(samples / 2), len(profile) // 4 - 1), 1)
    around = ndimage.median_filter(profile, 4 * half + 1, mode="wrap")
    after = np.roll(ndimage.median_filter(profile, 2 * half + 1, mode="wrap"), -half)
    return np.maximum(around, after) * rows / special.gammainccinv(rows, 0.5)
