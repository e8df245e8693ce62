"""The Explore page."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSignalBlocker, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QListWidget, QMenu, QSizePolicy, QWidget

from chansounder.gui import _widgets as w
from chansounder.gui._banners import Action
from chansounder.gui._explore import _loading as loading
from chansounder.gui._explore._blocks import Blocks, BlocksView
from chansounder.gui._explore._exporting import ExportDialog, result_entries
from chansounder.gui._explore._loading import Findings, Overview
from chansounder.gui._explore._processing import Processing
from chansounder.gui._explore._scan_panel import PathsPane, ScanPanel
from chansounder.gui._explore._tools import ChannelTool, LossTable, Tool, fit_losses
from chansounder.gui._menus import Entries, Item, fill_when_shown
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import Chosen, UiServices
from chansounder.gui._table import Column, Table
from chansounder.processing._internal import scan_title
from chansounder.processing.analysis import Key, floor_plan
from chansounder.processing.pipeline import ScanResult
from chansounder.storage import ScanSummary
from chansounder.storage._internal import session_folder

_VIEWS = ("Spectrum", "Room", "Results", "Channels", "Loss table")


class ExplorePage(QWidget):
    def __init__(self, ui: UiServices, choose: Action, replay: Chosen, resume: Chosen) -> None:
        super().__init__()
        self._ui, self._tasks, self._choose = ui, ui.new_queue(), choose
        self.overview: Overview | None = None
        self.findings: Findings | None = None
        self._listed: list[ScanSummary] = []
        self._results: dict[str, ScanResult] = {}
        self._view = self._position = self._drawn = ""
        self._exports, self._computing = ui.new_queue(), ui.new_queue()
        self._unpacked, self._copies = ExitStack(), set[Path]()
        self.band, self.scans, self.plan = w.Choice(), Table(), Plot(ui, "Floor plan")
        self.panel, self.paths, self.processing = ScanPanel(ui), PathsPane(ui), Processing(ui)
        self.sections, self.section = QListWidget(), BlocksView(ui)
        self.channels, self.losses = ChannelTool(ui), Tool(ui, "Fit", LossTable(), fit_losses)
        self._tools = {"Channels": self.channels, "Loss table": self.losses}
        listing = w.holder(w.column(self.band, self.scans))
        self._side = w.split("explore-side", {listing: 330, self.plan: 220}, vertical=True)
        self._stack = w.stack(self.panel, self.section)
        sizes = {self._side: 225, self.sections: 175, self.channels: 360, self.losses: 360}
        self._body = w.split("explore-views", {**sizes, self._stack: 800, self.paths: 430})
        self._hint = w.hint("Open a session: a folder that was measured, replayed or imported.")
        parts = self._bar(replay, resume), self._body, (self._hint, 1), (self.paths.picked, 0)
        self.setLayout(w.column(*parts, margin=8))
        self.band.activated.connect(self._list_scans)
        self.scans.chosen.connect(self._show_scan)
        self.paths.table.chosen.connect(self._mark)
        self._pickable: list[Plot | BlocksView] = [*self.findChildren(Plot), self.section]
        for view in self._pickable:
            view.picked.connect(self._pick)
        for signal in (self.sections.currentRowChanged, self.channels.changed, self.losses.changed):
            signal.connect(self._order_section)
        self.processing.finished.connect(self.catch_up)
        self.show_view("Spectrum")

    def show_view(self, name: str) -> None:
        self._view, self._drawn = name, ""
        self.views[name].setChecked(True)
        self._stack.setCurrentWidget(self.panel if name == "Spectrum" else self.section)
        self._side.setVisible(name not in self._tools)
        self.sections.setVisible(name == "Results")
        self.paths.setVisible(name in ("Spectrum", "Room"))
        for title, tool in self._tools.items():
            tool.setVisible(name == title)
        self._enable()
        self._order_section()

    @property
    def _session(self) -> Path:
        assert self.overview is not None
        return self.overview.path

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

        self._tasks.submit(partial(loading.read_overview, path.absolute()), show, topic="session")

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

        self._tasks.submit(partial(loading.read_overview, path), show, topic="refresh")

    def close_down(self) -> None:
        self.processing.cancel()
        self.channels.folder.cleanup()
        self._unpacked.close()

    def _bar(self, replay: Chosen, resume: Chosen) -> QWidget:
        self.name = w.Line(look="heading")
        self.name.setFixedWidth(140)
        self.name.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.report_button = w.button("Open the report", self._open_report)
        self.replay_button = w.button("Replay", lambda: replay(self._session))
        self.resume_button = w.button("Resume", lambda: resume(self._session))
        self.export_menu = QMenu(self)
        fill_when_shown(self.export_menu, partial(self.export_entries, self.export_menu))
        self.views = {n: w.button(n, partial(self.show_view, n), "view") for n in _VIEWS}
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
        self._list_scans()
        read = partial(loading.read_findings, overview.path)
        self._tasks.submit(read, self._show_findings, topic="results")

    def _show_findings(self, findings: Findings) -> None:
        if self.overview is not None and self.overview.path == findings.session:
            self.findings, present = findings, self._section_title()
            titles = findings.report.titles
            with QSignalBlocker(self.sections):
                self.sections.clear()
                self.sections.addItems(titles)
                self.sections.setCurrentRow(titles.index(present) if present in titles else 0)
            self._list_scans()

    def _list_scans(self) -> None:
        assert self.overview is not None
        band, findings = self.band.currentText(), self.findings
        room = (findings and findings.room) or self.overview.room_m
        self.plan.offer(floor_plan(self.overview.positions, room))
        self._listed = [summary for summary in self.overview.summaries if summary.band == band]
        names = [summary.position.name for summary in self._listed]
        record = names.index(self._position) if self._position in names else 0
        self._results = {s.summary.path.name: s for s in findings.results.scans} if findings else {}
        results = (self._results.get(summary.path.name) for summary in self._listed)
        flagged = [s.position.name + ("  ⚠" if s.scan_flags else "") for s in self._listed]
        done = [1.0 if s.complete else s.sweeps_done * 100 // s.sweeps / 100 for s in self._listed]
        counts = Column("Paths", [own and len(own.paths) for own in results], ".0f")
        self.scans.fill([Column("Position", flagged), Column("Done", done, ".0%"), counts], record)
        self._show_scan(record)
        self._enable()

    def _pick(self, key: Key) -> None:
        """A position, or a path with its scan."""
        assert self.overview is not None
        title, row = key if isinstance(key, tuple) else (f"{key}, {self.band.currentText()}", None)
        for summary in (own for own in self.overview.summaries if scan_title(own) == title):
            if summary is not self.panel.summary:
                self._position = summary.position.name
                self.band.setCurrentText(summary.band)
                self._list_scans()
            self._mark(row)

    def _show_scan(self, record: int) -> None:
        summary = self._listed[record] if self._listed else None
        result = self._results.get(summary.path.name) if summary else None
        self._position = summary.position.name if summary else self._position
        self.panel.display(summary, result)
        self.paths.display(summary, result)
        self._mark(None)
        self._order_section()

    def _mark(self, row: int | None) -> None:
        """The position and the path are chosen in every view."""
        result = self.panel.result
        keys = self._position, None if result is None or row is None else (scan_title(result), row)
        for view in self._pickable:
            view.choose(*keys)
        self.paths.choose(row)

    def _section_title(self) -> str:
        item = self.sections.currentItem()
        return item.text() if item else ""

    def _order_section(self) -> None:
        """Only what is asked for is computed."""
        findings, result = self.findings, self.panel.result
        title = self._section_title() if self._view == "Results" else self._view
        source = f"{findings.session.name}, {scan_title(result)}" if findings and result else ""

        def show(blocks: Blocks | str) -> None:
            blocks = blocks or "These scans have nothing of this kind."
            self.section.display(blocks, source, same_tab=title == self._drawn)
            self._drawn = title

        def blocks() -> Blocks | str:
            if title in self._tools:
                return self._tools[title].blocks
            if findings is None or not findings.report.titles or (title == "Room" and not result):
                return "No results yet: press Process."
            return findings.report.section(title, result)

        if title == "Channels":
            known = partial(loading.known_models, self._ui.session)
            self._computing.submit(known, self.channels.offer)
        if title != "Spectrum":
            if title != self._drawn:
                self.section.display("Working…")
            self._computing.submit(blocks, show, show, topic="section")

    def _enable(self) -> None:
        overview, findings = self.overview, self.findings
        self.name.setText(overview.path.name if overview else "")
        self._body.setVisible(overview is not None or self._view in self._tools)
        self._hint.setVisible(self._body.isHidden())
        self.processing.set_session(overview.path if overview else None, findings)
        self._export_button.setEnabled(overview is not None)
        self.report_button.setEnabled(bool(findings and findings.results.report_path))
        self.replay_button.setEnabled(bool(overview and overview.summaries))
        resumable = overview and overview.unfinished and overview.path not in self._copies
        self.resume_button.setVisible(bool(resumable))

    def _open_report(self) -> None:
        assert self.findings is not None
        path = self.findings.results.report_path
        if not (path and path.is_file()):
            self._ui.show_error(f"{path} is no longer there. Press Process to write it again.")
        elif QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
            # The desktop says yes as soon as it has asked for a browser, even if there is none.
            self._ui.show_message(f"The report is {path}. If no browser shows it, open it in one.")
        else:
            self._ui.show_error(f"No browser answered. Open {path} in one.")

    def export_entries(self, menu: QMenu) -> Entries:
        if self.overview is None:
            yield Item("Open a session first…", self._choose)
            return
        yield Item("Sweeps, paths or the whole session…", self._export_data)
        yield None
        if self.findings is not None:
            own = self.panel.result.paths if self.panel.result else None
            yield from result_entries(self._ui, menu, self.findings, own)

    def _export_data(self) -> None:
        assert self.overview is not None
        scans = [scan for scan in self.overview.summaries if scan.sweeps_done]
        ExportDialog(self._ui, self._exports, self.overview.path, scans).show()
