"""Plots of a figure for each position, with its fit, and of the power budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Signal
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from chansounder._internal import FloatArray
from chansounder.gui._plots._curves import NOTHING
from chansounder.gui._plots._plot import Plot, dashed, padded_span
from chansounder.gui._plots._shapes import Along, Series
from chansounder.gui._services import UiServices
from chansounder.gui._theme import Theme

# By the fields of `PowerBudget`. The colours tell apart in either theme.
_PARTS = {
    "paths": ("Paths", "#3b82d9"),
    "dense": ("Dense", "#4cc38a"),
    "static": ("Leakage", "#f0a840"),
    "noise": ("Noise", "#97a1af"),
    "unexplained": ("Unexplained", "#e0457b"),
}


def budget_legend(shares: Mapping[str, float] | None = None) -> str:
    """As rich text."""
    items = (
        f'<span style="color: {colour}">■</span>&nbsp;{name}'
        + (f"&nbsp;{shares[part]:.1%}" if shares else "")
        for part, (name, colour) in _PARTS.items()
    )
    return " &nbsp;".join(items)


class BudgetBar(QWidget):
    """One scan's power budget."""

    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(12)
        self.shares: Mapping[str, float] = {}

    def display(self, shares: Mapping[str, float]) -> None:
        self.shares = shares
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        left = 0.0
        with QPainter(self) as painter:
            for part, (_, colour) in _PARTS.items():
                width = self.shares.get(part, 0) * self.width()
                painter.fillRect(QRectF(left, 0, width, self.height()), QColor(colour))
                left += width


class BudgetPlot(Plot):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Power budget", ("Position", ""), ("Share", "%"))
        self.set_caption(budget_legend(), rich=True)
        self._columns: dict[str, FloatArray] = {}
        self._bars = {
            part: pg.BarGraphItem(x=[0], height=[0], width=1, brush=colour, pen=pg.mkPen(None))
            for part, (_, colour) in _PARTS.items()
        }
        for bars in self._bars.values():
            self.item.addItem(bars)

    def display(self, along: Along, shares: Mapping[str, FloatArray]) -> None:
        x = np.array(list(along.places.values()), float)
        steps = np.diff(np.unique(x))
        width, base = 0.8 * (steps.min() if len(steps) else 1), np.zeros(len(x))
        self.name_axes(along.axis, ("Share", "%"))
        self._columns = dict([next(iter(self.named_columns(x, x).items()))])
        for part, bars in self._bars.items():
            percent = self._columns[f"{_PARTS[part][0]} (%)"] = 100 * shares[part]
            bars.setOpts(x=x, y0=base, height=percent, width=width)
            base = base + percent
        self.fit((x.min() - width, x.max() + width), (0, 100))

    def columns(self) -> dict[str, FloatArray]:
        return self._columns


class SeriesPlot(Plot):
    """Dots are the whole channel, rings the delay profile's figure, and triangles upper bounds."""

    picked = Signal(str)

    def __init__(self, ui: UiServices, title: str) -> None:
        super().__init__(ui, title, ("Position", ""), (title, ""))
        self.series: Series | None = None
        self._lines = [pg.PlotCurveItem(antialias=True) for _ in range(3)]
        self._direct = pg.ScatterPlotItem(size=10, brush=None)
        self.markers = pg.ScatterPlotItem(size=7, pen=None)
        self._here = pg.InfiniteLine()
        self.cursors.append(self._here)
        for item in (self._here, *self._lines, self._direct, self.markers):
            self.item.addItem(item)
        self.markers.sigClicked.connect(self._pick)
        self.show_grid()

    def display(self, series: Series) -> None:
        self.series = series
        x = np.array(list(series.places.values()), float)
        known = np.isfinite(x) & np.isfinite(series.values)
        self.markers.setData(
            x=x[known],
            y=series.values[known],
            symbol=np.where(series.bounded[known], "t", "o").tolist(),
            data=np.array(list(series.places))[known].tolist(),
        )
        known &= np.isfinite(series.from_profile)
        self._direct.setData(x=x[known], y=series.from_profile[known])
        for index, item in enumerate(self._lines):
            line = series.lines[index] if index < len(series.lines) else NOTHING
            item.setData(line.x, line.y)
        self.name_axes(series.x_axis, series.y_axis)
        self.title.setText(series.title)
        self.set_caption(series.words)
        heights = [series.values, series.from_profile[known], *(line.y for line in series.lines)]
        self.fit(padded_span(x, 1), padded_span(np.concatenate(heights), 1))

    def highlight(self, position: str) -> None:
        x = self.series.places.get(position, np.nan) if self.series else np.nan
        self._here.setVisible(bool(np.isfinite(x)))
        self._here.setValue(np.nan_to_num(x))

    def columns(self) -> dict[str, Any]:
        if (series := self.series) is None:
            return {}
        return {
            "Name": list(series.places),
            **self.named_columns(np.array(list(series.places.values()), float), series.values),
            "Is an upper bound": series.bounded.astype(int),
            "From the delay profile": series.from_profile,
        }

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self.markers.setBrush(theme.trace)
        self._direct.setPen(theme.muted)
        self._here.setPen(theme.border, width=3)
        self._lines[0].setPen(theme.good, width=1.5)
        for line in self._lines[1:]:
            line.setPen(dashed(theme.good))

    def _pick(self, _: Any, points: Any) -> None:
        self.picked.emit(points[0].data())
