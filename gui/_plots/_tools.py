"""Measuring on a drawing: markers, peaks, held traces, and what is picked. No Qt here."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from chansounder._internal import wrap_angle
from chansounder.processing.analysis import (
    Dots,
    Drawing,
    Key,
    Layer,
    Lines,
    Scale,
    Span,
    Words,
    parted,
    pieces,
    thinned,
)
from chansounder.processing.reports import Table

Place = tuple[float, float]
"""In the drawing's own values."""
View = Sequence[Span]
"""What is visible of x and of y, as they are drawn."""
# Of the view's width. A peak is the highest point so far around, which passes over a lobe's ripple.
_PEAK_REACH = 0.01
# Of a picture's 255 shades, or 3 dB of 50. Two peaks with no deeper dip between them are one.
_PEAK_EXCURSION = 15
# A click on a curve chooses mainly its x.
_X_WEIGHT = 50
_MOST_DOTS, _MOST_POINTS = 1000, 8000
# Across the view. One is smaller than a dot.
_CELLS = 120


class Marker(NamedTuple):
    place: Place
    trace: Lines | Dots | None = None
    """That on which it sits. On a picture or a map it is free."""


def value_at(drawing: Drawing, x: float, y: float) -> Place:
    """Undoes `Drawing.flat`."""
    if drawing.polar:
        level = drawing.y.view[0] + np.hypot(x, y) * np.ptp(drawing.y.view)
        return float(np.degrees(np.arctan2(y, x)) % 360), float(level)
    return 10**x if drawing.x.log else x, y


def traces(drawing: Drawing) -> list[Lines | Dots]:
    """Its data. A level line, such as the noise floor, is only a guide."""

    def is_data(layer: Lines | Dots) -> bool:
        is_level = isinstance(layer, Lines) and len(layer.y) <= 3 and not np.ptp(layer.y[:2])
        return bool(layer.opacity) and not is_level

    drawn = (own for own in drawing.layers if isinstance(own, Lines | Dots))
    return [layer for layer in drawn if np.isfinite(layer.y).any() and is_data(layer)]


def _offsets(drawing: Drawing, x: Any, y: Any, place: Place, units: Any) -> Any:
    """From `place` to these points, in x and in y, as they are drawn."""
    offsets = np.transpose(drawing.flat(x, y)) - drawing.flat(*place)
    return np.nan_to_num(offsets / units, nan=np.inf).T


def uncrowded(drawing: Drawing, layer: Layer, view: View) -> Layer:
    """Thousands of points would stall the window. A curve keeps its peaks and troughs in view;
    and of dots that overlap, the largest stays."""
    most = _MOST_DOTS if isinstance(layer, Dots) else _MOST_POINTS
    if not isinstance(layer, Lines | Dots) or len(layer.x) <= most:
        return layer
    if isinstance(layer, Lines):
        if drawing.polar or drawing.x.log or not np.all(layer.x[1:] > layer.x[:-1]):
            return layer
        first, last = np.searchsorted(layer.x, view[0])
        seen = slice(max(first - 1, 0), last + 1)
        curve = thinned(layer.x[seen], layer.y[seen])
        return replace(layer, x=curve.x, y=curve.y)
    sizes, colours = (np.broadcast_to(own, len(layer.x)) for own in (layer.size, layer.colour))
    corner = value_at(drawing, view[0][0], view[1][0])
    cells = np.floor(_offsets(drawing, layer.x, layer.y, corner, np.ptp(view, axis=1) / _CELLS))
    rows = np.flatnonzero(np.all((cells >= 0) & (cells <= _CELLS), axis=0))
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    rows = rows[np.unique(cells[0, rows] * (_CELLS + 1) + cells[1, rows], return_index=True)[1]]
    x, y = np.array([layer.x, layer.y])[:, rows]
    return replace(layer, x=x, y=y, size=sizes[rows], colour=colours[rows])


def key_at(drawing: Drawing, place: Place, reach: Span) -> Key:
    """That of the nearest dot within reach."""
    found: list[tuple[float, Key]] = [(1.0, None)]
    for layer in (own for own in drawing.layers if isinstance(own, Dots) and len(own.keys)):
        distances = np.hypot(*_offsets(drawing, layer.x, layer.y, place, reach))
        found.append((distances.min(), layer.keys[distances.argmin()]))
    return min(found, key=lambda pair: pair[0])[1]


def picked_marks(drawing: Drawing, keys: Collection[Key]) -> Iterator[Layer]:
    colour, wanted = "#ffffff" if drawing.picture else "text", set(keys) - {None}
    for layer in drawing.layers:
        rows = [row for row, key in enumerate(layer.keys) if key in wanted]
        if rows and isinstance(layer, Dots):
            yield Dots(np.take(layer.x, rows), np.take(layer.y, rows), colour, size=11, hollow=True)
        elif rows and isinstance(layer, Lines):
            lines = pieces(layer)
            yield Lines(*parted(lines[row] for row in rows), colour, style=layer.style, width=1.5)


def marker_at(drawing: Drawing, place: Place, view: View) -> Marker:
    """On the nearest point of a trace."""
    found = [(np.inf, Marker(place))]
    for layer in (
        () if drawing.picture or drawing.x.unit == drawing.y.unit == "m" else traces(drawing)
    ):
        across, up = _offsets(drawing, layer.x, layer.y, place, np.ptp(view, axis=1))
        row = np.hypot(across * (_X_WEIGHT if isinstance(layer, Lines) else 1), up).argmin()
        found.append((np.hypot(across[row], up[row]), Marker((layer.x[row], layer.y[row]), layer)))
    return min(found, key=lambda pair: pair[0])[1]


def followed(drawing: Drawing, marker: Marker, view: View) -> Marker:
    """In a later drawing. As on an analyser, it keeps its x and its trace, known by colour."""
    (x, y), was = marker
    alike = (own for own in traces(drawing) if type(own) is type(was))
    own = [layer for layer in alike if was and _colour(layer) == _colour(was)]
    if len(own) == 1 and isinstance(curve := own[0], Lines):
        across = np.where(np.isfinite(curve.y), np.abs(np.subtract(curve.x, x)), np.inf)
        rows = np.flatnonzero(across == across.min())  # A step has two.
        row = rows[np.abs(np.take(curve.y, rows) - y).argmin()]
        return Marker((curve.x[row], curve.y[row]), curve)
    return marker_at(replace(drawing, layers=own or drawing.layers), (x, y), view)


def _colour(layer: Layer) -> object:
    return None if np.ndim(layer.colour) else layer.colour


def next_peak(drawing: Drawing, view: View, marked: Sequence[Place]) -> Marker | None:
    """The highest peak in view that has no marker: the picture's, or else the main trace's."""
    if drawing.picture:
        return next(map(Marker, _picture_peaks(drawing, view, marked)), None)
    if not (own := traces(drawing)):
        return None
    middle, spans = value_at(drawing, *np.mean(view, axis=1)), np.ptp(view, axis=1)
    main = max(own, key=lambda layer: (_colour(layer) == "trace", len(layer.x)))
    x, y = np.array([main.x, main.y], float)
    height = np.nan_to_num(y, nan=-np.inf)
    across, up = np.abs(_offsets(drawing, x, y, middle, spans))
    if isinstance(main, Lines):
        around = 2 * int(_PEAK_REACH * np.sum(across <= 0.5)) + 3
        around += 2 if drawing.polar else 0  # It is closed by its first point again.
        highest = ndimage.maximum_filter(height, around, mode="wrap" if drawing.polar else "mirror")
        height[height < highest] = -np.inf
    free = np.maximum(across, up) <= 0.5
    for place in marked:
        free &= np.hypot(*_offsets(drawing, x, y, place, spans)) > _PEAK_REACH / 10
    rows = np.flatnonzero(free & np.isfinite(height))
    return Marker((x[best := rows[height[rows].argmax()]], y[best]), main) if len(rows) else None


def _picture_peaks(drawing: Drawing, view: View, marked: Sequence[Place]) -> Iterator[Place]:
    """From the highest down. A ridge along y, such as a path in every sweep, has only one."""
    picture = drawing.picture
    assert picture is not None
    shades, corner = picture.shades, np.array([picture.columns[0], picture.rows[0]])
    pixel = np.ptp([picture.columns, picture.rows], axis=1) / shades.shape[::-1]
    reach = min(int(_PEAK_REACH * np.ptp(view[0]) / pixel[0]) + 1, shades.shape[1])
    wide = ndimage.maximum_filter1d(shades, 2 * reach + 1)
    # Shades are coarse, so a peak is a patch of pixels.
    patches, _ = ndimage.label((shades == ndimage.maximum_filter1d(wide, 3, 0)) & (shades > 1))
    rows, columns = np.nonzero(patches)
    patch = patches[rows, columns] - 1
    *middles, heights = (
        np.bincount(patch, values) / np.bincount(patch)
        for values in (columns + 0.5, rows + 0.5, shades[rows, columns])
    )
    pixels = np.transpose(middles)[np.argsort(-heights, kind="stable")]
    low, high = (np.transpose(view) - corner) / pixel
    taken = (np.reshape(marked, (-1, 2)) - corner) / pixel
    for x, y in pixels[np.all((low <= pixels) & (pixels <= high), axis=1)]:
        column = wide[:, int(x)].astype(int)
        runs, _ = ndimage.label(column > column[int(y)] - _PEAK_EXCURSION)
        if _is_angle(drawing.y) and np.ptp(picture.rows) >= 360 and runs[0] and runs[-1]:
            runs[runs == runs[-1]] = runs[0]
        ridge = runs == runs[int(y)]
        beside = taken[np.abs(taken[:, 0] - x) <= reach, 1].astype(int)
        if column[ridge].max() == column[int(y)] and not ridge.take(beside, mode="clip").any():
            yield tuple(corner + pixel * (x, y))


def _is_angle(scale: Scale) -> bool:
    return scale.unit == "°"


def marker_layers(drawing: Drawing, markers: Sequence[Marker]) -> Iterator[Layer]:
    colour = "#ffffff" if drawing.picture else "text"
    for number, ((x, y), _) in enumerate(markers, 1):
        yield Dots([x], [y], colour, symbol="d", size=5, hollow=True)
        yield Words(x, y, colour, text=f" M{number}", side=(1, 0))


def reading(drawing: Drawing, place: Place, view: View, origin: Place | None = None) -> str:
    """A place's values, as finely as the view shows them; or how they differ from the origin's."""
    scales, values = [drawing.x, drawing.y], np.array([*place, _level(drawing, place)])
    curved = drawing.polar or drawing.x.log
    # Three or four digits of what is in view, and at least one decimal.
    spans = np.ptp([drawing.x.view, drawing.y.view] if curved else view, axis=1).clip(max=999)
    if picture := drawing.picture:
        pixel = np.ptp([picture.columns, picture.rows], axis=1) / picture.shades.shape[::-1]
        spans = np.append(np.maximum(spans, 999 * pixel), 10 * np.ptp(picture.levels))
        scales.append(picture.scale)
    if origin is not None:
        values -= [*origin, _level(drawing, origin)]
    parts = []
    for scale, value, span in zip(scales, values, spans, strict=False):
        if origin is not None and _is_angle(scale):
            value = float(wrap_angle(value, 360))
        decimals = 0 if scale.whole else int(np.clip(3 - np.floor(np.log10(span)), 0, 9))
        text = f"{value:{'z' if origin is None else '+z'}.{decimals}f}"
        if scale.labels:
            parts.append(dict(scale.labels).get(round(value), "") if origin is None else "")
        elif np.isfinite(value) and scale.unit:
            parts.append(f"{text}°" if _is_angle(scale) else f"{text} {scale.unit}")
        elif np.isfinite(value):
            parts.append(f"{scale.name} {text}" if origin is None else text)
    return "  ".join(filter(None, parts))


def _level(drawing: Drawing, place: Place) -> float:
    """The picture's. NaN where it was not measured, or lies beyond the colours."""
    if (picture := drawing.picture) is None:
        return np.nan
    spans = np.array([picture.rows, picture.columns])
    shares = (place[::-1] - spans[:, 0]) / np.ptp(spans, axis=1)
    if not np.all((shares >= 0) & (shares < 1)):
        return np.nan
    shade = picture.shades[tuple((shares * picture.shades.shape).astype(int))]
    is_clipped = shade <= 1 or (shade == 255 and picture.peak > picture.levels[1])
    return np.nan if is_clipped else float(np.interp(shade, (1, 255), picture.levels))


def with_held(drawing: Drawing, held: Sequence[Drawing], name: str) -> Drawing:
    """Behind it, the traces of those that have its axes, named by their titles. Its own
    then takes this name."""
    x, y, layers = drawing.x, drawing.y, list[Layer]()
    # The first two are too like the main trace and a fit.
    groups = [1, *(own.colour for own in drawing.layers if isinstance(own.colour, int))]
    colours: dict[str, int] = {}
    for own in (own for own in held if axes_of(own)[:3] == axes_of(drawing)[:3]):
        for trace in traces(own):
            label = f"{own.title}: {trace.label}" if trace.label else own.title
            colour = colours.setdefault(label, max(groups) + 1 + len(colours))
            trace = replace(trace, bar=None) if isinstance(trace, Dots) else trace
            layers.append(replace(trace, colour=colour, keys=(), label=label))
        x = x.over(min(x.view[0], own.x.view[0]), max(x.view[1], own.x.view[1]))
        y = y.over(min(y.view[0], own.y.view[0]), max(y.view[1], own.y.view[1]))
    if not layers:
        return drawing
    unnamed = [trace for trace in traces(drawing) if not trace.label and _colour(trace) is not None]
    layers += [replace(own, label=name) if own in unnamed else own for own in drawing.layers]
    return replace(drawing, x=x, y=y, layers=layers)


def axes_of(drawing: Drawing | None) -> list[object]:
    """Whether it is polar, and what x, y and the colours stand for."""
    if drawing is None:
        return []
    scales = drawing.x, drawing.y, drawing.bar
    return [
        drawing.polar,
        *(scale and (scale.heading, scale.log, scale.labels) for scale in scales),
    ]


def as_table(drawing: Drawing, name: str) -> Table:
    """Every point of every trace, with its label or its number."""
    names = dict(drawing.x.labels)
    rows = [
        (trace.label or str(number), names.get(x, float(x)), float(y))
        for number, trace in enumerate(traces(drawing), 1)
        for x, y in zip(trace.x, trace.y, strict=True)
        if np.isfinite(x + y)
    ]
    return Table(name, drawing.title, ["Trace", drawing.x.heading, drawing.y.heading], rows)
