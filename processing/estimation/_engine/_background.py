"""What a path must stand out from: noise, dense multipath, and its neighbours' model error."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._compile import inlined, kernel
from chansounder.processing.estimation._model._residual import Residual, read_grid
from chansounder.processing.estimation._model._steering import Path, parameters_of
from chansounder.processing.spectra._delay import noise_floor_db

OFF_BORESIGHT_WIDTHS = np.array([0.6, 1.2, 2, 3, 5, 8])
"""The edges of the rings around a beam, each of which has its own model error."""
BEST_LEARNED = 4e-5
"""What has been learned from a scan is never taken to fit better than this."""
# The search's own size sets the threshold; this margin leaves about one false path in 1000 scans.
_MARGIN = 7.0
# Single precision's rounding errors are not white, so the noise is never taken to be below them.
_NUMERICAL_FLOOR = 1e-13
# The measured model error is a lower quartile, and a path's own is up to five times that.
_MODEL_ERROR_MARGIN = 5.0
# A response with up to four ripples across the band moves power this far in delay.
_MODEL_ERROR_CELLS = 4
# The reference cells of the local test: delays on either side, and directions in beams.
_REFERENCE_CELLS = np.arange(1.5, 9)
_REFERENCE_BEAMS = np.arange(-3, 4)
# These give a beam's share of the dense power to a fifth.
_BEAM_CELLS = 64
# So few cells give a level that is itself uncertain.
_LOCAL_DOUBT = 1.3
# The usual distance of a mast from its antenna.
_MAST_M = 0.06


@dataclass(frozen=True, eq=False)
class ModelError:
    """The shares of a path's power that the model leaves in the residual."""

    response: float = 0.0
    """In its own beam, at nearby delays."""
    pattern: FloatArray = field(default_factory=lambda: np.zeros(len(OFF_BORESIGHT_WIDTHS) + 1))
    """At its own delay, in one sweep of each ring."""
    far: float = 0.0
    """The share of the error of response that recurs at any delay, through the rig's echoes."""
    echoes: Sequence[float] = ()
    """Their delays, at which ten times that share recurs."""

    def recurring(self, band: FitBand, later: FloatArray) -> FloatArray:
        near = np.abs(band.gap(later[..., None], np.array(self.echoes))) < _MODEL_ERROR_CELLS
        return np.where(near.any(axis=-1), 10 * self.far, self.far)

    @cached_property
    def total(self) -> float:
        return self.response + float(self.pattern.max())

    @property
    def is_least(self) -> bool:
        return self.total < 2.5 * BEST_LEARNED

    def __bool__(self) -> bool:
        return self.total > 0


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
        self._residual, self.survey, self.least = residual, survey, least
        steering, band = residual.steering, residual.steering.band
        rows = steering.rows
        # Matched filters a cell apart are independent, and the grid has two to a cell.
        self.noise = max(10 ** (noise_floor_db(survey.profile, rows, 1) / 10), _NUMERICAL_FLOOR)
        # Sweeps that share nothing but delays may all see the same dense field.
        looks = rows / steering.columns
        blur = len(band.weights) * float(band.weights @ band.weights)
        cells = max(16 + 2 * steering.radius, 48 * blur / np.sqrt(looks))
        self.floor = _running_floor(survey.profile, cells * band.per_cell, rows)
        """The power in one sweep, noise included."""
        beams = self.floor
        if survey.beam_profile is not survey.profile:
            beams = _running_floor(survey.beam_profile, cells * band.per_cell, rows)
        excess = np.maximum(beams - self.noise * (1 + 3 / np.sqrt(rows * cells / blur)), 0)
        self.floor = np.maximum(self.floor, self.noise)
        self.dense = survey.dense_gain * excess
        self.level = self.noise + self.dense
        self.contrast = float(np.log(survey.trials)) + _MARGIN
        """How many times its expected value a filter's energy must be, to be no accident."""
        above_noise = special.gammainccinv(steering.columns, np.exp(-self.contrast))
        # A level that rests on few samples is itself uncertain.
        above_noise *= 1 + self.contrast / (rows * band.period)
        # Only part of the range is dense, and there a false path in 20 scans is a fair price.
        in_dense = np.log(survey.trials * max(np.mean(excess > self.noise), 0.05) / 0.05)
        self.dense_contrast = float(in_dense * (1 + in_dense * blur / (2 * looks * cells)))
        self._above_noise = above_noise * self.noise
        self.allow_for(1.0, 1.0, 0.0)
        self.nearby = min(max(3 + 4 * steering.free.sum(), 10) / self.contrast, 1.0)
        """The share of the threshold that a path needs where only one spot is searched."""
        self.model_error, self.closest = ModelError(), closest
        self._paths = residual.paths
        self._delays = np.array([path.delay for path in self._paths])
        self._energies = np.array([path.energy for path in self._paths])
        self._greatest = float(self._energies.max(initial=0))
        self._pattern_errors: dict[Path, FloatArray] = {}
        self._local: dict[tuple[int, ...], float] = {}

    def allow_for(self, roughness: float, crowding: float, leakage: FloatArray | float) -> None:
        """Raise the thresholds for a dense field of few rays, and for leakage that wanders."""
        self.crowding = crowding
        self.roughness, self._above_local = roughness, _LOCAL_DOUBT * crowding * self.dense_contrast
        needed = crowding * (self._above_noise + self.dense_contrast * roughness * self.dense)
        self.thresholds: FloatArray = np.maximum(needed + leakage, self.least)

    def level_at(self, delay: float) -> float:
        return float(self.level[self._residual.steering.band.sample(delay)])

    def level_near(self, path: Path) -> float:
        level = self.level_at(path.delay)
        return max(level, self._local_level(path)) if level > self.noise else level

    def threshold_at(self, delay: float) -> float:
        return float(self.thresholds[self._residual.steering.band.sample(delay)])

    def threshold(
        self, path: Path, energy: float, beside: Sequence[Path] = (), gone: Sequence[Path] = ()
    ) -> float:
        """What this path must explain. It is exact only where `energy` may fall short of it.

        The paths `beside` it have taken the place of some that are `gone` from the residual.
        """
        steering = self._residual.steering
        sample = steering.band.sample(path.delay)
        needed, misfit = float(self.thresholds[sample]), 0.0
        most = 20 * self.model_error.total * self._greatest
        if self.closest or (most and energy < 8 * needed + most):
            # A new path may be a misfit that is stronger than what the fit made of its source.
            least = path.energy * (1.0 if gone else 0.3)
            dominants = [
                p for p in [*self.dominants(path), *beside] if p.energy > least and p not in gone
            ]
            misfit = _MODEL_ERROR_MARGIN * sum(self.left_by(dominants, path))
            gaps = steering.band.gap(
                np.array([dominant.delay for dominant in dominants]), path.delay
            )
            if np.any(np.abs(gaps) < self.closest * (0.75 if gone else 1)):
                return np.inf
        # All of the dense power in one beam is the worst that a closer look can find.
        worst = 8 * needed + steering.rows * float(self.floor[sample] - self.noise) * 4
        if 0.7 * (needed + misfit) < energy < worst + misfit:
            needed = max(needed, self._above_local * self._local_level(path))
        return needed + misfit

    def height(self, path: Path) -> float:
        """A path's energy over its threshold."""
        return path.energy / self.threshold(path, path.energy, [], [path])

    def disturbances(self, path: Path) -> FloatArray:
        """The levels that set a path's standard errors: of its magnitude and each parameter.

        A model error is smooth, so it spreads over few dimensions, and moves a path along each. But
        a path's own error of response leaves its direction alone, and that of pattern its delay.
        """
        steering = self._residual.steering
        # The floor errs on the high side, which suits thresholds.
        level = self.noise + 0.75 * (self.level_near(path) - self.noise)
        response, pattern = self.left_by(
            [p for p in self.dominants(path) if p.energy > 1.2 * path.energy], path
        )
        own_response, own_pattern = self.left_by([path], path)
        dimensions = 12 if steering.by_phase else 3
        own = np.full(1 + len(steering.free), own_pattern / dimensions)
        own[:2] = own[0] + own_response / 30, own_response / 30 + own[0] / 10
        if steering.frame is not None:
            # That response may be the ripple of a mast, which never turns and so hides its mean.
            # From a near source it also sees another direction.
            own[:2] += own_response
            parallax = _MAST_M * path.parameters[3] / steering.ends[0].size_m
            own[2:] += own_response * min(parallax * steering.modes, 1) ** 2
        return level + response / 4 + pattern / dimensions + own

    def dominants(self, path: Path) -> list[Path]:
        """The paths whose model error may reach this one: those near it, and far stronger ones."""
        band, least = self._residual.steering.band, 0.1 * self.level_at(path.delay)
        near = self._residual.near(path.delay, _MODEL_ERROR_CELLS)
        gaps, error = band.gap(path.delay, self._delays), self.model_error
        reach = np.maximum(1 / (gaps**2 + 1), error.recurring(band, gaps))
        loud = error.total * reach * self._energies > least
        far = np.flatnonzero(loud & (np.abs(gaps) > _MODEL_ERROR_CELLS))
        return near + [self._paths[at] for at in far]

    def left_by(self, dominants: Sequence[Path], path: Path) -> tuple[float, float]:
        """The most that these paths' errors of response, and of pattern, put into one's filter."""
        steering, error = self._residual.steering, self.model_error
        if not (dominants and path.energy and error):
            return 0.0, 0.0
        if new := [dominant for dominant in dominants if dominant not in self._pattern_errors]:
            rings = np.searchsorted(
                OFF_BORESIGHT_WIDTHS, steering.off_boresight(parameters_of(new))
            )
            sizes = np.abs([dominant.amplitude for dominant in new]) * steering.gain
            self._pattern_errors.update(
                zip(new, sizes * np.sqrt(error.pattern)[rings], strict=True)
            )
        later = steering.band.gap(path.delay, np.array([dominant.delay for dominant in dominants]))
        least, response, pattern = np.sqrt(error.recurring(steering.band, later)), 0.0, 0.0
        reach = steering.side_lobe_cells
        for dominant, gap, floor in zip(dominants, later.tolist(), least.tolist(), strict=True):
            theirs = dominant.weights, dominant.delays, self._pattern_errors[dominant]
            shift = gap - path.delay + dominant.delay
            in_beam, anywhere = _leaked(path.weights, path.delays, *theirs, (shift, floor, reach))
            response, pattern = response + in_beam, pattern + anywhere
        return error.response * response / path.energy, pattern / path.energy

    def _local_level(self, path: Path) -> float:
        """The level in the beams and cells around a path, where it plainly tops the wider one.

        Dense multipath gathers behind clusters. The greater of the two sides counts, or the start
        of a tail would pass for paths.
        """
        steering = self._residual.steering
        if not steering.ends or steering.band.period < 4 * _REFERENCE_CELLS[-1]:
            return 0.0
        place = steering.directions(path.parameters[None])[0]
        key = (round(path.delay), *np.round(2 * place).astype(int).tolist())
        if key not in self._local:
            beams = _REFERENCE_BEAMS if steering.by_phase else _REFERENCE_BEAMS[2:-2] / 2
            probes = steering.beside(path.parameters, beams * (1.3 if steering.by_phase else 2.6))
            filters = steering.vectors(probes).weights
            filters /= np.linalg.norm(filters, axis=1, keepdims=True) + 1e-30
            delays = path.delays + np.append(-_REFERENCE_CELLS, _REFERENCE_CELLS)[:, None]
            outputs = read_grid(steering.band, self._residual.grid, delays)[:, 0]
            power = np.sort(np.abs(outputs @ filters.conj().T).reshape(2, -1), axis=1) ** 2
            level = float(power[:, power.shape[1] // 2].max()) / np.log(2)
            independent = len(_REFERENCE_CELLS) * (len(beams) if steering.by_phase else 1.5)
            plain = level > self.level_at(path.delay) * (1 + 6 / np.sqrt(independent))
            self._local[key] = max(level * plain, self._level_in_beam(path))
        return self._local[key]

    def _level_in_beam(self, path: Path) -> float:
        """The level at a path's delay, where its beam gathers plainly more than most at all delays.

        A line or a plane folds a room's field, which then crowds into the beams near its rim.
        """
        steering, band = self._residual.steering, self._residual.steering.band
        if not steering.frame or not steering.frame.has_cosines:
            return 0.0
        cells = np.flatnonzero(self.dense[::2] > 0.5 * self.noise) * 2
        if len(cells) < _BEAM_CELLS // 2:
            return 0.0
        cells = cells[:: len(cells) // _BEAM_CELLS + 1]
        delays = path.delays - path.delay + band.delays[cells, None]
        outputs = read_grid(band, self._residual.grid, delays)[:, 0] @ path.weights.conj()
        ratio = np.median(np.abs(outputs) ** 2 / self.level[cells]) / (np.log(2) * path.energy)
        plain = ratio > 1 + 3 / np.sqrt(len(cells))
        return float(plain * ratio * self.level_at(path.delay))


def misfit_spread(inverse_gap: Any) -> Any:
    """A misfit's amplitude against 1 / distance: a main lobe of width 1, then a sinc's skirts."""
    return np.minimum(np.maximum(inverse_gap**2, inverse_gap / np.pi), 1)


_misfit_spread = inlined(misfit_spread)


@kernel
def _leaked(
    weights: ComplexArray,
    delays: FloatArray,
    dominant_weights: ComplexArray,
    dominant_delays: FloatArray,
    pattern_errors: FloatArray,
    spread: tuple[float, float, float],
) -> tuple[float, float]:
    """The energy in a path's filter from another's unit error of response, and of pattern."""
    in_beam, anywhere, (shift, least, reach) = 0j, 0.0, spread
    for row in range(len(weights)):
        inverse = 1 / (abs(delays[row] - dominant_delays[row] + shift) + 1e-9)
        in_beam += (
            dominant_weights[row]
            * weights[row].conjugate()
            * max(_misfit_spread(2 * inverse), least)
        )
        anywhere += (
            pattern_errors[row]
            * _misfit_spread(reach * inverse)
            * np.sqrt(weights[row].real ** 2 + weights[row].imag ** 2)
        )
    return abs(in_beam) ** 2, anywhere**2


def _running_floor(profile: FloatArray, samples: float, rows: int) -> FloatArray:
    """The running mean of what is no peak, from medians that follow the sudden start of a tail."""
    half = max(min(round(samples / 2), len(profile) // 4 - 1), 1)
    around = ndimage.median_filter(profile, 4 * half + 1, mode="wrap")
    after = np.roll(ndimage.median_filter(profile, 2 * half + 1, mode="wrap"), -half)
    return np.maximum(around, after) * rows / special.gammainccinv(rows, 0.5)
