"""Power round the compass."""

import math

import numpy as np
import pyqtgraph as pg

from chansounder._internal import FloatArray
from chansounder.gui._plots._curves import NOTHING
from chansounder.gui._plots._plot import AZIMUTH, POWER, Plot
from chansounder.gui._plots._shapes import Curve
from chansounder.gui._services import UiServices
from chansounder.gui._theme import Theme

_RANGE_DB = 30
_RINGS = 3


class PolarPlot(Plot):
    """Azimuth runs anticlockwise from +x, as in the room seen from above."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Polar power", AZIMUTH, POWER)
        self._top_db, self._shown = 0.0, NOTHING
        for side in ("left", "bottom"):
            self.item.hideAxis(side)
        self.item.layout.setContentsMargins(0, 0, 0, 0)
        self.box.setAspectLocked(True)
        self._web = pg.PlotCurveItem(*_web(), connect="finite", antialias=True)
        self.curve, self._needle = pg.PlotCurveItem(antialias=True), pg.PlotCurveItem()
        self._rings = [pg.TextItem(anchor=(0.5, 0)) for _ in range(_RINGS - 1)]
        self._marks = [pg.TextItem(f"{90 * n}°", anchor=(0.5, 0.5)) for n in range(4)]
        for index, ring in enumerate(self._rings):
            ring.setPos(0, 1 - index / _RINGS)
        for mark, place in zip(self._marks, (1.16, 1.12j, -1.24, -1.12j), strict=True):
            mark.setPos(place.real, place.imag)
        for item in (self._web, *self._rings, *self._marks, self._needle, self.curve):
            self.item.addItem(item)
        self.fit((-1.46, 1.34), (-1.25, 1.25))

    def display(self, power: Curve | None, pointing_rad: float = math.nan) -> None:
        """`power` holds degrees and decibels. A needle shows where the antenna points."""
        self._shown = power or NOTHING
        needle = np.exp(1j * pointing_rad) * np.arange(2 * math.isfinite(pointing_rad))
        self._needle.setData(needle.real, needle.imag)
        for ring in self._rings:
            ring.setVisible(power is not None)
        if power is None:
            self.curve.setData(NOTHING.x, NOTHING.y)
            return
        self._top_db = 5 * math.ceil(np.nanmax(power.y) / 5)
        for index, ring in enumerate(self._rings):
            ring.setText(f"{self._top_db - index * _RANGE_DB / _RINGS:.0f} dB")
        radius = np.maximum(1 + (power.y - self._top_db) / _RANGE_DB, 0)
        points = radius * np.exp(1j * np.radians(power.x))
        gaps = np.diff(power.x, append=power.x[0] + 360)
        points = np.append(points, points[0])
        joined = np.append(gaps <= 2.5 * np.median(gaps), False)
        self.curve.setData(points.real, points.imag, connect=joined)

    def describe(self, x: float, y: float) -> str:
        level_db = self._top_db + (math.hypot(x, y) - 1) * _RANGE_DB
        return f"{math.degrees(math.atan2(y, x)) % 360:.0f}°   {level_db:.1f} dB"

    def columns(self) -> dict[str, FloatArray]:
        return self.named_columns(self._shown.x, self._shown.y)

    def recolour(self, theme: Theme) -> None:
        super().recolour(theme)
        self._web.setPen(theme.border)
        self._needle.setPen(theme.good)
        self.curve.setPen(theme.trace)
        for text in (*self._rings, *self._marks):
            text.setColor(theme.muted)


def _web() -> tuple[FloatArray, FloatArray]:
    circle = np.append(np.exp(2j * np.pi * np.linspace(0, 1, 61)), np.nan)
    rings = [circle * ring / _RINGS for ring in range(1, _RINGS + 1)]
    spokes = [np.array([-1, 1, np.nan]) * np.exp(1j * np.pi * n / 6) for n in range(6)]
    points = np.concatenate(rings + spokes)
    return points.real, points.imag
