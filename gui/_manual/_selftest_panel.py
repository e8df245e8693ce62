"""A self-test's questions, and its steps as they are done."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QGridLayout

from chansounder.acquisition import SelfTestStep
from chansounder.acquisition._internal import tally
from chansounder.gui._manual._link import ManualLink
from chansounder.gui._widgets import Banner, clear, column, holder, label, say, scrolling

_LOOKS = {"passed": "good", "warning": "warning", "failed": "error", "skipped": "muted"}


class SelfTestPanel(QFrame):
    def __init__(self, link: ManualLink) -> None:
        super().__init__()
        self.setObjectName("card")
        self._link, self.steps = link, list[SelfTestStep]()
        self.question, self.verdict = Banner(), label(wrap=True)
        self._rows = QGridLayout()
        self._rows.setSpacing(10)
        self._rows.setColumnStretch(2, 1)
        area = scrolling(holder(column(self._rows, None, margin=8)))
        bar = area.verticalScrollBar()
        bar.rangeChanged.connect(lambda _, end: bar.setValue(end))
        heading = label("Self-test", "heading")
        self.setLayout(column(heading, self.verdict, area, self.question, margin=10))
        link.asked.connect(self._ask)
        link.step_done.connect(self._add)
        link.tested.connect(self._conclude)
        link.changed.connect(self._follow_link)

    def begin(self) -> None:
        clear(self._rows)
        self.steps = []
        say(self.verdict, "Nothing moves, and no RF is turned on, before you have allowed it.")

    def _ask(self, text: str) -> None:
        if not self._link.stopping:
            answers = {"Yes": True, "No": False}
            choices = {word: partial(self._link.answer, yes) for word, yes in answers.items()}
            self.question.offer(text, choices, "warning")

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

    def _conclude(self, steps: Sequence[SelfTestStep], report: Path) -> None:
        say(self.verdict, f"{tally(steps)} The file to send us is {report}")

    def _follow_link(self) -> None:
        if self._link.stopping or not self._link.active:
            self.question.hide()
