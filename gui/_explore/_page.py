"""The Explore page."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from PySide6.QtCore import QUrl, Signal, SignalInstance
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMenu, QWidget

from chansounder import PathTable
from chansounder.gui._desk import Desk
from chansounder.gui._explore._columns import scan_columns
from chansounder.gui._explore._loading import Findings, Overview, arrange, read_overview
from chansounder.gui._explore._processing import Processing
from chansounder.gui._explore._scan_panel import ScanPanel
from chansounder.gui._plots._export import export_plot
from chansounder.gui._plots._plot import Plot
from chansounder.gui._plots._route import FloorPlan
from chansounder.gui._table import Table
from chansounder.gui._widgets import Choice, Line, button, column, hint, holder, row, split, tooltip
from chansounder.processing.pipeline import load_results
from chansounder.storage import ScanSummary, write_paths
from chansounder.storage._disk._folders import session_folder


class ExplorePage(QWidget):
    opened = Signal(object)
    replay_wanted = Signal(object)
    resume_wanted = Signal(object)

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._lane = desk, desk.new_lane()
        self.overview: Overview | None = None
        self.findings: Findings | None = None
        self._listed: list[ScanSummary] = []
        self._position = ""
        self._unpacked, self._copies = ExitStack(), set[Path]()
        self.band, self.scans, self.plan = Choice(), Table(), FloorPlan(desk)
        self.panel, self.processing = ScanPanel(desk), Processing(desk)
        listing = holder(column(self.band, self.scans))
        side = split("explore-side", {listing: 330, self.plan: 220}, vertical=True)
        self._body = split("explore", {side: 235, self.panel: 1110})
        self._hint = hint("Open a session: a folder that was measured, replayed or imported.")
        layout = column(self._bar(), self._body, margin=8)
        layout.addWidget(self._hint, 1)
        self.setLayout(layout)
        self.band.activated.connect(self._list_scans)
        self.scans.chosen.connect(self._show_scan)
        self.plan.picked.connect(self._choose_position)
        self.processing.finished.connect(self.refresh)
        self._enable()

    def choose_session(self) -> None:
        self._desk.choose_folder("Open a session", self.open_session)

    def choose_archive(self) -> None:
        self._desk.choose_file("Open an archive", "Session archive (*.zip)", self.open_archive)

    def open_archive(self, path: Path) -> None:
        """A temporary copy is shown, which lasts until the window closes."""

        def announce() -> None:
            self.opened.emit(path.absolute())
            self._desk.tell(
                f"This is a temporary copy of {path.name}. To keep what you process, unpack the "
                "archive and open the folder."
            )

        def show(folder: Path) -> None:
            self._copies.add(folder)
            self.open_session(folder, announce)

        self._lane.submit(lambda: self._unpacked.enter_context(session_folder(path)), show)

    def open_session(self, path: Path, then: Callable[[], object] | None = None) -> None:
        """Only the scans' headers are read, then the stored results and the one scan shown."""

        def show(overview: Overview) -> None:
            self._show_overview(overview)
            (then or partial(self.opened.emit, overview.path))()

        self._lane.submit(partial(read_overview, path.absolute()), show, topic="session")

    def refresh(self, path: Path) -> None:
        if self.overview is not None and self.overview.path == path.absolute():
            self.open_session(path, then=lambda: None)

    def follow(self, path: Path) -> None:
        """Catch up with a run's session, unless another one is open."""
        if self.overview is None and not self._lane.busy:
            self.open_session(path, then=lambda: None)
        elif not self._lane.busy:
            self.refresh(path)

    def close_down(self) -> None:
        self.processing.cancel()
        self.panel.viewer.stop()
        self._unpacked.close()

    def _bar(self) -> QWidget:
        self.name = Line(look="heading")
        self.report_button = button("Open the report", self._open_report)
        self.replay_button = button("Replay", lambda: self._want(self.replay_wanted))
        self.resume_button = button("Resume", lambda: self._want(self.resume_wanted))
        self.export_menu = QMenu(self)
        self.export_menu.aboutToShow.connect(self._offer_exports)
        self._export_button = button("Export", lambda: None)
        self._export_button.setMenu(self.export_menu)
        self._export_button.setMinimumWidth(90)
        bar = row(self.name, self.processing, self.report_button, self._export_button)
        for part in (self.replay_button, self.resume_button, button("Open…", self.choose_session)):
            bar.addWidget(part)
        bar.setStretch(1, 1)
        return holder(bar)

    def _want(self, signal: SignalInstance) -> None:
        assert self.overview is not None
        signal.emit(self.overview.path)

    def _show_overview(self, overview: Overview) -> None:
        if self.overview is None or self.overview.path != overview.path:
            self.findings = None
            for plot in self.findChildren(Plot):
                plot.reset_view()
        self.overview = overview
        self.name.setText(overview.path.name)
        self.name.setToolTip(tooltip(str(overview.path)))
        self.processing.set_session(overview.path)
        self.band.offer(dict.fromkeys(summary.band for summary in overview.summaries))
        self.plan.display(overview.positions, overview.room_m)
        if overview.problems:
            self._desk.tell("\n".join(overview.problems[:3]), look="warning")
        self._list_scans()
        self._lane.submit(
            lambda: arrange(load_results(overview.path)), self._show_findings, topic="results"
        )

    def _show_findings(self, findings: Findings) -> None:
        self.findings = findings
        self._list_scans()

    def _list_scans(self) -> None:
        assert self.overview is not None
        band, findings = self.band.currentText(), self.findings
        self._listed = [summary for summary in self.overview.summaries if summary.band == band]
        names = [summary.position.name for summary in self._listed]
        record = names.index(self._position) if self._position in names else 0
        self.scans.fill(scan_columns(self._listed, findings.by_scan if findings else {}), record)
        self.panel.display_tracks(findings.tracks.get(band) if findings else None)
        self._show_scan(record)
        self._enable()

    def _choose_position(self, name: str) -> None:
        for record, summary in enumerate(self._listed):
            if summary.position.name == name:
                self.scans.choose(record)

    def _show_scan(self, record: int) -> None:
        if not self._listed:
            self.panel.display(None, None)
            return
        summary = self._listed[record]
        self._position = summary.position.name
        self.plan.highlight(self._position)
        results = self.findings.by_scan if self.findings else {}
        self.panel.display(summary, results.get(summary.path.name))

    def _enable(self) -> None:
        overview, findings = self.overview, self.findings
        self._body.setVisible(overview is not None)
        self._hint.setVisible(overview is None)
        self._export_button.setEnabled(overview is not None)
        self.report_button.setEnabled(bool(findings and findings.results.report_path))
        self.replay_button.setEnabled(bool(overview and overview.summaries))
        self.resume_button.setVisible(
            bool(overview and overview.unfinished and overview.path not in self._copies)
        )

    def _open_report(self) -> None:
        assert self.findings is not None
        path = self.findings.results.report_path
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
            self._desk.complain(f"No browser answered. Open {path} in one.")

    def _offer_exports(self) -> None:
        self.export_menu.clear()
        tables = {
            "This scan's paths…": self.panel.paths,
            "All paths…": self.findings.results.paths if self.findings else None,
        }
        for text, paths in tables.items():
            if paths is not None and len(paths):
                self.export_menu.addAction(text, partial(self._export_paths, paths))
        self.export_menu.addSeparator()
        for plot in self.findChildren(Plot):
            if plot.isVisible():
                text = f"{plot.name}…"
                self.export_menu.addAction(text, partial(export_plot, self._desk, plot))

    def _export_paths(self, paths: PathTable) -> None:
        def write(path: Path) -> None:
            self._desk.files.submit(
                partial(write_paths, path, paths), lambda _: self._desk.tell(f"Saved {path}.")
            )

        self._desk.choose_new_file("Export the paths", "Path table (*.csv)", "paths.csv", write)
