"""The bar that is on every page: the tabs, the state, and the controls of a run."""

from collections.abc import Iterable
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QButtonGroup, QFrame

from chansounder.gui._widgets import Choice, Line, button, label, row, set_look

_SPEEDS = {"Real time": 1, "2x": 2, "5x": 5, "20x": 20, "100x": 100, "No waiting": 0}
_STATE_LOOKS = {
    **dict.fromkeys(("measuring", "calibrating", "complete", "connected"), "good"),
    **dict.fromkeys(("failed", "recovering"), "error"),
    "idle": "muted",
}


class Header(QFrame):
    page_chosen = Signal(str)
    start_pressed = Signal()
    pause_pressed = Signal()
    stop_pressed = Signal()
    emergency_pressed = Signal()

    def __init__(self, pages: Iterable[str]) -> None:
        super().__init__()
        self.setObjectName("header")
        self.tabs = {
            name: button(name, partial(self.page_chosen.emit, name), "tab") for name in pages
        }
        group = QButtonGroup(self)
        for tab in self.tabs.values():
            tab.setCheckable(True)
            tab.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            group.addButton(tab)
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
        self.pause = button("Pause", self.pause_pressed.emit, tip="Hold after this sweep (F6)")
        self.stop = button("Stop", self.stop_pressed.emit, tip="Store this sweep, then end (F7)")
        self.emergency = button("EMERGENCY STOP", lambda: None, tip="Halt all motion, RF off (F12)")
        self.emergency.setObjectName("emergency")
        # On the press: a hand that slips off the button must still stop the bench.
        self.emergency.pressed.connect(self.emergency_pressed)
        for control in (self.start, self.pause, self.stop):
            control.setMinimumWidth(84)
        controls = (self.bench, self.speeds, self.start, self.pause, self.stop)
        layout = row(*self.tabs.values(), self.state, label("  "), *controls, label("  "))
        layout.addWidget(self.emergency)
        layout.setContentsMargins(8, 0, 8, 1)
        self.setLayout(layout)

    @property
    def simulate(self) -> bool:
        return self.bench.currentIndex() == 1

    @simulate.setter
    def simulate(self, simulate: bool) -> None:
        self.bench.setCurrentIndex(int(simulate))

    @property
    def speed(self) -> float:
        return _SPEEDS[self.speeds.currentText()]

    def show_state(self, state: str, origin: str) -> None:
        """`origin` marks data that is not real."""
        words = "waiting for you" if state == "waiting" else state
        self.state.setText(f"● {words.upper()}" + (f"  ({origin})" if origin else ""))
        set_look(self.state, _STATE_LOOKS.get(state, "warning"))
