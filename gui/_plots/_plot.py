"""What all plots have: a title, axes with units, a cursor read-out, zoom, and export."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QContextMenuEvent, QMouseEvent, QPainter, QStaticText
from PySide6.QtWidgets import QMenu

from chansounder._internal import FloatArray
from chansounder.gui._plots._export import export_plot
from chansounder.gui._services import UiServices
from chansounder.gui._theme import LIGHT, Theme, blend, current_theme
from chansounder.gui._widgets import Card, Line, column, label, note, row, say
from chansounder.processing._internal import round_step

Span = tuple[float, float]
Quantity = tuple[str, str]
"""A name and its unit."""
Look = str | Callable[[Theme], Any] | None
"""The name of one of the theme's colours, or what gives a pen or a colour for a theme."""
DELAY, AZIMUTH, POWER = ("Delay", "ns"), ("Azimuth", "°"), ("Power", "dB")


class _Axis(pg.AxisItem):
    in_quadrants = counts = False

    def tickSpacing(self, lowest: float, highest: float, pixels: float) -> list[tuple[float, int]]:
        """Round steps whose labels have room; for an angle, whole quadrants."""
        span = abs(highest - lowest)
        if not (span and pixels):
            return []
        if self.in_quadrants and span > 200:
            return [(90 if pixels > 70 else 180, 0)]
        room = self.label.font().pointSizeF() * (5.5 if self.orientation == "bottom" else 2.5)
        step = round_step(span * min(2.5 * max(room / pixels, 0.08), 0.5))
        if self.in_quadrants and step > 10:
            return [(min(n for n in (30, 45, 90, 180) if n >= min(0.9 * step, 180)), 0)]
        return [(max(step, 1) if self.counts else step, 0)]

    def boundingRect(self) -> QRectF:
        """With room for the labels at its ends, which pyqtgraph drops when there is a grid."""
        x, y = (20, 0) if self.orientation == "bottom" else (0, 10)
        return super().boundingRect().adjusted(-x, -y, x, y)


class _Canvas(pg.PlotWidget):
    def __init__(self, plot: "Plot") -> None:
        super().__init__(enableMenu=False, axisItems={s: _Axis(s) for s in ("left", "bottom")})
        self._plot = plot

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._plot.reset_view()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self._plot.menu.popup(event.globalPos())


class Plot(Card):
    """Items are made once and reused: one left to the garbage collector could be destroyed on a
    worker's thread, which Qt does not survive."""

    def __init__(self, ui: UiServices, title: str, x: Quantity, y: Quantity) -> None:
        super().__init__()
        self.setMinimumSize(150, 100)
        self._ui, self.name = ui, title
        self.title, self.readout = Line(title, "heading"), label("", "muted")
        self.canvas = _Canvas(self)
        self.canvas.setMinimumSize(100, 60)
        self.item = self.canvas.getPlotItem()
        self.box = self.item.getViewBox()
        self._home: tuple[Span, Span] | None = None
        self._first_home: tuple[Span, Span] | None = None
        self._first_axes, self._zoomed = (x, y), False
        self.cursors: list[Any] = []
        """The items that mark what is chosen, which an export leaves out."""
        self.table: dict[str, Any] = {}
        """What is drawn, for export; empty where a table would make no sense."""
        self._looks: list[tuple[Callable[[Any], object], Look]] = []
        self._quantities = {"bottom": ("", ""), "left": ("", "")}
        heading = row(self.title, self.readout)
        heading.setContentsMargins(6, 2, 6, 0)
        self.caption = note("small")
        self.caption.setContentsMargins(4, 0, 4, 0)
        self.setLayout(column(heading, self.caption, (self.canvas, 1), margin=2, spacing=0))
        self.item.hideButtons()
        self.item.layout.setContentsMargins(2, 8, 16, 3)
        self.box.disableAutoRange()
        for side in self._quantities:
            axis = self.item.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, tickLength=4, tickAlpha=255)
            axis.setZValue(-1000)  # Its grid goes under the data.
        self.item.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("-1000") + 24)
        self.name_axes(x, y)
        self.box.sigRangeChangedManually.connect(self._note_zoom)
        self.canvas.scene().sigMouseMoved.connect(self._read_out)
        self.menu = QMenu(self)
        self.menu.addAction("Reset view", self.reset_view)
        self.menu.addAction("Export…", self.export)

    def add(self, item: Any, pen: Look = None, brush: Look = None, level: int = 0) -> Any:
        """Its pen and brush then follow the theme. Higher levels are drawn on top."""
        item.setZValue(level)
        self.item.addItem(item)
        set_pen = "setColor" if isinstance(item, pg.TextItem) else "setPen"
        looks = {set_pen: pen, "setBrush": brush}
        self._looks += [(getattr(item, name), look) for name, look in looks.items() if look]
        return item

    def name_axes(self, x: Quantity, y: Quantity) -> None:
        for side, quantity in (("bottom", x), ("left", y)):
            if self._quantities[side] != quantity:
                self._quantities[side] = quantity
                axis = self.item.getAxis(side)
                axis.in_quadrants, axis.counts = quantity[1] == "°", not quantity[1]
                axis.setLabel(_caption(quantity), color=current_theme().muted)

    def set_caption(self, text: str, *, rich: bool = False) -> None:
        self.caption.setTextFormat(Qt.TextFormat.RichText if rich else Qt.TextFormat.PlainText)
        say(self.caption, text)

    def show_grid(self) -> None:
        self.item.showGrid(x=True, y=True, alpha=1.0)

    def fit(self, x: Span, y: Span) -> None:
        """Set the usual view. One that the user has zoomed to stays until they reset it."""
        if self._home != (x, y):
            self._home, self._first_home = (x, y), self._first_home or (x, y)
            if not self._zoomed:
                self.reset_view()

    def fit_steadily(self, x: Span, y: Span) -> None:
        """As `fit`, but the y axis moves only when the data has left it or shrunk to under half."""
        if self._home is not None:
            low, high = self._home[1]
            if low <= y[0] and y[1] <= high and 2 * (y[1] - y[0]) > high - low:
                y = (low, high)
        self.fit(x, y)

    def reset_view(self) -> None:
        self._zoomed = False
        if self._home is not None:
            self.box.setRange(xRange=self._home[0], yRange=self._home[1], padding=0)

    def forget_view(self) -> None:
        """Go back to the axes of the empty plot."""
        self.name_axes(*self._first_axes)
        self._home = self._first_home
        self.reset_view()

    def describe(self, x: float, y: float) -> str:
        """The read-out for a cursor at these coordinates."""
        spans = np.ptp(self.box.viewRange(), axis=1)
        units = [unit for _, unit in self._quantities.values()]
        return "   ".join(map(_reading, (x, y), spans, units))

    def tabulate(self, *coordinates: Any, **more: Any) -> None:
        """Set `table`. The coordinates are named after the axes."""
        named = dict(zip(map(_caption, self._quantities.values()), coordinates, strict=False))
        self.table = named | more if len(coordinates[0]) else {}

    def export(self) -> None:
        filters = "PNG picture (*.png);;PDF drawing (*.pdf)"
        filters += ";;The data as a table (*.csv)" if self.table else ""
        save = partial(export_plot, self._ui, self, self._print, self.table)
        name = self.name.lower().replace(" ", "-")
        self._ui.choose_new_file("Export the plot", filters, name, save)

    def _print(self, painter: QPainter) -> None:
        """Light in any theme, and without the marks of what is chosen."""
        # On the screen, markers are stamped from a bitmap.
        items = [item for item in self.canvas.scene().items() if hasattr(item, "setExportMode")]
        cursors = [item for item in self.cursors if item.isVisible()]
        self.recolour(LIGHT)
        for item in cursors:
            item.hide()
        for item in items:
            item.setExportMode(True, {"antialias": True})
        try:
            painter.fillRect(self.rect(), QColor(LIGHT.panel))
            self.canvas.render(painter, QRectF(self.canvas.geometry()), self.canvas.rect())
            for words, colour in ((self.title, LIGHT.text), (self.caption, LIGHT.muted)):
                if not words.isHidden():
                    text = QStaticText(words.text())
                    text.setTextFormat(words.textFormat())
                    text.setTextWidth(words.width() if words.wordWrap() else -1)
                    painter.setFont(words.font())
                    painter.setPen(QColor(colour))
                    painter.drawStaticText(words.pos() + words.contentsRect().topLeft(), text)
        finally:
            for item in items:
                item.setExportMode(False)
            for item in cursors:
                item.show()
            self.recolour(current_theme())

    def recolour(self, theme: Theme) -> None:
        self.canvas.setBackground(theme.panel)
        for apply, look in self._looks:
            apply(look(theme) if callable(look) else getattr(theme, str(look)))
        for side, quantity in self._quantities.items():
            axis = self.item.getAxis(side)
            axis.setPen(theme.border)
            axis.setTickPen(blend(theme.border, theme.panel, 0.55))
            axis.setTextPen(theme.muted)
            if axis.isVisible():
                axis.setLabel(_caption(quantity), color=theme.muted)

    def leaveEvent(self, event: QEvent) -> None:
        self.readout.clear()

    def _note_zoom(self) -> None:
        self._zoomed = True

    def _read_out(self, place: QPointF) -> None:
        point = self.box.mapSceneToView(place)
        inside = self.box.sceneBoundingRect().contains(place)
        self.readout.setText(self.describe(point.x(), point.y()) if inside else "")


def dashed(colour: str) -> Any:
    return pg.mkPen(colour, style=Qt.PenStyle.DashLine)


def rounded_span(values: FloatArray, step: float) -> Span:
    """The multiples of `step` on either side of the finite values."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0, step
    return float(finite.min() // step * step), float((finite.max() // step + 1) * step)


def padded_span(values: FloatArray, least: float) -> Span:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0, least
    margin = max(0.08 * float(np.ptp(finite)), least / 2)
    return float(finite.min()) - margin, float(finite.max()) + margin


def _caption(quantity: Quantity) -> str:
    name, unit = quantity
    return f"{name} ({unit})" if unit else name


def _reading(value: float, span: float, unit: str) -> str:
    decimals = int(np.clip(3 - np.floor(np.log10(span or 1)), 0, 9)) if unit else 0
    return f"{value:.{decimals}f}{'' if unit in '°' else ' '}{unit}"
