"""Plots along the route: the floor plan, and the clusters' tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Signal

from chansounder import Position
from chansounder._internal import FloatArray, IntArray
from chansounder.gui._plots._pictures import Scale
from chansounder.gui._plots._plot import Plot, Quantity, dashed, padded_span
from chansounder.gui._plots._spectrum import brush, cluster_colours, marker_sizes
from chansounder.gui._services import UiServices
from chansounder.gui._theme import GROUP_COLOURS, Theme, blend, group_colour
from chansounder.processing.pipeline import ScanResult

_MOST_RAYS = 20


class FloorPlan(Plot):
    """Transmitters are triangles and receivers are circles. A line joins the chosen pair."""

    picked = Signal(str)

    def __init__(self, ui: UiServices, title: str = "Floor plan") -> None:
        super().__init__(ui, title, ("x", "m"), ("y", "m"))
        self.box.setAspectLocked(True)
        self.item.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("-10") + 22)
        self._positions: dict[str, Position] = {}
        self._outline, self._has_walls = np.empty(0, complex), False
        self._walls, self._direct = pg.PlotCurveItem(), pg.PlotCurveItem(antialias=True)
        self.ends = {
            "tx_m": pg.ScatterPlotItem(symbol="t1", size=10, pen=None),
            "rx_m": pg.ScatterPlotItem(symbol="o", size=8, pen=None),
        }
        self._chosen = pg.ScatterPlotItem(size=17, brush=None)
        for item in (self._walls, self._direct, self._chosen, *self.ends.values()):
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
        self.title.setText(f"{self.name}: {' ▲ Tx  ● Rx' if len(points) else 'no coordinates'}")
        self._outline, self._has_walls = points, bool(room_m)
        self.item.setVisible(bool(len(points)))
        self.fit(padded_span(points.real, 1), padded_span(points.imag, 1))
        self.highlight("")

    @property
    def has_places(self) -> bool:
        return bool(len(self._outline))

    def highlight(self, name: str) -> None:
        position = self._positions.get(name, Position(""))
        ends = np.array([end[:2] for end in (position.tx_m, position.rx_m) if end]).reshape(-1, 2)
        self._chosen.setData(x=ends[:, 0], y=ends[:, 1])
        self._direct.setData(ends[:, 0], ends[:, 1])

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self._walls.setPen(pg.mkPen(theme.muted, width=2))
        self._direct.setPen(dashed(theme.muted))
        self._chosen.setPen(pg.mkPen(theme.text, width=1.5))
        self.ends["tx_m"].setBrush(theme.warning)
        self.ends["rx_m"].setBrush(theme.accent)

    def _pick(self, _: Any, points: Any) -> None:
        # The end that stays put belongs to every position, and so names none.
        if len({(point.pos().x(), point.pos().y()) for point in points}) == len(points):
            self.picked.emit(points[0].data())


class BouncePlan(FloorPlan):
    """Each path that one bounce explains, with that bounce as a diamond."""

    path_picked = Signal(int)

    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Paths in the room")
        self._rays, self._ray = (pg.PlotCurveItem(antialias=True) for _ in range(2))
        self.bounces = pg.ScatterPlotItem(symbol="d", pen=None)
        self._corners = np.empty((0, 3), complex)
        for level, item in ((-2, self._rays), (-1, self._ray), (1, self.bounces)):
            item.setZValue(level)
            self.item.addItem(item)
        self.bounces.sigClicked.connect(lambda _, points: self.path_picked.emit(points[0].data()))

    def display_paths(self, result: ScanResult | None) -> None:
        self._corners = np.empty((0, 3), complex)
        self.bounces.clear()
        self.set_caption("No paths yet" if result is None else "")
        if result is not None and len(result.paths):
            self._mark(result)
        known = np.isfinite(self._corners).all(axis=1)
        if self._has_walls:
            # A point well beyond them stands for two bounces, and its ray was never taken.
            for part in (np.real, np.imag):
                low, high = padded_span(part(self._outline), 0)
                known &= (low <= part(self._corners[:, 1])) & (part(self._corners[:, 1]) <= high)
        self._draw_rays(self._rays, self._corners[known][:_MOST_RAYS])
        self._draw_rays(self._ray, self._corners[:0])
        points = np.append(self._outline, self._corners[known])
        self.fit(padded_span(points.real, 2), padded_span(points.imag, 2))

    def highlight_path(self, row: int) -> None:
        corners = self._corners[row : row + 1]
        self._draw_rays(self._ray, corners[np.isfinite(corners).all(axis=1)])

    def columns(self) -> dict[str, FloatArray]:
        return self.named_columns(*self.bounces.getData())

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self._rays.setPen(blend(theme.muted, theme.panel, 0.45))
        self._ray.setPen(theme.trace, width=2)

    def _mark(self, result: ScanResult) -> None:
        position, paths = result.position, result.paths
        if not (position.tx_m and position.rx_m):
            self.set_caption("Bounce points need the coordinates of both antennas.")
            return
        layout = result.aperture.layout
        if layout is not None and layout.ambiguity and np.isnan(result.bounce_points_m).all():
            self.set_caption(f"There are no bounce points. {layout.ambiguity}")
            return
        points = result.bounce_points_m[:, 0] + 1j * result.bounce_points_m[:, 1]
        tx, rx = (np.full(len(paths), complex(*end[:2])) for end in (position.tx_m, position.rx_m))
        self._corners, rows = np.column_stack([tx, points, rx]), np.flatnonzero(np.isfinite(points))
        colours = cluster_colours(paths)
        self.bounces.setData(
            x=points[rows].real,
            y=points[rows].imag,
            size=marker_sizes(paths)[rows] + 2,
            brush=[brush(colours[row]) for row in rows],
            data=rows.tolist(),
        )
        self.set_caption(
            f"◆ Where one bounce gives a path's delay and direction: {len(rows)} of {len(paths)} "
            "paths. One that bounced twice falls elsewhere."
        )

    def _draw_rays(self, item: Any, corners: NDArray[Any]) -> None:
        joined = np.tile([True, True, False], len(corners))
        item.setData(corners.real.ravel(), corners.imag.ravel(), connect=joined)


class TrackPlot(Plot):
    """Clusters along the route, joined and coloured by track."""

    def __init__(self, ui: UiServices, quantity: Quantity) -> None:
        super().__init__(ui, f"Tracks in {quantity[0].lower()}", ("Route", "m"), quantity)
        self._quantity = quantity
        self._tracks: NDArray[Any] = np.empty(0)
        self._lines = [pg.PlotCurveItem(pen=colour, antialias=True) for colour in GROUP_COLOURS]
        self.markers = pg.ScatterPlotItem(size=7, pen=None)
        self._here = pg.InfiniteLine()
        self.cursors.append(self._here)
        for item in (self._here, *self._lines, self.markers):
            self.item.addItem(item)
        self.show_grid()

    def display(
        self, along: Quantity, x: FloatArray, y: FloatArray, tracks: IntArray, angle: Scale | None
    ) -> None:
        """`y` lies on the `angle`'s scale; without one it is the quantity given at first."""
        order = np.lexsort((x, tracks))
        x, y, tracks = x[order], y[order], tracks[order]
        self._tracks = tracks
        quantity = angle.quantity if angle else self._quantity
        for colour, line in enumerate(self._lines):
            own = (tracks >= 0) & (tracks % len(self._lines) == colour) & np.isfinite(y)
            joined = np.diff(tracks[own], append=-1) == 0
            if angle:
                joined &= np.abs(np.diff(y[own], append=0)) < 180
            line.setData(x[own], y[own], connect=joined)
        self.markers.setData(x=x, y=y, brush=[brush(group_colour(n)) for n in tracks.tolist()])
        self.title.setText(f"Tracks in {quantity[0].lower()}")
        self.name_axes(along, quantity)
        self.fit(padded_span(x, 0.2), angle.view if angle else padded_span(y, 10))

    def highlight(self, x: float | None) -> None:
        self._here.setVisible(x is not None)
        self._here.setValue(x or 0)

    def columns(self) -> dict[str, FloatArray]:
        columns = self.named_columns(*self.markers.getData())
        return columns and {**columns, "Track": self._tracks}

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self._here.setPen(dashed(theme.muted))
