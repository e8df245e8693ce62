"""How much a path must explain in order to be believed."""

from dataclasses import dataclass

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._horn._fit import Paths, Signature
from chansounder.processing.estimation._horn._state import State

# Rounding errors are not white, so the noise is never taken to be further below the mean power.
_NUMERICAL_FLOOR = 1e-9
_LEAST_MISMATCH, _MOST_MISMATCH = 1e-6, 2e-3
# No pattern is known better than this, so a path so far below a close neighbour is never listed.
_FAINTEST_NEIGHBOUR = 3e-4
_NEAR_WIDTHS = 2.5


@dataclass(frozen=True, eq=False)
class Limits:
    """Energies, on the scale of `State.energies`."""

    state: State
    paths: Paths
    energies: FloatArray
    row_excess: FloatArray
    """The amplitude by which each pointing's own floor tops the noise."""
    usual_mismatch: float
    """The share of a path's energy that errors of pattern and pointing leave behind."""
    worst_mismatch: float
    weakest: float
    """The end of the dynamic range."""

    @property
    def anywhere(self) -> float:
        """In noise powers: fewer than one scan in a hundred reaches this by chance."""
        return float(np.log(self.state.residual.size)) + 9.0 + 2 * self.state.free_phases

    @property
    def nearby(self) -> float:
        """The same, where only the surroundings of the known paths are searched."""
        return 10.0 + float(self.state.beams.free.sum()) + 2 * self.state.free_phases

    def least_energy(self, paths: Paths) -> FloatArray:
        """What each of these paths must put into the scan."""
        return self._least(paths, self.anywhere, self.worst_mismatch)

    def least_saving(self, paths: Paths) -> FloatArray:
        """What each must explain that its neighbours cannot."""
        return self._least(paths, self.nearby, self.usual_mismatch)

    def _least(self, paths: Paths, chance: float, mismatch: float) -> FloatArray:
        beams = self.state.beams
        gain = np.abs(beams.response(paths.angles)[0])
        # Noise in a calibration sweep is common to all pointings, so it adds up coherently.
        excess = (self.row_excess @ gain) ** 2 / np.maximum(np.sum(gain**2, axis=0), 1e-300)
        near = beams.separation(paths.angles, self.paths.angles) < _NEAR_WIDTHS
        leaked = np.minimum(
            4 * self.state.axis.leakage(paths.delays[:, None] - self.paths.delays), 1
        )
        left_behind = mismatch * self.energies * leaked * np.where(near, 1, 0.01)
        floor = left_behind.max(axis=1, initial=self.weakest)
        return np.maximum(chance * (self.state.noise + excess), floor)


def measure_limits(state: State, power: FloatArray, dynamic_range: float) -> Limits:
    """`power` is the residual's tapered delay profile in each pointing."""
    floors = np.median(power, axis=1) / np.log(2)
    scatter = 2 / np.sqrt(len(state.axis.offset))
    excess = np.sqrt(np.maximum(floors - (1 + 4 * scatter) * state.noise, 0))
    energies = state.energies(state.paths)
    # The search goes a little deeper than the report, so that the last paths are unbiased.
    weakest = energies.max(initial=0) * dynamic_range / 4
    return Limits(state, state.paths, energies, excess, *_mismatch(state, energies), weakest)


def tapered_power(axis: DelayAxis, sweeps: ComplexArray) -> FloatArray:
    return np.abs(axis.correlate(sweeps.astype(np.complex64), tapered=True)[:, ::2]) ** 2


def noise_level(power: FloatArray, data: ComplexArray) -> float:
    least = _NUMERICAL_FLOOR * np.vdot(data, data).real / data.size
    return max(float(np.median(power)) / np.log(2), float(least), 1e-60)


def _mismatch(state: State, energies: FloatArray) -> tuple[float, float]:
    """Judged by what the strongest paths leave in their own pointings, beyond the noise."""
    if not len(energies):
        return _LEAST_MISMATCH, _FAINTEST_NEIGHBOUR
    order = np.argsort(-energies)[:8]
    strongest = state.paths[order]
    signature = Signature(state.beams, state.axis, strongest.delays, strongest.angles)
    # The second shape is a gain that slopes across the band, as that of every real horn does.
    shapes = np.ones_like(state.axis.offset), state.axis.offset
    left = sum(np.abs(signature.correlate(state.residual, s)[:, 0]) ** 2 / (s @ s) for s in shapes)
    gain = np.abs(signature.gain)
    lit = gain > 0.03 * gain.max(axis=0)
    shares = np.sum((left - 2 * state.noise) * lit, axis=0) / np.maximum(
        energies[order], state.noise
    )
    # In the weaker paths the noise would hide the mismatch.
    telling = shares[energies[order] > 10 * state.noise / _FAINTEST_NEIGHBOUR]
    # An error of the rig shows in every path; a neighbour yet to be found, only in some.
    usual, worst = np.quantile(telling, [0.25, 0.75]) if len(telling) else (0.0, 0.0)
    return (
        float(np.clip(10 * usual, _LEAST_MISMATCH, _MOST_MISMATCH)),
        float(np.clip(10 * worst, _FAINTEST_NEIGHBOUR, _MOST_MISMATCH / 2)),
    )
