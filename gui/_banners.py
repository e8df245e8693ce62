"""A message or a question across the window. A dialog would block the emergency stop."""

from collections.abc import Callable, Mapping
from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QFrame, QPushButton

from chansounder.gui._widgets import button, clear, label, row, set_look

Action = Callable[[], object]
Choices = Mapping[str, Action | None]
"""By the buttons' texts. The first is stressed, unless it does nothing."""
Condition = Callable[[], object]


class Banner(QFrame):
    changed = Signal()

    def __init__(self, text_look: str = "") -> None:
        super().__init__()
        self.buttons: dict[str, QPushButton] = {}
        self._words, self._choices = label(look=text_look, wrap=True), row()
        self._lasts: Condition | None = None
        self.setLayout(row(10, (self._words, 1), self._choices, 2, margin=6))
        self.hide()

    @property
    def text(self) -> str:
        return "" if self.isHidden() else self._words.text()

    def offer(
        self, text: str, choices: Choices, look: str = "", lasts: Condition | None = None
    ) -> None:
        """It goes when it is answered, or when `review` finds that its cause no longer `lasts`."""
        clear(self._choices)
        self.buttons, self._lasts = {}, lasts
        for name, action in choices.items():
            button_look = "primary" if action and not self.buttons else ""
            self.buttons[name] = button(name, partial(self._answer, action), button_look)
            self._choices.addWidget(self.buttons[name])
        self._words.setText(text)
        set_look(self, look)
        self.show()
        self.changed.emit()

    def review(self) -> None:
        if self._lasts is not None and not self._lasts():
            self.withdraw()

    def withdraw(self) -> None:
        self._lasts = None
        self.hide()
        self.changed.emit()

    def _answer(self, action: Action | None) -> None:
        self.withdraw()
        if action is not None:
            action()
