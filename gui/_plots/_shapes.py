"""Turning spectra into what a plot can draw at once. This runs on worker threads, without Qt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chansounder._internal import BoolArray, ComplexArray, FloatArray, IntArray, power_to_db
from chansounder.processing.spectra import DelayProfile

Span = tuple[float, float]
Quantity = tuple[str, str]
"""A name and its unit."""
# Half a degree a row, and a few points a pixel: more than a screen shows.
_PIXEL_ROWS, _CURVE_POINTS = 720, 8000
_DEEPEST_DB = 200
# Noise alone passes 13 dB over its mean in one delay of 500 million.
_CLEAR_OF_NOISE_DB = 13
RANGE_DB = 50
"""Of the colours, and of what a delay axis makes room for, until the user chooses."""
# The share of the delay axis, at its end, where what lies just before zero delay wraps round to.
_WRAPPED_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Curve:
    x: FloatArray
    y: FloatArray


@dataclass(frozen=True, eq=False)
class SweepShape:
    magnitude: Curve
    phase: Curve | None
    removed_ns: float
    """The phase is relative to a path of this delay, or it would wrap too often to be read."""


@dataclass(frozen=True, eq=False)
class ProfileShape:
    curve: Curve
    noise_db: float
    peak_ns: float
    peak_db: float
    span_ns: Span
    """Where there is more than noise."""


@dataclass(frozen=True, eq=False)
class Picture:
    shades: NDArray[np.uint8]
    """Rows by delays: 0 is not measured, and 1 to 255 span `levels_db`."""
    levels_db: Span
    delay_ns: Span
    rows: Span
    by_azimuth: bool
    """Else the rows are sweeps."""


@dataclass(frozen=True, eq=False)
class Along:
    axis: Quantity
    places: Mapping[str, float]
    """Where each position lies on that axis."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """A figure for each position."""

    x_axis: Quantity
    y_axis: Quantity
    places: Mapping[str, float]
    values: FloatArray
    bounded: BoolArray
    """Where the value is only an upper bound."""
    from_profile: FloatArray
    lines: Sequence[Curve]
    """The fit, then up to two more."""
    words: str


def places_along(route_m: Mapping[str, float | None]) -> Along:
    """By the length of the route, where that tells the positions apart; else by their order."""
    lengths = np.array(list(route_m.values()), float)
    if np.isfinite(lengths).all() and len(np.unique(lengths)) == len(lengths) > 1:
        return Along(("Route", "m"), dict(zip(route_m, lengths.tolist(), strict=True)))
    return Along(("Position", ""), {name: n for n, name in enumerate(route_m, start=1)})


def thinned(x: FloatArray, y: FloatArray, most: int = _CURVE_POINTS) -> Curve:
    """At most this many points, which keep every peak and trough."""
    if len(x) <= most:
        return Curve(x, y)
    starts = np.arange(0, len(x), -(-2 * len(x) // most))
    extremes = np.column_stack([np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)])
    return Curve(np.repeat(x[starts], 2), extremes.ravel())


def pooled(power: FloatArray, most: int) -> tuple[FloatArray, int]:
    """At most this many columns, each the strongest of a group; and the size of the groups."""
    group = -(-power.shape[1] // most)
    if group == 1:
        return power, 1
    strongest = power[:, ::group].copy()
    for offset in range(1, group):
        others = power[:, offset::group]
        part = strongest[:, : others.shape[1]]
        np.fmax(part, others, out=part)
    return strongest, group


def decibels(power: FloatArray) -> FloatArray:
    """With exact zeros lifted to where they do not ruin an axis."""
    level_db = power_to_db(power)
    return np.maximum(level_db, np.fmax.reduce(level_db, axis=None) - _DEEPEST_DB)


def sweep_shape(frequency_hz: FloatArray, sweep: ComplexArray, peak_ns: float | None) -> SweepShape:
    """`peak_ns` is None for a sweep without phase."""
    ghz = frequency_hz / 1e9
    magnitude = thinned(ghz, decibels(np.abs(sweep) ** 2))
    if peak_ns is None:
        return SweepShape(magnitude, None, 0.0)
    levelled = sweep * np.exp(2j * np.pi * ghz * peak_ns)
    phase_deg = np.angle(levelled * np.conj(levelled.mean()), deg=True)
    return SweepShape(magnitude, thinned(ghz, phase_deg), peak_ns)


def profile_shape(profile: DelayProfile) -> ProfileShape:
    delay_ns, level_db = profile.delay_s * 1e9, decibels(profile.power)
    peak = int(np.argmax(level_db))
    noise_db = max(profile.noise_db, float(level_db.min()))
    occupied = delay_ns[level_db >= max(noise_db + _CLEAR_OF_NOISE_DB, level_db[peak] - RANGE_DB)]
    if delay_ns[peak] < (wrapped_ns := (1 - _WRAPPED_SHARE) * delay_ns[-1]):
        occupied = occupied[occupied < wrapped_ns]
    span = (0.0, float(delay_ns[-1]))
    if len(occupied):
        # Round limits keep the axis still from one sweep to the next.
        step = round_step(max(occupied[-1] - occupied[0], 160 * delay_ns[1]) / 4)
        first, last = (occupied[0] // step - 1) * step, (occupied[-1] // step + 2) * step
        span = (0.0 if first < last / 3 else float(first), min(float(last), span[1]))
    curve = thinned(delay_ns, level_db)
    return ProfileShape(curve, noise_db, float(delay_ns[peak]), float(level_db[peak]), span)


def round_step(size: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on, at any scale, that is not above `size`."""
    decade = 10 ** np.floor(np.log10(size))
    return float(decade * max(m for m in (1, 2, 5) if m * decade <= size * 1.001))


def _usual_gap(pixels: IntArray) -> float:
    """Between neighbours round the circle, leaving out the widest gap: a sector's outside."""
    gaps = np.sort(np.diff(pixels, append=pixels[0] + _PIXEL_ROWS))[:-1]
    return float(np.median(gaps)) if len(gaps) else 1.0


class Rows:
    """Where sweeps or beams lie in a picture: by azimuth, or in order where that is unknown."""

    def __init__(self, azimuth_rad: FloatArray) -> None:
        count = len(azimuth_rad)
        self.by_azimuth = bool(np.isfinite(azimuth_rad).all() and np.ptp(azimuth_rad) > 1e-3)
        self.cell_of: IntArray
        if not self.by_azimuth:
            self.cell_of = np.arange(count) * min(count, _PIXEL_ROWS) // count
            self.cells = int(self.cell_of[-1]) + 1
            self.cell_at, self.span = np.arange(self.cells), (0.5, count + 0.5)
            return
        pixels = np.round(azimuth_rad * _PIXEL_ROWS / (2 * np.pi)).astype(int) % _PIXEL_ROWS
        distinct, self.cell_of = np.unique(pixels, return_inverse=True)
        offsets = (np.arange(_PIXEL_ROWS)[:, None] - distinct) % _PIXEL_ROWS
        distances = np.minimum(offsets, _PIXEL_ROWS - offsets)
        reach = _usual_gap(distinct) / 2 + 0.5
        self.cells = len(distinct)
        self.cell_at = np.where(distances.min(axis=1) <= reach, distances.argmin(axis=1), -1)
        half_deg = 180 / _PIXEL_ROWS
        self.span = (-half_deg, 360 - half_deg)

    def blank(self, delays: int) -> FloatArray:
        return np.full((self.cells, delays), np.nan, np.float32)

    def enter(self, cells: FloatArray, rows: IntArray | range, power: FloatArray) -> None:
        """Each cell keeps the strongest of its rows."""
        for row, values in zip(rows, power, strict=True):
            np.fmax(cells[self.cell_of[row]], values, out=cells[self.cell_of[row]])

    def picture(self, cells: FloatArray, delay_ns: Span, levels_db: Span) -> Picture:
        low, high = levels_db
        with np.errstate(divide="ignore"):
            scaled = (10 * np.log10(cells) - low) * (254 / (high - low)) + 1.5
        shades = np.zeros((self.cells + 1, cells.shape[1]), np.uint8)
        shades[:-1] = np.fmax(np.clip(scaled, 1, 255), 0)
        return Picture(shades[self.cell_at], levels_db, delay_ns, self.span, self.by_azimuth)


def colour_levels(cells: FloatArray, range_db: float) -> Span:
    peak = np.fmax.reduce(cells, axis=None)
    top = 5 * float(np.ceil(power_to_db(peak) / 5)) if peak > 0 else 0.0
    return top - range_db, top
