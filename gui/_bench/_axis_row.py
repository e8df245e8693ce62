"""The controls of one rotary or linear axis."""

from contextlib import suppress
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from chansounder.acquisition._internal import Axis, PlannedAxis
from chansounder.gui import _widgets as w
from chansounder.gui._bench._connection import Connection
from chansounder.gui._format import figure
from chansounder.gui._services import UiServices


class AxisRow(QWidget):
    """In the controller's own degrees or millimetres."""

    def __init__(self, ui: UiServices, connection: Connection, axis: PlannedAxis) -> None:
        super().__init__()
        name, (low, high) = axis.instrument, axis.limits
        self._connection, self._name = connection, name
        self._unit, self._decimals = ("mm", 3) if axis.is_linear else ("°", 2)
        self.reading = w.label("—", "figure")
        self.reading.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.reading.setMinimumWidth(100)
        self.step = self._number("Jog", min(1, high - low), 10**-self._decimals, high - low)
        self.target = self._number("Go to", min(max(0, low), high), low, high)
        self.back = w.button("Jog -", partial(self._move, self.step, -1))
        self.forth = w.button("Jog +", partial(self._move, self.step))
        self.go = w.button("Go to", partial(self._move, self.target))
        tip = "Search for the reference mark"
        self.home = w.button("Home", partial(connection.move, name, Axis.home), tip=tip)
        question = (
            f"Call the present {axis.unit.quantity} of {name!r} zero? Its limits and later scans "
            "will count from here, and earlier scans do not."
        )
        choices = {"Set zero": partial(connection.zero, name), "Cancel": None}
        self.zero = w.button(
            "Zero", partial(ui.ask, question, choices, lambda: connection.steerable)
        )
        jogging = (self.back, self.step, w.label(self._unit), self.forth)
        going = (self.go, self.target, w.label(self._unit))
        self.controls = w.holder(w.row(12, *jogging, 12, *going, 12, self.home, self.zero))
        line = w.row(w.Line(name, "heading"), self.reading, self.controls)
        self.setLayout(w.column(line, self.step.problem, self.target.problem))

    def display(self) -> None:
        reading = self._connection.readings.get(self._name)
        self.reading.setText(figure(reading, f".{self._decimals}f", self._unit))
        self.controls.setEnabled(self._connection.ready)

    def _number(self, name: str, value: float, low: float, high: float) -> w.Entry:
        def judge(text: str) -> str:
            with suppress(ValueError):
                if low <= float(text) <= high:
                    return ""
            return f"{name} takes a number from {low:g} to {high:g} {self._unit}, written like 1.5."

        field = w.Entry(f"{value:.12g}", judge)
        field.setFixedWidth(100)
        field.problem.setAlignment(Qt.AlignmentFlag.AlignRight)
        return field

    def _move(self, field: w.Entry, sign: int = 1) -> None:
        def go(value: float, axis: Axis) -> None:
            axis.start(round(value + (axis.read() if field is self.step else 0), 6))
            axis.finish()

        if field.is_sound:
            self._connection.move(self._name, partial(go, sign * float(field.text())))
