"""The small plot beside a delay profile, whose kind depends on the aperture."""

import math
from functools import cached_property
from typing import TypeVar

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QStackedWidget

from chansounder import PathTable
from chansounder.gui._plots._arrays import Trace
from chansounder.gui._plots._curves import CurvePlot
from chansounder.gui._plots._pictures import Picture
from chansounder.gui._plots._plot import AZIMUTH, POWER, Plot, rounded_span
from chansounder.gui._plots._polar import PolarPlot
from chansounder.gui._plots._shapes import RANGE_DB, Curve
from chansounder.gui._plots._spectrum import SpectrumPlot
from chansounder.gui._services import UiServices
from chansounder.gui._theme import current_theme

PlotT = TypeVar("PlotT", bound=Plot)
# Axes and a colour bar need more room than a compass.
_LEAST_WIDTH = 300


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
            self._draw(shape)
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

    def _draw(self, trace: Trace) -> None:
        self.trace.title.setText(trace.title)
        self.trace.name_axes(trace.x.quantity, POWER)
        self.trace.draw(trace.curve)
        low, high = rounded_span(trace.curve.y, 5 if trace.x.column else 1)
        self.trace.fit_steadily(trace.x.view, (max(low, high - RANGE_DB), high))

    def _add(self, plot: PlotT) -> PlotT:
        plot.recolour(current_theme())
        self.addWidget(plot)
        return plot
