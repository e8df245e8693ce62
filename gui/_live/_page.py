"""The Live page."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from chansounder import Position
from chansounder.acquisition import Campaign, Event, ScanStarted, SweepStored
from chansounder.gui._live._plots import LivePlots
from chansounder.gui._live._position_dialog import PositionDialog
from chansounder.gui._live._run import Run
from chansounder.gui._live._status import Instruments, Log, PositionProgress, Readings
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import button, column, row, split
from chansounder.processing.pipeline import ScanResult

# Digits that change faster cannot be read.
_FIGURES_EVERY_MS = 250


class LivePage(QWidget):
    def __init__(self, ui: UiServices, runs: Runs) -> None:
        super().__init__()
        self._ui, self._runs = ui, runs
        self.readings, self.instruments = Readings(), Instruments()
        self.plots, self.positions, self.log = LivePlots(ui), PositionProgress(), Log()
        self.add_button = button("Add…", self._ask_for_position, tip="Measure one more position")
        tip = "Measure the selected position again, or else the latest"
        self.repeat_button = button("Repeat", self._repeat, tip=tip)
        tip = "Leave the present position unfinished"
        self.skip_button = button("Skip", lambda: self._run.skip(), tip=tip)
        plan_buttons = row(self.add_button, self.repeat_button, self.skip_button)
        upper = column(self.instruments, (self.positions, 1), plan_buttons)
        side = split("live-side", {upper: 370, self.log: 220}, vertical=True)
        main = column(self.readings, (self.plots, 1))
        self.setLayout(column(split("live", {main: 1070, side: 280}), margin=8))
        self.readings.band.currentTextChanged.connect(self.plots.show_band)
        self._timer = QTimer(self, singleShot=True, interval=_FIGURES_EVERY_MS)
        at_once = (self.positions.chosen, ui.prompt.changed, runs.released)
        for signal in (self._timer.timeout, *at_once):
            signal.connect(self._display)
        ui.changed.connect(lambda: self._timer.isActive() or self._timer.start())
        ui.heard.connect(self._hear)
        runs.run_began.connect(self._reset)
        self._display()

    @property
    def _run(self) -> Run:
        assert self._runs.run is not None
        return self._runs.run

    def _reset(self) -> None:
        self.plots.reset()
        for dialog in self._ui.window.findChildren(PositionDialog):
            dialog.reject()
        if not self._run.continues:
            self.log.clear()
        self._display()

    def _hear(self, event: object) -> None:
        if isinstance(event, Event):
            self.log.add(event)
        match event:
            case ScanStarted() | SweepStored() | ScanResult():
                self.plots.add(event)
            case Run():
                self.log.write(self._run.closing_words)
            case Campaign() as campaign:
                self.readings.band.offer(band.name for band in campaign.bands)
                self.readings.band.setVisible(len(campaign.bands) > 1)
                self._display()

    def _to_repeat(self) -> str | None:
        progress = self._run.progress
        name = self.positions.selected or (progress.scan and progress.scan.position.name)
        return name if name and name in progress.positions and progress.at(name)[0] else None

    def _repeat(self) -> None:
        if (name := self._to_repeat()) and self._run.running:
            self._run.repeat(name)
        elif name:
            self._runs.follow_up(repeat=(name,))

    def _add(self, position: Position) -> None:
        if self._run.running:
            self._run.add(position)
        else:
            self._runs.follow_up(addition=position)

    def _ask_for_position(self) -> None:
        PositionDialog(self._ui, self._run.progress, self._add).show()

    def _display(self) -> None:
        if (run := self._runs.run) is not None:
            for part in (self.readings, self.instruments, self.positions):
                part.display(run)
            if run.running:
                self._timer.start()  # No event tells that an axis has come to rest.
        started = run is not None and run.progress.sweeps_total > 0 and run.phase != "stopping"
        self.add_button.setEnabled(started and self._run.origin != "replay")
        self.repeat_button.setEnabled(started and self._to_repeat() is not None)
        self.skip_button.setEnabled(started and self._run.running and bool(self._run.progress.scan))
