"""A first value for how far each horn's phase centre lies ahead of its axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import SPEED_OF_LIGHT
from chansounder._arrays import FloatArray
from chansounder.processing.estimation._horn._fit import Paths
from chansounder.processing.estimation._horn._state import State

_SEARCH_M = (-0.3, 0.6)
_MOST_TRIALS = 60
_OFFSETS_WIDTHS = np.linspace(-0.6, 0.6, 13)


def search_radii(state: State, seeds: Paths) -> tuple[FloatArray, float]:
    """The offsets at which the seeds match the residual best, and the factor gained in match.

    An offset only turns phases, so the seeds are first aimed by magnitudes alone.
    """
    beams, angles = state.beams, seeds.angles.copy()
    columns = state.residual @ state.axis.steering(seeds.delays).conj().T

    def match(gain: NDArray[Any], seen: NDArray[Any]) -> FloatArray:
        return np.abs(np.sum(gain.conj() * seen, axis=0)) / np.sqrt(
            np.sum(np.abs(gain) ** 2, axis=0) + 1e-3
        )

    for scale in (1, 0.15):
        for axis in np.flatnonzero(beams.free):
            moves = np.outer(
                scale * _OFFSETS_WIDTHS * beams.widths[axis], np.eye(len(beams.free))[axis]
            )
            matches = [match(np.abs(beams.response(angles + m)[0]), np.abs(columns)) for m in moves]
            angles += moves[np.argmax(matches, axis=0)]

    def score(radii_m: FloatArray) -> float:
        return float(np.sum(match(beams.with_radii(radii_m).response(angles)[0], columns)))

    radii_m = beams.radii_m
    for end in np.tile(np.flatnonzero(beams.turning), len(radii_m)):
        width = min(beams.ends[end].widths.min(), 1.0)
        # This much offset turns the phase by half a radian, one beam width off boresight.
        step_m = max(
            SPEED_OF_LIGHT / beams.centre_hz / (2 * np.pi * width**2),
            np.ptp(_SEARCH_M) / _MOST_TRIALS,
        )
        grid = np.arange(*_SEARCH_M, step_m)
        trials = np.tile(radii_m, (1 + len(grid), 1))
        trials[1:, end] = grid
        radii_m = max(trials, key=score)
    return radii_m, score(radii_m) / max(score(beams.radii_m), 1e-300)
