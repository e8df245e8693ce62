"""Measuring on a drawing: markers, peaks, held traces, and what is picked. No Qt here."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from chansounder.processing.analysis import (
    Dots,
    Drawing,
    Key,
    Layer,
    Lines,
    Span,
    Words,
    parted,
    pieces,
)
from chansounder.processing.reports import Table

Place = tuple[float, float]
"""In the drawing's own values."""
View = Sequence[Span]
"""What is visible of x and of y, as they are drawn."""
# Of the view's width. A peak is the highest point so far around, which passes over a lobe's ripple.
_PEAK_REACH = 0.01
# A marker keeps its x on a curve, as on an analyser, and so follows a live trace up and down.
_X_WEIGHT = 50
_MOST_DOTS = 1000
# Across the view. One is smaller than a dot.
_CELLS = 120


def value_at(drawing: Drawing, x: float, y: float) -> Place:
    """Undoes `Drawing.flat`."""
    if drawing.polar:
        level = drawing.y.view[0] + np.hypot(x, y) * np.ptp(drawing.y.view)
        return float(np.degrees(np.arctan2(y, x)) % 360), float(level)
    return 10**x if drawing.x.log else x, y


def _traces(drawing: Drawing) -> list[Lines | Dots]:
    layers = (own for own in drawing.layers if own.opacity and np.isfinite(own.y).any())
    return [layer for layer in layers if isinstance(layer, Lines | Dots)]


def _offsets(drawing: Drawing, x: Any, y: Any, place: Place, units: Any) -> Any:
    """From `place` to these points, in x and in y, as they are drawn."""
    offsets = np.transpose(drawing.flat(x, y)) - drawing.flat(*place)
    return np.nan_to_num(offsets / units, nan=np.inf).T


def uncrowded(drawing: Drawing, layer: Layer, view: View) -> Layer:
    """Thousands of dots would stall the window. Of those that overlap, the largest stays."""
    if not isinstance(layer, Dots) or len(layer.x) <= _MOST_DOTS:
        return layer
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


def snapped(drawing: Drawing, place: Place, view: View) -> Place:
    """The nearest point of a trace. On a picture or a map, a marker stays where it is put."""
    if drawing.picture or drawing.x.unit == drawing.y.unit == "m":
        return place
    found = [(np.inf, place)]
    for layer in _traces(drawing):
        across, up = _offsets(drawing, layer.x, layer.y, place, np.ptp(view, axis=1))
        distances = np.hypot(across * (_X_WEIGHT if isinstance(layer, Lines) else 1), up)
        nearest = distances.argmin()
        found.append((np.hypot(across, up)[nearest], (layer.x[nearest], layer.y[nearest])))
    return min(found, key=lambda pair: pair[0])[1]


def next_peak(drawing: Drawing, view: View, marked: Sequence[Place]) -> Place | None:
    """The highest peak in view that has no marker: the picture's, or else the main trace's."""
    middle, spans = value_at(drawing, *np.mean(view, axis=1)), np.ptp(view, axis=1)
    if picture := drawing.picture:
        extent, shape = np.array([picture.columns, picture.rows]), picture.shades.shape[::-1]
        steps = np.diff(extent)[:, 0] / shape
        around = np.minimum(2 * _PEAK_REACH * spans / steps + 3, shape).astype(int)[::-1]
        is_peak = picture.shades == ndimage.maximum_filter(picture.shades, around)
        # Shades are coarse, so a peak is a patch of pixels.
        patches, count = ndimage.label(is_peak & (picture.shades > 1))
        rows, columns = np.nonzero(patches)
        patch = patches[rows, columns] - 1
        x, y, height = (
            np.bincount(patch, values, count) / np.bincount(patch)
            for values in (columns + 0.5, rows + 0.5, picture.shades[rows, columns])
        )
        x, y = extent[:, :1] + steps[:, None] * [x, y]
    elif traces := _traces(drawing):
        main = max(traces, key=lambda own: (str(own.colour) == "trace", len(own.x)))
        x, y = np.array([main.x, main.y], float)
        height = np.nan_to_num(y, nan=-np.inf)
        if isinstance(main, Lines):
            in_view = np.sum(np.abs(_offsets(drawing, x, y, middle, spans)[0]) <= 0.5)
            around = 2 * int(_PEAK_REACH * in_view) + 3
            height[height < ndimage.maximum_filter(height, around)] = -np.inf
    else:
        return None
    free = np.abs(_offsets(drawing, x, y, middle, spans)).max(axis=0) <= 0.5
    for place in marked:
        free &= np.hypot(*_offsets(drawing, x, y, place, spans)) > _PEAK_REACH / 10
    rows = np.flatnonzero(free & np.isfinite(height))
    return (x[best := rows[height[rows].argmax()]], y[best]) if len(rows) else None


def marker_layers(drawing: Drawing, places: Sequence[Place]) -> Iterator[Layer]:
    colour = "#ffffff" if drawing.picture else "text"
    for number, (x, y) in enumerate(places, 1):
        yield Dots([x], [y], colour, symbol="d", size=5, hollow=True)
        yield Words(x, y, colour, text=f"M{number}", side=(1, 1))


def reading(drawing: Drawing, place: Place, view: View, origin: Place | None = None) -> str:
    """A place's values, as finely as the view shows them; or how they differ from the origin's."""
    scales, values = [drawing.x, drawing.y], np.array([*place, _level(drawing, place)])
    curved = drawing.polar or drawing.x.log
    spans = [*np.ptp([drawing.x.view, drawing.y.view] if curved else view, axis=1)]
    if picture := drawing.picture:
        scales, spans = [*scales, picture.scale], [*spans, 10 * np.ptp(picture.levels)]
    if origin is not None:
        values -= [*origin, _level(drawing, origin)]
    parts = []
    for scale, value, span in zip(scales, values, spans, strict=False):
        decimals = 0 if scale.whole else int(np.clip(3 - np.floor(np.log10(span)), 0, 9))
        unit = scale.unit if scale.unit in "°" else f" {scale.unit}"
        if scale.labels:
            parts.append(dict(scale.labels).get(round(value), "") if origin is None else "")
        elif np.isfinite(value):
            parts.append(f"{value:{'z' if origin is None else '+z'}.{decimals}f}{unit}")
    return "  ".join(parts)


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


def with_held(drawing: Drawing, held: Sequence[Drawing]) -> Drawing:
    """Behind it, each of those that have its axes, in one colour and named by its title."""
    x, y, layers = drawing.x, drawing.y, list[Layer]()
    for number, own in enumerate(held):
        alike = (own.x.heading, own.y.heading, own.polar) == (x.heading, y.heading, drawing.polar)
        if alike and (traces := _traces(own)):
            layers += [replace(trace, colour=2 + number, keys=(), label="") for trace in traces]
            layers[-1] = replace(layers[-1], label=own.title)
            x = x.over(min(x.view[0], own.x.view[0]), max(x.view[1], own.x.view[1]))
            y = y.over(min(y.view[0], own.y.view[0]), max(y.view[1], own.y.view[1]))
    return replace(drawing, x=x, y=y, layers=[*layers, *drawing.layers]) if layers else drawing


def as_table(drawing: Drawing, name: str) -> Table:
    """Every point of every trace, with its label or its number."""
    rows = [
        (trace.label or str(number), float(x), float(y))
        for number, trace in enumerate(_traces(drawing), 1)
        for x, y in zip(trace.x, trace.y, strict=True)
        if np.isfinite(x + y)
    ]
    return Table(name, drawing.title, ["Trace", drawing.x.heading, drawing.y.heading], rows)
