"""The small plot beside a delay profile, whose kind depends on the aperture."""

import math
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QStackedWidget

from chansounder import PathTable
from chansounder.gui._plots._curves import NOTHING, CurvePlot
from chansounder.gui._plots._plot import AZIMUTH, POWER, Plot, rounded_span
from chansounder.gui._plots._spectrum import SpectrumPlot
from chansounder.gui._services import UiServices
from chansounder.gui._theme import current_theme
from chansounder.processing._internal import RANGE_DB
from chansounder.processing.analysis import Curve, Picture, Trace

PlotT = TypeVar("PlotT", bound=Plot)
# Axes and a colour bar need more room than a compass.
_LEAST_WIDTH = 300
_POLAR_RANGE_DB, _RINGS = 30, 3


class PolarPlot(Plot):
    """Azimuth runs anticlockwise from +x, as in the room seen from above."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Polar power", AZIMUTH, POWER)
        self._top_db = 0.0
        for side in ("left", "bottom"):
            self.item.hideAxis(side)
        self.item.layout.setContentsMargins(0, 0, 0, 0)
        self.box.setAspectLocked(True)
        circle = np.append(np.exp(2j * np.pi * np.linspace(0, 1, 61)), np.nan)
        spokes = np.outer(np.exp(1j * np.pi * np.arange(6) / 6), [-1, 1, np.nan])
        web = np.append(np.outer(np.arange(_RINGS) + 1, circle) / _RINGS, spokes)
        self.add(pg.PlotCurveItem(web.real, web.imag, connect="finite", antialias=True), "border")
        self._rings = [self.add(pg.TextItem(anchor=(0.5, 0)), "muted") for _ in range(_RINGS - 1)]
        for index, ring in enumerate(self._rings):
            ring.setPos(0, 1 - index / _RINGS)
        for index, place in enumerate(((1.16, 0), (0, 1.12), (-1.24, 0), (0, -1.12))):
            self.add(pg.TextItem(f"{90 * index}°", anchor=(0.5, 0.5)), "muted").setPos(*place)
        self._needle = self.add(pg.PlotCurveItem(), "good")
        self.curve = self.add(pg.PlotCurveItem(antialias=True), "trace")
        self.fit((-1.46, 1.34), (-1.25, 1.25))

    def display(self, power: Curve | None, pointing_rad: float = math.nan) -> None:
        """`power` holds degrees and decibels. A needle shows where the antenna points."""
        self.tabulate((power or NOTHING).x, (power or NOTHING).y)
        needle = np.exp(1j * pointing_rad) * np.arange(2 * math.isfinite(pointing_rad))
        self._needle.setData(needle.real, needle.imag)
        for ring in self._rings:
            ring.setVisible(power is not None)
        if power is None:
            self.curve.setData(NOTHING.x, NOTHING.y)
            return
        self._top_db = 5 * math.ceil(np.nanmax(power.y) / 5)
        for index, ring in enumerate(self._rings):
            ring.setText(f"{self._top_db - index * _POLAR_RANGE_DB / _RINGS:.0f} dB")
        radius = np.maximum(1 + (power.y - self._top_db) / _POLAR_RANGE_DB, 0)
        points = radius * np.exp(1j * np.radians(power.x))
        gaps = np.diff(power.x, append=power.x[0] + 360)
        points = np.append(points, points[0])
        joined = np.append(gaps <= 2.5 * np.median(gaps), False)
        self.curve.setData(points.real, points.imag, connect=joined)

    def describe(self, x: float, y: float) -> str:
        level_db = self._top_db + (math.hypot(x, y) - 1) * _POLAR_RANGE_DB
        return f"{math.degrees(math.atan2(y, x)) % 360:.0f}°   {level_db:.1f} dB"


class Inset(QStackedWidget):
    """A polar plot where an antenna turns, a curve for a line, and a map for a plane or volume."""

    picked = Signal(int)
    """With a path's row."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._ui = ui
        self._picture: Picture | None = None
        self.polar = self._add(PolarPlot(ui))

    @cached_property
    def trace(self) -> CurvePlot:
        return self._add(CurvePlot(self._ui, "Power", AZIMUTH, POWER))

    @cached_property
    def map(self) -> SpectrumPlot:
        plot = self._add(SpectrumPlot(self._ui, "Map of the power"))
        plot.picked.connect(self.picked)
        return plot

    def display(
        self, shape: Curve | Trace | Picture | None, pointing_rad: float = math.nan
    ) -> None:
        """A bare curve is power round the compass."""
        self._picture = shape if isinstance(shape, Picture) else None
        self.setMinimumWidth(_LEAST_WIDTH * isinstance(shape, Trace | Picture))
        if isinstance(shape, Picture):
            self.map.display(shape)
            self.map.mark(None)
            self.setCurrentWidget(self.map)
        elif isinstance(shape, Trace):
            self.trace.title.setText(shape.title)
            self.trace.name_axes(shape.x.quantity, POWER)
            self.trace.draw(shape.curve)
            low, high = rounded_span(shape.curve.y, 5 if shape.x.column else 1)
            self.trace.fit_steadily(shape.x.view, (max(low, high - RANGE_DB), high))
            self.setCurrentWidget(self.trace)
        else:
            self.polar.display(shape, pointing_rad)
            self.setCurrentWidget(self.polar)

    def mark(self, paths: PathTable | None) -> None:
        if self._picture is not None:
            self.map.overlay(paths if self._picture.x.column else None)

    def highlight(self, row: int) -> None:
        if self._picture is not None:
            self.map.highlight(row)

    def _add(self, plot: PlotT) -> PlotT:
        plot.recolour(current_theme())
        self.addWidget(plot)
        return plot
