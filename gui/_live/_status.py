"""The figures, the instruments' state, the log and the list of positions."""

import math
from datetime import datetime

import numpy as np
from PySide6.QtWidgets import QPlainTextEdit, QProgressBar, QSizePolicy

from chansounder.acquisition import Campaign, Event, Notice, RunFinished, StateChanged, SweepStored
from chansounder.acquisition._internal import describe
from chansounder.gui._format import clock_time, figure
from chansounder.gui._live._run import Run
from chansounder.gui._table import Column, Table
from chansounder.gui._widgets import (
    Card,
    Choice,
    Line,
    Pairs,
    column,
    label,
    row,
    set_look,
    tooltip,
)
from chansounder.instruments import LinkOptions
from chansounder.instruments._internal import AxisOptions

_LOG_LINES = 5000
# With their shares of the width.
_READINGS = {
    "Position": 3,
    "Sweeps": 4,
    "Time left": 4,
    "SNR in the delay profile": 5,
    "Retries": 2,
    "Quality flags": 10,
}
_SOURCE_STATES = {
    "measuring": "sweeping",
    "calibrating": "sweeping",
    "paused": "idle, RF on",
    "waiting": "idle",
}


class Readings(Card):
    """Figures that can be read from across the room."""

    def __init__(self) -> None:
        super().__init__()
        self.values = {name: Line("—", "figure") for name in _READINGS}
        self.flags, self.band = self.values["Quality flags"], Choice()
        self.band.setToolTip("The band that the plots show")
        self.band.hide()
        self.bar = QProgressBar(textVisible=False, value=0)
        figures = [
            (column(Line(name, "muted"), self.values[name], spacing=0), share)
            for name, share in _READINGS.items()
        ]
        self.setLayout(column(row(*figures, self.band), self.bar, margin=6))

    def display(self, run: Run) -> None:
        sweep, flags = run.latest, ", ".join(run.flags)
        texts = (
            run.scan.position.name if run.scan else "—",
            f"{run.sweeps_done} / {run.sweeps_total}" if run.sweeps_total else "—",
            clock_time(sweep.remaining_s) if sweep and run.running else "—",
            figure(sweep.snr_db if sweep else None, ".0f", "dB"),
            str(run.retries),
            flags or "none",
        )
        for value, text in zip(self.values.values(), texts, strict=True):
            value.setText(text)
        self.flags.setToolTip(tooltip(flags))
        set_look(self.flags, "alarm" if flags else "figure")
        self.bar.setValue(100 * run.sweeps_done // max(run.sweeps_total, 1))


class Instruments(Card):
    def __init__(self) -> None:
        super().__init__()
        self.states = Pairs()
        self.states.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setLayout(column(label("Instruments", "heading"), self.states, margin=8))

    def display(self, run: Run) -> None:
        if (campaign := run.campaign) is not None:
            names = campaign.settings.instruments
            self.states.display({name: _state_of(name, run, campaign) for name in names})
        set_look(self.states.values, "warning" if run.phase == "recovering" else "")
        self.setToolTip("".join(tooltip(f"{n}: {text}") for n, text in run.identities.items()))


def _state_of(name: str, run: Run, campaign: Campaign) -> str:
    options, sweep, plan = campaign.settings.instruments[name], run.latest, campaign.plan
    if run.finish is not None or not run.running or (run.prompt and not run.identities):
        return "released" if run.identities else "not connected"
    if run.activity not in _SOURCE_STATES:
        return run.activity
    if isinstance(options, LinkOptions):
        level_db = sweep and sweep.feedback_db
        return "ready" if level_db is None else f"feedback {level_db:+z.1f} dB"
    if not isinstance(options, AxisOptions):
        return _SOURCE_STATES[run.activity]
    index = next((n for n, axis in enumerate(plan.axes) if axis.instrument == name), None)
    if sweep is None or index is None:
        return "ready"
    if (axis := plan.axes[index]).is_linear:
        motion, place = (
            "moving",
            figure(plan.at(sweep.position).targets[sweep.row, index], ".1f", "mm"),
        )
    else:
        motion, place = (
            "turning",
            figure(math.degrees(getattr(sweep.pointing, axis.role)[0]), ".2f", "°"),
        )
    flies = run.scan and run.scan.continuous and name == campaign.settings.scan.continuous_axis
    return f"{motion}, {place}" if flies and run.activity == "measuring" else place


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
        self._names: list[str] = []
        self._cells = np.empty((2, 0))
        self._current = ""

    @property
    def selected(self) -> str | None:
        return None if self.record is None else self._names[self.record]

    def display(self, run: Run) -> None:
        names = list(run.positions)
        shares, counts = np.reshape([run.progress(name) for name in names], (-1, 2)).T
        # Rounded down, so that 100% means all.
        cells = np.array([np.floor(100 * shares) / 100, counts])
        if names != self._names:
            self._names, self._cells = names, cells
            progress = (Column("Done", cells[0], ".0%"), Column("Paths", cells[1], ".0f"))
            self.fill([Column("Position", names), *progress])
        elif not np.array_equal(cells, self._cells, equal_nan=True):
            # In place, which keeps the selection.
            self._cells[:] = cells
            self.viewport().update()
        if run.scan is not None and run.scan.position.name != self._current:
            self._current = run.scan.position.name
            self.scrollTo(self.model().index(names.index(self._current), 0))
