"""A drawing's layers as pyqtgraph's items, and its legend as text."""

import html
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QPainterPath, QPolygonF
from PySide6.QtWidgets import QGraphicsPathItem

from chansounder.gui._theme import current_theme
from chansounder.processing.analysis import (
    COLOUR_MAP,
    Areas,
    Dots,
    Drawing,
    Layer,
    Lines,
    Scale,
    Words,
    pieces,
)

# Bright enough to stand out on the dark end of viridis, and unlike any of its colours.
_GROUPS = (
    "#4fa8f0", "#ff6b4a", "#2ec4a5", "#f48fd0", "#ffb000", "#b39dff",
    "#8bd346", "#e0457b", "#c9a27a", "#6f8cff", "#5fd4e8", "#d9c94a",
)  # fmt: skip
_DASHES = {"-": None, "--": (5, 4), ":": (1, 3)}
_SYMBOLS = {"^": "t1", "v": "t"}
_GLYPHS = {"o": "●", "^": "▲", "v": "▼", "s": "■", "d": "◆"}
_GLYPHS |= {"-": "━━", "--": "━&nbsp;━", ":": "•••"}
# Smooth or wide lines are too slow for more, such as a live trace's.
_MOST_SMOOTH_POINTS = 500
# Shared, since a scatter plot renders one symbol for each distinct pen and brush.
_pen, _brush = cache(pg.mkPen), cache(pg.mkBrush)
_ITEMS = {
    Lines: pg.PlotCurveItem,
    Dots: pg.ScatterPlotItem,
    Areas: QGraphicsPathItem,
    Words: pg.TextItem,
}


def colour_of(colour: str | int) -> str:
    if isinstance(colour, str):
        return _GROUPS[1] if colour == "fit" else current_theme().colour(colour)
    return "#9aa3b0" if colour < 0 else _GROUPS[colour % len(_GROUPS)]


def _shades(values: Any, bar: Scale) -> list[str]:
    table = pg.colormap.get(COLOUR_MAP).getLookupTable(nPts=64, alpha=False)
    rows = np.interp(values, bar.view, (0, len(table) - 1)).round().astype(int)
    return [f"#{colour.tobytes().hex()}" for colour in table[rows]]


def legend(layers: Iterable[Layer]) -> str:
    """As rich text."""
    entries = []
    for name, layer in {layer.label: layer for layer in layers if layer.label}.items():
        glyph = _GLYPHS[getattr(layer, "style", None) or getattr(layer, "symbol", "s")]
        glyph = "○" if isinstance(layer, Dots) and layer.hollow else glyph
        words = html.escape(name).replace(" ", "&nbsp;")
        entries.append(
            f'<span style="color: {colour_of(layer.colour)}">{glyph}</span>&nbsp;{words}'
        )
    return " &nbsp;".join(entries)


class Items(dict[object, Any]):
    """They are made once and reused: one left to the garbage collector could be destroyed on a
    worker's thread, which Qt does not survive."""

    def __init__(self, plot: pg.PlotItem, height: int) -> None:
        self._plot, self._height = plot, height

    def fill(self, drawing: Drawing | None, layers: Iterable[Layer]) -> None:
        for item in self.values():
            item.hide()
        used = Counter[type]()
        for level, layer in enumerate(layers, self._height):
            if drawing is None or not layer.opacity:
                continue
            used[kind := type(layer)] += 1
            if (item := self.get((kind, used[kind]))) is None:
                item = self[kind, used[kind]] = _ITEMS[kind]()
                self._plot.addItem(item)
            _set(item, layer, *drawing.flat(layer.x, layer.y))
            item.setZValue(level)
            item.setOpacity(layer.opacity)
            item.show()


def _set(item: Any, layer: Layer, x: Any, y: Any) -> None:
    bar = layer.bar if isinstance(layer, Dots) else None
    colours = _shades(layer.colour, bar) if bar else [*map(colour_of, np.ravel(layer.colour))]
    match layer:
        case Lines():
            smooth = len(x) <= _MOST_SMOOTH_POINTS
            width = max(1.2 * layer.width, 1) if smooth else 1
            pen = _pen(colours[0], width=width, dash=_DASHES[layer.style])
            item.setData(x, y, pen=pen, connect="finite", antialias=smooth)
        case Dots():
            known = np.isfinite(x + y)
            paints = [_pen(own, width=1.5) if layer.hollow else _brush(own) for own in colours]
            paint = np.array(paints)[known] if np.ndim(layer.colour) else paints[0]
            looks = {"pen": paint, "brush": None} if layer.hollow else {"brush": paint, "pen": None}
            if bar:  # One end of the colours is lost on either theme's ground.
                looks["pen"] = _pen(colour_of("muted"), width=0.5)
            pixels = np.broadcast_to(np.round(1.7 * np.array(layer.size) + 1.5), len(x))[known]
            symbol = _SYMBOLS.get(layer.symbol, layer.symbol)
            item.setData(x=x[known], y=y[known], size=pixels, symbol=symbol, **looks)
        case Words():
            item.setText(layer.text, colours[0])
            item.setAnchor((0.5 - layer.side[0] / 2, 0.5 + layer.side[1] / 2))
            item.setPos(float(x), float(y))
        case Areas():
            path = QPainterPath()
            path.setFillRule(Qt.FillRule.WindingFill)
            for across, up in pieces(layer):
                # All one way round, or two that overlap would leave a hole.
                way = 1 if across @ np.roll(up, 1) > up @ np.roll(across, 1) else -1
                path.addPolygon(QPolygonF(list(map(pg.Point, across[::way], up[::way]))))
            item.setPath(path)
            item.setPen(_pen(None))
            item.setBrush(_brush(colours[0]))
