"""The plane in which two swinging beams and a blocker meet (Tan 2019, figures 6.6 to 6.8).

The transmitter stands at (0, 0) and faces +x; the receiver stands at (distance, offset) and faces
-x. Each end measures angles anticlockwise from the way that it faces, so that both see the
straight line between them at the same angle.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from chansounder import Band, InputError, PathTable, Position
from chansounder._internal import BoolArray, FloatArray, IntArray, key_error
from chansounder.processing.models.nonstationary._link import LinkModel
from chansounder.processing.models.nonstationary._profile import SalehValenzuela, draw_channel
from chansounder.processing.stationarity._classes import LOS, NLOS, OUTAGE, STATES

SWING_SIGMAS = 3.0
"""Beams stay within this many standard deviations of the centre (eq. 6.1)."""
_TAIL = float(ndtr(-SWING_SIGMAS))


@dataclass(frozen=True, eq=False)
class Blockers:
    """Placements of the blocker, as the two ends see them."""

    blocks: BoolArray
    tx_edges_rad: FloatArray
    """(2, N): the angles of the blocker's two ends, ascending."""
    rx_edges_rad: FloatArray


@dataclass(frozen=True)
class BeamPlane:
    distance_m: float
    offset_m: float
    sigma_rad: float
    blocker_m: float

    @property
    def direct_rad(self) -> float:
        return float(np.arctan2(self.offset_m, self.distance_m))

    def beam_angle(self, quantile: FloatArray) -> FloatArray:
        """Uniform numbers made into beam directions: Gaussian, cut off at the swing range."""
        return self.sigma_rad * ndtri(_TAIL + quantile * (1 - 2 * _TAIL))

    def chance_between(self, low_rad: FloatArray, high_rad: FloatArray) -> FloatArray:
        """The probability that a beam points between two angles."""
        low, high = (
            np.clip(angle / self.sigma_rad, -SWING_SIGMAS, SWING_SIGMAS)
            for angle in (low_rad, high_rad)
        )
        return np.maximum(ndtr(high) - ndtr(low), 0) / (1 - 2 * _TAIL)

    def blockers(self, first: FloatArray, second: FloatArray) -> Blockers:
        """Two uniform numbers each made into a centre, uniform where both swing ranges overlap."""
        slope = np.tan(SWING_SIGMAS * self.sigma_rad)
        # The overlap is a parallelogram whose sides run along the edges of the swing ranges.
        up = first * (self.distance_m + self.offset_m / slope) / 2
        down = second * (self.distance_m - self.offset_m / slope) / 2
        x, y = up + down, slope * (up - down)
        ends = y + np.array([[-0.5], [0.5]]) * self.blocker_m
        return Blockers(
            blocks=np.abs(y - x * self.offset_m / self.distance_m) < self.blocker_m / 2,
            tx_edges_rad=np.arctan2(ends, x),
            rx_edges_rad=np.arctan2(self.offset_m - ends[::-1], self.distance_m - x),
        )


WIDEST_SIGMA_DEG = 29.0
"""The swing range must stay within a half plane."""


class BeamModel(LinkModel):
    """A link between two randomly swinging beams, past one blocker."""

    kind: Literal["double-gaussian-beam"] = "double-gaussian-beam"
    beams_per_second: int = Field(default=20_000, ge=1, le=10_000_000)
    sigma_deg: float = Field(gt=0, le=WIDEST_SIGMA_DEG)
    offset_m: float = 0.0
    """The receiver's sideways shift: 0 is the located case."""
    blocker_m: float = Field(ge=0)
    misalignment_deg: float = Field(gt=0, le=90)
    """How far a beam may miss its target: half of its width."""
    timing_offset: float = Field(default=0.0, ge=0, lt=1)
    """The share of a beam's duration by which the receiver switches early: 0 is synchronised."""
    los: SalehValenzuela
    nlos: SalehValenzuela

    @model_validator(mode="after")
    def _check_overlap(self) -> Self:
        if abs(self.plane.direct_rad) >= SWING_SIGMAS * self.plane.sigma_rad:
            raise key_error(
                ("offset_m",), "the swing ranges do not overlap. Reduce it, or raise sigma_deg."
            )
        return self

    @property
    def plane(self) -> BeamPlane:
        """The geometry in which the beams and the blocker meet."""
        return BeamPlane(self.distance_m, self.offset_m, np.radians(self.sigma_deg), self.blocker_m)

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        """Each position is a random instant of one of the transmitter's successive beams."""
        blockers, tx_rad, rx_rad = _cast(self.plane, len(positions), rng)
        switched = rng.random(len(positions)) < self.timing_offset
        rx_rad = np.where(switched, rx_rad[1:], rx_rad[:-1])
        states = _states(self.plane, blockers, (tx_rad, rx_rad), np.radians(self.misalignment_deg))
        direct_rad, tables = self.plane.direct_rad, []
        for step in np.flatnonzero(states != OUTAGE).tolist():
            turns = [
                0.0 if states[step] == LOS else edges[:, step].mean() - direct_rad
                for edges in (blockers.rx_edges_rad, blockers.tx_edges_rad)
            ]
            link = self.link(positions[step], band)
            paths = draw_channel(getattr(self, STATES[states[step]]), rng)
            leaving_rad = link.azimuth_rad + np.pi + turns[1]
            extra = {"state": STATES[states[step]], "step": str(step)}
            tables.append(
                link.place(paths, turns[0], departure_azimuth_rad=leaving_rad, extra=extra)
            )
        return PathTable.concatenate(tables)


@dataclass(frozen=True, eq=False)
class ConnectionRatios:
    """The share of the time that a link is connected, for each tolerated misalignment."""

    misalignment_rad: FloatArray
    los: FloatArray
    nlos: FloatArray

    @property
    def outage(self) -> FloatArray:
        """The share of the time without a connection."""
        return 1 - self.los - self.nlos


def connection_ratios(
    model: BeamModel, misalignment_rad: ArrayLike | None = None, *, seed: int = 0
) -> ConnectionRatios:
    """Simulate one second of swinging beams (Tan 2019, equation 6.2 and section 6.4.1).

    Args:
        model: The link.
        misalignment_rad: The tolerated misalignments; by default 1, 2, ... 20 degrees.
        seed: The same seed gives the same beams and blockers.

    Returns:
        The shares of time, from 0 to 1, that the link is LoS and NLoS at each misalignment.
    """
    if not isinstance(model, BeamModel):
        raise InputError("Connection ratios need a double-Gaussian-beam model. Load or fit one.")
    if misalignment_rad is None:
        misalignment_rad = np.radians(np.arange(1, 21))
    tolerances = np.asarray(misalignment_rad, dtype=float).ravel()
    if not np.all(tolerances >= 0):
        raise InputError("A misalignment is negative or not a number. Give angles from 0 upwards.")
    plane = model.plane
    blockers, tx_rad, rx_rad = _cast(plane, model.beams_per_second, np.random.default_rng(seed))
    shares = np.zeros((len(tolerances), len(STATES)))
    for row, tolerance in enumerate(tolerances):
        for part, rx in ((1 - model.timing_offset, rx_rad[:-1]), (model.timing_offset, rx_rad[1:])):
            states = _states(plane, blockers, (tx_rad, rx), tolerance)
            shares[row] += part * np.bincount(states, minlength=len(STATES)) / len(states)
    return ConnectionRatios(tolerances, shares[:, LOS], shares[:, NLOS])


def expected_ratios(plane: BeamPlane, tolerance_rad: float) -> tuple[float, float]:
    """The LoS and NLoS ratios without sampling noise: exact in the beams, a lattice of blockers."""
    points, multiplier = 4181, 2584  # Consecutive Fibonacci numbers fill the square evenly.
    index = np.arange(points)
    blockers = plane.blockers((index + 0.5) / points, (index * multiplier % points + 0.5) / points)
    widen = np.array([[-tolerance_rad], [tolerance_rad]])
    direct = plane.direct_rad + widen
    los = plane.chance_between(*direct) ** 2 * ~blockers.blocks
    scattered, also_direct = np.ones(points), (~blockers.blocks).astype(float)
    for low, high in (blockers.tx_edges_rad + widen, blockers.rx_edges_rad + widen):
        scattered *= plane.chance_between(low, high)
        also_direct *= plane.chance_between(np.maximum(low, direct[0]), np.minimum(high, direct[1]))
    return float(los.mean()), float((scattered - also_direct).mean())


def _cast(
    plane: BeamPlane, count: int, rng: np.random.Generator
) -> tuple[Blockers, FloatArray, FloatArray]:
    """A blocker for each transmitted beam, those beams, and the received ones with one to spare."""
    blockers = plane.blockers(rng.random(count), rng.random(count))
    return blockers, plane.beam_angle(rng.random(count)), plane.beam_angle(rng.random(count + 1))


def _states(
    plane: BeamPlane, blockers: Blockers, beams: tuple[FloatArray, FloatArray], tolerance_rad: float
) -> IntArray:
    def hits(beam_rad: FloatArray, edges_rad: FloatArray) -> BoolArray:
        return np.abs(beam_rad - np.clip(beam_rad, *edges_rad)) <= tolerance_rad

    tx_rad, rx_rad = beams
    line = np.full(2, plane.direct_rad)
    direct = ~blockers.blocks & hits(tx_rad, line) & hits(rx_rad, line)
    scattered = hits(tx_rad, blockers.tx_edges_rad) & hits(rx_rad, blockers.rx_edges_rad)
    return np.select([direct, scattered], [LOS, NLOS], OUTAGE)
