"""Steering vectors for any aperture."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from chansounder import Diagnostic
from chansounder._internal import BoolArray, ComplexArray, FloatArray, IntArray
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._end import SteeredEnd
from chansounder.processing.estimation._model._path import (
    DELAY,
    Path,
    Rays,
    Shares,
    energy_of,
    parameters_of,
    weights_of,
)
from chansounder.processing.estimation._model._products import REAL, SHIFT
from chansounder.processing.estimation._model._waves import BEAM, CIRCLE, steer_end

UNBOUNDED = 1e9
DELAY_STEP = 0.5
"""The fit's longest step, in cells: beyond it a pulse is no longer linear in its delay."""
# A beam's first null lies about this many widths off its boresight.
_MAIN_LOBE_WIDTHS = 1.1


class Part(NamedTuple):
    """The distinct places and pointings of an end, as a scan of that end alone would have them."""

    space: "Steering"
    state: IntArray
    """Which of them each sweep has."""
    columns: IntArray
    """Which of a path's parameters are its own, the delay first."""


@dataclass(frozen=True, eq=False)
class Steering:
    """A direction space: what an aperture makes of a path, and what it can resolve.

    This one has no directions, so each sweep has an amplitude of its own. Horns and arrays override
    the members from `free` on.
    """

    band: FitBand
    ends: tuple[SteeredEnd, ...]
    gain: FloatArray
    """The square root of each sweep's repeats, which gives all of them the same noise."""
    port: IntArray
    """Ascending from 0. A path has an amplitude of its own in each port: a pair of slants."""
    order: IntArray
    """Each sweep's place in the order of measuring; on a circle, in that of the azimuths."""
    states: tuple[IntArray, ...]
    """For each of the `parts`."""

    method = "delay"

    def with_end(self, index: int, end: SteeredEnd) -> Self:
        return replace(self, ends=(*self.ends[:index], end, *self.ends[index + 1 :]))

    @property
    def rows(self) -> int:
        return len(self.gain)

    @cached_property
    def ports(self) -> int:
        return int(self.port.max(initial=0)) + 1

    @cached_property
    def columns(self) -> int:
        """How many amplitudes a path has."""
        return self.ports if self.ends else self.rows

    @cached_property
    def column(self) -> IntArray:
        """Which of them each sweep has."""
        return self.port if self.ends else np.arange(self.rows)

    @cached_property
    def runs(self) -> IntArray:
        """The bounds of the runs of sweeps that are fitted together."""
        return np.searchsorted(
            self.port, np.arange(self.ports + 1) if self.ends else [0, self.ports]
        )

    def in_each_sweep(self, amplitudes: ComplexArray) -> ComplexArray:
        return amplitudes.take(self.column, axis=-1) if self.columns > 1 else amplitudes.copy()

    def in_each_column(self, amplitude: ComplexArray) -> ComplexArray:
        return amplitude[self.runs[:-1]] if self.ends else amplitude

    def in_ports(self, weights: ComplexArray, values: ComplexArray) -> FloatArray:
        """What a wave explains of one value per sweep, with the ports along the last axis."""
        energies = [
            np.abs(np.vecdot(weights[..., run], values[..., run])) ** 2
            / (np.vecdot(weights[..., run], weights[..., run]).real + 1e-30)
            for run in map(slice, self.runs, self.runs[1:])
        ]
        return np.stack(energies, axis=-1)

    def matched(self, weights: ComplexArray, values: ComplexArray) -> FloatArray:
        """The same in all ports together, with any amplitude in each."""
        return self.in_ports(weights, values).sum(axis=-1)

    @cached_property
    def averager(self) -> FloatArray:
        """Ports by sweeps: what takes sweeps to each port's mean."""
        gains = self.gain * (self.port == np.arange(self.ports)[:, None])
        return (gains / np.sum(gains**2, axis=1, keepdims=True)).astype(np.float32)

    @property
    def parts(self) -> tuple[Part, ...]:
        """One, but for an array at one end that faces a moving antenna at the other."""
        if self.ports > 1 and self.ends:
            return (Part(self._one_port, self.states[0], np.arange(len(self.free))),)
        return (Part(self, np.arange(self.rows), np.arange(len(self.free))),)

    @cached_property
    def _one_port(self) -> Self:
        return self.alone(*(end.distinct(self.states[0]) for end in self.ends))

    def alone(self, *ends: SteeredEnd) -> Self:
        """The same space for other sweeps, in a single port."""
        each = np.arange(len(ends[0].end.position_m))
        return replace(self, ends=ends, gain=np.ones(len(each)), port=0 * each, order=each)

    def space_of(self, end: int) -> "Steering":
        return self.parts[min(end, len(self.parts) - 1)].space

    @cached_property
    def radius(self) -> float:
        """How many cells a path's delay can differ from the origin's."""
        lengths = [np.linalg.norm(end.end.position_m, axis=1).max() for end in self.ends]
        return float(sum(lengths)) / self.band.cell_m

    @property
    def ahead(self) -> float:
        """By how many cells horns ahead of their axes meet a wave on their boresights early."""
        return sum(end.phase_centre_m for end in self.ends) / self.band.cell_m

    @property
    def modes(self) -> float:
        """The wavenumber times the radius, which is a circle's highest phase mode."""
        return 2 * np.pi * self.band.carrier * self.radius

    @cached_property
    def side_lobe_cells(self) -> float:
        """How far from a path's delay its side lobes reach: they come from the antenna's edges."""
        return 1 + 0.45 / (self.band.carrier * min([np.inf, *(e.width_rad for e in self.ends)]))

    @cached_property
    def usual_energy(self) -> float:
        """The energy of a unit path from the middle of the scan."""
        probes = self.probes[:: len(self.probes) // 5 + 1]
        return float(np.median(np.sum(np.abs(self.vectors(probes).weights) ** 2, axis=1))) or 1.0

    def atoms(
        self, parameters: FloatArray, blockage: Sequence[Shares | None] = ()
    ) -> tuple[FloatArray, FloatArray]:
        """The atoms of paths with these parameters, and their delays in each sweep."""
        atoms = np.zeros((len(parameters), 1 + parameters.shape[1], 3, self.rows))
        atoms[:, 0, REAL], atoms[:, 1 + DELAY, SHIFT] = self.gain, 1.0
        for index, shares in enumerate(blockage):
            if shares is not None:
                atoms[index, 0, :SHIFT] = shares.real * self.gain, shares.imag * self.gain
        delays = parameters[:, :1].repeat(self.rows, axis=1)
        for layout, end in self._layouts:
            steer_end(parameters, layout, end.positions, end.pattern, atoms, delays)
        return atoms, delays

    @cached_property
    def _layouts(self) -> list[tuple[tuple[int, int, float, float], SteeredEnd]]:
        layouts, column = [], 1
        for coordinates, end in self.factors:
            size = end.size_m / self.band.cell_m
            layouts.append(((column, coordinates, size, self.band.carrier), end))
            column += 2 if coordinates < CIRCLE else 3
        return layouts

    @property
    def factors(self) -> list[tuple[int, SteeredEnd]]:
        """What a steering vector is the product of, each with the kernel's formula for it."""
        return [(self.coordinates, end) for end in self.ends]

    def vectors(self, parameters: FloatArray) -> Rays:
        """The steering vectors of paths with these parameters."""
        atoms, delays = self.atoms(np.ascontiguousarray(parameters))
        return Rays(weights_of(atoms[:, 0]), delays)

    def path(self, parameters: FloatArray, like: Path | None = None) -> Path:
        """A path with these parameters, and the amplitude and the blockage of `like`."""
        blockage = None if like is None else like.blockage
        ones = np.ones(self.columns, complex)
        amplitude = self.in_each_sweep(ones) if like is None else like.amplitude
        atoms, delays = self.atoms(np.array([parameters], float), [blockage])
        weights = weights_of(atoms[0, 0]) * amplitude
        return Path(weights, delays[0], parameters, amplitude, energy_of(weights), blockage)

    def separations(
        self, first: FloatArray, second: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From each of the first paths to each of the second: the cells between their delays, the
        beams between their directions, and the RMS cells between their delays over the sweeps."""
        cells = np.abs(self.band.gap(first[:, :1], second[:, DELAY]))
        turn = self.directions(first)[:, None] - self.directions(second)
        beams = np.sqrt(np.einsum("ijk,ijk->ij", turn, turn))
        return cells, beams, np.hypot(cells, self.skew * beams)

    def around(self, parameters: FloatArray, paths: Sequence[Path]) -> list[FloatArray]:
        """The `separations` of these paths from one."""
        return [rows[0] for rows in self.separations(parameters[None], parameters_of(paths))]

    def off_boresight(self, parameters: FloatArray, by: str | None = None) -> FloatArray:
        """How many beam widths each path lies off each sweep's boresight, at the ends that resolve
        `by` that means, or at all."""
        squared = np.zeros((len(parameters), self.rows))
        for index, end in enumerate(self.ends):
            turns = end.resolved.any() and np.isfinite(end.beam.widths).any()
            if turns and by in (None, end.end.resolves_by):
                ahead = self.towards(parameters, index) @ end.axes[:, 0].T
                squared += (np.arccos(np.clip(ahead, -1, 1)) / end.width_rad) ** 2
        return np.sqrt(squared)

    def on_side_lobes(self, paths: Sequence[Path]) -> list[Path]:
        """Those that a horn never had in its main lobe."""
        off = self.off_boresight(parameters_of(paths).reshape(-1, len(self.free)), "beam")
        return list(compress(paths, off.min(axis=1) > _MAIN_LOBE_WIDTHS))

    @property
    def free(self) -> BoolArray:
        """The parameters that the aperture resolves."""
        return np.ones(1, bool)

    @cached_property
    def limits(self) -> FloatArray:
        """Each parameter's lower and upper bound, and the longest step that the fit may take."""
        return np.array([[-UNBOUNDED], [UNBOUNDED], [DELAY_STEP]])

    @property
    def probes(self) -> FloatArray:
        """The parameters of paths from all the usual directions, at zero delay."""
        return np.zeros((1, 1))

    @property
    def coordinates(self) -> int:
        """Which of the kernel's formulas gives a direction."""
        return BEAM

    @property
    def has_broadside(self) -> bool:
        """Whether a wave can reach all elements alike, as on a line or a plane."""
        return False

    @property
    def skew(self) -> float:
        """The RMS cells by which two paths' delays part over the sweeps, for each beam between."""
        return 0.0

    @property
    def is_approximate(self) -> bool:
        """Whether even an ideal rig departs from the model, which further paths then mimic.

        A near source's polarisation turns across an array.
        """
        return bool(self.ends) and self.ports > 1

    @property
    def course_rad(self) -> FloatArray:
        """How far each sweep lies along the way that the antennas took, as an angle."""
        return 2 * np.pi * self.order / self.rows

    @property
    def stray_axes(self) -> FloatArray:
        """Sweeps by the directions in the room in which an element may be off its place."""
        return np.empty((self.rows, 0, 3))

    def directions(self, parameters: FloatArray) -> FloatArray:
        """Coordinates in which directions that are just resolved lie 1 apart."""
        return np.zeros((len(parameters), 1))

    def towards(self, parameters: FloatArray, index: int = 0) -> FloatArray:
        """Unit vectors in the room from one end towards the paths; NaN where that is not known."""
        return np.full((len(parameters), 3), np.nan)

    def apart(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Below 1 for paths that share a resolution cell in the sweeps that see them."""
        cells, beams, _ = self.separations(first, second)
        return np.hypot(cells, beams)

    def beside(self, parameters: FloatArray) -> FloatArray:
        """A path's parameters, and those of the nearest independent beams on either side."""
        return parameters[None]

    def limits_for(self, parameters: FloatArray) -> FloatArray:
        """The `limits` of a fit that starts from these paths."""
        return self.limits

    def allows(self, parameters: FloatArray) -> bool:
        """Whether real sources could have these parameters, which are within their limits."""
        return True

    def path_columns(self, parameters: FloatArray, errors: FloatArray) -> dict[str, Any]:
        """The path table's columns of direction, and their standard errors."""
        return {}

    def limitations(self) -> Iterator[Diagnostic]:
        """What these sweeps cannot tell."""
        yield from ()
