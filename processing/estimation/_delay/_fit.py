"""Least squares for shared delays, with every sweep's amplitudes projected out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._descent import descend, inverse, solve_damped

_LONGEST_STEP_CELLS = 0.5
_ITERATIONS = 15


@dataclass(frozen=True, eq=False)
class DelayFit:
    """The best amplitudes for given delays, and what is left over."""

    sweeps: ComplexArray
    axis: DelayAxis
    delays: FloatArray
    """In cells."""
    tapered: bool
    """Tapering costs a little accuracy, and keeps a misfit from leaking to other delays."""

    def at(self, delays: FloatArray) -> "DelayFit":
        return DelayFit(self.sweeps, self.axis, np.sort(self.axis.wrapped(delays)), self.tapered)

    def refined(self, noise: float) -> "DelayFit":
        if not len(self.delays):
            return self
        tolerance = 0.02 * max(noise, self.cost / self.sweeps.size)
        return descend(self, DelayFit._linearise, tolerance, _ITERATIONS)

    @cached_property
    def weights(self) -> FloatArray:
        return self.axis.taper if self.tapered else np.ones(len(self.axis.offset))

    @cached_property
    def amplitudes(self) -> ComplexArray:
        """Sweeps by paths."""
        return self.sweeps @ self._extractor

    @cached_property
    def power(self) -> FloatArray:
        return np.mean(np.abs(self.amplitudes) ** 2, axis=0)

    @cached_property
    def noise_gain(self) -> FloatArray:
        """The variance of each path's amplitude in unit noise."""
        return np.sum(np.abs(self._extractor) ** 2, axis=0)

    @cached_property
    def residual(self) -> ComplexArray:
        return self.sweeps - self.amplitudes @ self._steering

    @cached_property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual * self.weights).real)

    @cached_property
    def profile(self) -> FloatArray:
        """The residual's tapered mean delay profile, in which white noise keeps its power."""
        return np.mean(np.abs(self.axis.correlate(self.residual, tapered=True)) ** 2, axis=0)

    @cached_property
    def delay_covariance(self) -> FloatArray:
        """In unit noise."""
        bread = inverse(self._curvature(self.weights))
        return bread @ self._curvature(self.weights**2) @ bread / 2

    @cached_property
    def _steering(self) -> ComplexArray:
        return self.axis.steering(self.delays)

    @cached_property
    def _extractor(self) -> ComplexArray:
        matched = (self._steering.conj() * self.weights).T
        gram = self._steering @ matched
        return matched @ np.linalg.inv(gram + 1e-12 * len(self.weights) * np.eye(len(gram)))

    @cached_property
    def _derivative(self) -> ComplexArray:
        """What a change of delay does that no change of amplitudes can (Kaufman, BIT 15, 1975)."""
        derivative = -2j * np.pi * self.axis.offset * self._steering
        return derivative - (derivative @ self._extractor) @ self._steering

    def _curvature(self, weights: FloatArray) -> FloatArray:
        along_frequency = (self._derivative.conj() * weights) @ self._derivative.T
        return (along_frequency * (self.amplitudes.conj().T @ self.amplitudes)).real

    def _linearise(self) -> Callable[[float], "DelayFit"]:
        curvature = self._curvature(self.weights)
        pull = self.residual @ (self._derivative.conj() * self.weights).T
        slope = np.sum(self.amplitudes.conj() * pull, axis=0).real

        def step(damping: float) -> DelayFit:
            change = solve_damped(curvature, slope, damping)
            return self.at(self.delays + np.clip(change, -_LONGEST_STEP_CELLS, _LONGEST_STEP_CELLS))

        return step
