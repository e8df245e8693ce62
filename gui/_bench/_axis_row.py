"""The controls of one rotary or linear axis."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from chansounder.acquisition._internal import Axis, PlannedAxis
from chansounder.gui._bench._connection import Connection
from chansounder.gui._format import figure
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import Line, NumberField, button, column, holder, label, row


class AxisRow(QWidget):
    """In the controller's own degrees or millimetres."""

    def __init__(self, ui: UiServices, connection: Connection, axis: PlannedAxis) -> None:
        super().__init__()
        name, (low, high) = axis.instrument, axis.limits
        self._connection, self._name = connection, name
        self._unit, self._decimals = ("mm", 3) if axis.is_linear else ("°", 2)
        self.reading = label("—", "figure")
        self.reading.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.reading.setMinimumWidth(100)
        unit = axis.unit.name
        self.step = NumberField("Jog", min(1, high - low), 10**-self._decimals, high - low, unit)
        self.target = NumberField("Go to", min(max(0, low), high), low, high, unit)

        def move(field: NumberField, sign: int = 1) -> None:
            if (value := field.value()) is not None:
                connection.move(name, partial(_go, sign * value, field is self.step))

        self.back = button("Jog -", partial(move, self.step, -1))
        self.forth = button("Jog +", partial(move, self.step))
        self.go = button("Go to", partial(move, self.target))
        tip = "Search for the reference mark"
        self.home = button("Home", partial(connection.move, name, Axis.home), tip=tip)
        question = (
            f"Call the present {axis.unit.quantity} of {name!r} zero? Its limits and later scans "
            "will count from here, and earlier scans do not."
        )
        choices = {"Set zero": partial(connection.zero, name), "Cancel": None}
        ask = partial(ui.ask, question, choices, lambda: connection.steerable)
        self.zero = button("Zero", ask)
        jogging = (self.back, self.step, label(self._unit), self.forth)
        going = (self.go, self.target, label(self._unit))
        self.controls = holder(row(12, *jogging, 12, *going, 12, self.home, self.zero))
        line = row(Line(name, "heading"), self.reading, self.controls)
        self.setLayout(column(line, self.step.problem, self.target.problem))
        for field in (self.step, self.target):
            field.setFixedWidth(100)
            field.problem.setAlignment(Qt.AlignmentFlag.AlignRight)

    def display(self) -> None:
        reading = self._connection.readings.get(self._name)
        self.reading.setText(figure(reading, f".{self._decimals}f", self._unit))
        self.controls.setEnabled(self._connection.ready)


def _go(value: float, relative: bool, axis: Axis) -> None:
    axis.start(round(value + (axis.read() if relative else 0), 6))
    axis.finish()
