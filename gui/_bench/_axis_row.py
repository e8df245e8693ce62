"""The controls of one rotary or linear axis."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDoubleSpinBox, QWidget

from chansounder.acquisition._internal import PlannedAxis
from chansounder.gui import _events as ev
from chansounder.gui._bench._connection import BenchConnection
from chansounder.gui._format import figure
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import Line, button, holder, label, row


class AxisRow(QWidget):
    """In the controller's own degrees or millimetres."""

    def __init__(self, ui: UiServices, connection: BenchConnection, axis: PlannedAxis) -> None:
        super().__init__()
        name, (low, high) = axis.instrument, axis.limits
        self._unit, self._decimals = ("mm", 3) if axis.is_linear else ("°", 2)
        self.reading = label("—", "figure")
        self.reading.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.reading.setMinimumWidth(100)
        self.step = self._box(10**-self._decimals, high - low, 1)
        self.target = self._box(low, high, 0)
        move = partial(connection.move, name)
        self.back = button("Jog -", lambda: move(-self.step.value(), relative=True))
        self.forth = button("Jog +", lambda: move(self.step.value(), relative=True))
        self.go = button("Go to", lambda: move(self.target.value(), relative=False))
        tip = "Search for the reference mark"
        self.home = button("Home", partial(connection.home, name), tip=tip)
        question = (
            f"Call the present {axis.unit.quantity} of {name!r} zero? Its limits and later scans "
            "will count from here, and earlier scans do not."
        )
        choices = {"Set zero": partial(connection.zero, name), "Cancel": None}
        ask = partial(ui.ask, question, choices, ev.Disconnecting, ev.Disconnected)
        self.zero = button("Zero", ask)
        jogging, going = (self.back, self.step, self.forth), (self.go, self.target)
        gaps = [label("  ") for _ in range(3)]
        self.controls = holder(
            row(gaps[0], *jogging, gaps[1], *going, gaps[2], self.home, self.zero)
        )
        self.setLayout(row(Line(name, "heading"), self.reading, self.controls))

    def display(self, reading: float | None, *, ready: bool) -> None:
        self.reading.setText(figure(reading, f".{self._decimals}f", self._unit))
        self.controls.setEnabled(ready)

    def _box(self, lowest: float, highest: float, value: float) -> QDoubleSpinBox:
        suffix = self._unit if self._unit == "°" else f" {self._unit}"
        box = QDoubleSpinBox(
            suffix=suffix, decimals=self._decimals, minimum=lowest, maximum=highest, value=value
        )
        box.setFixedWidth(125)
        return box
