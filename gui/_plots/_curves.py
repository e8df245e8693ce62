"""Plots of one quantity against another: sweeps, delay profiles and the fibre's drift."""

import numpy as np
import pyqtgraph as pg

from chansounder.gui._plots._plot import DELAY, POWER, Plot, dashed, padded_span, rounded_span
from chansounder.gui._plots._sweeps import SweepShape
from chansounder.gui._services import UiServices
from chansounder.gui._theme import blend
from chansounder.processing.analysis import Curve, ProfileShape

_FREQUENCY = ("Frequency", "GHz")
# Computed or windowed data has floors far below this, which would flatten the rest.
_DEPTH_DB = 100
NOTHING = Curve(np.empty(0), np.empty(0))


class CurvePlot(Plot):
    def __init__(self, ui: UiServices, title: str, x: tuple[str, str], y: tuple[str, str]) -> None:
        super().__init__(ui, title, x, y)
        self.curve = self.add(pg.PlotCurveItem(), pen="trace")
        self.show_grid()

    def draw(self, curve: Curve) -> None:
        self.curve.setData(curve.x, curve.y, connect="finite")
        self.tabulate(curve.x, curve.y)


class MagnitudePlot(CurvePlot):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Magnitude", _FREQUENCY, ("Magnitude", "dB"))
        self.fit((0, 1), (-100, 0))

    def display(self, sweep: SweepShape | None) -> None:
        self.draw(sweep.magnitude if sweep else NOTHING)
        if sweep is not None:
            curve = sweep.magnitude
            low, high = rounded_span(curve.y, 10)
            self.fit_steadily((curve.x[0], curve.x[-1]), (max(low, high - 80), high))


class PhasePlot(CurvePlot):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Phase", _FREQUENCY, ("Phase", "°"))
        self.fit((0, 1), (-200, 200))

    def display(self, sweep: SweepShape | None) -> None:
        if sweep is None or sweep.phase is None:
            self.draw(NOTHING)
            self.title.setText("Phase" if sweep is None else "Phase: not recorded")
            return
        self.draw(sweep.phase)
        self.title.setText(f"Phase, relative to the peak at {sweep.removed_ns:.1f} ns")
        self.fit((sweep.phase.x[0], sweep.phase.x[-1]), (-200, 200))


class ProfilePlot(CurvePlot):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Delay profile", DELAY, POWER)
        self.behind = self.add(pg.PlotCurveItem(), lambda t: blend(t.muted, t.panel, 0.5), level=-1)
        self.floor = self.add(pg.PlotCurveItem(), lambda theme: dashed(theme.error))
        self.fit((0, 100), (-140, -60))

    def display(self, profile: ProfileShape | None, behind: ProfileShape | None = None) -> None:
        """`behind` is drawn faintly for comparison, and sets the axes."""
        faint = behind.curve if behind else NOTHING
        self.behind.setData(faint.x, faint.y)
        self.draw(profile.curve if profile else NOTHING)
        if profile is None:
            self.floor.setData(NOTHING.x, NOTHING.y)
            self.title.setText("Delay profile")
            return
        self.floor.setData(profile.curve.x[[0, -1]], np.full(2, profile.noise_db))
        self.title.setText(f"Delay profile, noise floor {profile.noise_db:.0f} dB")
        scale = behind or profile
        levels = np.array([max(profile.noise_db - 8, scale.peak_db - _DEPTH_DB), scale.peak_db + 2])
        self.fit_steadily(scale.span_ns, rounded_span(levels, 10))


class DriftPlot(CurvePlot):
    def __init__(self, ui: UiServices) -> None:
        super().__init__(ui, "Fibre drift", ("Sweep", ""), ("Drift", "ps"))
        self.fit((0, 100), (-1, 1))

    def display(self, drift: Curve | None) -> None:
        self.draw(drift or NOTHING)
        if drift is not None:
            low, high = padded_span(drift.y, 0.2)
            step = 2 ** np.ceil(np.log2((high - low) / 4))
            sweeps = rounded_span(drift.x, 10 ** max(2, np.floor(np.log10(drift.x[-1]))))
            self.fit_steadily(sweeps, rounded_span(np.array([low, high]), step))
