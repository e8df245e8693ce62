"""A self-test's questions, and its steps as they are done."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QGridLayout

from chansounder.acquisition import SelfTestStep
from chansounder.acquisition._internal import tally
from chansounder.gui import _events as ev
from chansounder.gui._bench._connection import BenchConnection, SelfTestAsked, SelfTested
from chansounder.gui._store import Store
from chansounder.gui._widgets import Banner, clear, column, holder, label, say, scrolling

_LOOKS = {"passed": "good", "warning": "warning", "failed": "error", "skipped": "muted"}


class SelfTestPanel(QFrame):
    def __init__(self, store: Store, connection: BenchConnection) -> None:
        super().__init__()
        self.setObjectName("card")
        self._state, self._connection, self.steps = store.state, connection, list[SelfTestStep]()
        self.question, self.verdict = Banner(), label(wrap=True)
        self._rows = QGridLayout()
        self._rows.setSpacing(10)
        self._rows.setColumnStretch(2, 1)
        area = scrolling(holder(column(self._rows, None, margin=8)))
        bar = area.verticalScrollBar()
        bar.rangeChanged.connect(lambda _, end: bar.setValue(end))
        heading = label("Self-test", "heading")
        self.setLayout(column(heading, self.verdict, area, self.question, margin=10))
        store.dispatched.connect(self._on_event)

    def begin(self) -> None:
        clear(self._rows)
        self.steps = []
        say(self.verdict, "Nothing moves, and no RF is turned on, before you have allowed it.")

    def _on_event(self, event: object) -> None:
        match event:
            case SelfTestAsked() if self._state.connection and not self._state.connection.closing:
                choices = {"Yes": partial(self._answer, True), "No": partial(self._answer, False)}
                self.question.offer(event.question, choices, "warning")
            case SelfTestStep():
                self._add(event)
            case SelfTested():
                say(self.verdict, f"{tally(event.steps)} The file to send us is {event.report}")
            case ev.Disconnecting() | ev.Disconnected():
                self.question.hide()

    def _answer(self, agreed: bool) -> None:
        self.question.hide()
        self._connection.answer(agreed)

    def _add(self, step: SelfTestStep) -> None:
        cells = (
            label(step.outcome.capitalize(), _LOOKS[step.outcome]),
            label(f"{step.subject}, {step.name}"),
            label(step.detail, wrap=True),
        )
        for number, cell in enumerate(cells):
            cell.setAlignment(Qt.AlignmentFlag.AlignTop)
            self._rows.addWidget(cell, len(self.steps), number)
        self.steps.append(step)
