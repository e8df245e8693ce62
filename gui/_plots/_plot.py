"""The one plot: it shows a `Drawing`, with a read-out, zoom, picking, markers and held traces."""

import html
import operator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QContextMenuEvent, QMouseEvent
from PySide6.QtWidgets import QMenu, QSizePolicy, QToolButton

from chansounder.gui import _widgets as w
from chansounder.gui._plots import _tools as tools
from chansounder.gui._plots._export import export_table, print_menu
from chansounder.gui._plots._layers import Items, legend
from chansounder.gui._services import UiServices
from chansounder.gui._theme import blend, current_theme
from chansounder.processing.analysis import COLOUR_MAP, Drawing, Key, Scale, Span
from chansounder.processing.reports import Figure

_SIDES = ("bottom", "left")
# A colour bar needs room too.
_LEAST_WIDTH, _LEAST_PICTURE_WIDTH = 150, 250
_PICK_PIXELS = 10


class _Axis(pg.AxisItem):
    """Divided as the report's are."""

    shown = Scale("")

    def tickValues(self, lowest: float, highest: float, pixels: float) -> list[tuple[int, list]]:
        letters = max((len(text) for _, text in self.shown.labels), default=0)
        across = 4.5 + 0.9 * min(letters, 24)
        room = self.label.font().pointSizeF() * (across if self.orientation == "bottom" else 2.8)
        self._ticks = dict(self.shown.ticks((lowest, highest), max(pixels / room, 1)))
        return [(1, list(self._ticks))]

    def tickStrings(self, values: list[float], *_: object) -> list[str]:
        return [self._ticks[value][:24] for value in values]

    def boundingRect(self) -> QRectF:
        """With room for the labels at its ends, which pyqtgraph drops when there is a grid."""
        x, y = (20, 0) if self.orientation == "bottom" else (0, 10)
        return super().boundingRect().adjusted(-x, -y, x, y)


class _Canvas(pg.PlotWidget):
    def __init__(self, plot: "Plot") -> None:
        super().__init__(enableMenu=False, axisItems={side: _Axis(side) for side in _SIDES})
        self._plot = plot

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._plot.reset_view()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        if self._plot.drawing:
            self._plot.menu.popup(event.globalPos())


class Plot(w.Card):
    picked = Signal(object)
    """With a `Key`."""

    def __init__(self, ui: UiServices, name: str) -> None:
        super().__init__()
        self.setMinimumSize(_LEAST_WIDTH, 100)
        self._ui, self.name = ui, name
        self.source = ""
        """Where the drawing comes from. It names a held trace."""
        self.drawing: Drawing | None = None
        self.markers: list[tools.Marker] = []
        self._held: list[Drawing] = []
        self._chosen: tuple[Key, ...] = ()
        self._home: tuple[Span, Span] | None = None
        self._zoomed = self._crowded = False
        self.title, self.readout = w.Line(name, "heading"), w.label("", "muted")
        self.caption, self.readings, self.canvas = w.note("small"), w.note(), _Canvas(self)
        self.readings.setStyleSheet("font-size: 8pt")
        self.caption.setTextFormat(Qt.TextFormat.RichText)
        self.canvas.setMinimumSize(100, 60)
        # Or a plot with a legend would take its neighbour's height.
        self.canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.menu, self._tools = self._make_menu(), QToolButton(autoRaise=True)
        self._tools.setText("⋯")
        self._tools.setToolTip("Markers, held traces and saving. Shift and a click set a marker.")
        self._tools.clicked.connect(lambda: self.menu.popup(self.cursor().pos()))
        heading = w.row(self.title, self.readout, self._tools)
        top = w.column(heading, self.caption, self.readings, spacing=0)
        top.setContentsMargins(6, 0, 2, 0)
        self.setLayout(w.column(top, (self.canvas, 1), margin=2, spacing=0))
        self.item = self.canvas.getPlotItem()
        self.box = self.item.getViewBox()
        self.item.hideButtons()
        self.box.disableAutoRange()
        for axis in map(self.item.getAxis, _SIDES):
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, tickLength=4, tickAlpha=255)
            axis.setZValue(-1000)  # Its grid goes under the data.
        self.layers, self.marks = Items(self.item, 1), Items(self.item, 1000)
        self.box.sigRangeChangedManually.connect(lambda: setattr(self, "_zoomed", True))
        self.box.sigRangeChanged.connect(lambda: self._fill() if self._crowded else None)
        self.canvas.scene().sigMouseMoved.connect(self._read_out)
        self.canvas.scene().sigMouseClicked.connect(self._click)
        self.recolour()

    def display(self, drawing: Drawing | None) -> None:
        """A view that the user has zoomed to stays, as do markers, while the axes are the same."""
        renamed = tools.axes_of(drawing) != tools.axes_of(self.drawing)
        self.drawing = drawing
        self.title.setText(drawing.title if drawing else self.name)
        if drawing and renamed:
            self._home, self._zoomed, self.markers = None, False, []
            self._lay_out(drawing)
        (self.recolour if renamed else self._draw)()

    def offer(self, drawing: Drawing | None) -> None:
        """As `display`, but without a drawing the plot takes no room."""
        self.display(drawing)
        self.setVisible(drawing is not None)

    def choose(self, *keys: Key) -> None:
        """They stay chosen in later drawings."""
        self._chosen = keys
        self._mark()

    def reset_view(self) -> None:
        self._zoomed = False
        if self._home is not None:
            self.box.setRange(xRange=self._home[0], yRange=self._home[1], padding=0)

    def recolour(self) -> None:
        theme, drawing = current_theme(), self.drawing
        self.canvas.setBackground(theme.panel)
        self.item.setVisible(drawing is not None)
        self._tools.setVisible(drawing is not None)
        if drawing is not None and not drawing.polar:
            named = dict(zip(map(self.item.getAxis, _SIDES), (drawing.x, drawing.y), strict=True))
            named |= {self._bar.axis: drawing.bar} if drawing.bar else {}
            for axis, scale in named.items():
                axis.setPen(theme.border)
                axis.setTickPen(blend(theme.border, theme.panel, 0.55))
                axis.setTextPen(theme.muted)
                axis.setLabel(html.escape(scale.heading), color=theme.muted)
        self._draw()

    def _figure(self) -> Figure:
        """As it is shown: zoomed, and with its markers and held traces."""
        drawing = self._with_held()
        if self._zoomed and not drawing.polar:
            corners = np.transpose(self.box.viewRange())
            x, y = np.transpose([tools.value_at(drawing, *corner) for corner in corners])
            drawing = replace(drawing, x=drawing.x.over(*x), y=drawing.y.over(*y))
        layers = [*drawing.layers, *tools.marker_layers(drawing, self._followed())]
        return Figure(self.name.lower(), "", [replace(drawing, layers=layers)])

    def leaveEvent(self, event: QEvent) -> None:
        self.readout.clear()

    def _make_menu(self) -> QMenu:
        menu = QMenu(self)
        menu.addAction("Mark the next peak", self._mark_peak)
        hold = menu.addAction("Hold this trace", self._hold)
        menu.addAction("Clear markers and held traces", self._clear)
        menu.addAction("Reset view", self.reset_view)
        menu.addSeparator()
        menu.addMenu(print_menu(self._ui, menu, self._figure))
        save = menu.addAction("Save the data…", self._export_data)

        def enable() -> None:
            for action in (hold, save):
                action.setEnabled(bool(self.drawing and tools.traces(self.drawing)))

        menu.aboutToShow.connect(enable)
        return menu

    def _with_held(self) -> Drawing:
        assert self.drawing is not None
        return tools.with_held(self.drawing, self._held, self.source)

    def _followed(self) -> list[tools.Marker]:
        drawing, view = self._with_held(), self.box.viewRange()
        return [tools.followed(drawing, marker, view) for marker in self.markers]

    def _mark_peak(self) -> None:
        assert self.drawing is not None
        marked = [marker.place for marker in self._followed()]
        if peak := tools.next_peak(self.drawing, self.box.viewRange(), marked):
            self.markers.append(peak)
            self._mark()

    def _hold(self) -> None:
        assert self.drawing is not None
        title = self.source or "Held"
        if not self.source or any(own.title == title for own in self._held):
            title += f" ({len(self._held) + 1})"
        self._held.append(replace(self.drawing, title=title))
        self._draw()

    def _clear(self) -> None:
        self.markers, self._held = [], []
        self._draw()

    def _export_data(self) -> None:
        export_table(self._ui, tools.as_table(self._with_held(), self.name.lower()))

    @cached_property
    def _image(self) -> Any:
        table = np.zeros((256, 4), np.uint8)
        table[1:] = pg.colormap.get(COLOUR_MAP).getLookupTable(nPts=255, alpha=True)
        self.item.addItem(image := pg.ImageItem(axisOrder="row-major", lut=table))
        image.setZValue(-1)
        return image

    @cached_property
    def _bar(self) -> Any:
        bar = pg.ColorBarItem((0, 1), width=12, colorMap=COLOUR_MAP, interactive=False)
        bar.axis.setStyle(maxTickLevel=0, hideOverlappingLabels=False)
        bar.axis.setTickDensity(1.6)
        bar.axis.setWidth(self.fontMetrics().horizontalAdvance("-100") + 26)
        bar.hideAxis("left")
        self.item.layout.addItem(bar, 2, 5)
        return bar

    def _lay_out(self, drawing: Drawing) -> None:
        has_picture, has_axes = drawing.picture is not None, not drawing.polar
        has_bar = drawing.bar is not None
        for side, scale in zip(_SIDES, (drawing.x, drawing.y), strict=True):
            self.item.showAxis(side, has_axes)
            self.item.getAxis(side).shown = scale
        texts = ["-100" if drawing.to_scale else "-1000", *(t[:24] for _, t in drawing.y.labels)]
        widest = max(map(self.fontMetrics().horizontalAdvance, texts))
        self.item.getAxis("left").setWidth(widest + 24)
        has_grid = not (has_picture or drawing.to_scale)
        self.item.showGrid(x=has_grid, y=has_grid, alpha=1.0)
        self.box.setAspectLocked(drawing.to_scale)
        self.item.layout.setContentsMargins(2, 8, 16 if has_axes and not has_bar else 4, 3)
        self.item.layout.setColumnFixedWidth(4, 8 if has_bar else 0)
        self.setMinimumWidth(_LEAST_PICTURE_WIDTH if has_bar else _LEAST_WIDTH)
        if has_bar or "_bar" in vars(self):
            self._bar.setVisible(has_bar)
            self._image.setVisible(has_picture)

    def _fit(self, drawing: Drawing) -> None:
        """A level's axis moves only when the data has left it, or shrunk to under half."""
        x, y = drawing.views
        if self._home is not None and drawing.y.unit in ("dB", "ps"):
            low, high = self._home[1]
            if low <= y[0] and y[1] <= high and 2 * (y[1] - y[0]) > high - low:
                y = low, high
        if self._home != (x, y):
            self._home = x, y
            if not self._zoomed:
                self.reset_view()

    def _draw(self) -> None:
        if drawing := self.drawing and self._with_held():
            self._fit(drawing)
        self._fill()
        words = [html.escape(drawing.caption), legend(drawing.layers)] if drawing else []
        w.say(self.caption, " ".join(words).strip())
        if drawing and (picture := drawing.picture):
            (left, right), (bottom, top) = picture.columns, picture.rows
            self._image.setImage(picture.shades, autoLevels=False, levels=None)
            self._image.setRect(QRectF(left, bottom, right - left, top - bottom))
        if drawing and (bar := drawing.bar) and tuple(self._bar.levels()) != bar.view:
            self._bar.setLevels(bar.view)
        self._mark()

    def _fill(self) -> None:
        drawing, view = self.drawing and self._with_held(), self.box.viewRange()
        shown = [tools.uncrowded(drawing, own, view) for own in drawing.layers] if drawing else []
        self.layers.fill(drawing, [*drawing.web, *shown] if drawing else ())
        self._crowded = drawing is not None and any(map(operator.is_not, shown, drawing.layers))

    def _mark(self) -> None:
        drawing, view, marks, lines = self.drawing, self.box.viewRange(), [], []
        if drawing is not None:
            markers = self._followed()
            marks = [
                *tools.picked_marks(drawing, self._chosen),
                *tools.marker_layers(drawing, markers),
            ]
            for number, (place, trace) in enumerate(markers, 1):
                lines.append(f"M{number}  {tools.reading(drawing, place, view)}")
                if trace and trace.label:
                    lines[-1] += f"  ({trace.label})"
                if number > 1:
                    lines[-1] += f"   Δ {tools.reading(drawing, place, view, markers[0].place)}"
        self.marks.fill(drawing, marks)
        w.say(self.readings, "\n".join(lines))

    def _place_at(self, point: QPointF) -> tools.Place | None:
        if self.drawing is None or not self.box.sceneBoundingRect().contains(point):
            return None
        return tools.value_at(self.drawing, *self.box.mapSceneToView(point).toTuple())

    def _click(self, event: Any) -> None:
        place = self._place_at(event.scenePos())
        if not (self.drawing and place and event.button() == Qt.MouseButton.LeftButton):
            return
        reach = _PICK_PIXELS * np.array(self.box.viewPixelSize())
        if event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self.markers.append(tools.marker_at(self._with_held(), place, self.box.viewRange()))
            self._mark()
        elif (key := tools.key_at(self.drawing, place, tuple(reach))) is not None:
            self.picked.emit(key)

    def _read_out(self, point: QPointF) -> None:
        drawing, place, view = self.drawing, self._place_at(point), self.box.viewRange()
        self.readout.setText(tools.reading(drawing, place, view) if drawing and place else "")
