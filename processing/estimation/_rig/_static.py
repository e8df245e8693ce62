"""What does not change as the antenna moves: leakage between the ports, cables and amplifiers."""

import numpy as np
from scipy import ndimage
from scipy.sparse import linalg

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._residual import Residual
from chansounder.processing.estimation._model._steering import Path, Steering

# Once there is leakage, its weaker parts need this many times the power that chance puts in a mean.
_WEAKER_PARTS = 7.0
# Paths from several directions seldom make a mean that tops their spread by more than this.
_PLAINLY_STATIC = 3.0
# Leakage through a cable that moves is not quite static, but changes by no more than this share.
_MOST_WANDER = 0.03
# Of the leakage's parts and echoes: above the skirts of the window that finds them.
_FAINTEST = 1e-5
# The fit of a gate leaves less than this share of what is in it.
_REMNANT = 1e-3
# By here a Hann window's skirts are below that; and beyond here a part is judged by itself.
_SKIRT_CELLS, _APART_CELLS = 6, 64


class StaticTerm:
    """The part of the sweeps' mean that is too large for any path with a direction."""

    def __init__(self, steering: Steering, latest: float) -> None:
        """Nothing later than `latest` cells is leakage."""
        band = steering.band
        self._too_late = signed_delays(band) > latest
        self.response: ComplexArray = np.zeros(len(band.offset), complex)
        """With the shared response divided out, as in the residual."""
        self._shared: ComplexArray = np.ones(len(band.offset), complex)
        """That response, where leakage must be early: dividing it out would smear the leakage."""
        self.wander: FloatArray | float = 0.0
        """Along the grid of delays: the most that its changes put into a path's filter."""
        self._unexplained: FloatArray = np.zeros(band.fourier.size)
        probes = steering.boresights[:: len(steering.boresights) // 12 + 1]
        weights = steering.vectors(probes).weights
        energy = np.sum(np.abs(weights) ** 2, axis=1) + 1e-30
        self._coherence = float(np.max(np.sum(np.abs(weights), axis=1) ** 2 / energy))
        shares = np.abs(weights @ steering.gain) ** 2 / energy / np.sum(steering.gain**2)
        # `latest` has dealt with the wave from broadside, which would be all mean.
        share = float(shares.max() if steering.frame is None else np.median(shares))
        self._path_ratio = share / max(1 - share, 1e-6)
        self._gain = float(np.mean(steering.gain**2))

    def stands_out(self, steering: Steering, background: Background) -> bool:
        """Whether the residual's mean holds anything static."""
        return bool(
            np.any(self._unexplained > self._limit(steering, background, background.contrast))
        )

    def update(
        self, steering: Steering, mean: ComplexArray, background: Background | None
    ) -> ComplexArray:
        """Fit it anew to the residual's mean, if there is a background. Returns its change."""
        band, before = steering.band, self.response
        if background is not None:
            sweep = (mean + before) * self._shared
            power = self._power(band, sweep)
            self.response, self.wander = 0 * before, 0.0
            if np.any(power > self._limit(steering, background, 0.8 * background.contrast)):
                gate = power > self._limit(steering, background, _WEAKER_PARTS)
                if self._too_late.any():
                    # A gate that its own skirts have widened would take up a broadside wave's.
                    peaks = _windowed_power(band, sweep)
                    gate &= peaks > _FAINTEST * _around(band, peaks * gate, _APART_CELLS)
                gate = ndimage.maximum_filter1d(gate, 5, mode="wrap")
                self.response = _within(band, sweep, gate) / self._shared
                strong = gate & (power >= 0.1 * power[gate].max())
                share = np.median(
                    (self._spread(background) - background.floor)[strong] / power[strong]
                )
                reach = int((2 + 2 * steering.radius * steering.by_phase) * band.per_cell) | 1
                self.wander = ndimage.maximum_filter1d(power * gate, reach, mode="wrap")
                self.wander *= 2 * self._coherence * np.clip(share, 0, _MOST_WANDER)
        self._unexplained = self._power(band, mean + before - self.response)
        return self.response - before

    def equalise(self, residual: Residual, factor: ComplexArray) -> None:
        """Follow a change of the shared response, which multiplies all by `factor`.

        The leakage may have that response's echoes too, which were broadside paths until now.
        """
        steering, band = residual.steering, residual.steering.band
        self.response = self.response * factor
        if self._too_late.any():
            self._shared = self._shared / factor
        if self._too_late.any() and self.response.any():
            power = _windowed_power(band, self.response * self._shared**2)
            echoed = _around(band, power * self._too_late, _SKIRT_CELLS) > _FAINTEST * power.max()
            self._too_late = self._too_late & ~echoed
            echoes = [p for p in residual.paths if echoed[band.sample(p.delay)]]
            residual.replace([path for path in echoes if self.claims(steering, path)])

    def claims(self, steering: Steering, path: Path) -> bool:
        """Whether this is a broadside wave that counts as leakage, or as what its fit has left."""
        remnant = path.energy < _REMNANT * steering.rows * np.mean(np.abs(self.response) ** 2)
        late = self._too_late[steering.band.sample(path.delay)]
        if not self._too_late.any() or (late and not remnant):
            return False
        return bool(abs(path.weights @ steering.gain) ** 2 > 0.9 * path.energy * steering.rows)

    def power(self, band: FitBand) -> FloatArray:
        """Along the grid of delays, in one sweep."""
        return self._power(band, self.response)

    def _spread(self, background: Background) -> FloatArray:
        """The power by which the sweeps differ from their mean, at each delay."""
        profile = background.survey.profile
        spread = np.maximum(profile - self._unexplained, 1e-6 * profile)
        return ndimage.maximum_filter1d(spread, 3, mode="wrap")

    def _limit(self, steering: Steering, background: Background, contrast: float) -> FloatArray:
        chance = max(self._path_ratio, background.survey.dense_gain / steering.rows)
        ratio = max(min(contrast * chance, _PLAINLY_STATIC), _PLAINLY_STATIC * self._path_ratio)
        spread = self._spread(background)
        noise = max(contrast * min(background.noise, float(np.median(spread))), background.least)
        limit = np.maximum(ratio * spread, noise / steering.rows)
        return np.where(self._too_late, np.inf, limit)

    def _power(self, band: FitBand, sweep: ComplexArray) -> FloatArray:
        return self._gain * np.abs(band.fourier.to_delay(sweep[None], band.weights)[0]) ** 2


def signed_delays(band: FitBand) -> FloatArray:
    """The grid of delays, with the last tenth of the range taken to lie before zero."""
    return np.where(band.delays > 0.9 * band.period, band.delays - band.period, band.delays)


def _around(band: FitBand, values: FloatArray, cells: float) -> FloatArray:
    """The greatest value within this many cells."""
    return ndimage.maximum_filter1d(values, int(2 * cells * band.per_cell) | 1, mode="wrap")


def _windowed_power(band: FitBand, sweep: ComplexArray) -> FloatArray:
    return np.abs(band.fourier.to_delay(sweep[None], band.weights * band.hann)[0]) ** 2


def _within(band: FitBand, sweep: ComplexArray, gate: FloatArray) -> ComplexArray:
    """The sweep's least-squares fit by the delays in the gate, their side lobes included."""

    def matched(values: ComplexArray) -> ComplexArray:
        return gate * band.fourier.to_delay(values[None], band.weights)[0]

    def made(taps: ComplexArray) -> ComplexArray:
        return band.fourier.to_frequency((gate * taps)[None], np.ones(len(sweep)))[0]

    normal = linalg.LinearOperator(
        (len(gate),) * 2, lambda taps: matched(made(taps)), dtype=complex
    )
    return made(linalg.cg(normal, matched(sweep), maxiter=10)[0])
