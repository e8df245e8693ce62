"""The Process button, its progress, and its Cancel."""

import threading
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QProgressBar, QWidget

from chansounder.gui._desk import Desk
from chansounder.gui._explore._remote import Problems, process_elsewhere
from chansounder.gui._widgets import Line, button, row
from chansounder.processing.pipeline import Progress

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
        self.status.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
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
        self._cancel = threading.Event()
        self._set_running(True)
        self._show_progress(Progress("scans", 0, 0))
        work = partial(process_elsewhere, session, self._post, self._cancel)
        self._lane.submit(work, partial(self._end, session), partial(self._fail, session))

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

    def _end(self, session: Path, problems: Problems | None) -> None:
        self._set_running(False)
        self.status.setText(
            "Cancelled; finished scans are kept" if problems is None else "Processed"
        )
        if problems:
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
