"""One scan: its spectrum with the paths over it, their table, and the plots beneath."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QSlider,
    QSpinBox,
    QStackedWidget,
    QTabWidget,
    QWidget,
)

from chansounder import PathTable
from chansounder.gui._explore._columns import path_columns, scan_notes
from chansounder.gui._explore._loading import Tracks
from chansounder.gui._explore._room_panel import RoomPanel
from chansounder.gui._explore._views import (
    VIEWS,
    ScanView,
    Viewer,
    ViewRequest,
)
from chansounder.gui._plots._curves import MagnitudePlot, PhasePlot, ProfilePlot
from chansounder.gui._plots._inset import Inset
from chansounder.gui._plots._plot import AZIMUTH, DELAY
from chansounder.gui._plots._route import TrackPlot
from chansounder.gui._plots._scan_pictures import one_sweep
from chansounder.gui._plots._shapes import RANGE_DB, Along, SweepShape
from chansounder.gui._plots._spectrum import SpectrumPlot
from chansounder.gui._plots._statistics import BudgetBar, budget_legend
from chansounder.gui._services import UiServices
from chansounder.gui._table import Table
from chansounder.gui._widgets import (
    Choice,
    Line,
    button,
    column,
    exclusive,
    holder,
    label,
    row,
    scrolling_card,
    split,
)
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import Scan, ScanSummary


def _where(scan: Scan, row: int) -> str:
    if (element_m := scan.pointing.element_m) is not None:
        place = ", ".join(f"{1e3 * value:z.1f}" for value in element_m[row])
        return f", at ({place}) mm from the centre"
    azimuth_deg = math.degrees(scan.pointing.azimuth_rad[row])
    return f", azimuth {azimuth_deg:.1f}°" if math.isfinite(azimuth_deg) else ""


class ScanPanel(QWidget):
    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._tasks, self.viewer = ui.new_queue(), Viewer()
        self._summary: ScanSummary | None = None
        self._result: ScanResult | None = None
        self._estimator: EstimatorSettings | None = None
        self.shown: ScanView | None = None
        self._places: Mapping[str, float] = {}
        self.spectrum = SpectrumPlot(ui, "Angle and delay")
        self.table, self.notes = Table(sortable=True, stretch=False), label(wrap=True)
        plots = split("explore-plots", {self.spectrum: 330, self._tabs(ui): 220}, vertical=True)
        self.room, self.stack = RoomPanel(ui), QStackedWidget()
        self.stack.addWidget(holder(column(self._controls(), plots)))
        self.stack.addWidget(self.room)
        self.budget, self._legend = BudgetBar(), label(wrap=True)
        self._legend.setTextFormat(Qt.TextFormat.RichText)
        self._budget_box = holder(
            column(Line("Power budget", "heading"), self.budget, self._legend)
        )
        words = scrolling_card(self._budget_box, self.notes)
        side = split("explore-paths", {self.table: 420, words: 190}, vertical=True)
        parts = {self.stack: 690, side: 425}
        self.setLayout(column(split("explore-scan", parts)))
        self.table.chosen.connect(self._highlight)
        for plot in (self.spectrum, self.inset, self.room):
            plot.picked.connect(self.table.choose)

    @property
    def paths(self) -> PathTable | None:
        return self._result.paths if self._result and len(self._result.paths) else None

    def display(
        self,
        summary: ScanSummary | None,
        result: ScanResult | None,
        estimator: EstimatorSettings | None = None,
    ) -> None:
        self._summary, self._result, self._estimator = summary, result, estimator
        self.room.plan.highlight(summary.position.name if summary else "")
        self.room.display(result)
        shares = asdict(result.budget) if result and result.budget else {}
        self.budget.display(shares)
        self._legend.setText(budget_legend(shares))
        self._budget_box.setVisible(bool(shares))
        self.table.fill([] if self.paths is None else path_columns(self.paths))
        self.notes.setText(scan_notes(summary, result) if summary else "")
        self.views["Residual"].setEnabled(result is not None and result.explained is not None)
        if self.views["Residual"].isChecked() and not self.views["Residual"].isEnabled():
            self.views["Calibrated"].setChecked(True)
        self._order_view()

    def display_tracks(self, tracks: Tracks | None) -> None:
        empty = np.empty(0)
        tracks = tracks or Tracks(Along(("Route", "m"), {}), empty, empty, empty, np.empty(0, int))
        along, (by_delay, by_angle) = tracks.along.axis, self.tracks
        by_delay.display(along, tracks.x, tracks.delay_ns, tracks.track, None)
        by_angle.display(along, tracks.x, tracks.angle_deg, tracks.track, tracks.angle)
        self._places = tracks.along.places

    def _controls(self) -> QWidget:
        self.views = {name: button(name, self._order_view) for name in VIEWS}
        exclusive(self, self.views.values())
        self.views["Calibrated"].setChecked(True)
        self.method = Choice()
        self.method.setSizeAdjustPolicy(Choice.SizeAdjustPolicy.AdjustToContents)
        self.method.activated.connect(self._order_view)
        self.range = QSpinBox(minimum=10, maximum=150, value=RANGE_DB, singleStep=10, suffix=" dB")
        self.range.setKeyboardTracking(False)
        self.range.valueChanged.connect(self._order_view)
        self.overlay = QCheckBox("Paths")
        self.overlay.setChecked(True)
        self.overlay.toggled.connect(self._mark_paths)
        scale = (label("Range", "muted"), self.range)
        return holder(row(*self.views.values(), self.method, None, self.overlay, *scale))

    def _tabs(self, ui: UiServices) -> QTabWidget:
        self.profile, self.inset = ProfilePlot(ui), Inset(ui)
        self.magnitude, self.phase = MagnitudePlot(ui), PhasePlot(ui)
        self.tracks = (TrackPlot(ui, DELAY), TrackPlot(ui, AZIMUTH))
        self.slider, self._row_name = QSlider(Qt.Orientation.Horizontal), label(look="muted")
        self.slider.valueChanged.connect(self._order_sweep)
        sweep = split("explore-sweep", {self.magnitude: 300, self.phase: 300})
        self.tabs = QTabWidget()
        self.tabs.tabBar().setDrawBase(False)
        self.tabs.addTab(
            split("explore-profiles", {self.profile: 500, self.inset: 210}), "Profiles"
        )
        self.tabs.addTab(holder(column(sweep, row(self.slider, self._row_name))), "Sweeps")
        self.tabs.addTab(split("explore-tracks", dict.fromkeys(self.tracks, 300)), "Tracks")
        return self.tabs

    def _order_view(self) -> None:
        summary = self._summary
        if summary is None:
            self._tasks.submit(lambda: "There are no scans.", self._show_nothing, topic="view")
            return
        view = next(name for name, choice in self.views.items() if choice.isChecked())
        request = ViewRequest(
            summary.path,
            view,
            self.method.currentText(),
            [self.method.itemText(index) for index in range(self.method.count())],
            self.range.value(),
            self._result,
            self._estimator,
        )
        self.spectrum.title.setText(f"Working on {summary.position.name}…")
        self.spectrum.mark(None)
        self._tasks.submit(
            partial(self.viewer.view, request), self._show, self._show_nothing, topic="view"
        )
        for plot in self.tracks:
            plot.highlight(self._places.get(summary.position.name))

    def _show(self, view: ScanView) -> None:
        self.shown, scan, pictures = view, view.scan, view.pictures
        title = f"{scan.position.name}, {scan.band}: {view.request.view.lower()}"
        if scan.magnitude_only:
            title += ". There is no phase, and so no delay"
        self.method.offer(view.methods)
        self.method.setCurrentText(view.method)
        self.spectrum.display(pictures.picture)
        self.spectrum.title.setText(title)
        self.spectrum.set_caption(pictures.caption)
        self.profile.display(pictures.profile, pictures.measured)
        self.inset.display(pictures.inset)
        self.inset.setVisible(pictures.inset is not None)
        self._mark_paths()
        self.slider.setMaximum(len(scan.s21) - 1)
        self._order_sweep()

    def _show_nothing(self, reason: str) -> None:
        self.shown = None
        self.spectrum.title.setText("Nothing to show")
        self.spectrum.set_caption("")
        self.notes.setText(reason)
        self.spectrum.mark(None)
        for plot in (self.spectrum, self.profile, self.inset, self.magnitude, self.phase):
            plot.display(None)

    def _mark_paths(self) -> None:
        """Raw delays include the cables', so the paths would not lie on them."""
        shown = self.shown and self.shown.request.view != "Raw" and self.overlay.isChecked()
        self.spectrum.overlay(self.paths if shown else None)
        self.inset.mark(self.paths if shown else None)
        if self.table.record is not None:
            self._highlight(self.table.record)

    def _highlight(self, row: int) -> None:
        for plot in (self.spectrum, self.inset, self.room):
            plot.highlight(row)

    def _order_sweep(self) -> None:
        if self.shown is None:
            return
        scan, number = self.shown.scan, self.slider.value()
        self._row_name.setText(f"Sweep {number + 1} of {len(scan.s21)}{_where(scan, number)}")
        self._tasks.submit(partial(one_sweep, scan, number), self._show_sweep, topic="sweep")

    def _show_sweep(self, sweep: SweepShape) -> None:
        self.magnitude.display(sweep)
        self.phase.display(sweep)
