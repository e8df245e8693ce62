"""What the window lends to every page: messages, questions, file dialogs and threads."""

import re
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QWidget

from chansounder.gui._preferences import Preferences
from chansounder.gui._tasks import Lane
from chansounder.gui._widgets import Banner, Choices

Chosen = Callable[[Path], object]
_PATIENCE_S = 10


class Desk:
    def __init__(self, window: QWidget, preferences: Preferences) -> None:
        self.preferences = preferences
        self.messages, self.questions = Banner(), Banner()
        self._window = window
        self._lanes: list[Lane] = []
        self.files = self.new_lane()
        """For short reads and writes."""

    @property
    def busy(self) -> bool:
        return any(lane.busy for lane in self._lanes)

    def new_lane(self) -> Lane:
        self._lanes.append(Lane(self._window, self.complain))
        return self._lanes[-1]

    def tell(self, text: str, choices: Choices | None = None, look: str = "") -> None:
        self.messages.offer(text, {**(choices or {}), "Dismiss": None}, look)

    def complain(self, text: str) -> None:
        self.tell(text, look="error")

    def ask(self, text: str, choices: Choices) -> None:
        self.questions.offer(text, choices, "warning")

    def choose_file(self, title: str, filters: str, chosen: Chosen) -> None:
        dialog = self._dialog(title, chosen)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setNameFilter(filters)
        dialog.show()

    def choose_folder(self, title: str, chosen: Chosen) -> None:
        dialog = self._dialog(title, chosen)
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
        dialog.show()

    def choose_new_file(self, title: str, filters: str, name: str, chosen: Chosen) -> None:
        dialog = self._dialog(title, chosen)

        def follow(name_filter: str) -> None:
            dialog.setDefaultSuffix(re.findall(r"\*\.(\w+)", name_filter)[0])

        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setNameFilter(filters)
        dialog.filterSelected.connect(follow)
        follow(filters)
        dialog.selectFile(name)
        dialog.show()

    def close(self) -> None:
        for lane in self._lanes:
            lane.close()

    def join(self) -> None:
        for lane in self._lanes:
            lane.join(_PATIENCE_S)

    def _dialog(self, title: str, chosen: Chosen) -> QFileDialog:
        """It is shown without modality, which would block the emergency stop."""
        recent = self.preferences.recent
        dialog = QFileDialog(self._window, title, str(recent[0].parent if recent else Path.cwd()))
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda name: chosen(Path(name)))
        return dialog
