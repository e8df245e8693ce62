"""A self-test's steps as they are done."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout

from chansounder.gui._bench._connection import Connection
from chansounder.gui._widgets import Card, clear, column, label, scrolling

_LOOKS = {"passed": "good", "warning": "warning", "failed": "error", "skipped": "muted"}


class SelfTestPanel(Card):
    def __init__(self) -> None:
        super().__init__()
        self.verdict, self._rows = label(wrap=True), QGridLayout()
        self._rows.setSpacing(10)
        self._rows.setColumnStretch(2, 1)
        area = scrolling(column(self._rows, None, margin=8))
        bar = area.verticalScrollBar()
        bar.rangeChanged.connect(lambda _, end: bar.setValue(end))
        self.setLayout(column(label("Self-test", "heading"), self.verdict, area, margin=10))

    def display(self, connection: Connection) -> None:
        self.verdict.setText(connection.verdict)
        if not connection.steps:
            clear(self._rows)
        shown = self._rows.count() // 3
        for line, step in enumerate(connection.steps[shown:], start=shown):
            outcome = label(step.outcome.capitalize(), _LOOKS[step.outcome])
            cells = (outcome, label(f"{step.subject}, {step.name}"), label(step.detail, wrap=True))
            for place, cell in enumerate(cells):
                cell.setAlignment(Qt.AlignmentFlag.AlignTop)
                self._rows.addWidget(cell, line, place)
