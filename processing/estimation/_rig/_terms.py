"""The rig's terms together: the measurement with them taken out, and learning them from it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.processing.estimation._engine._background import Background
from chansounder.processing.estimation._model._residual import Residual, sum_rays
from chansounder.processing.estimation._model._steering import Rays, Steering, energy_of
from chansounder.processing.estimation._rig._antenna import learn_horn, learn_pattern
from chansounder.processing.estimation._rig._element_errors import error_axes, learn_element_errors
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._response import learn_response, main_peak
from chansounder.processing.estimation._rig._scatterer import Scatterer, learn_scatterer
from chansounder.processing.estimation._rig._static import StaticTerm

# Below this share of the response's mean power a frequency loses weight, or its noise would rule.
_WEAK_RESPONSE = 0.1
# In amplitude. A deeper null is not divided out in full.
_DEEPEST_NULL = 0.02
# With fewer, errors of each element and a scatterer could each pass for anything.
_FEWEST_ELEMENTS = 24


class Rig:
    """H(sweep, f) = exp(j phase) response(f) [paths and their scattered rays] + static(f)."""

    def __init__(
        self, steering: Steering, measured: ComplexArray, latest_leakage: float, *, plain: bool
    ) -> None:
        self._corrected, self._taper = measured, steering.band.weights
        self.response: ComplexArray = np.ones(measured.shape[1], complex)
        """Of unit mean power, with its main peak at zero delay."""
        self.echoes: list[float] = []
        self.phases: FloatArray = np.zeros(steering.rows)
        strays = error_axes(steering).shape[1] if steering.by_phase else 0
        self.displacements: FloatArray = np.zeros((steering.rows, strays))
        """Of an array's elements, along their `error_axes`, in radians of phase."""
        self.scatterer: Scatterer | None = None
        self.static = StaticTerm(steering, latest_leakage) if steering.ends and not plain else None
        self.flawed = False
        """Whether anything has been learned."""

    def reload(
        self, residual: Residual, background: Background | None, more: Sequence[Rays] = ()
    ) -> None:
        """Take the exact residual. With a background, the leakage is fitted anew."""
        steering, rays = residual.steering, [*residual.paths, *more]
        if self.scatterer is not None and len(residual):
            rays.append(self.scatterer.rays(steering, residual.paths))
        left = sum_rays(steering, rays, residual.grid)
        np.subtract(self._without_static(steering), left, out=left)
        if self.static is not None:
            seen = (steering.gain * np.exp(-1j * self.phases)).astype(np.complex64)
            mean = (seen.conj() @ left).astype(complex) / energy_of(seen)
            if (change := self.static.update(steering, mean, background)).any():
                left -= np.outer(seen, change.astype(np.complex64))
        residual.load(left)

    def as_measured(self, sweeps: ComplexArray) -> ComplexArray:
        """Put the shared response and the sweeps' phases back."""
        if not self.flawed and not self.phases.any():
            return sweeps
        return sweeps * np.outer(np.exp(1j * self.phases), self.response).astype(np.complex64)

    def explained(self, residual: Residual) -> ComplexArray:
        """The paths as the rig measured them."""
        return self.as_measured(self._without_static(residual.steering) - residual.samples)

    def copy(self) -> "Rig":
        rig = copy(self)
        rig.static = copy(self.static)
        return rig

    def left(self, residual: Residual) -> float:
        """The residual's energy, as measured."""
        return energy_of(self.as_measured(residual.samples)) / len(self.response)

    def direction_errors(self, steering: Steering) -> FloatArray:
        """The standard errors that an array's own errors add to a direction's two parameters.

        One cycle of them a turn passes for a change of direction, and is judged from the next
        harmonics that do not: those of a drift fall as 1 / n. Half of an oval passes for it too.
        On a rail or a raster it is their trend, along whichever axis advances with time.
        """
        orders = np.arange(2, 7)[:, None]
        cycles = orders * np.exp(1j * orders * steering.course_rad) / steering.rows
        sizes = np.abs(cycles @ np.column_stack([self.phases, self.displacements / 4])) ** 2
        wander = sizes[1:].sum(axis=1).mean()
        if steering.frame is None:
            return np.full(2, np.sqrt(3 * wander + 4 * sizes[0, 1:].sum()) / steering.modes)
        # A random walk's trend has four times the variance of its harmonics, times n squared.
        time = (steering.course_rad - steering.course_rad.mean()) / steering.course_rad.std()
        places = steering.modes * steering.ends[0].positions[: steering.frame.layout.dimensions]
        slopes = np.abs(np.linalg.lstsq(places.T, time, rcond=None)[0])
        slopes = np.resize(slopes if steering.frame.has_cosines else np.linalg.norm(slopes), 2)
        return np.sqrt(4 * wander) * slopes * steering.free[1:3]

    def learn(self, references: ReferencePaths, alone: bool, fit_horn: bool) -> float:
        """Correct what the references show, and move the paths to suit.

        Returns the share of their power that this changes. With `alone`, the strongest one's word
        is enough where the others do not contest it.
        """
        steering, error = references.steering, references.background.model_error
        # A correction that hides in the background, or in what it leaves, is not worth a round.
        background, delay = references.background, references.paths[0].delay
        least = max(background.contrast * background.level_at(delay), background.least)
        least *= 0.3 / references.energy[0]
        delay, scale, change = 0.0, 1 + 0j, 0.0
        learned = learn_response(
            references, self.response, self.echoes, alone=alone and bool(steering.ends)
        )
        if learned and (
            learned[1] != self.echoes
            or np.var(learned[0]) > max(least, 0.1 * error.response * self.flawed)
        ):
            change, self.echoes = float(np.var(learned[0])), learned[1]
            delay, scale = self._equalise(references.residual, learned[0])
        across, least = 0.0, max(least, 0.1 * error.pattern.max() * self.flawed)
        if steering.by_phase and steering.rows >= _FEWEST_ELEMENTS:
            across, steering = self._learn_array(references, max(least, 0.02 * change))
        # What a wrong response leaves can pass for an error of pattern.
        if not across and change < 0.1 and steering.frame is None:
            least = max(least, 0.05 * error.response)
            across, steering = _learn_antennas(references, least, alone, fit_horn)
        if change or across:
            self.flawed, weights = True, np.minimum(np.abs(self.response) ** 2, _WEAK_RESPONSE)
            if weights.min() < _WEAK_RESPONSE:
                steering = replace(steering, band=steering.band.weighted(self._taper * weights))
            _move_paths(references.residual, steering, delay, scale)
        return change + across

    def _learn_array(self, references: ReferencePaths, least: float) -> tuple[float, Steering]:
        steering, change = references.steering, 0.0
        scatterer = learn_scatterer(references, self.scatterer) if steering.is_circle else None
        if scatterer and abs(scatterer.gain) ** 2 > 0.1 * references.background.model_error.total:
            before = self.scatterer or replace(scatterer, gain=0)
            old, new = (s.rays(steering, references.paths[:1]) for s in (before, scatterer))
            if (moved := energy_of(new.weights - old.weights) / references.energy[0]) > least:
                change, self.scatterer = moved, scatterer
        known = np.column_stack([self.phases, self.displacements])
        # Three errors in each sweep need references from many directions.
        many = ReferencePaths(references.residual, references.background, 24)
        errors = learn_element_errors(many, known) - known
        if (
            turned := float(np.mean(errors[:, 0] ** 2 + np.mean(errors[:, 1:] ** 2, axis=1)))
        ) < least:
            return change, steering
        self._turn(errors[:, 0])
        self.displacements, end = self.displacements + errors[:, 1:], steering.ends[0]
        moves = np.einsum("pi,pij->pj", errors[:, 1:] / steering.modes, error_axes(steering))
        moved_end = end.moved(end.end.position_m + end.size_m * moves)
        return change + turned, steering.with_end(0, moved_end)

    def _without_static(self, steering: Steering) -> ComplexArray:
        if self.static is None or not self.static.response.any():
            return self._corrected
        seen = (steering.gain * np.exp(-1j * self.phases)).astype(np.complex64)
        return self._corrected - np.outer(seen, self.static.response.astype(np.complex64))

    def fit_phases(self, residual: Residual, noise: float) -> None:
        """Turn each sweep to fit the paths, jointly with their own phases, to which it is tied."""
        paths = residual.paths
        weights = np.array([path.weights for path in paths])
        left = np.array([residual.reader(p.delay)(p.delays[None])[0, 0] for p in paths])
        energy = np.abs(weights) ** 2
        pull, of_rows = (
            energy * np.angle(weights.conj() * (weights + left)),
            energy.sum(axis=0) + noise,
        )
        tied = np.diag(energy.sum(axis=1) + noise) - energy / of_rows @ energy.T
        own = np.linalg.solve(tied, pull.sum(axis=1) - energy @ (pull.sum(axis=0) / of_rows))
        self._turn((pull.sum(axis=0) - own @ energy) / of_rows)
        turns = np.exp(1j * own)
        turned = [
            replace(p, weights=p.weights * t, amplitude=p.amplitude * t)
            for p, t in zip(paths, turns, strict=True)
        ]
        residual.replace(paths, turned)

    def _turn(self, phases: FloatArray) -> None:
        self.phases = self.phases + phases
        self._corrected = self._corrected * np.exp(-1j * phases).astype(np.complex64)[:, None]

    def _equalise(self, residual: Residual, factor: ComplexArray) -> tuple[float, complex]:
        """Divide out a further response. Returns what that does to delays and to amplitudes."""
        response = self.response * factor
        size = np.abs(response) / np.sqrt(self._taper @ np.abs(response) ** 2)
        response *= np.maximum(_DEEPEST_NULL / (size + 1e-30), 1)
        delay, peak = main_peak(residual.steering.band, response, self._taper)
        scale = np.sqrt(self._taper @ np.abs(response) ** 2) * peak / abs(peak)
        response = response * residual.steering.band.phasors(np.array([-delay]))[0] / scale
        self._corrected = self._corrected * (self.response / response).astype(np.complex64)
        if self.static is not None:
            self.static.equalise(residual, self.response / response)
        self.response = response
        return delay, complex(scale)


def _learn_antennas(
    references: ReferencePaths, least: float, alone: bool, fit_horn: bool
) -> tuple[float, Steering]:
    """The first correction of an antenna that matters: two numbers for a horn, else its pattern."""
    steering = references.steering
    turning = [
        index for index, end in enumerate(steering.ends) if steering.by_phase or end.resolved.any()
    ]
    for learner in (learn_pattern,) if steering.by_phase else (learn_horn, learn_pattern):
        for index in turning:
            if learner is learn_horn and steering.ends[index].beam.correction is not None:
                continue
            learned = learner(
                references, index, alone=alone or (fit_horn and learner is learn_horn)
            )
            if learned is not None:
                old, new = (s.vectors(references.parameters).weights for s in (steering, learned))
                overlap = np.abs(np.sum(old.conj() * new, axis=1)) ** 2
                overlap /= np.sum(np.abs(old) ** 2, axis=1) * np.sum(np.abs(new) ** 2, axis=1)
                if (change := float(np.median(1 - overlap))) > least:
                    return change, learned
    return 0.0, steering


def _move_paths(residual: Residual, steering: Steering, delay: float, scale: complex) -> None:
    """Describe the same waves in the corrected model."""
    old, new = residual.paths, []
    residual.replace(old)
    residual.steering = steering
    for path in old:
        moved = steering.path(path.parameters, path)
        lit = np.abs(moved.weights) ** 2 + 1e-30
        earlier = float((moved.delays - path.delays) @ lit / lit.sum())
        parameters = path.parameters + (delay - earlier) * np.eye(len(path.parameters))[0]
        factor = scale * np.vdot(moved.weights, path.weights) / (moved.energy + 1e-30)
        new.append(steering.path(parameters, replace(path, amplitude=path.amplitude * factor)))
    residual.replace([], new)
