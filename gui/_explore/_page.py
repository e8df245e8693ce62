"""The Explore page."""

from contextlib import ExitStack
from functools import partial
from math import nan
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMenu, QSizePolicy, QWidget

from chansounder.gui import _widgets as w
from chansounder.gui._explore._exporting import ExportDialog, result_entries
from chansounder.gui._explore._loading import Findings, Overview, read_findings, read_overview
from chansounder.gui._explore._processing import Processing
from chansounder.gui._explore._scan_panel import ScanPanel
from chansounder.gui._explore._statistics_panel import StatisticsPanel
from chansounder.gui._menus import Entries, Item, fill_when_shown
from chansounder.gui._plots._drawing import Key
from chansounder.gui._plots._plot import Plot
from chansounder.gui._plots._room import floor_plan
from chansounder.gui._services import Action, Chosen, UiServices
from chansounder.gui._table import Column, Table
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import ScanSummary
from chansounder.storage._internal import session_folder

_VIEWS = ("Spectrum", "Room", "Statistics")


class ExplorePage(QWidget):
    def __init__(self, ui: UiServices, choose: Action, replay: Chosen, resume: Chosen) -> None:
        super().__init__()
        self._ui, self._tasks, self._choose = ui, ui.new_queue(), choose
        self.overview: Overview | None = None
        self.findings: Findings | None = None
        self._listed: list[ScanSummary] = []
        self._results: list[ScanResult | None] = []
        self._position, self._exports = "", ui.new_queue()
        self._unpacked, self._copies = ExitStack(), set[Path]()
        self.band, self.scans, self.plan = w.Choice(), Table(), Plot(ui, "Floor plan")
        self.panel, self.processing = ScanPanel(ui), Processing(ui)
        listing = w.holder(w.column(self.band, self.scans))
        side = w.split("explore-side", {listing: 330, self.plan: 220}, vertical=True)
        self.statistics = StatisticsPanel(ui)
        self._stack = w.stack(self.panel, self.statistics)
        self._body = w.split("explore", {side: 235, self._stack: 1110})
        self._hint = w.hint("Open a session: a folder that was measured, replayed or imported.")
        self.setLayout(w.column(self._bar(replay, resume), self._body, (self._hint, 1), margin=8))
        self.band.activated.connect(self._list_scans)
        self.scans.chosen.connect(self._show_scan)
        self.panel.table.chosen.connect(self._mark)
        for plot in self.findChildren(Plot):
            plot.picked.connect(self._pick)
        self._show_view("Spectrum")
        self.processing.finished.connect(self.catch_up)
        self._enable()

    def open_archive(self, path: Path) -> None:
        """A temporary copy is shown, which lasts until the window closes."""

        def show(folder: Path) -> None:
            self._copies.add(folder)
            self.open_session(folder, path.absolute())

        self._tasks.submit(lambda: self._unpacked.enter_context(session_folder(path)), show)

    def open_session(self, path: Path, archive: Path | None = None) -> None:
        """Only the scans' headers are read, then the stored results and the one scan shown."""

        def show(overview: Overview) -> None:
            self._show_overview(overview)
            self._ui.show_session(overview.path, archive or overview.path)
            words = list(overview.problems[:3])
            if archive is not None:
                words.append(
                    f"This is a temporary copy of {archive.name}. To keep what you process, unpack "
                    "the archive and open the folder."
                )
            if words:
                self._ui.show_message("\n".join(words), look="warning" if overview.problems else "")

        self._tasks.submit(partial(read_overview, path.absolute()), show, topic="session")

    def catch_up(self) -> None:
        """Show the session that was opened or measured last, as it now is."""
        if (path := self._ui.session) is None:
            return
        if self.overview is not None and self.overview.path != path:
            self.overview = self.findings = None
            self._enable()

        def show(overview: Overview) -> None:
            if overview.path == self._ui.session:
                self._show_overview(overview)

        self._tasks.submit(partial(read_overview, path), show, topic="refresh")

    def close_down(self) -> None:
        self.processing.cancel()
        self._unpacked.close()

    def _bar(self, replay: Chosen, resume: Chosen) -> QWidget:
        self.name = w.Line(look="heading")
        self.name.setFixedWidth(232)
        self.name.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.report_button = w.button("Open the report", self._open_report)
        self.replay_button = w.button(
            "Replay", lambda: self.overview and replay(self.overview.path)
        )
        self.resume_button = w.button(
            "Resume", lambda: self.overview and resume(self.overview.path)
        )
        self.export_menu = QMenu(self)
        fill_when_shown(self.export_menu, partial(self.export_entries, self.export_menu))
        self.views = {
            name: w.button(name, partial(self._show_view, name), "view") for name in _VIEWS
        }
        w.exclusive(self, self.views.values())
        self._export_button = w.button("Export", lambda: None)
        self._export_button.setMenu(self.export_menu)
        self._export_button.setMinimumWidth(90)
        results = ((self.processing, 1), self.report_button, self._export_button)
        others = (self.replay_button, self.resume_button, w.button("Open…", self._choose))
        return w.holder(w.row((self.name, 0), *self.views.values(), *results, *others))

    def _show_overview(self, overview: Overview) -> None:
        if self.overview is None or self.overview.path != overview.path:
            self.findings = None
            for plot in self.findChildren(Plot):
                plot.reset_view()
        self.overview = overview
        self.name.setToolTip(w.tooltip(str(overview.path)))
        self.band.offer(dict.fromkeys(summary.band for summary in overview.summaries))
        self.plan.offer(floor_plan(overview.positions, overview.room_m))
        self._list_scans()
        read = partial(read_findings, overview.path)
        self._tasks.submit(read, self._show_findings, topic="results")

    def _show_findings(self, findings: Findings) -> None:
        if self.overview is not None and self.overview.path == findings.session:
            self.findings = findings
            self._list_scans()

    def _list_scans(self) -> None:
        assert self.overview is not None
        band, findings = self.band.currentText(), self.findings
        self._listed = [summary for summary in self.overview.summaries if summary.band == band]
        names = [summary.position.name for summary in self._listed]
        record = names.index(self._position) if self._position in names else 0
        found = {own.summary.path.name: own for own in findings.results.scans} if findings else {}
        self._results = [found.get(summary.path.name) for summary in self._listed]
        flagged = [s.position.name + ("  ⚠" if s.scan_flags else "") for s in self._listed]
        done = [scan.sweeps_done * 100 // max(scan.sweeps, 1) / 100 for scan in self._listed]
        counts = Column("Paths", [len(own.paths) if own else nan for own in self._results], ".0f")
        self.scans.fill([Column("Position", flagged), Column("Done", done, ".0%"), counts], record)
        self.panel.display_tracks(findings.tracks.get(band, ()) if findings else ())
        scenarios = findings.results.scenarios if findings else ()
        doubts = findings.results.doubts if findings else ()
        self.statistics.display([own for own in scenarios if own.band == band], doubts)
        self._show_scan(record)
        self._enable()

    def _pick(self, key: Key) -> None:
        if isinstance(key, int):
            self.panel.table.choose(key)
        for record, summary in enumerate(self._listed):
            if summary.position.name == key:
                self.scans.choose(record)

    def _show_scan(self, record: int) -> None:
        if not self._listed:
            self.panel.display(None, None, self.plan.drawing)
            return
        summary = self._listed[record]
        self._position = summary.position.name
        self.panel.display(summary, self._results[record], self.plan.drawing)
        self.statistics.turn_to(self._position)
        self._mark(None)

    def _mark(self, row: int | None) -> None:
        """The position and the path are chosen in every view."""
        for plot in self.findChildren(Plot):
            plot.choose(self._position, row)

    def _enable(self) -> None:
        overview, findings = self.overview, self.findings
        self.name.setText(overview.path.name if overview else "")
        self._body.setVisible(overview is not None)
        self._hint.setVisible(overview is None)
        self.processing.set_session(overview.path if overview else None, findings)
        for control in (self._export_button, *self.views.values()):
            control.setEnabled(overview is not None)
        self.report_button.setEnabled(bool(findings and findings.results.report_path))
        self.replay_button.setEnabled(bool(overview and overview.summaries))
        resumable = overview and overview.unfinished and overview.path not in self._copies
        self.resume_button.setVisible(bool(resumable))

    def _open_report(self) -> None:
        assert self.findings is not None
        path = self.findings.results.report_path
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
            self._ui.show_error(f"No browser answered. Open {path} in one.")

    def _show_view(self, name: str) -> None:
        self.views[name].setChecked(True)
        self._stack.setCurrentWidget(self.statistics if name == "Statistics" else self.panel)
        self.panel.stack.setCurrentIndex(int(name == "Room"))

    def export_entries(self, menu: QMenu) -> Entries:
        if self.overview is None:
            yield Item("Open a session first…", self._choose)
            return
        yield Item("Sweeps, paths or the whole session…", self._export_data)
        yield None
        if self.findings is not None:
            yield from result_entries(self._ui, menu, self.findings, self.panel.paths)
        yield None
        plots = (plot for plot in self.findChildren(Plot) if plot.isVisible())
        yield from (Item(f"{plot.name}…", plot.export) for plot in plots)

    def _export_data(self) -> None:
        assert self.overview is not None
        scans = [scan for scan in self.overview.summaries if scan.sweeps_done]
        ExportDialog(self._ui, self._exports, self.overview.path, scans).show()
