"""What a path must stand above: the noise, and the diffuse power around it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._delay._fit import DelayFit

_FALSE_ALARMS = 1e-3
_SIDE_CELLS = 32
_BLOCK_CELLS = 48
# Rounding errors are not white, so nothing is sought this far below the mean power.
_NUMERICAL_FLOOR = 1e-10


@dataclass(frozen=True, eq=False)
class Floor:
    """Levels on the scale of `DelayFit.profile`."""

    noise: float
    background: FloatArray
    """Noise and diffuse power at each grid delay."""
    noise_limit: float
    """Noise alone stays below this."""
    diffuse_margin: float
    scatter: float
    """How far above the noise the background rises by chance, as a share of it."""

    def limit(self, background: FloatArray) -> FloatArray:
        # Sweeps may all see the same diffuse field, so averaging them earns no lower margin.
        diffuse = np.maximum(background - self.noise * (1 + self.scatter), 0)
        return self.noise_limit + self.diffuse_margin * diffuse


def measure_floor(fit: DelayFit) -> Floor:
    rows, points = fit.sweeps.shape
    profile = fit.profile * rows / special.gammainccinv(rows, 0.5)
    cells = fit.axis.period / fit.axis.blur
    spare = max(1 - 1.5 * len(fit.delays) / points, 0.1)
    least = _NUMERICAL_FLOOR * float(np.mean(np.abs(fit.sweeps) ** 2))
    # Fitting a path also removes the noise under it.
    clear = np.all(fit.axis.distance(fit.axis.grid, fit.delays) > fit.axis.blur, axis=1)
    clear |= clear.mean() < 0.2
    noise = max(_quietest_level(profile[clear], cells * clear.mean(), rows), least, 1e-300)
    # The noise level is itself an estimate, which matters in a short sweep.
    samples = spare * rows * cells / 3
    level = special.fdtri(2 * rows, 2 * samples, 1 - _FALSE_ALARMS / (2 * cells))
    width = fit.axis.samples(_SIDE_CELLS)
    median = ndimage.median_filter(profile, width, mode="wrap")
    # The greater of the two sides, or the start of a tail would pass for a row of paths.
    background = np.maximum(np.roll(median, width // 2), np.roll(median, -(width // 2)))
    scatter = 2 / np.sqrt(rows * _SIDE_CELLS)
    return Floor(noise, background, noise * level, float(np.log(cells / 0.01)), scatter)


def _quietest_level(profile: FloatArray, cells: float, rows: int) -> float:
    """The median over those stretches of the profile that are as quiet as the quietest."""
    blocks = np.array_split(profile, int(np.clip(cells // _BLOCK_CELLS, 1, 16)))
    levels = np.array([np.median(block) for block in blocks])
    scatter = 2 / np.sqrt(rows * cells / len(blocks))
    quiet = levels <= levels.min() * np.exp(4 * scatter)
    return float(np.median(np.concatenate([b for b, q in zip(blocks, quiet, strict=True) if q])))
