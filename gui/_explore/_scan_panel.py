"""One scan: its spectrum with the paths over it, their table, and the plots beneath."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QButtonGroup, QCheckBox, QSlider, QSpinBox, QTabWidget, QWidget

from chansounder import Aperture, Geometry, PathTable
from chansounder.gui._desk import Desk
from chansounder.gui._explore._columns import path_columns, scan_notes
from chansounder.gui._explore._loading import Tracks
from chansounder.gui._explore._views import (
    METHODS,
    VIEWS,
    ScanView,
    Viewer,
    Wish,
    one_sweep,
)
from chansounder.gui._format import figure
from chansounder.gui._plots._curves import MagnitudePlot, PhasePlot, ProfilePlot
from chansounder.gui._plots._plot import AZIMUTH, DELAY
from chansounder.gui._plots._polar import PolarPlot
from chansounder.gui._plots._route import TrackPlot
from chansounder.gui._plots._shapes import SweepShape
from chansounder.gui._plots._spectrum import SpectrumPlot
from chansounder.gui._table import Table
from chansounder.gui._widgets import Choice, button, column, holder, label, row, split
from chansounder.processing.pipeline import ScanResult
from chansounder.processing.spectra._angles import spectrum_methods
from chansounder.storage import ScanSummary


def _methods_for(aperture: Aperture) -> list[str]:
    names = {method: name for name, method in METHODS.items()}
    return [names[method] for method in spectrum_methods(aperture)]


class ScanPanel(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._lane, self.viewer = desk.new_lane(), Viewer()
        self._summary: ScanSummary | None = None
        self._result: ScanResult | None = None
        self.shown: ScanView | None = None
        self._places: Mapping[str, float] = {}
        self.spectrum = SpectrumPlot(desk, "Angle and delay")
        self.table, self.notes = Table(sortable=True, stretch=False), label(look="muted", wrap=True)
        plots = split("explore-plots", {self.spectrum: 330, self._tabs(desk): 220}, vertical=True)
        parts = {
            holder(column(self._controls(), plots)): 690,
            holder(column(self.table, self.notes)): 425,
        }
        self.setLayout(column(split("explore-scan", parts)))
        self.table.chosen.connect(self.spectrum.highlight)
        self.spectrum.picked.connect(self.table.choose)

    @property
    def paths(self) -> PathTable | None:
        return self._result.paths if self._result and len(self._result.paths) else None

    def display(self, summary: ScanSummary | None, result: ScanResult | None) -> None:
        self._summary, self._result = summary, result
        self.table.fill([] if self.paths is None else path_columns(self.paths))
        self.notes.setText(scan_notes(summary, result) if summary else "")
        methods = _methods_for(Aperture.of(summary.geometry if summary else Geometry()))
        if self.method.itemText(0) != methods[0] or self.method.count() != len(methods):
            self.method.offer(methods)
            self.method.setCurrentIndex(0)
        self.views["Residual"].setEnabled(result is not None and result.explained is not None)
        if self.views["Residual"].isChecked() and not self.views["Residual"].isEnabled():
            self.views["Calibrated"].setChecked(True)
        self._order_view()

    def display_tracks(self, tracks: Tracks | None) -> None:
        empty = np.empty(0)
        tracks = tracks or Tracks(("Route", "m"), {}, empty, empty, empty, np.empty(0, int))
        for plot, values in zip(self.tracks, (tracks.delay_ns, tracks.azimuth_deg), strict=True):
            plot.display(tracks.along, tracks.x, values, tracks.track)
        self._places = tracks.places

    def _controls(self) -> QWidget:
        self.views = {name: button(name, self._order_view) for name in VIEWS}
        group = QButtonGroup(self)
        for choice in self.views.values():
            choice.setCheckable(True)
            group.addButton(choice)
        self.views["Calibrated"].setChecked(True)
        self.method = Choice()
        self.method.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
        self.method.activated.connect(self._order_view)
        self.range = QSpinBox(minimum=10, maximum=150, value=50, singleStep=10, suffix=" dB")
        self.range.setKeyboardTracking(False)
        self.range.valueChanged.connect(self._order_view)
        self.overlay = QCheckBox("Paths")
        self.overlay.setChecked(True)
        self.overlay.toggled.connect(self._mark_paths)
        scale = (label("Range", "muted"), self.range)
        return holder(row(*self.views.values(), self.method, None, self.overlay, *scale))

    def _tabs(self, desk: Desk) -> QTabWidget:
        self.profile, self.polar = ProfilePlot(desk), PolarPlot(desk)
        self.magnitude, self.phase = MagnitudePlot(desk), PhasePlot(desk)
        self.tracks = (TrackPlot(desk, DELAY), TrackPlot(desk, AZIMUTH))
        self.slider, self._row_name = QSlider(Qt.Orientation.Horizontal), label(look="muted")
        self.slider.valueChanged.connect(self._order_sweep)
        sweep = split("explore-sweep", {self.magnitude: 300, self.phase: 300})
        self.tabs = QTabWidget()
        self.tabs.tabBar().setDrawBase(False)
        self.tabs.addTab(
            split("explore-profiles", {self.profile: 500, self.polar: 210}), "Profiles"
        )
        self.tabs.addTab(holder(column(sweep, row(self.slider, self._row_name))), "Sweeps")
        self.tabs.addTab(split("explore-tracks", dict.fromkeys(self.tracks, 300)), "Tracks")
        return self.tabs

    def _order_view(self) -> None:
        summary = self._summary
        if summary is None:
            self._lane.submit(lambda: "There are no scans.", self._show_nothing, topic="view")
            return
        view = next(name for name, choice in self.views.items() if choice.isChecked())
        wish = Wish(summary.path, view, self.method.currentText(), self.range.value(), self._result)
        self.spectrum.title.setText(f"Working on {summary.position.name}…")
        self.spectrum.mark(None)
        self._lane.submit(
            partial(self.viewer.view, wish), self._show, self._show_nothing, topic="view"
        )
        for plot in self.tracks:
            plot.highlight(self._places.get(summary.position.name))

    def _show(self, view: ScanView) -> None:
        self.shown, scan = view, view.scan
        title = f"{scan.position.name}, {scan.band}: {view.wish.view.lower()}"
        if scan.magnitude_only:
            title += ". There is no phase, and so no delay"
        self.spectrum.title.setText(title)
        self.spectrum.display(view.picture, view.span_ns)
        self.profile.display(view.profile, view.measured)
        self.polar.display(view.polar)
        self._mark_paths()
        self.slider.setMaximum(len(scan.s21) - 1)
        self._order_sweep()

    def _show_nothing(self, reason: str) -> None:
        self.shown = None
        self.spectrum.title.setText("Nothing to show")
        self.notes.setText(reason)
        self.spectrum.mark(None)
        for plot in (self.spectrum, self.profile, self.polar, self.magnitude, self.phase):
            plot.display(None)

    def _mark_paths(self) -> None:
        """Raw delays include the cables', so the paths would not lie on them."""
        view, paths = self.shown, self.paths
        if view is None or view.picture is None or paths is None or view.wish.view == "Raw":
            self.spectrum.mark(None)
            return
        placed = view.picture.by_azimuth and np.isfinite(paths.azimuth_rad).all()
        heights = None if placed else np.full(len(paths), np.mean(view.picture.rows))
        self.spectrum.mark(paths if self.overlay.isChecked() else None, heights)
        if self.table.record is not None:
            self.spectrum.highlight(self.table.record)

    def _order_sweep(self) -> None:
        if self.shown is None:
            return
        scan, number = self.shown.scan, self.slider.value()
        azimuth = figure(math.degrees(scan.pointing.azimuth_rad[number]), ".1f", "°")
        self._row_name.setText(f"Sweep {number + 1} of {len(scan.s21)}, azimuth {azimuth}")
        self._lane.submit(partial(one_sweep, scan, number), self._show_sweep, topic="sweep")

    def _show_sweep(self, sweep: SweepShape) -> None:
        self.magnitude.display(sweep)
        self.phase.display(sweep)
