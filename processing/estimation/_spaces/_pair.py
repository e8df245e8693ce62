"""An array at one end, and an array or a horn at the other: the product of the two ends' spaces.

The wave is spherical at each end. Between two arrays its length also has a term in the product of
their places (Bohagen, Orten and Oien, IEEE Trans. Wireless Commun. 8(3), 2009), which gives a line
of sight its rank. Mirrors turn and flip that term, so its coefficients are fitted freely.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from chansounder import Diagnostic, PathTable
from chansounder._internal import BoolArray, FloatArray
from chansounder.processing.estimation._model._end import SteeredEnd
from chansounder.processing.estimation._model._steering import Part, Steering
from chansounder.processing.estimation._model._waves import LINEAR

# No path between two arrays is shorter than this many times their sizes' sum, or this many metres.
_NEAREST_SIZES, _NEAREST_M = 2.0, 1.0
# The RMS phase of a term that leaves -40 dB at that distance, and so is not worth its unknown.
_NEGLIGIBLE_RAD = 0.01
_PROBES = 400
_COLUMNS = {item.name for item in fields(PathTable)}


@dataclass(frozen=True, eq=False, kw_only=True)
class PairSpace(Steering):
    spaces: tuple[Steering, ...]
    """Of each end alone, as stated."""

    method = "mimo"
    is_approximate = True
    """A path's length has further terms in the products of the two ends' places."""

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        parts, first = [], 1
        for space, end, state in zip(self.spaces, self.ends, self.states, strict=True):
            learned = space.with_end(0, replace(space.ends[0], beam=end.beam))
            parts.append(Part(learned, state, np.append(0, first + np.arange(len(space.free) - 1))))
            first += len(space.free) - 1
        return tuple(parts)

    @cached_property
    def _cross_terms(self) -> FloatArray:
        """Terms by sweeps: each one's length in metres, on the shortest path."""
        arrays = [end for end in self.ends if end.end.resolves_by == "phase"]
        if len(arrays) < 2:
            return np.empty((0, self.rows))
        near, far = (end.positions * end.size_m for end in arrays)
        nearest_m = max(_NEAREST_SIZES * sum(end.size_m for end in arrays), _NEAREST_M)
        terms = (near[:, None] * far).reshape(9, -1) / nearest_m
        # Along a long array, the other's wavefront also changes its bulge.
        for one, other in ((near, far), (far, near)):
            bulge = np.sum(other**2, axis=0) / 2
            terms = np.vstack([terms, one * (bulge - bulge.mean()) / nearest_m**2])
        return terms[self.band.wavenumber * terms.std(axis=1) > _NEGLIGIBLE_RAD]

    @property
    def factors(self) -> list[tuple[int, SteeredEnd]]:
        factors = [(s.coordinates, end) for s, end in zip(self.spaces, self.ends, strict=True)]
        for first in range(0, len(self._cross_terms), 2):
            terms = self._cross_terms[first : first + 2]
            places = np.pad(terms, ((0, 3 - len(terms)), (0, 0))).T
            factors.append((LINEAR, SteeredEnd.at(places)))
        return factors

    @cached_property
    def free(self) -> BoolArray:
        count = len(self._cross_terms)
        terms = np.arange(count + count % 2) < count
        return np.concatenate([self.spaces[0].free, self.spaces[1].free[1:], terms])

    @cached_property
    def limits(self) -> FloatArray:
        both = np.hstack([self.spaces[0].limits, self.spaces[1].limits[:, 1:]])
        terms = np.tile([[-1.0], [1], [1]], len(self.free) - both.shape[1])
        phase_rad = self.band.wavenumber * self._cross_terms.std(axis=1)
        terms[2, : len(phase_rad)] = np.minimum(1 / phase_rad, 1)
        return np.hstack([both, terms])

    @cached_property
    def probes(self) -> FloatArray:
        probes, rng = np.zeros((_PROBES, len(self.free))), np.random.default_rng(0)
        for space, _, columns in self.parts:
            probes[:, columns] = rng.choice(space.probes, _PROBES)
        return probes

    @cached_property
    def has_broadside(self) -> bool:
        return all(space.has_broadside for space in self.spaces)

    @cached_property
    def skew(self) -> float:
        return max(space.skew for space in self.spaces)

    def directions(self, parameters: FloatArray) -> FloatArray:
        return np.hstack([space.directions(parameters[:, own]) for space, _, own in self.parts])

    def towards(self, parameters: FloatArray, index: int = 0) -> FloatArray:
        space, _, own = self.parts[index]
        return space.towards(parameters[:, own])

    def apart(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Side lobes fall slowly at either end, but their product is small."""
        near, far = (space.apart(first[:, own], second[:, own]) for space, _, own in self.parts)
        beams = [s.separations(first[:, own], second[:, own])[1] for s, _, own in self.parts]
        return np.max([near, far, np.minimum(*beams)], axis=0)

    def beside(self, parameters: FloatArray) -> FloatArray:
        space, _, own = self.parts[0]
        near = space.beside(parameters[own])
        return np.hstack([near, np.tile(parameters[len(own) :], (len(near), 1))])

    def allows(self, parameters: FloatArray) -> bool:
        return all(space.allows(parameters[:, own]) for space, _, own in self.parts)

    def path_columns(self, parameters: FloatArray, errors: FloatArray) -> dict[str, Any]:
        near, far = (s.path_columns(parameters[:, own], errors[:, own]) for s, _, own in self.parts)
        departures = {f"departure_{name}": values for name, values in far.items()}
        departures.setdefault("departure_azimuth_rad", np.nan)
        return near | {name: values for name, values in departures.items() if name in _COLUMNS}

    def limitations(self) -> Iterator[Diagnostic]:
        for end, space in zip(("scanned", "far"), self.spaces, strict=True):
            for own in space.limitations():
                text = f"At the {end} end: {own[0].lower()}{own[1:]}"
                yield Diagnostic(own.code, text, own.severity, **own.values, end=end)
