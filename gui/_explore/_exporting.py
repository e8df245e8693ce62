"""All that can be exported from the Explore page."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QMenu
from shiboken6 import isValid

from chansounder import ChansounderWarning, PathTable
from chansounder.gui._explore._loading import Findings
from chansounder.gui._format import sentence
from chansounder.gui._forms._options import OptionsForm, reword_flags
from chansounder.gui._menus import Entries, Item, fill, literal
from chansounder.gui._plots._export import choose_and_save, export_table, write_chosen
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import TaskQueue, in_other_process
from chansounder.gui._widgets import Choice, Dialog, button, column, label, row, scrolling
from chansounder.processing import EXPORT_FORMATS, ExportOptions, export_data
from chansounder.storage import ScanSummary, write_paths
from chansounder.storage._internal import inside, safe_file_name


def result_entries(
    ui: UiServices, menu: QMenu, findings: Findings, own: PathTable | None
) -> Entries:
    for text, paths in (("This scan's paths…", own), ("All paths…", findings.results.paths)):
        if paths:
            save = partial(write_paths, paths=paths, overwrite=True)
            yield Item(text, partial(choose_and_save, ui, "CSV (*.csv)", "paths", save))
    if report := findings.results.report_path:
        copy = partial(_copy, report)
        yield Item("The report…", partial(choose_and_save, ui, "HTML (*.html)", "report", copy))
    if tables := findings.report.tables:
        items = (Item(f"{literal(t.title)}…", partial(export_table, ui, t)) for t in tables)
        yield fill(QMenu("A table of the report", menu), items)


def _copy(source: Path, target: Path) -> None:
    write_chosen(target, inside(source.parent, source.name).read_bytes())


class ExportDialog(Dialog):
    """For a session with its scans, or for a path table without any."""

    def __init__(
        self,
        ui: UiServices,
        tasks: TaskQueue,
        source: Path,
        scans: Sequence[ScanSummary],
        carrier_hz: float | None = None,
    ) -> None:
        super().__init__(ui.window, f"Export {source.name}")
        self._ui, self._tasks, self._source, self._scans = ui, tasks, source, scans
        self.format = Choice()
        for name, known in EXPORT_FORMATS.items():
            if scans or known.content == "Paths":
                self.format.addItem(f"{known.content}, as {known.description} ({name})", name)
        choices = {
            "position": list(dict.fromkeys(scan.position.name for scan in scans)),
            "band": list(dict.fromkeys(scan.band for scan in scans)),
        }
        start = ExportOptions(frequency_hz=carrier_hz)
        self.form = OptionsForm(ui, "Options", start, choices=choices if scans else None)
        self._export_button = button("Export…", self._choose_output, "primary")
        actions = row(None, self._export_button, button("Cancel", self.reject))
        options = scrolling(column(self.form, None))
        self.setLayout(column(row(label("Format"), self.format), options, actions, margin=10))
        self.resize(560, 660)
        self.format.currentIndexChanged.connect(self._offer_what_applies)

    def _offer_what_applies(self) -> None:
        self.form.setEnabled(self.format.currentData() != "archive")

    def _choose_output(self) -> None:
        format = self.format.currentData()
        options = self.form.options() if self.form.isEnabled() else ExportOptions()
        if options is None:
            return
        known = EXPORT_FORMATS[format]
        chosen = [scan for scan in self._scans if options.includes(scan.position.name, scan.band)]
        files = sum(scan.sweeps_done if format == "touchstone" else 1 for scan in chosen)
        suffixes = () if known.content == "Sweeps" and files > 1 else known.suffixes
        filters = ";;".join(f"{format} (*{suffix})" for suffix in suffixes) or "A new folder (*)"
        parts = (self._source.name.removesuffix(".csv"), options.position, options.band, format)
        name = safe_file_name("-".join(filter(None, parts))).replace(".", "_")
        export = partial(self._export, format, options)
        self._ui.choose_new_file("Export", filters, name, export, replaces=False, over=self)

    def _export(self, format: str, options: ExportOptions, output: Path) -> None:
        self._ui.begin()
        self._export_button.setEnabled(False)
        self._export_button.setText("Exporting…")
        self.form.show_problem((), "")
        ui, reword = self._ui, self.form.reword_flags

        def done(outcome: tuple[list[str], list[str]]) -> None:
            notes = [*outcome[0], *outcome[1]]
            advice = reword_flags(" ".join(map(sentence, notes)), ExportOptions)
            ui.show_message(f"Saved {output}. {advice}".strip())
            if isValid(self):
                self.accept()

        def failed(reason: str) -> None:
            if not isValid(self):
                ui.show_error(reason)
                return
            self._export_button.setEnabled(True)
            self._export_button.setText("Export…")
            self.form.show_problem((), reword(reason))

        export = partial(export_data, self._source, output, format, options)
        self._tasks.submit(partial(in_other_process, noting, export), done, failed)


def noting(work: Callable[[], Any]) -> tuple[Any, list[str]]:
    """Its result, and our warnings. Catching those is not safe beside other threads."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = work()
    return result, [str(w.message) for w in caught if issubclass(w.category, ChansounderWarning)]
