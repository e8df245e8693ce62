"""One scan: its spectrum with the paths over it, the plots beneath, and the paths' table."""

import math
from dataclasses import replace
from functools import partial

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QSlider, QTabWidget, QWidget

from chansounder.gui import _widgets as w
from chansounder.gui._explore._loading import ScanView, view_scan
from chansounder.gui._plots._layers import colour_of, legend
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import UiServices
from chansounder.gui._table import Column, Table, columns_of
from chansounder.processing import reports
from chansounder.processing._internal import depth_words, millimetres, path_keys
from chansounder.processing.analysis import Areas, Drawing, picture_sweep, with_paths
from chansounder.processing.estimation import PowerBudget
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import Scan, ScanSummary

_VIEWS = ("Raw", "Calibrated", "Residual")
_RANGES_DB = {"Auto": None} | {f"{size} dB": size for size in range(10, 160, 10)}
_NO_PATHS = reports.Table("", "", [], [])
_BUDGET = {"paths": 0, "dense": 2, "static": 4, "noise": -1, "unexplained": 7}
"""The fields of `PowerBudget`, with their colours."""


class ScanPanel(QWidget):
    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._tasks = ui.new_queue()
        self.summary: ScanSummary | None = None
        self.result: ScanResult | None = None
        self.shown: ScanView | None = None
        self._method = ""
        """The last that was chosen. A scan that it does not suit takes its default."""
        self.spectrum = Plot(ui, "Angle and delay")
        plots = w.split("explore-plots", {self.spectrum: 300, self._tabs(ui): 250}, vertical=True)
        self.setLayout(w.column(self._controls(), plots))

    def display(self, summary: ScanSummary | None, result: ScanResult | None) -> None:
        self.summary, self.result = summary, result
        self.views["Residual"].setEnabled(result is not None and result.explained is not None)
        if self.views["Residual"].isChecked() and not self.views["Residual"].isEnabled():
            self.views["Calibrated"].setChecked(True)
        self._order_view()

    def _controls(self) -> QWidget:
        self.views = {name: w.button(name, self._order_view) for name in _VIEWS}
        w.exclusive(self, self.views.values())
        self.views["Calibrated"].setChecked(True)
        self.method = w.Choice()
        self.method.setSizeAdjustPolicy(w.Choice.SizeAdjustPolicy.AdjustToContents)
        self.method.activated.connect(self._choose_method)
        self.range = w.Choice(_RANGES_DB)
        self.range.activated.connect(self._order_view)
        self.overlay = QCheckBox("Paths")
        self.overlay.setChecked(True)
        self.overlay.toggled.connect(self._draw_pictures)
        scale = (w.label("Range", "muted"), self.range)
        return w.holder(w.row(*self.views.values(), self.method, None, self.overlay, *scale))

    def _tabs(self, ui: UiServices) -> QTabWidget:
        self.profile, self.inset = Plot(ui, "Delay profile"), Plot(ui, "Power")
        self.sweep_plots = [Plot(ui, name) for name in ("Impulse response", "Magnitude", "Phase")]
        self.slider, self._row_name = QSlider(Qt.Orientation.Horizontal), w.label(look="muted")
        self.gating, self.gate = QCheckBox("Gate"), pg.LinearRegionItem()
        self.gating.setToolTip("Drag the gate's edges, and see the response of those delays alone.")
        self.sweep_plots[0].item.addItem(self.gate)
        self.gate.hide()
        self.gating.toggled.connect(self._open_gate)
        for signal in (self.slider.valueChanged, self.gate.sigRegionChanged):
            signal.connect(self._order_sweep)
        sweep = w.split("explore-gate", dict.fromkeys(self.sweep_plots, 300))
        self.tabs = QTabWidget()
        self.tabs.tabBar().setDrawBase(False)
        profiles = w.split("explore-profiles", {self.profile: 500, self.inset: 270})
        self.tabs.addTab(profiles, "Profiles")
        controls = w.row(self.gating, self.slider, self._row_name)
        self.tabs.addTab(w.holder(w.column(sweep, controls)), "Sweeps and gate")
        return self.tabs

    def _choose_method(self) -> None:
        self._method = self.method.currentText()
        self._order_view()

    def _order_view(self) -> None:
        summary, self.shown = self.summary, None
        if summary is None:
            self._tasks.submit(lambda: "There are no scans.", self._show_nothing, topic="view")
            return
        view = next(name for name, choice in self.views.items() if choice.isChecked())
        self.spectrum.title.setText(f"Working on {summary.position.name}…")
        range_db = _RANGES_DB[self.range.currentText()]
        work = partial(view_scan, summary.path, view, self.result, self._method, range_db)
        self._tasks.submit(work, self._show, self._show_nothing, topic="view")

    def _show(self, view: ScanView) -> None:
        self.shown = view
        for plot in self.findChildren(Plot):
            plot.source = view.source
        self.method.offer(view.pictures.methods)
        self.method.setCurrentText(view.pictures.method)
        self._draw_pictures()
        self.profile.offer(view.pictures.profile)
        self.slider.setMaximum(len(view.pictures.scan.s21) - 1)
        self._order_sweep()

    def _show_nothing(self, reason: str) -> None:
        for plot in self.findChildren(Plot):
            plot.display(None)
        self.spectrum.title.setText("Nothing to show")
        w.say(self.spectrum.readings, reason)

    def _draw_pictures(self) -> None:
        if self.shown is None:
            return
        # Raw delays include the cables', so the paths would not lie on them.
        marked = self.overlay.isChecked() and not self.views["Raw"].isChecked()
        result = self.result if marked else None

        def ringed(own: Drawing | None) -> Drawing | None:
            if result and result.paths and own and own.picture and own.x.column:
                return with_paths(own, result.paths, path_keys(result))
            return own

        spectrum = ringed(self.shown.pictures.spectrum)
        self.spectrum.display(spectrum and replace(spectrum, title=self.shown.title))
        self.spectrum.title.setText(self.shown.title)
        self.inset.offer(ringed(self.shown.pictures.inset))

    def _open_gate(self, is_open: bool) -> None:
        """At first, round the strongest path."""
        self.gate.setVisible(is_open)
        if is_open and (drawing := self.sweep_plots[0].drawing):
            curve, (start_ns, stop_ns) = drawing.layers[-1], drawing.x.view
            peak_ns, reach_ns = curve.x[curve.y.argmax()], (stop_ns - start_ns) / 16
            self.gate.setRegion((peak_ns - reach_ns, peak_ns + reach_ns))
        self._order_sweep()

    def _order_sweep(self) -> None:
        if self.shown is None:
            return
        scan, number = self.shown.pictures.scan, self.slider.value()
        self._row_name.setText(f"Sweep {number + 1} of {len(scan.s21)}{_where(scan, number)}")
        for plot in self.sweep_plots:
            plot.source = f"{self.shown.source}, sweep {number + 1}"
        gate_ns = self.gate.getRegion() if self.gating.isChecked() else None
        work = partial(picture_sweep, scan, number, gate_ns)
        self._tasks.submit(work, self._show_sweep, topic="sweep")

    def _show_sweep(self, drawings: list[Drawing | None]) -> None:
        for plot, drawing in zip(self.sweep_plots, drawings, strict=True):
            plot.offer(drawing)


def _where(scan: Scan, row: int) -> str:
    if (time_s := scan.pointing.time_s) is not None:
        return f", at {time_s[row]:.3f} s"
    if (element_m := scan.pointing.element_m) is not None:
        return f", at {millimetres(element_m[row])} from the centre"
    azimuth_deg = math.degrees(scan.pointing.azimuth_rad[row])
    return f", azimuth {azimuth_deg:.1f}°" if math.isfinite(azimuth_deg) else ""


class PathsPane(QWidget):
    """The scan's paths, its power budget, and its notes."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._tasks, self.listed = ui.new_queue(), _NO_PATHS
        self.table, self.notes = Table(sortable=True, stretch=False), w.label(wrap=True)
        self.budget, self.picked = w.note(), w.Line(look="muted")
        self.budget.setTextFormat(Qt.TextFormat.RichText)
        words = w.scrolling_card(self.budget, self.notes)
        parts = w.split("explore-paths", {self.table: 420, words: 190}, vertical=True)
        self.setLayout(w.column(parts))

    def display(self, summary: ScanSummary | None, result: ScanResult | None) -> None:
        w.say(self.budget, _budget(result.budget) if result and result.budget else "")
        self._row: int | None = None
        self._fill(("", _NO_PATHS, []))
        if summary is not None:
            self._tasks.submit(partial(_listing, summary, result), self._fill, topic="paths")

    def choose(self, row: int | None) -> None:
        self._row, listed = row, self.listed
        self.table.select(row)
        parts: list[str] = []
        cells = listed.rows[row] if row is not None and listed.rows else ()
        for header, cell, form in zip(listed.headers, cells, listed.number_formats, strict=False):
            name, _, unit = header.rstrip(")").partition(" (")
            if (text := reports.cell_text(cell, form)) and "s.e." in name and parts:
                parts[-1] = f"{parts[-1].removesuffix(unit)}± {text} {unit}"
            elif text:
                parts.append(f"{name} {text} {unit}")
        self.picked.setText(";  ".join(part.strip() for part in parts))

    def _fill(self, listing: tuple[str, reports.Table, list[Column]]) -> None:
        notes, self.listed, columns = listing
        self.notes.setText(notes)
        self.table.fill(columns)
        self.choose(self._row)


def _listing(
    scan: ScanSummary, result: ScanResult | None
) -> tuple[str, reports.Table, list[Column]]:
    listed = reports.path_table(result) if result and result.paths else _NO_PATHS
    columns = columns_of(listed)
    if columns and result and result.paths.cluster is not None:
        columns[0] = replace(columns[0], swatches=[*map(colour_of, result.paths.cluster.tolist())])
    return _notes(scan, result), listed, columns


def _budget(budget: PowerBudget) -> str:
    """As rich text: a bar, and its legend."""
    cells, names = "", []
    for part, colour in _BUDGET.items():
        share, name = getattr(budget, part), part.replace("static", "leakage").capitalize()
        if share > 0.005:
            cells += f'<td width="{share:.0%}" bgcolor="{colour_of(colour)}"></td>'
        names.append(Areas((), (), colour, f"{name} {share:.1%}"))
    bar = f'<table width="100%" cellspacing="0"><tr>{cells}</tr></table>'
    return f"<b>Power budget</b>{bar}{legend(names)}"


def _notes(scan: ScanSummary, result: ScanResult | None) -> str:
    notes = ["No paths yet: press Process."] if result is None else []
    if scan.aperture.label != "No geometry":
        notes.append(f"{scan.aperture.label}.")
    if scan.depth_db is not None:
        notes.append(f"It ended by itself after {depth_words(scan)}.")
    if scan.median_snr_db is not None:
        notes.append(f"The SNR in a delay profile is typically {scan.median_snr_db:.0f} dB.")
    counts = [f"{name} ({count})" for name, count in scan.flag_counts.items()]
    if flags := [*counts, *scan.scan_flags.labels]:
        notes.append(f"Flags: {', '.join(flags)}.")
    return "\n\n".join(filter(None, [" ".join(notes), *(result.notes if result else ())]))
