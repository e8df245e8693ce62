"""Plots along the route: the floor plan, and the clusters' tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Signal

from chansounder import Position
from chansounder._arrays import FloatArray, IntArray
from chansounder.gui._desk import Desk
from chansounder.gui._plots._plot import Plot, Quantity, dashed, padded_span
from chansounder.gui._plots._spectrum import brush
from chansounder.gui._theme import GROUP_COLOURS, Theme, group_colour


class FloorPlan(Plot):
    """Transmitters are triangles and receivers are circles. A line joins the chosen pair."""

    picked = Signal(str)

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "Floor plan", ("x", "m"), ("y", "m"))
        self.box.setAspectLocked(True)
        self.item.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("-10") + 22)
        self._positions: dict[str, Position] = {}
        self._walls, self._link = pg.PlotCurveItem(), pg.PlotCurveItem(antialias=True)
        self.ends = {
            "tx_m": pg.ScatterPlotItem(symbol="t1", size=10, pen=None),
            "rx_m": pg.ScatterPlotItem(symbol="o", size=8, pen=None),
        }
        self._chosen = pg.ScatterPlotItem(size=17, brush=None)
        for item in (self._walls, self._link, self._chosen, *self.ends.values()):
            self.item.addItem(item)
        for markers in self.ends.values():
            markers.sigClicked.connect(self._pick)

    def display(self, positions: Sequence[Position], room_m: Sequence[float] | None) -> None:
        self._positions = {position.name: position for position in positions}
        width, depth = room_m[:2] if room_m else (np.nan, np.nan)
        walls = np.array([0, width, width + 1j * depth, 1j * depth, 0] if room_m else [], complex)
        self._walls.setData(walls.real, walls.imag)
        everything = [walls]
        for end, markers in self.ends.items():
            known = [position for position in positions if getattr(position, end)]
            places = np.array([complex(*getattr(position, end)[:2]) for position in known], complex)
            markers.setData(x=places.real, y=places.imag, data=[p.name for p in known])
            everything.append(places)
        points = np.concatenate(everything)
        self.title.setText(
            "Floor plan:  ▲ Tx  ● Rx" if len(points) else "Floor plan: no coordinates"
        )
        self.item.setVisible(bool(len(points)))
        self.fit(padded_span(points.real, 1), padded_span(points.imag, 1))
        self.highlight("")

    def highlight(self, name: str) -> None:
        position = self._positions.get(name, Position(""))
        ends = np.array([end[:2] for end in (position.tx_m, position.rx_m) if end]).reshape(-1, 2)
        self._chosen.setData(x=ends[:, 0], y=ends[:, 1])
        self._link.setData(ends[:, 0], ends[:, 1])

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self._walls.setPen(pg.mkPen(theme.muted, width=2))
        self._link.setPen(dashed(theme.muted))
        self._chosen.setPen(pg.mkPen(theme.text, width=1.5))
        self.ends["tx_m"].setBrush(theme.warning)
        self.ends["rx_m"].setBrush(theme.accent)

    def _pick(self, _: Any, points: Any) -> None:
        # The end that stays put belongs to every position, and so names none.
        if len({(point.pos().x(), point.pos().y()) for point in points}) == len(points):
            self.picked.emit(points[0].data())


class TrackPlot(Plot):
    """Clusters along the route, joined and coloured by track."""

    def __init__(self, desk: Desk, quantity: Quantity) -> None:
        super().__init__(desk, f"Tracks in {quantity[0].lower()}", ("Route", "m"), quantity)
        self._quantity = quantity
        self._tracks: NDArray[Any] = np.empty(0)
        self._lines = [pg.PlotCurveItem(pen=colour, antialias=True) for colour in GROUP_COLOURS]
        self.markers = pg.ScatterPlotItem(size=7, pen=None)
        self._here = pg.InfiniteLine()
        for item in (self._here, *self._lines, self.markers):
            self.item.addItem(item)
        self.show_grid()

    def display(self, along: Quantity, x: FloatArray, y: FloatArray, tracks: IntArray) -> None:
        order = np.lexsort((x, tracks))
        x, y, tracks = x[order], y[order], tracks[order]
        self._tracks = tracks
        circular = self._quantity[1] == "°"
        for colour, line in enumerate(self._lines):
            own = (tracks >= 0) & (tracks % len(self._lines) == colour) & np.isfinite(y)
            joined = np.diff(tracks[own], append=-1) == 0
            if circular:
                joined &= np.abs(np.diff(y[own], append=0)) < 180
            line.setData(x[own], y[own], connect=joined)
        self.markers.setData(x=x, y=y, brush=[brush(group_colour(n)) for n in tracks.tolist()])
        self.name_axes(along, self._quantity)
        self.fit(padded_span(x, 0.2), (-15, 375) if circular else padded_span(y, 10))

    def highlight(self, x: float | None) -> None:
        self._here.setVisible(x is not None)
        self._here.setValue(x or 0)

    def columns(self) -> dict[str, FloatArray]:
        columns = self.named_columns(*self.markers.getData())
        return columns and {**columns, "Track": self._tracks}

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self._here.setPen(dashed(theme.muted))
