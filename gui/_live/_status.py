"""The figures, the instruments' state, the log and the list of positions."""

import math
import time
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from PySide6.QtWidgets import QPlainTextEdit, QProgressBar, QSizePolicy

from chansounder import acquisition
from chansounder._internal import duration
from chansounder.gui import _widgets as w
from chansounder.gui._format import figure
from chansounder.gui._live._run import Run
from chansounder.gui._table import Column, Table
from chansounder.instruments import LinkOptions, SwitchOptions
from chansounder.instruments._internal import AxisOptions

_LOG_LINES = 5000
# An axis is read several times a second while it moves.
_AT_REST_AFTER_S = 0.6
# With their shares of the width.
_READINGS = {
    "Position": 3,
    "Sweeps": 4,
    "Time left": 4,
    "SNR in the delay profile": 5,
    "Depth": 4,
    "Retries": 2,
    "Quality flags": 10,
}
_SOURCE_STATES = {
    "measuring": "sweeping",
    "calibrating": "sweeping",
    "paused": "idle, RF on",
    "waiting": "idle",
}


class Readings(w.Card):
    """Figures that can be read from across the room."""

    def __init__(self) -> None:
        super().__init__()
        self.values = {name: w.Line("—", "figure") for name in _READINGS}
        self.flags, self.band = self.values["Quality flags"], w.Choice()
        self.band.setToolTip("The band that the plots show")
        self.band.hide()
        self.bar = QProgressBar(textVisible=False, value=0)
        self._parts = {
            name: w.holder(w.column(w.Line(name, "muted"), value, spacing=0))
            for name, value in self.values.items()
        }
        self._parts["Depth"].hide()
        figures = [(self._parts[name], share) for name, share in _READINGS.items()]
        self.setLayout(w.column(w.row(*figures, self.band), self.bar, margin=6))

    def display(self, run: Run) -> None:
        progress, asked_db = run.progress, run.progress.asked_db
        sweep, flags = progress.sweep, ", ".join(progress.flags)
        position = progress.scan.position.name if progress.scan else "—"
        self._parts["Depth"].setVisible(bool(asked_db))
        texts = (
            position,
            f"{progress.sweeps_done} / {progress.sweeps_total}" if progress.sweeps_total else "—",
            duration(round(sweep.remaining_s)) if sweep and run.running else "—",
            figure(sweep.snr_db if sweep else None, ".0f", "dB"),
            figure(progress.at(position)[2], ".0f", f"of {asked_db:g} dB") if asked_db else "",
            str(progress.retries),
            flags or "none",
        )
        for value, text in zip(self.values.values(), texts, strict=True):
            value.setText(text)
        self.flags.setToolTip(w.tooltip(flags))
        w.set_look(self.flags, "alarm" if flags else "figure")
        self.bar.setValue(100 * progress.sweeps_done // max(progress.sweeps_total, 1))


class Instruments(w.Card):
    def __init__(self) -> None:
        super().__init__()
        self.states = w.Pairs()
        self.states.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setLayout(w.column(w.label("Instruments", "heading"), self.states, margin=8))

    def display(self, run: Run) -> None:
        if (campaign := run.progress.campaign) is not None:
            names = campaign.settings.instruments
            self.states.display({name: _state_of(name, run, campaign) for name in names})
        w.set_look(self.states.values, "warning" if run.phase == "recovering" else "")
        identities = run.progress.identities.items()
        self.setToolTip("".join(w.tooltip(f"{name}: {text}") for name, text in identities))


def _state_of(name: str, run: Run, campaign: acquisition.Campaign) -> str:
    options, plan = campaign.settings.instruments[name], campaign.plan
    progress, sweep = run.progress, run.progress.sweep
    if progress.finish is not None or not run.running or run.question == "start":
        return "released" if progress.identities else "not connected"
    if progress.activity not in _SOURCE_STATES:
        return progress.activity
    if isinstance(options, LinkOptions):
        level_db = sweep and sweep.feedback_db
        return "ready" if level_db is None else f"feedback {level_db:+z.1f} dB"
    if isinstance(options, SwitchOptions):
        throw = sweep and plan.chains[plan.chain[sweep.row]].throws.get(name)
        return f"throw {throw}" if throw else "ready"
    fresh_s = time.monotonic() - _AT_REST_AFTER_S
    moving = {own: reading for own, (reading, at_s) in progress.moves.items() if at_s > fresh_s}
    if not isinstance(options, AxisOptions):
        begun = sweep and progress.scan and sweep.position == progress.scan.position
        return "waiting for the move" if moving and not begun else _SOURCE_STATES[progress.activity]
    index = next((n for n, axis in enumerate(plan.axes) if axis.instrument == name), None)
    if index is None or not (sweep or name in progress.moves):
        return "ready"
    axis, flies = plan.axes[index], name == campaign.settings.scan.continuous_axis
    flies &= progress.activity == "measuring" and bool(progress.scan and progress.scan.continuous)
    if name in progress.moves or sweep is None:
        value = axis.to_room(progress.moves[name][0])
    elif axis.is_linear:
        value = plan.at(sweep.position).targets[sweep.row, index]
    else:
        value = math.degrees(getattr(sweep.pointing, axis.role)[0])
    words = f"moving, {value:z.1f} mm" if axis.is_linear else f"turning, {value:z.2f}°"
    return words if flies or name in moving else words.partition(" ")[2]


class Log(QPlainTextEdit):
    """It follows the newest line, except while the pointer is on it."""

    def __init__(self) -> None:
        super().__init__(readOnly=True, maximumBlockCount=_LOG_LINES)
        self._paused = False
        self.setPlaceholderText("The log of the run")
        self.verticalScrollBar().rangeChanged.connect(self._follow)

    def add(self, event: acquisition.Event) -> None:
        line = acquisition.describe_event(event)
        if isinstance(event, acquisition.StateChanged):
            line = "The pause has ended." if self._paused else line
            self._paused = event.state == "paused"
        # The readings count flagged sweeps, and the run has closing words of its own.
        if line and not isinstance(event, acquisition.SweepStored | acquisition.RunFinished):
            self.write(line)

    def write(self, line: str) -> None:
        self.appendPlainText(f"{datetime.now():%H:%M:%S} {line}")

    def _follow(self, first: int, last: int) -> None:
        if not self.underMouse():
            self.verticalScrollBar().setValue(last)


class PositionProgress(Table):
    _names: Sequence[str] = ()
    _shown: object = None
    _current = ""

    @property
    def selected(self) -> str | None:
        return None if self.record is None else self._names[self.record]

    def display(self, run: Run) -> None:
        progress, names = run.progress, list(run.progress.positions)
        shares, counts, depths_db = np.reshape([progress.at(name) for name in names], (-1, 3)).T
        # Rounded down, so that 100% means all.
        cells = np.array([np.floor(100 * shares) / 100, counts, depths_db])
        if (shown := (names, progress.asked_db, cells.tobytes())) != self._shown:
            figures = [*map(Column, ("Done", "Paths", "Depth"), cells, (".0%", ".0f", ".0f"))]
            columns = [Column("Position", names), *figures[: 3 if progress.asked_db else 2]]
            self.fill(columns, self.record if names == self._names else None)
            self._names, self._shown = names, shown
        if progress.scan is not None and progress.scan.position.name != self._current:
            self._current = progress.scan.position.name
            self.scrollTo(self.model().index(names.index(self._current), 0))
