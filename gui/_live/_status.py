"""The figures, the instruments' state, the log and the list of positions."""

from datetime import datetime

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QPlainTextEdit, QProgressBar, QSizePolicy

from chansounder.acquisition import Event, Notice, RunFinished, StateChanged, SweepStored
from chansounder.acquisition._internal import describe
from chansounder.gui._format import clock_time, figure
from chansounder.gui._live._run_state import RunState
from chansounder.gui._table import Column, Table
from chansounder.gui._widgets import Choice, Line, column, holder, label, row, set_look, tooltip

_LOG_LINES = 5000
_READINGS = {
    "Position": 3,
    "Sweeps": 4,
    "Time left": 4,
    "SNR in the delay profile": 5,
    "Retries": 2,
}


class Readings(QFrame):
    """Figures that can be read from across the room."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.values = {name: Line("—", "figure") for name in _READINGS}
        self.flags = Line("—", "figure")
        self.band = Choice()
        self.band.setToolTip("The band that the plots show")
        self.band.hide()
        self.bar = QProgressBar(textVisible=False)
        self.bar.setValue(0)
        figures = row()
        for name, value in (*self.values.items(), ("Quality flags", self.flags)):
            caption = Line(name, "muted")
            pair = column(caption, value)
            pair.setSpacing(0)
            figures.addWidget(holder(pair), _READINGS.get(name, 10))
        figures.addWidget(self.band)
        self.setLayout(column(figures, self.bar, margin=6))

    def display(self, run: RunState) -> None:
        sweep = run.latest
        texts = {
            "Position": run.current.name if run.current else "—",
            "Sweeps": f"{run.sweeps_done} / {run.sweeps_total}" if run.sweeps_total else "—",
            "Time left": clock_time(sweep.remaining_s) if sweep and run.running else "—",
            "SNR in the delay profile": figure(sweep.snr_db if sweep else None, ".0f", "dB"),
            "Retries": str(run.retries),
        }
        for name, text in texts.items():
            self.values[name].setText(text)
        flags = ", ".join(run.flags)
        self.flags.setText(flags or "none")
        self.flags.setToolTip(tooltip(flags))
        set_look(self.flags, "alarm" if flags else "figure")
        self.bar.setValue(100 * run.sweeps_done // max(run.sweeps_total, 1))


class Instruments(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self._names, self.states = label(look="muted"), label()
        self.states.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        for part in (self._names, self.states):
            part.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        table = row(self._names, self.states)
        table.setStretch(0, 2)
        table.setStretch(1, 3)
        self.setLayout(column(Line("Instruments", "heading"), table, margin=8))

    def display(self, run: RunState) -> None:
        states = run.instrument_states()
        self._names.setText("\n".join(states))
        self.states.setText("\n".join(states.values()))
        set_look(self.states, "warning" if run.phase == "recovering" else "")
        self.setToolTip("".join(tooltip(f"{n}: {text}") for n, text in run.identities.items()))


class Log(QPlainTextEdit):
    """It follows the newest line, except while the pointer is on it."""

    def __init__(self) -> None:
        super().__init__(readOnly=True, maximumBlockCount=_LOG_LINES)
        self._paused = False
        self.setPlaceholderText("The log of the run")
        self.verticalScrollBar().rangeChanged.connect(self._follow)

    def add(self, event: Event) -> None:
        if isinstance(event, StateChanged):
            if self._paused:
                self.add(Notice(message="The pause has ended."))
            self._paused = event.state == "paused"
        if isinstance(event, RunFinished) and event.outcome != "complete":
            # Its own message ends in a command to type; here there is a button.
            event = Notice(message=event.cause or f"{event.outcome.capitalize()}.")
        # Flagged sweeps are counted in the readings, and listed in session.log.
        if not isinstance(event, SweepStored) and (line := describe(event)) is not None:
            self.appendPlainText(f"{datetime.now():%H:%M:%S} {line}")

    def _follow(self, first: int, last: int) -> None:
        if not self.underMouse():
            self.verticalScrollBar().setValue(last)


class PositionProgress(Table):
    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []
        self._current = ""
        self._shares: list[float] = []
        self._counts: list[float] = []

    @property
    def selected(self) -> str | None:
        return None if self.record is None else self.names[self.record]

    def display(self, run: RunState) -> None:
        names = list(run.positions)
        shares = [int(100 * run.share_done(name)) / 100 for name in names]
        counts = [run.path_count(name) for name in names]
        if names != self.names:
            self.names, self._shares, self._counts = names, shares, counts
            columns = (Column("Done", shares, ".0%"), Column("Paths", counts, ".0f"))
            self.fill([Column("Position", names), *columns])
            return
        if run.current is not None and run.current.name != self._current:
            self._current = run.current.name
            self.scrollTo(self.model().index(names.index(self._current), 0))
        # Changing cells in place keeps the selection, and repaints only their rows.
        for record, cells in enumerate(zip(shares, counts, strict=True)):
            if cells != (self._shares[record], self._counts[record]):
                self._shares[record], self._counts[record] = cells
                self.refresh(record)
