"""Fitting an exponential diffuse tail to what the paths leave over."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from chansounder._arrays import FloatArray
from chansounder.processing.estimation._delay._fit import DelayFit

_SHORTEST_DECAY_CELLS = 2.0
_FEWEST_CELLS = 12
_LEAST_EVIDENCE = 25.0
_ONSET_SEARCH_CELLS = 64


@dataclass(frozen=True)
class Tail:
    """In cells, and on the scale of `DelayFit.profile`."""

    onset: float
    decay: float
    height: float
    noise: float
    """Fitted with the tail, which may never sink into it."""

    def level(self, delays: FloatArray, period: float) -> FloatArray:
        return self.height * np.exp(-((delays - self.onset) % period) / self.decay)

    def starting_later(self, cells: float) -> "Tail":
        height = self.height * np.exp(-cells / self.decay)
        return replace(self, onset=self.onset + cells, height=height)


def fit_tail(fit: DelayFit, noise: float) -> Tail | None:
    """The most likely tail, or None if the residual shows none."""
    axis, rows = fit.axis, len(fit.sweeps)
    likelihood = _Whittle(fit, noise)
    if likelihood.clear.mean() * axis.period / axis.blur < 2 * _FEWEST_CELLS:
        return None
    tail = likelihood.best_shape(likelihood.first_guess())
    for _ in range(4):
        shifts = np.arange(-_ONSET_SEARCH_CELLS, _FEWEST_CELLS, 0.5) * axis.blur
        shifts = shifts[np.abs(shifts) < min(axis.period / 2, 10 * tail.decay)]
        tail = likelihood.best_shape(min(map(tail.starting_later, shifts), key=likelihood.misfit))
    evidence = rows * (likelihood.misfit(Tail(0, 1, 0, noise)) - likelihood.misfit(tail))
    visible_cells = tail.decay * np.log1p(tail.height / noise * np.sqrt(rows)) / axis.blur
    plausible = (
        evidence > _LEAST_EVIDENCE
        and visible_cells > _FEWEST_CELLS
        and _SHORTEST_DECAY_CELLS * axis.blur < tail.decay < axis.period / 2
        and tail.height * tail.decay / axis.period < 2 * fit.profile.mean()
    )
    onset = (tail.onset + _FEWEST_CELLS) % axis.period - _FEWEST_CELLS
    return replace(tail, onset=onset) if plausible else None


class _Whittle:
    """Whittle's likelihood of the residual's delay profile, given a tail."""

    def __init__(self, fit: DelayFit, noise: float) -> None:
        axis = fit.axis
        self._noise, self._period = noise, axis.period
        self._delays, self._profile = axis.grid[::2], fit.profile[::2]
        self._step = 2 * axis.step / axis.blur
        distance = axis.distance(self._delays, fit.delays)
        under = distance < 1.5 * axis.blur
        self.clear = ~under.any(axis=1)
        """Fitting a path also removes the diffuse power under it."""
        # A dispersive path leaves a misfit whose skirts are no tail.
        misfit = np.max(self._profile[:, None] * under, axis=0)
        self._skirts = axis.leakage(np.maximum(distance - axis.blur, 0), tapered=True) @ misfit

    def misfit(self, tail: Tail) -> float:
        level = tail.level(self._delays, self._period)
        blurred = ndimage.gaussian_filter1d(level, 0.6 / self._step, mode="wrap", truncate=6)
        expected = tail.noise + blurred + self._skirts
        terms = np.log(expected / self._noise) + self._profile / expected
        return float(np.sum(terms[self.clear])) * self._step / 1.5

    def first_guess(self) -> Tail:
        excess = np.maximum(self._profile - self._skirts, 0) * self.clear
        smooth = ndimage.uniform_filter1d(excess, int(_FEWEST_CELLS / self._step), mode="wrap")
        # Err on the early side: power before the onset has no explanation, and wrecks the fit.
        top = int(np.argmax(smooth))
        rise = int(np.argmax(np.roll(smooth, -top)[::-1] < smooth[top] / 10))
        onset = self._delays[top - rise]
        return Tail(onset, self._period / 20 + 1, max(smooth.max(), self._noise), self._noise)

    def best_shape(self, start: Tail) -> Tail:
        units = np.array([1, self._noise, self._noise])
        best = optimize.minimize(
            lambda x: self.misfit(Tail(start.onset, *units * np.exp(x))),
            np.log(np.array([start.decay, start.height, start.noise]) / units),
            bounds=[(0, np.log(self._period)), (-7, 40), (-3, 0.5)],
        )
        return Tail(start.onset, *units * np.exp(best.x))
