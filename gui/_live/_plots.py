"""The live plots, redrawn as often as the measurement can spare the time."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from chansounder._internal import counted
from chansounder.acquisition import ScanStarted, SweepStored
from chansounder.gui._live._frames import Frame, FrameMaker
from chansounder.gui._plots._curves import DriftPlot, MagnitudePlot, PhasePlot, ProfilePlot
from chansounder.gui._plots._inset import Inset
from chansounder.gui._plots._spectrum import PathsPlot, SpectrumPlot
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import column, split
from chansounder.processing.pipeline import ScanResult

# Drawing and measuring share the interpreter. These are the plots' shares of the time when the
# sweeps come as fast as the computer can take them, and when the instruments set the pace.
_HURRIED_SHARE, _EASY_SHARE = 0.04, 0.4
# A stepped scan on real instruments is slower than this.
_HURRIED_SWEEPS_PER_S = 40
# Clicks get their turn between two plots, and no plot seems frozen.
_SHORTEST_REST_S, _LONGEST_REST_S = 0.012, 0.4


class LivePlots(QWidget):
    """Each turn of the event loop draws one plot, so none takes long. Sweeps that come meanwhile
    all enter the next frame, and only the last is drawn as a trace."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.magnitude, self.phase = MagnitudePlot(ui), PhasePlot(ui)
        self.profile, self.drift = ProfilePlot(ui), DriftPlot(ui)
        self.image, self.inset = SpectrumPlot(ui, "Angle and delay"), Inset(ui)
        self.paths = PathsPlot(ui, "Paths")
        sweep = split("live-sweep", {self.magnitude: 150, self.phase: 150}, vertical=True)
        top = split("live-top", {sweep: 370, self.image: 650})
        bottom = split(
            "live-bottom", {self.profile: 370, self.inset: 190, self.paths: 254, self.drift: 194}
        )
        self.setLayout(column(split("live-plots", {top: 300, bottom: 210}, vertical=True)))
        self._tasks, self._maker, self._band = ui.new_queue(), FrameMaker(), ""
        self._events: list[ScanStarted | SweepStored] = []
        self._results: dict[str, ScanResult] = {}
        self._steps: deque[Callable[[], None]] = deque()
        self._stale = False
        self._batch_began = self._frame_cost_s = 0.0
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._step)
        self._draw_paths()

    @property
    def settled(self) -> bool:
        return not (self._timer.isActive() or self._tasks.busy)

    def reset(self) -> None:
        self._maker, self._events, self._results = FrameMaker(), [], {}
        self._steps.clear()
        self._draw_paths()
        self.paths.forget_view()
        self.inset.display(None)
        for plot in (self.image, self.profile, self.magnitude, self.phase, self.drift):
            plot.display(None)
            plot.title.setText(plot.name)
            plot.forget_view()

    def show_band(self, band: str) -> None:
        self._band, self._stale = band, True
        self._wake(self._draw_paths)

    def add(self, event: ScanStarted | SweepStored) -> None:
        if not self._events:
            self._batch_began = time.monotonic()
        self._events.append(event)
        self._wake()

    def add_result(self, result: ScanResult) -> None:
        self._results[result.band] = result
        self._wake(self._draw_paths)

    def showEvent(self, event: object) -> None:
        self._wake()

    def _wake(self, *steps: Callable[[], None]) -> None:
        self._steps += steps
        if self.settled:
            self._timer.start(0)

    def _step(self) -> None:
        if self._steps:
            began = time.thread_time()
            self._steps.popleft()()
            # Qt paints once this returns, and before a timer of no delay fires.
            self._timer.start(round(_LONGEST_REST_S * 1e3))
            QTimer.singleShot(0, self, lambda: self._rest(time.thread_time() - began))
        elif self._events or (self._stale and self.isVisible()):
            self._order_frame()

    def _rest(self, spent_s: float) -> None:
        waiting, waited_s = len(self._events), time.monotonic() - self._batch_began
        hurried = waiting > max(2, _HURRIED_SWEEPS_PER_S * waited_s)
        share = _HURRIED_SHARE if hurried else _EASY_SHARE
        rest_s = (spent_s + self._frame_cost_s) * (1 / share - 1)
        self._timer.start(round(1e3 * min(max(rest_s, _SHORTEST_REST_S), _LONGEST_REST_S)))

    def _order_frame(self) -> None:
        events, self._events = self._events, []
        maker, band = self._maker, self._band if self.isVisible() else None
        self._stale = band is None

        def make() -> tuple[Frame | None, float]:
            maker.absorb(events)
            began = time.thread_time()
            return None if band is None else maker.frame(band), time.thread_time() - began

        self._tasks.submit(make, lambda made: self._plan_drawing(maker, *made))

    def _plan_drawing(self, maker: FrameMaker, frame: Frame | None, cost_s: float) -> None:
        if frame is not None and maker is self._maker:
            self._steps += [
                partial(self._draw_image, frame),
                partial(self.profile.display, frame.profile),
                partial(self.magnitude.display, frame.sweep),
                partial(self.phase.display, frame.sweep),
                partial(self._draw_inset, frame),
                partial(self.drift.display, frame.drift),
            ]
            self._frame_cost_s = cost_s / len(self._steps)
        self._timer.start(0)

    def _draw_image(self, frame: Frame) -> None:
        self.image.display(frame.picture)
        self.image.title.setText(f"{frame.picture.title}: {frame.title}")

    def _draw_inset(self, frame: Frame) -> None:
        self.inset.display(frame.inset, frame.pointing_rad)
        self.inset.setVisible(frame.inset is not None)

    def _draw_paths(self) -> None:
        result = self._results.get(self._band)
        if result is None:
            self.paths.display_paths(None)
            self.paths.title.setText("Paths, after the first scan")
            return
        self.paths.display_paths(result.paths, result.aperture)
        self.paths.title.setText(f"{counted(len(result.paths), 'path')} at {result.position.name}")
