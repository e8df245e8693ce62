"""Steering vectors for any aperture, and the paths that the search holds.

A path's *parameters* start with its delay in cells. A circular array adds the azimuth,
cos(elevation) and its radius over the wavefront's distance, in which the fit is nearly linear. Any
other array has its `Frame`'s two coordinates in place of the first two. Each turning horn adds an
azimuth and an elevation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import spatial

from chansounder import SPEED_OF_LIGHT, Aperture
from chansounder._internal import BoolArray, ComplexArray, End, FloatArray, unit_vectors, wrap_angle
from chansounder.processing.estimation._model._band import FitBand
from chansounder.processing.estimation._model._beam import Beam
from chansounder.processing.estimation._model._frame import Frame
from chansounder.processing.estimation._model._products import IMAG, REAL, SHIFT
from chansounder.processing.estimation._model._waves import BEAM, CIRCLE, COSINES, SPHERE, steer_end

DELAY, AZIMUTH, COS_ELEVATION, CURVATURE = range(4)
# An axis that turns through less than this share of the beam resolves nothing.
_LEAST_TURN = 0.1
_FIRST_ZERO_OF_J0 = 2.405
# Two Gaussian beams this many widths apart correlate to 0.2, as a circle's first side lobe does.
_RESOLVED_WIDTHS = 1.5
# Enough directions to tell the dense power's azimuth to a few degrees.
_PROBES = 400
_NO_TABLE = np.empty((0, 0), complex)


@dataclass(frozen=True, eq=False)
class Rays:
    """Complex weights and delays: one per sweep, or rays by sweeps."""

    weights: ComplexArray = field(repr=False)
    delays: FloatArray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Path(Rays):
    """One path. Two are equal only if they are the same object."""

    parameters: FloatArray
    amplitude: ComplexArray
    """One value, or one per sweep where the sweeps share nothing but delays."""
    energy: float
    """Its power, summed over the sweeps."""
    blockage: FloatArray | None = field(default=None, repr=False)
    """The share of its amplitude that reaches each sweep, where some are blocked."""

    @cached_property
    def delay(self) -> float:
        return float(self.parameters[DELAY])


@dataclass(frozen=True, eq=False)
class SteeredEnd:
    """One end of the aperture, as the fit has it."""

    end: End
    beam: Beam
    size_m: float
    """The unit of its positions: an array's radius."""
    basis: FloatArray = field(default_factory=lambda: np.eye(3))
    """The axes in which its positions and directions are given to the kernel, as rows."""

    @cached_property
    def positions(self) -> FloatArray:
        return np.ascontiguousarray(self.basis @ self.end.position_m.T / self.size_m)

    @cached_property
    def axes(self) -> FloatArray:
        """For each sweep, the unit vectors ahead, left and up."""
        turn, tilt = self.end.azimuth_rad, self.end.elevation_rad
        axes = (turn, tilt), (turn + np.pi / 2, 0.0), (turn, tilt + np.pi / 2)
        return np.stack([unit_vectors(*axis) for axis in axes], axis=1) @ self.basis.T

    @cached_property
    def pattern(self) -> tuple[FloatArray, ComplexArray, float]:
        beam = self.beam
        reach = -2.0 if beam.reach_rad >= np.pi else float(np.cos(beam.reach_rad))
        return self.axes, _NO_TABLE if beam.is_omni else beam.table, reach

    @cached_property
    def boresights(self) -> FloatArray:
        return np.column_stack([self.end.azimuth_rad, self.end.elevation_rad])

    @cached_property
    def resolved(self) -> BoolArray:
        """Whether the beam turns enough to resolve azimuth, and elevation."""
        turned = np.ptp(wrap_angle(self.boresights - self.boresights[0]), axis=0)
        return turned > _LEAST_TURN * np.minimum(self.beam.widths, [np.pi, np.inf])

    @cached_property
    def width_rad(self) -> float:
        """The beam's width along the axes that it resolves."""
        return float(np.minimum(self.beam.widths, np.pi)[self.resolved].max(initial=0) or np.inf)

    def moved(self, position_m: FloatArray) -> "SteeredEnd":
        return replace(self, end=replace(self.end, position_m=position_m))


@dataclass(frozen=True, eq=False)
class Steering:
    """What the aperture makes of a path, and what it can resolve."""

    band: FitBand
    ends: tuple[SteeredEnd, ...]
    gain: FloatArray
    """The square root of each sweep's repeats, which gives all of them the same noise."""
    by_phase: bool
    highest: tuple[float, float] = (1.0, 1.0)
    """An array's bounds on cos(elevation) and on radius / distance."""
    frame: Frame | None = None
    """Of an array that is no circle."""

    @staticmethod
    def of(aperture: Aperture, band: FitBand, gain: FloatArray) -> "Steering":
        sizes = [float(np.linalg.norm(end.position_m, axis=1).max()) for end in aperture.ends]
        frame = None if aperture.layout is None else Frame(aperture.layout)
        basis = np.eye(3) if frame is None else frame.basis
        ends = tuple(
            SteeredEnd(end, Beam(end.antenna.pattern), size or 1.0, basis)
            for end, size in zip(aperture.ends, sizes, strict=True)
        )
        by_phase = aperture.resolves_by_phase
        return Steering(band, ends[:1] if by_phase else ends, gain, by_phase, frame=frame)

    def with_end(self, index: int, end: SteeredEnd) -> "Steering":
        return replace(self, ends=(*self.ends[:index], end, *self.ends[index + 1 :]))

    @property
    def is_circle(self) -> bool:
        return self.by_phase and self.frame is None

    @property
    def rows(self) -> int:
        return len(self.gain)

    @property
    def columns(self) -> int:
        """How many amplitudes a path has."""
        return 1 if self.ends else self.rows

    @cached_property
    def radius(self) -> float:
        """How many cells a path's delay can differ from the origin's."""
        lengths = [np.linalg.norm(end.end.position_m, axis=1).max() for end in self.ends]
        return float(sum(lengths)) / SPEED_OF_LIGHT / self.band.cell_s

    @cached_property
    def side_lobe_cells(self) -> float:
        """How far from a path's delay its side lobes reach: they come from the antenna's edges."""
        return 1 + 0.45 / (self.band.carrier * min([np.inf, *(e.width_rad for e in self.ends)]))

    @property
    def modes(self) -> float:
        """The wavenumber times the radius, which is a circle's highest phase mode."""
        return 2 * np.pi * self.band.carrier * self.radius

    @cached_property
    def phase_spread(self) -> FloatArray:
        """Of an array with a frame: the matrix that takes a change of direction to the RMS phase
        that it makes over the elements."""
        variance, axes = np.linalg.eigh(np.cov(self.ends[0].positions, bias=True))
        return self.modes * (axes * np.sqrt(np.maximum(variance, 0))) @ axes.T

    @cached_property
    def course_rad(self) -> FloatArray:
        """How far each element lies along the way that an array's antenna took, as an angle."""
        if self.frame is None:
            return self.ends[0].end.azimuth_rad
        return 2 * np.pi * np.arange(self.rows) / self.rows

    @cached_property
    def coverage(self) -> float:
        """The share of a circle's turn that was measured."""
        angles = np.sort(self.ends[0].end.azimuth_rad % (2 * np.pi))
        gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
        usual = max(3 * float(np.quantile(gaps, 0.9)), np.radians(10))
        return max(float(np.where(gaps > usual, np.median(gaps), gaps).sum() / (2 * np.pi)), 0.02)

    @cached_property
    def free(self) -> BoolArray:
        """The parameters that the aperture resolves."""
        if self.by_phase:
            return np.array([True, True, not self.frame or self.frame.layout.dimensions > 1, True])
        return np.concatenate([[True], *(end.resolved for end in self.ends)])

    @cached_property
    def in_plane(self) -> BoolArray:
        """An array's parameters whose norm is the cosine of a path's angle to its plane or line."""
        cosines = self.frame is not None and self.frame.has_cosines
        return np.array([False, cosines, cosines or self.is_circle, False]) & self.free

    @cached_property
    def limits(self) -> FloatArray:
        """Each parameter's lower and upper bound, and the longest step that the fit may take."""
        if self.frame is not None:
            flat, rim = self.frame.has_cosines, self.highest[0] if self.frame.has_cosines else 1e9
            spread = self.phase_spread.diagonal()
            first, second = np.sqrt(2) / np.maximum(spread[:2] if flat else [spread.max()] * 2, 3)
            bounds = [-1e9, -rim, -rim, -0.005], [1e9, rim, rim, self.highest[1]]
            return np.array([*bounds, [0.5, first, second, 4 * min(first, second)]])
        if self.by_phase:
            step = min(2 / (self.modes * self.coverage**2), 0.5)
            bounds = [-1e9, -1e9, 0, -0.005], [1e9, 1e9, *self.highest]
            return np.array([*bounds, [0.5, step, step, 4 * step]])
        steps = [0.5, *(min(w, 1.5) / 2 for end in self.ends for w in end.beam.widths)]
        return np.array([np.full(len(steps), -1e9), np.full(len(steps), 1e9), steps])

    @cached_property
    def usual_energy(self) -> float:
        """The energy of a unit path from the middle of the scan."""
        probes = self.boresights[:: len(self.boresights) // 5 + 1]
        return float(np.median(np.sum(np.abs(self.vectors(probes).weights) ** 2, axis=1))) or 1.0

    @cached_property
    def boresights(self) -> FloatArray:
        """The parameters of a path from where each sweep points, at zero delay.

        An array with a frame points nowhere, and has the usual directions of a room instead.
        """
        if self.frame is not None:
            return np.pad(self.frame.usual_directions(_PROBES), ((0, 0), (1, 1)))
        pointing = np.hstack([np.zeros((self.rows, 1)), *(end.boresights for end in self.ends)])
        if self.by_phase:
            return np.hstack([pointing[:, :2], np.tile([1.0, 0.0], (self.rows, 1))])
        return np.where(self.free, pointing, np.angle(np.mean(np.exp(1j * pointing), axis=0)))

    @cached_property
    def step_beams(self) -> float:
        """The usual distance from one of a horn's pointings to the next, as in `directions`."""
        directions = self.directions(self.boresights)
        return float(np.median(spatial.KDTree(directions).query(directions, [2])[0]))

    def atoms(
        self, parameters: FloatArray, blockage: Sequence[FloatArray | None] = ()
    ) -> tuple[FloatArray, FloatArray]:
        """The atoms of paths with these parameters, and their delays in each sweep."""
        atoms = np.zeros((len(parameters), 1 + parameters.shape[1], 3, self.rows))
        atoms[:, 0, REAL], atoms[:, 1 + DELAY, SHIFT] = self.gain, 1.0
        for index, shares in enumerate(blockage):
            if shares is not None:
                atoms[index, 0, REAL] *= shares
        delays = parameters[:, :1].repeat(self.rows, axis=1)
        coordinates = CIRCLE if self.by_phase else BEAM
        if self.frame is not None:
            coordinates = COSINES if self.frame.has_cosines else SPHERE
        for index, end in enumerate(self.ends):
            size = end.size_m / SPEED_OF_LIGHT / self.band.cell_s
            layout = 1 + 2 * index, coordinates, size, self.band.carrier
            steer_end(parameters, layout, end.positions, end.pattern, atoms, delays)
        return atoms, delays

    def vectors(self, parameters: FloatArray) -> Rays:
        """The steering vectors of paths with these parameters."""
        atoms, delays = self.atoms(np.ascontiguousarray(parameters))
        return Rays(weights_of(atoms[:, 0]), delays)

    def path(self, parameters: FloatArray, like: Path | None = None) -> Path:
        """A path with these parameters, and the amplitude and the blockage of `like`."""
        blockage = None if like is None else like.blockage
        amplitude = np.ones(self.columns, complex) if like is None else like.amplitude
        atoms, delays = self.atoms(np.array([parameters], float), [blockage])
        weights = weights_of(atoms[0, 0]) * amplitude
        return Path(weights, delays[0], parameters, amplitude, energy_of(weights), blockage)

    def directions(self, parameters: FloatArray) -> FloatArray:
        """Coordinates in which directions that are just resolved lie 1 apart."""
        if self.frame is not None:
            scale = np.sqrt(2) / _FIRST_ZERO_OF_J0
            return self.frame.vectors(parameters[:, 1:3]) @ self.phase_spread * scale
        if self.by_phase:
            scale = self.modes * self.coverage**2 / _FIRST_ZERO_OF_J0
            flat = parameters[:, COS_ELEVATION] * np.exp(1j * parameters[:, AZIMUTH])
            return scale * flat[:, None].view(float)
        parts = [
            unit_vectors(*parameters[:, 1 + 2 * index : 3 + 2 * index].T)
            / (_RESOLVED_WIDTHS * end.width_rad)
            for index, end in enumerate(self.ends)
        ]
        return np.hstack([np.zeros((len(parameters), 1)), *parts])

    def beside(self, parameters: FloatArray, steps: FloatArray) -> FloatArray:
        """A path's parameters, turned by these multiples of the fit's longest step.

        They turn in azimuth, or along the rim of a plane, where grazing waves crowd.
        """
        way, (first, second) = np.eye(len(parameters))[1], parameters[1:3]
        if self.frame and self.frame.layout.dimensions == 2 and np.hypot(first, second) > 0.5:
            way = np.array([0, -second, first, 0]) / np.hypot(first, second)
        return parameters + np.outer(steps, way * self.limits[2])

    def separations(
        self, first: FloatArray, second: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """From each of the first paths to each of the second: the cells between their delays, the
        beams between their directions, and the RMS cells between their delays over the sweeps."""
        cells = np.abs(self.band.gap(first[:, :1], second[:, DELAY]))
        turn = self.directions(first)[:, None] - self.directions(second)
        beams = np.sqrt(np.einsum("ijk,ijk->ij", turn, turn))
        skew = _FIRST_ZERO_OF_J0 / (2**1.5 * np.pi * self.band.carrier) if self.by_phase else 0.0
        return cells, beams, np.hypot(cells, skew * beams)

    def off_boresight(self, parameters: FloatArray) -> FloatArray:
        """How many beam widths each path lies off each sweep's boresight."""
        squared = np.zeros((len(parameters), self.rows))
        for index, end in enumerate(() if self.frame else self.ends):
            azimuth, second = parameters[:, 1 + 2 * index : 3 + 2 * index].T
            ahead = unit_vectors(azimuth, second * (not self.by_phase)) @ end.axes[:, 0].T
            if np.isfinite(end.beam.widths).any():
                squared += (np.arccos(np.clip(ahead, -1, 1)) / end.width_rad) ** 2
        return np.sqrt(squared)


def weights_of(atoms: FloatArray) -> ComplexArray:
    return atoms[..., REAL, :] + 1j * atoms[..., IMAG, :]


def energy_of(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)


def parameters_of(paths: Sequence[Path]) -> FloatArray:
    return np.array([path.parameters for path in paths])


def strongest_first(paths: Sequence[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: -path.energy)
