"""The bar that is on every page: the tabs, the state, and the controls of a run."""

from collections.abc import Callable, Iterable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame

from chansounder.gui._runs import Runs
from chansounder.gui._widgets import Choice, Line, button, exclusive, row, set_look

_SPEEDS = {"Real time": 1, "2x": 2, "5x": 5, "20x": 20, "100x": 100, "No waiting": 0}
_STATE_LOOKS = {
    **dict.fromkeys(("measuring", "calibrating", "complete", "connected", "sweeping"), "good"),
    **dict.fromkeys(("failed", "recovering"), "error"),
    "idle": "muted",
}


class Header(QFrame):
    def __init__(self, runs: Runs, pages: Iterable[str], show_page: Callable[[str], None]) -> None:
        super().__init__()
        self._runs = runs
        self.tabs = {name: button(name, partial(show_page, name), "tab") for name in pages}
        exclusive(self, self.tabs.values())
        for tab in self.tabs.values():
            tab.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.state = Line()
        self.state.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.state.setObjectName("state")
        self.bench = Choice(["Real instruments", "Simulated bench"])
        self.bench.setToolTip("What Start and Connect will talk to")
        self.bench.currentIndexChanged.connect(lambda index: runs.choose_bench(bool(index)))
        self.speeds = Choice(_SPEEDS)
        self.speeds.setToolTip("The speed of a simulation or a replay")
        self.speeds.currentTextChanged.connect(lambda text: runs.set_speed(_SPEEDS[text]))
        self.speeds.setCurrentText("5x")
        self.start = button("Start", runs.start, "primary", "Measure the campaign (F5)")
        self.resume = button("Resume", runs.follow_up, "primary", "Measure what the run lacks (F5)")
        tip = "Hold after this sweep (F6)"
        self.pause = button("Pause", lambda: runs.run.toggle_pause() if runs.run else None, tip=tip)
        tip = "End the run, or a move (F7)"
        self.stop = button("Stop", lambda: runs.holder.stop() if runs.holder else None, tip=tip)
        self.emergency = button("EMERGENCY STOP", lambda: None, tip="Halt all motion, RF off (F12)")
        self.emergency.setObjectName("emergency")
        # On the press: a hand that slips off the button must still stop the bench.
        self.emergency.pressed.connect(runs.emergency_stop)
        controls = (self.resume, self.start, self.pause, self.stop)
        for control in controls:
            control.setMinimumWidth(84)
        choices = (self.bench, self.speeds)
        layout = row(*self.tabs.values(), self.state, 14, *choices, *controls, 14, self.emergency)
        layout.setContentsMargins(8, 0, 8, 1)
        self.setLayout(layout)

    def press_start(self) -> None:
        """Resume, where that is offered."""
        self.display()
        (self.resume if self._runs.resume_offered else self.start).click()

    def display(self) -> None:
        runs = self._runs
        run, (phase, origin) = runs.run if runs.running else None, runs.status
        words = "waiting for you" if phase == "waiting" else phase
        self.state.setText(f"● {words.upper()}" + (f"  ({origin})" if origin else ""))
        set_look(self.state, _STATE_LOOKS.get(phase, "warning"))
        can_start = runs.has_campaign and run is None
        self.bench.setCurrentIndex(int(runs.simulate))
        self.bench.setVisible(can_start)
        self.bench.setEnabled(runs.holder is None)
        self.speeds.setVisible(run.bench is not None if run else runs.simulate)
        self.pause.setVisible(not runs.resume_offered)
        self.resume.setVisible(runs.resume_offered)
        self.start.setText("Start anew" if runs.resume_offered else "Start")
        set_look(self.start, "" if runs.resume_offered else "primary")
        self.start.setEnabled(can_start)
        self.stop.setEnabled(runs.holder is not None and phase not in ("connected", "stopping"))
        self.pause.setEnabled(run is not None and run.steerable)
        paused = run is not None and run.steerable and run.control.paused
        self.pause.setText("Continue" if paused else "Pause")
