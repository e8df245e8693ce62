"""The Process button, its progress, and its Cancel."""

import threading
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from chansounder.gui._desk import Desk
from chansounder.gui._widgets import Line, button, row
from chansounder.processing.pipeline import (
    ProcessingCancelled,
    ProcessSettings,
    Progress,
    SessionResults,
    process_session,
)
from chansounder.processing.pipeline._local import usable_cores

_STAGES = {"scans": "Estimating", "analysis": "Analysing", "report": "Writing the report"}
_MOST_PROBLEMS = 3


class Processing(QWidget):
    finished = Signal(object)
    """With the session's path, however it went: the scans that were done are kept."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self._lane = desk, desk.new_lane()
        self._cancel = threading.Event()
        self._session: Path | None = None
        self.running = False
        self.status, self.bar = Line(look="muted"), QProgressBar(textVisible=False)
        self.bar.setFixedWidth(130)
        self.start_button = button(
            "Process", self.start, "primary", "Paths, clusters, tracks, statistics and the report"
        )
        self.cancel_button = button("Cancel", self.cancel)
        self.setLayout(row(self.status, self.bar, self.start_button, self.cancel_button))
        self._set_running(False)

    def set_session(self, session: Path) -> None:
        self._session = session
        self._set_running(self.running)

    def start(self) -> None:
        if self.running or (session := self._session) is None:
            return
        cancel = self._cancel = threading.Event()

        def work() -> SessionResults | None:
            # Naming the workers keeps even one small scan out of this process, and cancellable.
            settings = ProcessSettings(workers=usable_cores())
            try:
                return process_session(session, settings, progress=self._post, cancel=cancel)
            except ProcessingCancelled:
                return None

        self._set_running(True)
        self._show_progress(Progress("scans", 0, 0))
        self._lane.submit(
            work, lambda results: self._end(session, results), lambda why: self._fail(session, why)
        )

    def cancel(self) -> None:
        self._cancel.set()
        self.cancel_button.setEnabled(False)

    def _post(self, progress: Progress) -> None:
        self._lane.post(self._show_progress, progress)

    def _show_progress(self, progress: Progress) -> None:
        self.bar.setRange(0, progress.total)
        self.bar.setValue(progress.done)
        count = f", {progress.done} of {progress.total}" if progress.total else ""
        self.status.setText(f"{_STAGES.get(progress.stage, progress.stage)}{count}")

    def _end(self, session: Path, results: SessionResults | None) -> None:
        self._set_running(False)
        self.status.setText("Processed" if results else "Cancelled; finished scans are kept")
        if results is not None and (problems := results.problems):
            more = ["The report lists the rest."] * (len(problems) > _MOST_PROBLEMS)
            self._desk.tell("\n".join([*problems[:_MOST_PROBLEMS], *more]), look="warning")
        self.finished.emit(session)

    def _fail(self, session: Path, message: str) -> None:
        self._end(session, None)
        self.status.setText("")
        self._desk.complain(message)

    def _set_running(self, running: bool) -> None:
        self.running = running
        self.start_button.setEnabled(self._session is not None)
        self.start_button.setVisible(not running)
        self.cancel_button.setEnabled(True)
        for part in (self.bar, self.cancel_button):
            part.setVisible(running)
