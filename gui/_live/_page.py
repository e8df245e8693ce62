"""The Live page: it starts runs, passes the operator's wishes on, and shows what comes back."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QApplication, QWidget

from chansounder import Position
from chansounder.acquisition import (
    Event,
    Notice,
    Request,
    RunFinished,
    RunStarted,
    ScanStarted,
    SweepStored,
)
from chansounder.acquisition._internal import UNSAFE_WARNING
from chansounder.gui._desk import Desk
from chansounder.gui._live._ending import Ending
from chansounder.gui._live._job import Job, Outlook
from chansounder.gui._live._plots import LivePlots
from chansounder.gui._live._position_dialog import PositionDialog
from chansounder.gui._live._runner import Ended, News, Runner
from chansounder.gui._live._status import Instruments, Log, PositionProgress, Readings
from chansounder.gui._live._tally import Tally
from chansounder.gui._widgets import Banner, button, column, holder, row, set_look, split
from chansounder.processing.pipeline import ScanResult

_NEWS_EVERY_MS, _FIGURES_EVERY = 50, 5
"""How the engine begins a warning that RF may be on, or an axis moving."""


class LivePage(QWidget):
    changed = Signal()
    session_opened = Signal(object)
    ended = Signal(object)
    """With the `Ending`."""
    all_estimated = Signal(object)
    endangered = Signal(str)
    follow_up_wanted = Signal(object)
    """With a `Job` that carries on in the session of a run that has ended."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.runner: Runner | None = None
        self.tally: Tally | None = None
        self.outlook: Outlook | None = None
        self.running = False
        self.session: Path | None = None
        self.prompt = Banner()
        set_look(self.prompt.message, "figure")
        self.readings, self.instruments = Readings(), Instruments()
        self.plots, self.positions = LivePlots(desk), PositionProgress()
        self.log = Log()
        self.add_button = button("Add…", self._ask_for_position, tip="Measure one more position")
        self.repeat_button = button(
            "Repeat", self._repeat, tip="Measure the selected position again, or else the latest"
        )
        self.skip_button = button("Skip", self._skip, tip="Leave the present position unfinished")
        wishes = row(self.add_button, self.repeat_button, self.skip_button)
        upper = holder(column(self.instruments, self.positions, wishes))
        side = split("live-side", {upper: 370, self.log: 220}, vertical=True)
        main = column(self.readings, self.plots)
        main.setStretch(1, 1)
        self.setLayout(column(split("live", {holder(main): 1070, side: 280}), margin=8))
        self.readings.band.currentTextChanged.connect(self.plots.show_band)
        self.positions.chosen.connect(self._show_figures)
        self._request: Request | None = None
        self._ending = Ending()
        self._polls = 0
        self._timer = QTimer(self, interval=_NEWS_EVERY_MS)
        self._timer.timeout.connect(self._poll)
        self._show_figures()

    @property
    def state(self) -> str:
        """The run's state or outcome, in a word or two; empty before the first run."""
        if self.runner is None:
            return ""
        state, control = self.tally.state if self.tally else "connecting", self.runner.control
        if not self.running:
            return self._ending.outcome
        if control.stopping:
            return "stopping"
        return "pausing" if control.paused and state in ("measuring", "calibrating") else state

    def begin(self, job: Job, speed: float) -> None:
        if self.runner is not None:
            self.runner.dismiss()
        if self.runner is None or self.runner.job.session != job.session:
            self.log.clear()
            self.tally = None
        self.plots.reset()
        self.outlook, self._ending = None, Ending()
        self.runner, self.running = Runner(job, speed), True
        self._timer.start()
        self._show_figures()
        self.changed.emit()

    def toggle_pause(self) -> None:
        if self.running and self.runner is not None:
            control = self.runner.control
            (control.proceed if control.paused else control.pause)()
            self.changed.emit()

    def stop(self, *, emergency: bool = False) -> None:
        if self.running and self.runner is not None:
            self.runner.stop(emergency=emergency)
            self._ending = replace(self._ending, emergency=self._ending.emergency or emergency)
            self._request = None
            self.prompt.hide()
            self.changed.emit()

    def follow_up(self, **changes: object) -> None:
        assert self.runner is not None
        job = Job(session=self.runner.job.session, prompt=self.runner.job.prompt)
        self.follow_up_wanted.emit(replace(job, **changes))  # type: ignore[arg-type]

    def _poll(self) -> None:
        runner, before = self.runner, self.state
        assert runner is not None
        for news in runner.news():
            self._take(news)
        self._polls += 1
        if self.state != before or self._polls % _FIGURES_EVERY == 0 or runner.finished:
            self._show_figures()
        if self.state != before:
            self.changed.emit()
        if self.runner is runner and runner.finished:
            self._timer.stop()
            self.all_estimated.emit(runner.job.session)

    def _take(self, news: News) -> None:
        match news:
            case Event():
                self._hear(news)
            case Outlook():
                known = self.tally.paths if self.tally else {}
                self.outlook, self.tally = news, Tally(news)
                self.tally.paths = known
                self.readings.band.offer(band.name for band in news.campaign.bands)
                self.readings.band.setVisible(len(news.campaign.bands) > 1)
                self.changed.emit()
            case Request():
                self._ask(news)
            case ScanResult() if self.tally is not None:
                self.tally.paths[news.position.name, news.band] = len(news.paths)
                self.plots.add_result(news)
            case Ended():
                self.running = False
                self._drop_unheeded_additions()
                self._ending = replace(self._ending, error=news.error)
                self.changed.emit()
                self.ended.emit(self._ending)

    def _drop_unheeded_additions(self) -> None:
        assert self.runner is not None
        for position in self.runner.control._take_wishes().additions:
            assert self.tally is not None
            del self.tally.positions[position.name]
            self.log.hear(Notice(message=f"{position.name} came too late. Add it again."))

    def _hear(self, event: Event) -> None:
        assert self.tally is not None
        self.tally.hear(event)
        self.log.hear(event)
        match event:
            case ScanStarted() | SweepStored():
                self.plots.add(event)
            case RunStarted():
                self.session = event.session.path
                self.session_opened.emit(self.session)
            case RunFinished():
                self._ending = replace(self._ending, finish=event)
            case Notice() if event.message.startswith(UNSAFE_WARNING):
                self._ending = replace(self._ending, dangers=(*self._ending.dangers, event.message))
                self.endangered.emit("\n".join(self._ending.dangers))

    def _ask(self, request: Request) -> None:
        assert self.runner is not None
        if self.runner.control.stopping:
            return
        choices: dict[str, Callable[[], None]] = {"Done, go on": self._answer}
        if request.kind == "position":
            choices["Skip this position"] = self._skip
        self._request = request
        self.prompt.offer(request.message, {**choices, "Stop": self.stop})
        self.prompt.buttons["Done, go on"].setShortcut("Ctrl+Return")
        QApplication.alert(self.window())

    def _answer(self) -> None:
        assert self.runner is not None
        self._request = None
        self.prompt.hide()
        self.runner.answer()

    def _pass_over_prompt(self) -> None:
        """The engine looks at wishes as soon as a position's prompt is answered."""
        if self._request is not None and self._request.kind == "position":
            assert self.runner is not None
            self.runner.confirm_next_position()
            self._answer()

    def _skip(self) -> None:
        assert self.runner is not None
        self.runner.control.skip_position()
        self._pass_over_prompt()

    def _to_repeat(self) -> str | None:
        if self.tally is None:
            return None
        name = self.positions.selected or (self.tally.current and self.tally.current.name)
        return name if name and self.tally.share_done(name) else None

    def _repeat(self) -> None:
        assert self.runner is not None
        if (name := self._to_repeat()) is None:
            return
        if self.running:
            self.runner.control.repeat_scan(name)
            self._pass_over_prompt()
        else:
            self.follow_up(repeat=(name,))

    def _ask_for_position(self) -> None:
        assert self.tally is not None
        known = self.tally.positions
        PositionDialog(self, [*known.values()][-1], known, self._add_position).show()

    def _add_position(self, position: Position) -> None:
        assert self.runner is not None and self.tally is not None
        if self.running:
            self.runner.control.add_position(position)
            self.tally.positions[position.name] = position
        else:
            self.follow_up(addition=position)

    def _show_figures(self) -> None:
        if (tally := self.tally) is not None:
            self.readings.display(tally, self.running)
            self.instruments.display(tally)
            self.positions.display(tally)
        started = tally is not None and tally.sweeps_total > 0 and self.state != "stopping"
        replays = self.outlook is not None and self.outlook.replays
        self.add_button.setEnabled(started and not replays)
        self.repeat_button.setEnabled(started and self._to_repeat() is not None)
        self.skip_button.setEnabled(started and self.running and bool(tally and tally.current))
