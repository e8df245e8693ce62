"""Double Gaussian beams: both ends cast beams in random directions (Tan 2019, chapter 6).

The transmitter stands at (0, 0) and faces +x; the receiver stands at (distance, offset) and faces
-x. Each end measures angles anticlockwise from the way that it faces, so that both see the
straight line between them at the same angle (figures 6.6 to 6.8).
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from chansounder import Band, InputError
from chansounder._internal import BoolArray, FloatArray, key_error
from chansounder.processing.models.nonstationary._directional import SalehValenzuela
from chansounder.processing.models.nonstationary._link import Channels, LinkModel

SWING_SIGMAS = 3.0
"""Beams stay within this many standard deviations of the centre (eq. 6.1)."""
_TAIL = float(ndtr(-SWING_SIGMAS))
WIDEST_SIGMA_DEG = 29.0
"""The swing range must stay within a half plane."""


class BeamPlane(NamedTuple):
    distance_m: float
    offset_m: float
    sigma_rad: float
    blocker_m: float

    @property
    def direct_rad(self) -> float:
        return float(np.arctan2(self.offset_m, self.distance_m))

    def blockers(self, first: FloatArray, second: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Two uniform numbers each made into a centre, uniform where both swing ranges overlap.

        Returns whether each leaves the direct line clear, and (2, 2, N) angles: its lower and its
        upper edge, as the transmitter and the receiver see them.
        """
        slope = np.tan(SWING_SIGMAS * self.sigma_rad)
        # The overlap is a parallelogram whose sides run along the edges of the swing ranges.
        up = first * (self.distance_m + self.offset_m / slope) / 2
        down = second * (self.distance_m - self.offset_m / slope) / 2
        x, y = up + down, slope * (up - down)
        ends = y + np.array([[-0.5], [0.5]]) * self.blocker_m
        edges = np.arctan2(ends, x), np.arctan2(self.offset_m - ends[::-1], self.distance_m - x)
        clear = np.abs(y - x * self.offset_m / self.distance_m) >= self.blocker_m / 2
        return clear, np.stack(edges, axis=1)

    def cast(self, count: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Place a blocker for each transmitted beam, and say by how much the two beams miss.

        Returns the blockers' edges, and (2, 2, N) angles: for the direct line and for the blocker,
        the larger miss of the two ends, before and after the receiver switches to its next beam.
        """
        clear, edges = self.blockers(rng.random(count), rng.random(count))
        beams = self.sigma_rad * ndtri(_TAIL + rng.random(2 * count + 1) * (1 - 2 * _TAIL))
        pairs = np.array([[beams[:count], beams[count:-1]], [beams[:count], beams[count + 1 :]]])
        direct = np.where(clear, np.abs(pairs - self.direct_rad), np.inf)
        return edges, np.max([direct, np.abs(pairs - np.clip(pairs, *edges))], axis=2)

    def expected_ratios(self, tolerance_rad: float) -> tuple[float, float]:
        """The LoS and NLoS ratios without sampling noise: exact in beams, a lattice of blockers."""

        def both_between(*angles_rad: FloatArray) -> FloatArray:
            sigmas = np.divide(angles_rad, self.sigma_rad)
            low, high = ndtr(np.clip(sigmas, -SWING_SIGMAS, SWING_SIGMAS))
            return np.prod(np.maximum(high - low, 0) / (1 - 2 * _TAIL), axis=0)

        points, multiplier = 4181, 2584  # Consecutive Fibonacci numbers fill the square evenly.
        index = np.arange(points)
        lattice = (np.array([index, index * multiplier % points]) + 0.5) / points
        clear, edges = self.blockers(*lattice)
        low, high = edges[0] - tolerance_rad, edges[1] + tolerance_rad
        first, last = (np.full((2, 1), self.direct_rad + side * tolerance_rad) for side in (-1, 1))
        also_direct = clear * both_between(np.maximum(low, first), np.minimum(high, last))
        los, nlos = clear * both_between(first, last), both_between(low, high) - also_direct
        return float(los.mean()), float(nlos.mean())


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
            raise key_error(("offset_m",), "the beams never meet. Reduce it, or raise sigma_deg.")
        return self

    @property
    def plane(self) -> BeamPlane:
        """The geometry in which the beams and the blocker meet."""
        return BeamPlane(self.distance_m, self.offset_m, np.radians(self.sigma_deg), self.blocker_m)

    def _channels(self, count: int, band: Band | None, rng: np.random.Generator) -> Channels:
        """Each position is a random instant of one of the transmitter's successive beams."""
        edges_rad, misses_rad = self.plane.cast(count, rng)
        switched = rng.random(count) < self.timing_offset
        misses_rad = np.where(switched, misses_rad[:, 1], misses_rad[:, 0])
        hits = misses_rad <= np.radians(self.misalignment_deg)
        turns_rad = np.where(hits[0], 0.0, edges_rad.mean(axis=0) - self.plane.direct_rad)
        for step in np.flatnonzero(hits.any(axis=0)).tolist():
            state, profile = ("los", self.los) if hits[0, step] else ("nlos", self.nlos)
            paths = profile.draw(rng).with_columns(
                azimuth_rad=turns_rad[1, step],
                departure_azimuth_rad=turns_rad[0, step],
                extra={"state": state, "step": str(step)},
            )
            yield step, paths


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
    direct, scattered = model.plane.cast(model.beams_per_second, np.random.default_rng(seed))[1]
    parts = np.array([1 - model.timing_offset, model.timing_offset])
    los = [parts @ np.mean(direct <= t, axis=1) for t in tolerances]
    nlos = [parts @ np.mean((direct > t) & (scattered <= t), axis=1) for t in tolerances]
    return ConnectionRatios(tolerances, np.array(los), np.array(nlos))
