"""One window of sweeps over time, in which a path shortens at a rate that may itself change.

Time takes the place of an array's positions, so the Doppler shift grows with frequency and the
delay drifts, as they do for a real mover. That drift tells a shift from its aliases.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.estimation._model._end import SteeredEnd
from chansounder.processing.estimation._model._steering import DELAY_STEP, UNBOUNDED, Steering
from chansounder.processing.estimation._model._waves import LINEAR

RATE, SWERVE = 1, 2
# A path by way of a running person shortens by this many metres a second, and that rate changes by
# this much in a second. Faster ones are sought as far as the sweeps' rate resolves them.
_RUNNER_M_S, _SWERVE_M_S2 = 8.0, 20.0
# A path that drifts further than this many cells from a window's middle is not followed.
_MOST_DRIFT_CELLS = 8.0


@dataclass(frozen=True, eq=False, kw_only=True)
class DopplerSpace(Steering):
    half_s: float
    step: float
    """From one sweep of a port to its next, as a share of half the window."""

    method = "doppler"
    coordinates = LINEAR
    free = np.ones(3, bool)
    ahead = 0.0
    is_approximate = True
    """A mover keeps to no parabola, and moves on during a sweep."""

    @staticmethod
    def of(plain: Steering, time_s: FloatArray) -> "DopplerSpace":
        """With time and half its square as positions, of a size that the fastest path covers."""
        half_s = float(np.ptp(time_s)) / 2
        since = (time_s - time_s.min()) / half_s - 1
        usual = since[plain.port == np.bincount(plain.port).argmax()]
        step = float(np.median(np.diff(np.unique(usual))))
        unaliased_m = np.pi / plain.band.wavenumber / step
        size_m = max(unaliased_m, min(_RUNNER_M_S * half_s, _MOST_DRIFT_CELLS * plain.band.cell_m))
        places = size_m * np.column_stack([since, since**2 / 2, 0 * since])
        axis = replace(SteeredEnd.at(places), size_m=size_m)
        timed = replace(plain, ends=(axis,), states=(np.unique(time_s, return_inverse=True)[1],))
        return DopplerSpace(**vars(timed), half_s=half_s, step=step)

    @property
    def since(self) -> FloatArray:
        """Each sweep's time, from -1 to 1."""
        return self.ends[0].positions[0]

    @cached_property
    def resolution(self) -> float:
        """The rate that turns the phase once in the window."""
        return np.pi / (self.band.wavenumber * self.ends[0].size_m)

    @cached_property
    def alias(self) -> float:
        """The rate that turns it once from sweep to sweep."""
        return 2 * self.resolution / self.step

    @cached_property
    def limits(self) -> FloatArray:
        swerve = min(_SWERVE_M_S2 * self.half_s**2 / self.ends[0].size_m, self.alias)
        highest = np.array([UNBOUNDED, 1 + self.resolution, swerve])
        return np.array([-highest, highest, [DELAY_STEP, self.resolution / 2, 2 * self.resolution]])

    @cached_property
    def probes(self) -> FloatArray:
        """Two to a resolution cell, over the rates that do not alias."""
        half = int(np.clip(round(self.alias / self.resolution), 1, 2 * self.rows))
        return np.outer(np.arange(-half, half) * self.alias / (2 * half), np.eye(3)[RATE])

    @cached_property
    def skew(self) -> float:
        return 1 / (np.sqrt(12) * self.band.carrier)

    @property
    def shadow_orders(self) -> IntArray:
        return np.argsort(self.since, kind="stable")[None]

    def directions(self, parameters: FloatArray) -> FloatArray:
        """On a circle, since a shift looks much like its aliases."""
        turn = np.exp(2j * np.pi * parameters[:, RATE] / self.alias)
        return turn[:, None].view(float) * self.alias / (2 * np.pi * self.resolution)

    def path_columns(self, parameters: FloatArray, errors: FloatArray) -> dict[str, Any]:
        band = self.band
        wavelength_m = band.cell_m / (band.carrier + band.offset[[0, -1]].mean())
        hertz = self.ends[0].size_m / self.half_s / wavelength_m
        return {
            "doppler_hz": hertz * parameters[:, RATE],
            "doppler_std_hz": hertz * errors[:, RATE],
        }
