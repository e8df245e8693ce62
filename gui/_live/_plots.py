"""The live plots, redrawn as often as the measurement can spare the time."""

import time

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from chansounder.gui._live._frames import Frame, FrameMaker, News
from chansounder.gui._plots._plot import Plot
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import column, split
from chansounder.processing.analysis import Drawing

# Drawing and measuring share the interpreter. These are the plots' shares of the time when the
# sweeps come as fast as the computer can take them, and when the instruments set the pace.
_HURRIED_SHARE, _EASY_SHARE = 0.04, 0.4
# A stepped scan on real instruments is slower than this.
_HURRIED_SWEEPS_PER_S = 40
# Clicks get their turn between two plots, and no plot seems frozen.
_SHORTEST_REST_S, _LONGEST_REST_S = 0.012, 0.4
# Not every campaign has these, and they take no room until they have something to show.
_OPTIONAL = ("Power", "Far end", "Paths", "Fibre drift")


class LivePlots(QWidget):
    """Each turn of the event loop draws one plot, so none takes long. Sweeps that come meanwhile
    all enter the next frame, and only the last is drawn as a trace."""

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.named: dict[str, Plot] = {}

        def plots(sizes: dict[str, int]) -> dict[Plot, int]:
            self.named |= {name: Plot(ui, name) for name in sizes}
            return {self.named[name]: size for name, size in sizes.items()}

        sweep = split("live-sweep", plots({"Magnitude": 150, "Phase": 150}), vertical=True)
        top = split("live-top", {sweep: 370, **plots({"Angle and delay": 650})})
        sizes = {
            "Delay profile": 370,
            "Power": 230,
            "Far end": 230,
            "Paths": 234,
            "Fibre drift": 194,
        }
        bottom = split("live-bottom", plots(sizes))
        self.setLayout(column(split("live-plots", {top: 300, bottom: 210}, vertical=True)))
        self._tasks, self._maker, self._band = ui.new_queue(), FrameMaker(), ""
        self._events: list[News] = []
        self._undrawn: Frame = {}
        self._stale = False
        self._batch_began = self._frame_cost_s = 0.0
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._step)
        self.reset()

    @property
    def settled(self) -> bool:
        return not (self._timer.isActive() or self._tasks.busy)

    def reset(self) -> None:
        self._maker, self._events, self._undrawn = FrameMaker(), [], {}
        for name in self.named:
            self._draw(name, None)

    def show_band(self, band: str) -> None:
        self._band, self._stale = band, True
        self._wake()

    def add(self, event: News) -> None:
        if not self._events:
            self._batch_began = time.monotonic()
        self._events.append(event)
        self._wake()

    def showEvent(self, event: object) -> None:
        self._wake()

    def _wake(self) -> None:
        if self.settled:
            self._timer.start(0)

    def _step(self) -> None:
        if self._undrawn:
            began = time.thread_time()
            name = next(iter(self._undrawn))
            self._draw(name, self._undrawn.pop(name))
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

        def make() -> tuple[Frame, float]:
            maker.absorb(events)
            began = time.thread_time()
            return {} if band is None else maker.frame(band), time.thread_time() - began

        self._tasks.submit(make, lambda made: self._plan_drawing(maker, *made))

    def _plan_drawing(self, maker: FrameMaker, frame: Frame, cost_s: float) -> None:
        news = {name: own for name, own in frame.items() if own is not self.named[name].drawing}
        if news and maker is self._maker:
            self._undrawn, self._frame_cost_s = news, cost_s / len(news)
        self._timer.start(0)

    def _draw(self, name: str, drawing: Drawing | None) -> None:
        (Plot.offer if name in _OPTIONAL else Plot.display)(self.named[name], drawing)
