"""The rules for the drawings' colours and axes, and for making large ones small."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from chansounder import Aperture
from chansounder._internal import FloatArray, direction_angles, power_to_db
from chansounder.processing.analysis._drawing import (
    POWER,
    Drawing,
    Lines,
    Picture,
    Scale,
    Span,
    round_step,
)
from chansounder.processing.spectra import DelayProfile
from chansounder.processing.spectra._angles import spectrum_axes
from chansounder.processing.spectra._states import end_of
from chansounder.processing.statistics._ambiguity import folds_azimuths

RANGE_DB = 50
"""The most that colours span, and that a delay axis makes room for, until the user chooses."""
# Rows and columns: no more than a panel of the report has pixels, or the page would drop peaks.
_REPORT_SHAPE = (360, 330)
# A narrower range would give the noise the colours of a signal.
_LEAST_RANGE_DB = 20
# Leaves room for a path's ring at either end of an angle's axis.
ANGLE_MARGIN = 0.025
# The sine of the degree or so by which a direction may tilt, and count as level.
_LEVEL = 0.02
# Beyond any analyser's dynamic range.
_DEEPEST_DB = 200
# One sweep's noise passes its mean by this many standard deviations in one delay of a billion.
_CLEAR_OF_NOISE = 20
# The share of the delay axis, at its end, where what lies just before zero delay wraps round to.
_WRAPPED_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class ProfileShape:
    """A delay profile, in decibels against nanoseconds."""

    curve: Lines
    noise_db: float
    peak_ns: float
    peak_db: float
    span_ns: tuple[float, float]
    """Where there is more than noise."""


def angle_name(aperture: Aperture, axis: str) -> str:
    """Says where a line or a plane has folded this angle onto one of its sides."""
    layout, folded = end_of(aperture, axis).layout, folds_azimuths(aperture, axis)
    if "elevation" in axis and layout is not None:
        on_a_cone = layout.dimensions == 1 and layout.tells_azimuth
        folded = on_a_cone or (layout.side is not None and abs(layout.side[2]) > _LEVEL)
    return axis.replace("_", " ").capitalize() + (", folded" if folded else "")


def angle_span(aperture: Aperture, axis: str) -> Span:
    """The degrees that a scan can report: half a turn, for a level line or an upright plane."""
    layout = end_of(aperture, axis).layout
    if "elevation" in axis:
        return -90.0, 90.0
    if layout is None or layout.side is None or abs(layout.side[2]) > _LEVEL:
        return 0.0, 360.0
    middle = float(np.round(np.degrees(direction_angles(layout.side)[0]))) % 360
    middle -= 360 * (middle > 270)
    return middle - 90, middle + 90


def angle_scale(aperture: Aperture, axis: str | None = None) -> Scale:
    """One of the angles that an aperture reports; by default, its first."""
    axis = axis or spectrum_axes(aperture)[0]
    low, high = angle_span(aperture, axis)
    margin = ANGLE_MARGIN * (high - low)
    return Scale(angle_name(aperture, axis), "°", (low - margin, high + margin), f"{axis}_rad")


def colour_levels(power: FloatArray, range_db: float | None = None) -> Span:
    """In steps of 5 dB, from the peak down by `range_db` or else to the lower quartile."""
    peak = np.fmax.reduce(power, axis=None)
    top_db = 5 * float(np.ceil(power_to_db(peak) / 5)) if peak > 0 else 0.0
    if range_db is None:
        background_db = power_to_db(np.nanpercentile(power, 25) if peak > 0 else 0.0)
        depth_db = top_db - 5 * np.round(background_db / 5)
        range_db = float(np.clip(depth_db, _LEAST_RANGE_DB, RANGE_DB))
    return top_db - range_db, top_db


def shaded(values: Any, levels: Span, columns: Span, rows: Span, scale: Scale = POWER) -> Picture:
    scaled = (values - levels[0]) * (254 / (levels[1] - levels[0])) + 1.5
    shades = np.fmax(np.clip(scaled, 1, 255), 0).astype(np.uint8)
    return Picture(shades, levels, columns, rows, float(np.fmax.reduce(values, None)), scale)


def rounded_span(values: Any, step: float) -> Span:
    """The multiples of `step` on either side of the values."""
    low, high = np.nan_to_num([np.fmin.reduce(values), np.fmax.reduce(values)])
    return float(low // step * step), float((high // step + 1) * step)


def rebinned(values: NDArray[Any], held: Span, wanted: Span, count: int) -> NDArray[Any]:
    """Columns that span `held`, as `count` that span `wanted`. Each keeps its peak, or is 0."""
    size = values.shape[-1]
    edges = (np.linspace(*wanted, count + 1) - held[0]) * size / (held[1] - held[0])
    starts = np.clip(np.floor(edges + 1e-6).astype(int) + 1, 0, size + 1)
    return np.fmax.reduceat(np.pad(values, ((0, 0), (1, 1))), starts, axis=1)[:, :-1]


def resampled(picture: Picture, columns: Span, rows: Span, shape: tuple[int, int]) -> Picture:
    shades = rebinned(picture.shades, picture.columns, columns, shape[1])
    shades = rebinned(shades.T, picture.rows, rows, shape[0]).T
    return replace(picture, shades=shades, columns=columns, rows=rows)


def small(drawing: Drawing, widen: bool = True) -> Drawing:
    """For the report. One pixel cannot be seen, so a peak is widened to a hundredth."""
    picture = drawing.picture
    assert picture is not None
    columns = max(drawing.x.view[0], picture.columns[0]), min(drawing.x.view[1], picture.columns[1])
    picture = resampled(picture, columns, picture.rows, _REPORT_SHAPE)
    if widen:
        wide = ndimage.maximum_filter(picture.shades, [1 + n // 100 for n in _REPORT_SHAPE])
        picture = replace(picture, shades=np.where(picture.shades, wide, 0))
    return Drawing("", drawing.x.over(*columns), drawing.y.over(*picture.rows), picture=picture)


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
    curve = Lines(delay_ns, level_db)
    return ProfileShape(curve, noise_db, float(delay_ns[peak]), float(level_db[peak]), span)
