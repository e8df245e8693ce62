"""The bar that is on every page: the tabs, the state, and the controls of a run."""

from collections.abc import Iterable
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame

from chansounder.gui._events import BenchChosen
from chansounder.gui._store import Store
from chansounder.gui._widgets import Choice, Line, button, exclusive, label, row, set_look

_SPEEDS = {"Real time": 1, "2x": 2, "5x": 5, "20x": 20, "100x": 100, "No waiting": 0}
_STATE_LOOKS = {
    **dict.fromkeys(("measuring", "calibrating", "complete", "connected", "sweeping"), "good"),
    **dict.fromkeys(("failed", "recovering"), "error"),
    "idle": "muted",
}


class Header(QFrame):
    page_chosen = Signal(str)
    start_pressed = Signal()
    resume_pressed = Signal()
    pause_pressed = Signal()
    stop_pressed = Signal()
    emergency_pressed = Signal()

    def __init__(self, store: Store, pages: Iterable[str]) -> None:
        super().__init__()
        self._store = store
        self.setObjectName("header")
        self.tabs = {
            name: button(name, partial(self.page_chosen.emit, name), "tab") for name in pages
        }
        exclusive(self, self.tabs.values())
        for tab in self.tabs.values():
            tab.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.state = Line()
        self.state.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.state.setObjectName("state")
        self.bench = Choice(["Real instruments", "Simulated bench"])
        self.bench.setToolTip("What Start and Connect will talk to")
        self.speeds = Choice(_SPEEDS)
        self.speeds.setCurrentText("5x")
        self.speeds.setToolTip("The speed of a simulation or a replay")
        self.start = button(
            "Start", self.start_pressed.emit, "primary", "Measure the campaign (F5)"
        )
        self.resume = button(
            "Resume", self.resume_pressed.emit, "primary", "Measure what the run lacks (F5)"
        )
        self.pause = button("Pause", self.pause_pressed.emit, tip="Hold after this sweep (F6)")
        self.stop = button("Stop", self.stop_pressed.emit, tip="End the run, or a move (F7)")
        self.emergency = button("EMERGENCY STOP", lambda: None, tip="Halt all motion, RF off (F12)")
        self.emergency.setObjectName("emergency")
        # On the press: a hand that slips off the button must still stop the bench.
        self.emergency.pressed.connect(self.emergency_pressed)
        for control in (self.resume, self.start, self.pause, self.stop):
            control.setMinimumWidth(84)
        controls = (self.bench, self.speeds, self.resume, self.start, self.pause, self.stop)
        layout = row(*self.tabs.values(), self.state, label("  "), *controls, label("  "))
        layout.addWidget(self.emergency)
        layout.setContentsMargins(8, 0, 8, 1)
        self.setLayout(layout)
        self.bench.currentIndexChanged.connect(self._choose_bench)
        store.changed.connect(self._display)
        self._display()

    @property
    def speed(self) -> float:
        return _SPEEDS[self.speeds.currentText()]

    def press_start(self) -> None:
        """Resume, where that is offered."""
        (self.start if self.resume.isHidden() else self.resume).click()

    def _choose_bench(self, index: int) -> None:
        if bool(index) != self._store.state.simulate:
            self._store.dispatch(BenchChosen(bool(index)))

    def _display(self) -> None:
        state = self._store.state
        run, connection, (phase, origin) = state.run, state.connection, state.status
        words = "waiting for you" if phase == "waiting" else phase
        self.state.setText(f"● {words.upper()}" + (f"  ({origin})" if origin else ""))
        set_look(self.state, _STATE_LOOKS.get(phase, "warning"))
        can_start = state.has_campaign and not state.running
        self.bench.setCurrentIndex(int(state.simulate))
        self.bench.setVisible(can_start)
        self.bench.setEnabled(not state.engaged)
        paced = (
            bool(run and run.prepared and run.prepared.bench) if state.running else state.simulate
        )
        self.speeds.setVisible(paced)
        self.pause.setVisible(not state.resume_offered)
        self.resume.setVisible(state.resume_offered)
        self.start.setText("Start anew" if state.resume_offered else "Start")
        set_look(self.start, "" if state.resume_offered else "primary")
        self.start.setEnabled(can_start)
        steerable = state.running and phase != "stopping"
        self.pause.setText("Continue" if steerable and run and run.paused else "Pause")
        self.pause.setEnabled(steerable)
        self.stop.setEnabled(
            steerable or (bool(connection) and phase not in ("connected", "stopping"))
        )
