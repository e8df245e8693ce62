"""The Process button with its settings, its progress and its Cancel."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from chansounder.gui._explore._loading import Findings
from chansounder.gui._forms._options import OptionsForm, reword_flags
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import in_other_process
from chansounder.gui._widgets import Dialog, Line, button, column, holder, label, row, scrolling
from chansounder.processing.estimation import METHODS, EstimatorSettings
from chansounder.processing.pipeline import (
    ProcessingCancelled,
    ProcessSettings,
    Progress,
    load_results,
    process_session,
)

_STAGES = {"scans": "Estimating", "analysis": "Analysing", "report": "Writing the report"}
_MOST_PROBLEMS = 3
_DEFAULTS = "These are the defaults."
Problems = tuple[str, ...]


class Processing(QWidget):
    finished = Signal()
    """However it went: the scans that were done are kept."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self._ui, self._tasks = ui, ui.new_queue()
        self._cancel = threading.Event()
        self._session: Path | None = None
        self._findings: Findings | None = None
        self._untried: dict[Path, ProcessSettings] = {}
        """Chosen for a session, and not yet stored with its results."""
        self.running = False
        self.status, self.bar = Line(look="muted"), QProgressBar(textVisible=False)
        self.status.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.bar.setFixedWidth(130)
        tip = "Paths, clusters, tracks, statistics and the report"
        self.start_button = button("Process", self.start, "primary", tip)
        self.settings_button = button("Settings…", self._edit_settings, tip="How it is processed")
        self.cancel_button = button("Cancel", self.cancel)
        buttons = self.start_button, self.cancel_button, self.settings_button
        self.setLayout(row(self.status, self.bar, *buttons))
        self._set_running(False)

    def set_session(self, session: Path | None, findings: Findings | None) -> None:
        if session != self._session:
            for dialog in self._ui.window.findChildren(SettingsDialog):
                dialog.reject()
            if not self.running:
                self.status.setText("")
        self._session, self._findings = session, findings
        self._set_running(self.running)

    def start(self, settings: ProcessSettings | None = None) -> None:
        """By default, with those that the session was last processed with."""
        if self.running or (session := self._session) is None:
            return
        if settings is not None:
            self._untried[session] = settings
        self._ui.begin()
        self._cancel = threading.Event()
        self._set_running(True)
        self._show_progress(Progress("scans", 0, 0))
        # In another process, its drawing cannot hold up the window or a run.
        settings = self._untried.get(session)
        work = partial(in_other_process, _process, session, settings, serve=self._hear)
        self._tasks.submit(work, partial(self._end, session), partial(self._fail, session))

    def _edit_settings(self) -> None:
        assert self._findings is not None
        for dialog in self._ui.window.findChildren(SettingsDialog):
            dialog.reject()
        starts = {
            "As you last chose them.": self._untried.get(self._findings.session),
            "As this session was last processed.": self._findings.results.settings,
            _DEFAULTS: ProcessSettings(),
        }
        origin, start = next((words, start) for words, start in starts.items() if start)
        SettingsDialog(self._ui, start, origin, self.start).show()

    def cancel(self) -> None:
        self._cancel.set()
        self.cancel_button.setEnabled(False)

    def _hear(self, progress: Progress | None) -> bool:
        """On the worker's thread. Answers whether to cancel."""
        if progress is not None:
            self._tasks.post(self._show_progress, progress)
        return self._cancel.is_set()

    def _show_progress(self, progress: Progress) -> None:
        self.bar.setRange(0, progress.total)
        self.bar.setValue(progress.done)
        count = f", {progress.done} of {progress.total}" if progress.total else ""
        text = f"{_STAGES.get(progress.stage, progress.stage)}{count}"
        before_scans = progress.stage == "scans" and not progress.done
        self.status.setText(progress.message if before_scans and progress.message else text)

    def _end(self, session: Path, problems: Problems | None) -> None:
        self._set_running(False)
        cancelled = "Cancelled; finished scans are kept"
        self.status.setText(cancelled if problems is None else "Processed")
        if problems is not None:
            self._untried.pop(session, None)
        if problems:
            more = ["The report lists the rest."] if problems[_MOST_PROBLEMS:] else []
            self._advise("\n".join([*problems[:_MOST_PROBLEMS], *more]), "warning")
        self.finished.emit()

    def _fail(self, session: Path, message: str) -> None:
        self._end(session, None)
        self.status.setText("")
        self._advise(message, "error")

    def _advise(self, text: str, look: str) -> None:
        reworded = reword_flags(text, ProcessSettings, EstimatorSettings)
        self._ui.show_message(reworded, {"Settings…": self.settings_button.click}, look)

    def _set_running(self, running: bool) -> None:
        self.running = running
        self.start_button.setEnabled(self._session is not None)
        self.start_button.setVisible(not running)
        self.settings_button.setEnabled(self._findings is not None and not running)
        self.cancel_button.setEnabled(True)
        for part in (self.bar, self.cancel_button):
            part.setVisible(running)


def _process(tell: Callable, session: Path, settings: ProcessSettings | None) -> Problems | None:
    """In the worker. Without settings, the last are taken. None means cancelled."""
    cancel: Any = SimpleNamespace(is_set=partial(tell, None))
    with suppress(ProcessingCancelled):
        settings = settings or load_results(session).settings
        results = process_session(session, settings, progress=tell, cancel=cancel)
        return (*results.problems, *results.notes)
    return None


class SettingsDialog(Dialog):
    def __init__(self, ui: UiServices, start: ProcessSettings, origin: str, run: Callable) -> None:
        super().__init__(ui.window, "Processing settings")
        self._ui, self._process = ui, run
        self._forms, self.origin = scrolling(), label(look="muted")
        reset = button("Defaults", lambda: self._build(ProcessSettings(), _DEFAULTS))
        accept = button("Process with these", self._accept, "primary")
        actions = row(self.origin, None, reset, accept, button("Cancel", self.reject))
        self.setLayout(column(self._forms, actions, margin=10))
        self._build(start, origin)
        self.resize(960, 660)

    def _build(self, start: ProcessSettings, origin: str) -> None:
        # Imported late, as the window can open without them.
        from chansounder.processing.clustering import CLUSTER_METHODS
        from chansounder.processing.tracking import TRACK_METHODS

        ui, choices = self._ui, {"cluster_method": CLUSTER_METHODS, "track_method": TRACK_METHODS}
        self.estimator = OptionsForm(
            ui, "Estimating paths", start.estimator, choices={"method": METHODS}
        )
        self.analysis = OptionsForm(ui, "Analysis and report", start, choices=choices)
        for form in (self.estimator, self.analysis):
            form.edited.connect(form.options)
        forms = row(column(self.estimator, None), column(self.analysis, None))
        self._forms.setWidget(holder(forms))
        self.origin.setText(origin)

    def _accept(self) -> None:
        estimator, settings = self.estimator.options(), self.analysis.options()
        if estimator is not None and settings is not None:
            self._process(replace(settings, estimator=estimator))
            self.accept()
