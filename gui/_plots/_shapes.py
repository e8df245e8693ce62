"""Turning spectra into what a plot can draw at once. This runs on worker threads, without Qt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chansounder._internal import BoolArray, ComplexArray, FloatArray, power_to_db
from chansounder.processing.spectra import DelayProfile

Span = tuple[float, float]
Quantity = tuple[str, str]
"""A name and its unit."""
# A few points a pixel.
_CURVE_POINTS = 8000
# Beyond any analyser's dynamic range.
_DEEPEST_DB = 200
# One sweep's noise passes its mean by this many standard deviations in one delay of a billion.
_CLEAR_OF_NOISE = 20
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
class Along:
    axis: Quantity
    places: Mapping[str, float]
    """Where each position lies on that axis."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """A figure for each position."""

    title: str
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


def profile_shape(profile: DelayProfile, averaged: int = 1) -> ProfileShape:
    """In the mean of many sweeps, weaker paths stand out of the noise."""
    delay_ns, level_db = profile.delay_s * 1e9, decibels(profile.power)
    peak = int(np.argmax(level_db))
    noise_db = max(profile.noise_db, float(level_db.min()))
    clear_db = noise_db + 10 * np.log10(1 + _CLEAR_OF_NOISE / np.sqrt(averaged))
    occupied = delay_ns[level_db >= max(clear_db, level_db[peak] - RANGE_DB)]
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
