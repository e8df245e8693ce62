"""The array and its paths, in the units that keep the fit well conditioned.

Delays and lengths are in cells of 1 / (points * step), and phases refer to the band's centre. A
path's *place* is its delay, azimuth, level (the cosine of its elevation) and nearness (the array's
radius over its distance).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from chansounder import Antenna, OmniPattern
from chansounder._arrays import ComplexArray, FloatArray
from chansounder.processing.estimation._uca import _kernels
from chansounder.processing.estimation._uca._kernels import IMAG, REAL, TRACK_ROWS


@dataclass(frozen=True, eq=False)
class Path:
    """One path. Two are equal only if they are the same object."""

    place: FloatArray
    amplitude: complex
    track: FloatArray = field(repr=False)
    anchor: float
    """The delay at which it was first found, which its refined successors inherit."""
    shadow: FloatArray | None = field(default=None, repr=False)
    """The share of its amplitude that reaches each element, where part of the turn is blocked."""

    @property
    def weights(self) -> ComplexArray:
        """Its complex amplitude at each element."""
        return self.amplitude * as_complex(self.track)

    @property
    def visibility(self) -> float:
        """The share of the elements that get at least half of its amplitude."""
        return 1.0 if self.shadow is None else float(np.mean(self.shadow >= 0.5))

    @cached_property
    def energy(self) -> float:
        """Its power, summed over the elements."""
        parts = self.track[: IMAG + 1].ravel()
        return abs(self.amplitude) ** 2 * float(parts @ parts)


@dataclass(frozen=True, eq=False)
class Array:
    """The elements, in ascending order of angle, and the band."""

    angle_rad: FloatArray
    radius: float
    carrier: float
    """The centre frequency, in turns per cell."""
    points: int
    antenna: Antenna
    lowest: FloatArray
    highest: FloatArray
    """With `lowest`, the bounds of a place."""

    @property
    def elements(self) -> int:
        return len(self.angle_rad)

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.carrier

    @property
    def modes(self) -> float:
        """The wavenumber times the radius, which is the highest phase mode."""
        return self.omega * self.radius

    @property
    def is_omni(self) -> bool:
        return isinstance(self.antenna.pattern, OmniPattern)

    @cached_property
    def ring(self) -> FloatArray:
        return np.stack([np.cos(self.angle_rad), np.sin(self.angle_rad)])

    @cached_property
    def coverage(self) -> float:
        """The share of the turn that was measured."""
        gaps = np.diff(self.angle_rad, append=self.angle_rad[0] + 2 * np.pi)
        usual = max(3 * float(np.quantile(gaps, 0.9)), np.radians(10))
        return max(float(np.where(gaps > usual, np.median(gaps), gaps).sum() / (2 * np.pi)), 0.02)

    def trace(self, places: FloatArray, shapes: ComplexArray | None = None) -> FloatArray:
        """The tracks of paths at these places, each multiplied by its row of `shapes`."""
        tracks = np.empty((len(places), TRACK_ROWS, self.elements))
        _kernels.trace(places, self.ring, (self.radius, self.carrier, float(self.points)), tracks)
        if shapes is not None:
            shaped = as_complex(tracks) * shapes
            tracks[:, REAL], tracks[:, IMAG] = shaped.real, shaped.imag
        return tracks

    def shapes(self, places: FloatArray, shadows: list[FloatArray | None]) -> ComplexArray | None:
        """What the element pattern and the shadows do to each path; None if nothing."""
        if self.is_omni and all(shadow is None for shadow in shadows):
            return None
        clear = np.ones(self.elements)
        shapes = np.array([clear if shadow is None else shadow for shadow in shadows], complex)
        if not self.is_omni:
            elevation = np.arccos(np.minimum(places[:, 2:3], 1))
            shapes *= self.antenna.response(places[:, 1:2], elevation, self.angle_rad)
        return shapes

    def path(self, place: FloatArray, amplitude: complex = 0j, like: Path | None = None) -> Path:
        """A path at this place, with the anchor and the shadow of `like`."""
        anchor, shadow = (float(place[0]), None) if like is None else (like.anchor, like.shadow)
        track = self.trace(place[None], self.shapes(place[None], [shadow]))[0]
        return Path(place, amplitude, track, anchor, shadow)

    def apart(self, delay: FloatArray | float, other: FloatArray | float) -> FloatArray:
        """The distance between delays, which repeat every `points` cells."""
        return np.abs((np.subtract(delay, other) + self.points / 2) % self.points - self.points / 2)


def as_complex(rows: FloatArray) -> ComplexArray:
    """The complex values in tracks or readings."""
    return rows[..., REAL, :] + 1j * rows[..., IMAG, :]
