"""The Live page."""

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from chansounder.acquisition import Event, ScanStarted, SweepStored
from chansounder.acquisition._internal import plan_of, settings_of
from chansounder.gui._events import RunBegan
from chansounder.gui._live._controller import RunController
from chansounder.gui._live._job import PreparedRun
from chansounder.gui._live._plots import LivePlots
from chansounder.gui._live._position_dialog import PositionDialog
from chansounder.gui._live._status import Instruments, Log, PositionProgress, Readings
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import button, column, holder, row, split
from chansounder.processing.pipeline import ScanResult

# Digits that change faster cannot be read.
_FIGURES_EVERY_MS = 250


class LivePage(QWidget):
    def __init__(self, ui: UiServices, controller: RunController) -> None:
        super().__init__()
        self._ui, self._state, self._controller = ui, ui.state, controller
        self.readings, self.instruments = Readings(), Instruments()
        self.plots, self.positions = LivePlots(ui), PositionProgress()
        self.log = Log()
        self.add_button = button("Add…", self._ask_for_position, tip="Measure one more position")
        self.repeat_button = button(
            "Repeat", self._repeat, tip="Measure the selected position again, or else the latest"
        )
        self.skip_button = button(
            "Skip", controller.skip, tip="Leave the present position unfinished"
        )
        plan_buttons = row(self.add_button, self.repeat_button, self.skip_button)
        upper = holder(column(self.instruments, self.positions, plan_buttons))
        side = split("live-side", {upper: 370, self.log: 220}, vertical=True)
        main = column(self.readings, self.plots)
        main.setStretch(1, 1)
        self.setLayout(column(split("live", {holder(main): 1070, side: 280}), margin=8))
        self.readings.band.currentTextChanged.connect(self.plots.show_band)
        self.positions.chosen.connect(self._display)
        self._timer = QTimer(self, singleShot=True, interval=_FIGURES_EVERY_MS)
        self._timer.timeout.connect(self._display)
        ui.store.dispatched.connect(self._on_event)
        ui.store.changed.connect(self._display)
        ui.store.progressed.connect(self._display_soon)
        self._display()

    def _on_event(self, event: object) -> None:
        if isinstance(event, Event):
            self.log.add(event)
        match event:
            case ScanStarted() | SweepStored():
                self.plots.add(event)
            case ScanResult():
                self.plots.add_result(event)
            case RunBegan():
                self.plots.reset()
                for dialog in self.findChildren(PositionDialog):
                    dialog.reject()
                if not (self._state.run and self._state.run.continues):
                    self.log.clear()
            case PreparedRun():
                self.readings.band.offer(band.name for band in event.campaign.bands)
                self.plots.inset.setVisible(plan_of(event.campaign).facing_deg is None)
                self.plots.drift.setVisible(settings_of(event.campaign).link is not None)
                self.readings.band.setVisible(len(event.campaign.bands) > 1)

    def _to_repeat(self) -> str | None:
        if (run := self._state.run) is None:
            return None
        name = self.positions.selected or (run.current and run.current.name)
        return name if name and run.share_done(name) else None

    def _repeat(self) -> None:
        if (name := self._to_repeat()) is not None:
            self._controller.repeat(name)

    def _ask_for_position(self) -> None:
        run = self._state.run
        assert run is not None and run.prepared is not None
        campaign, add = run.prepared.campaign, self._controller.add
        PositionDialog(self, self._ui.files, campaign, run.positions, add).show()

    def _display_soon(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _display(self) -> None:
        if (run := self._state.run) is not None:
            for part in (self.readings, self.instruments, self.positions):
                part.display(run)
        started = run is not None and run.sweeps_total > 0 and run.phase != "stopping"
        self.add_button.setEnabled(started and bool(run and run.origin != "replay"))
        self.repeat_button.setEnabled(started and self._to_repeat() is not None)
        self.skip_button.setEnabled(started and bool(run and run.running and run.current))
