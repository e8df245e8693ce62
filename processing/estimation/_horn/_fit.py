"""The maximisation step: a joint fit of a few paths to what the other paths leave over.

The signal model is that of Yin, Ling and Kim, IEEE Access 4, 2016, equation 3. A path's delay is
the one seen on boresight, which keeps it almost independent of the phase centre's offset.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._delay_axis import DelayAxis
from chansounder.processing.estimation._descent import descend, inverse, solve_damped
from chansounder.processing.estimation._horn._beams import Beams

_NUDGE = 1e-7
_SERIES_ERROR = 1e-4
_MOST_TERMS = 24
_LONGEST_STEP = 0.5
"""In cells and in beam widths."""
_LONGEST_RIG_STEP = 0.05
"""In metres, and as a share of the beam's width."""
_STRETCH_RANGE = (0.7, 1.4)


@dataclass(frozen=True, eq=False)
class Paths:
    delays: FloatArray
    """In cells."""
    angles: FloatArray
    amplitudes: ComplexArray
    """At the centre of the band."""

    def __len__(self) -> int:
        return len(self.delays)

    def __getitem__(self, rows: Any) -> "Paths":
        return Paths(self.delays[rows], self.angles[rows], self.amplitudes[rows])

    def __add__(self, other: "Paths") -> "Paths":
        return Paths(
            np.append(self.delays, other.delays),
            np.vstack([self.angles, other.angles]),
            np.append(self.amplitudes, other.amplitudes),
        )


class Signature:
    """The response of unit paths, as a short sum of (pointing) x (frequency) products.

    Off boresight a phase centre that lies off the axis adds a small delay. Its effect across the
    band is expanded as a power series, which has a single term when there is no offset.
    """

    def __init__(
        self, beams: Beams, axis: DelayAxis, delays: FloatArray, angles: FloatArray
    ) -> None:
        self.gain, extra_s = beams.response(angles)
        self.steering = axis.steering(delays)
        self.terms: list[Any] = [self.gain]
        rate = -2j * np.pi * axis.span_hz * extra_s
        least = _SERIES_ERROR * np.abs(self.gain).max(axis=0, initial=0)
        while rate.any() and len(self.terms) < _MOST_TERMS:
            term = self.terms[-1] * rate / len(self.terms)
            if np.all(np.abs(term) <= least * 2 ** len(self.terms)):
                break
            self.terms.append(term)
        self.spatial = np.hstack(self.terms)
        self.spectral = np.vstack([self.steering * axis.offset**k for k in range(len(self.terms))])

    def synthesize(self, amplitudes: ComplexArray) -> ComplexArray:
        return (self.spatial * np.tile(amplitudes, len(self.terms))) @ self.spectral

    def gram(self) -> ComplexArray:
        products = (self.spatial.conj().T @ self.spatial) * (self.spectral.conj() @ self.spectral.T)
        return products.reshape(2 * (len(self.terms), len(self.steering))).sum(axis=(0, 2))

    def correlate(self, sweeps: ComplexArray, weights: FloatArray | float = 1.0) -> ComplexArray:
        """Each sweep's inner product with each path's series terms: sweeps by terms by paths."""
        products = sweeps @ (self.spectral.conj() * weights).T
        return products.reshape(len(sweeps), len(self.terms), len(self.steering))


@dataclass(frozen=True, eq=False)
class Problem:
    """Some of the pointings, and what is to be explained in them."""

    data: ComplexArray
    others: ComplexArray
    """The response of the paths that stay as they are."""
    axis: DelayAxis
    noise: float
    ridge: FloatArray
    """A weak prior on each amplitude, which stops a path from hiding, huge, outside the beams."""
    free_phases: bool
    free_rig: bool

    @cached_property
    def target(self) -> ComplexArray:
        return self.data - self.others


class Fit:
    """The best amplitudes for given delays, directions and sweep phases."""

    def __init__(self, problem: Problem, beams: Beams, paths: Paths, phases: FloatArray) -> None:
        self.problem, self.beams, self.phases = problem, beams, phases
        self.signature = signature = Signature(beams, problem.axis, paths.delays, paths.angles)
        target = problem.target
        if problem.free_phases:
            target = problem.data * np.exp(-1j * phases)[:, None] - problem.others
        matched = np.einsum("kpl,pkl->l", np.conj(signature.terms), signature.correlate(target))
        self.gram = signature.gram() + np.diag(problem.ridge)
        self.paths = replace(paths, amplitudes=np.linalg.solve(self.gram, matched))
        self.model = signature.synthesize(self.paths.amplitudes)
        self.residual = target - self.model
        prior = problem.ridge @ np.abs(self.paths.amplitudes) ** 2
        self.cost = float(np.vdot(self.residual, self.residual).real + prior)

    def refined(self, tolerance: float, iterations: int) -> "Fit":
        return descend(self, Fit._linearise, tolerance, iterations)

    def covariance(self) -> FloatArray:
        """Of the amplitudes' real and imaginary parts, the delays, then each free axis."""
        columns = self._columns()
        curvature = self._curvature(columns)
        if self.problem.free_phases:
            coupling, _, stiffness = self._phase_terms(columns)
            curvature -= coupling.T @ (coupling / stiffness[:, None])
        return self.problem.noise / 2 * inverse(curvature)

    def promise(self, delays: FloatArray, angles: FloatArray) -> tuple[FloatArray, ComplexArray]:
        """How far the cost would fall with one more path at each place, and its amplitude."""
        columns, offset = self._columns(), self.problem.axis.offset
        gain, steering = self.beams.response(angles)[0], self.problem.axis.steering(delays)
        own = self.signature.steering.conj()
        along = [(own * offset if k == 2 else own) @ steering.T for k in range(columns.shape[1])]
        shared = (columns.reshape(len(gain), -1).conj().T @ gain) * np.vstack(along)
        spread = inverse(self._curvature(columns))
        parts = shared.real, -shared.imag
        # The energy of the new path's real and imaginary parts that the others cannot mimic.
        energy = np.sum(np.abs(gain) ** 2, axis=0) * len(offset)
        rr, ri, ii = (
            np.sum(parts[a] * (spread @ parts[b]), axis=0) for a, b in ((0, 0), (0, 1), (1, 1))
        )
        unique = np.moveaxis(np.array([[energy - rr, -ri], [-ri, energy - ii]]), -1, 0)
        unique += np.eye(2) * (1e-4 * energy.max() + 1e-300)
        match = np.sum(gain.conj() * (self.residual @ steering.conj().T), axis=0)
        pull = np.column_stack([match.real, match.imag])
        best = np.linalg.solve(unique, pull[..., None])[..., 0]
        return np.sum(best * pull, axis=1), best @ [1, 1j]

    def _columns(self) -> ComplexArray:
        """The model's derivatives along the pointings: pointings by kinds by paths."""
        gain, beams, paths = self.signature.gain, self.beams, self.paths
        nudged = [
            beams.response(paths.angles + n) for n in _NUDGE * np.eye(len(beams.free))[beams.free]
        ]
        if self.problem.free_rig:
            nudges = _NUDGE * np.diag(np.tile(beams.turning, 2))
            nudged += [beams.with_rig(beams.rig + n).response(paths.angles) for n in nudges]
        columns = [gain, 1j * gain, -2j * np.pi * gain * paths.amplitudes]
        columns += [(moved - gain) / _NUDGE * paths.amplitudes for moved, _ in nudged]
        return np.stack(columns, axis=1)

    def _curvature(self, columns: ComplexArray) -> FloatArray:
        rows, kinds, count = columns.shape
        flat = columns.reshape(rows, -1)
        steering = self.signature.steering
        both = np.vstack([steering, steering * self.problem.axis.offset])
        # Only the derivative by delay has a different shape along frequency.
        shape = (np.arange(count) + count * (np.arange(kinds) == 2)[:, None]).ravel()
        curvature = ((flat.conj().T @ flat) * (both.conj() @ both.T)[np.ix_(shape, shape)]).real
        curvature[np.diag_indices(2 * count)] += np.tile(self.problem.ridge, 2)
        return curvature

    def _products(self, columns: ComplexArray, sweeps: ComplexArray) -> ComplexArray:
        """Each sweep's inner product with each derivative: pointings by parameters."""
        signature = self.signature
        plain, sloped = (signature.correlate(sweeps, w) for w in (1.0, self.problem.axis.offset))
        gain = np.where(signature.gain == 0, 1, signature.gain)
        series = np.stack([term / gain for term in signature.terms], axis=1).conj()
        products = columns.conj() * np.sum(series * plain, axis=1, keepdims=True)
        products[:, 2] = columns[:, 2].conj() * np.sum(series * sloped, axis=1)
        return products.reshape(len(sweeps), -1)

    def _phase_terms(self, columns: ComplexArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each sweep phase's coupling to the paths, its slope, and its curvature."""
        whole = self.model + self.problem.others
        slope = np.einsum("pf,pf->p", whole.conj(), self.residual).imag
        # A sweep that the paths do not explain yet must keep the phase that it has.
        noise = self.problem.noise
        unexplained = np.sum(np.abs(self.residual) ** 2, axis=1) - 1.2 * noise * whole.shape[1]
        anchor = noise / 2 + 0.1 * np.maximum(unexplained, 0)
        stiffness = (1 + 1e-6) * np.sum(np.abs(whole) ** 2, axis=1) + anchor
        return -self._products(columns, whole).imag, slope, stiffness

    def _linearise(self) -> Callable[[float], "Fit"]:
        columns, amplitudes = self._columns(), self.paths.amplitudes
        curvature = self._curvature(columns)
        slope = self._products(columns, self.residual).real.sum(axis=0)
        pull = self.problem.ridge * amplitudes
        slope[: 2 * len(pull)] -= np.append(pull.real, pull.imag)
        phase_terms = self._phase_terms(columns) if self.problem.free_phases else None
        if phase_terms is not None:
            coupling, phase_slope, stiffness = phase_terms
            curvature -= coupling.T @ (coupling / stiffness[:, None])
            slope -= coupling.T @ (phase_slope / stiffness)
        tie = self._tie(len(slope))
        if tie is not None:
            curvature, slope = tie.T @ curvature @ tie, slope @ tie

        def step(damping: float) -> Fit:
            change = solve_damped(curvature, slope, damping)
            change = change if tie is None else tie @ change
            phases = self.phases
            if phase_terms is not None:
                phases = phases + (phase_slope - coupling @ change) / stiffness / (1 + damping)
            return self._moved(change.reshape(-1, len(pull)), phases)

        return step

    def _tie(self, size: int) -> FloatArray | None:
        """The map to all parameters from those in which the paths share the rig's."""
        if not self.problem.free_rig:
            return None
        count = len(self.paths)
        own = size - count * len(self.beams.rig)
        source = np.append(np.arange(own), own + np.arange(size - own) // count)
        return np.eye(source[-1] + 1)[source]

    def _moved(self, change: FloatArray, phases: FloatArray) -> "Fit":
        beams, free = self.beams, self.beams.free
        delays = self.paths.delays + np.clip(change[2], -_LONGEST_STEP, _LONGEST_STEP)
        angles, most = self.paths.angles.copy(), _LONGEST_STEP * beams.widths[free]
        angles[:, free] += np.clip(change[3 : 3 + len(most)].T, -most, most)
        if self.problem.free_rig:
            moves = np.clip(change[3 + len(most) :, 0], -_LONGEST_RIG_STEP, _LONGEST_RIG_STEP)
            radii_m, stretches = (beams.rig + moves).reshape(2, -1)
            beams = beams.with_rig(np.append(radii_m, np.clip(stretches, *_STRETCH_RANGE)))
        return Fit(self.problem, beams, Paths(delays, angles, self.paths.amplitudes), phases)
