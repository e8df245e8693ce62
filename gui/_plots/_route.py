"""The floor plan, and one scan's paths on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PySide6.QtCore import Signal

from chansounder import Position
from chansounder.gui._plots._plot import Plot, dashed, padded_span
from chansounder.gui._plots._spectrum import brush, cluster_colours, marker_sizes, pen
from chansounder.gui._services import UiServices
from chansounder.gui._theme import blend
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
        self._walls = self.add(pg.PlotCurveItem(), lambda theme: pg.mkPen(theme.muted, width=2))
        self._direct = self.add(pg.PlotCurveItem(antialias=True), lambda theme: dashed(theme.muted))
        self._chosen = self.add(pg.ScatterPlotItem(size=17, brush=None), lambda t: pen(t.text, 1.5))
        self.ends = {
            "tx_m": self.add(pg.ScatterPlotItem(symbol="t1", size=10, pen=None), brush="warning"),
            "rx_m": self.add(pg.ScatterPlotItem(symbol="o", size=8, pen=None), brush="accent"),
        }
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

    def _pick(self, _: Any, points: Any) -> None:
        # The end that stays put belongs to every position, and so names none.
        if len({(point.pos().x(), point.pos().y()) for point in points}) == len(points):
            self.picked.emit(points[0].data())


class BouncePlan(FloorPlan):
    """Each path that one bounce explains, with that bounce as a diamond."""

    path_picked = Signal(int)

    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Paths in the room")
        self._rays, self._ray = pg.PlotCurveItem(antialias=True), pg.PlotCurveItem(antialias=True)
        self.add(self._rays, lambda theme: blend(theme.muted, theme.panel, 0.45), level=-2)
        self.add(self._ray, lambda theme: pen(theme.trace, 2), level=-1)
        self.bounces = self.add(pg.ScatterPlotItem(symbol="d", pen=None), level=1)
        self._corners = np.empty((0, 3), complex)
        self.bounces.sigClicked.connect(lambda _, points: self.path_picked.emit(points[0].data()))

    def display_paths(self, result: ScanResult | None) -> None:
        self._corners = np.empty((0, 3), complex)
        self.bounces.clear()
        self.set_caption("No paths yet" if result is None else "")
        if result is not None and len(result.paths):
            self._mark(result)
        self.tabulate(*self.bounces.getData())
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
        brushes = [*map(brush, cluster_colours(paths[rows]))]
        sizes, places = marker_sizes(paths)[rows] + 2, (points[rows].real, points[rows].imag)
        self.bounces.setData(*places, size=sizes, brush=brushes, data=rows.tolist())
        self.set_caption(
            f"◆ Where one bounce gives a path's delay and direction: {len(rows)} of {len(paths)} "
            "paths. One that bounced twice falls elsewhere."
        )

    def _draw_rays(self, item: Any, corners: NDArray[Any]) -> None:
        joined = np.tile([True, True, False], len(corners))
        item.setData(corners.real.ravel(), corners.imag.ravel(), connect=joined)
