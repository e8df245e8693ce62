"""What the window lends to every page: the state, messages, file dialogs and threads."""

import re
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QWidget

from chansounder.gui._events import Choices, Message, Question
from chansounder.gui._preferences import Preferences
from chansounder.gui._store import Store
from chansounder.gui._tasks import TaskQueue

Chosen = Callable[[Path], object]
# Time for a save to finish, without a dead network drive keeping the process alive.
_JOIN_TIMEOUT_S = 10


class UiServices:
    def __init__(self, window: QWidget, preferences: Preferences) -> None:
        self.preferences = preferences
        self.store = Store(window)
        self.state = self.store.state
        self.window = window
        self._queues: list[TaskQueue] = []
        self.files = self.new_queue()
        """For short reads and writes."""

    @property
    def busy(self) -> bool:
        return any(tasks.busy for tasks in self._queues)

    def new_queue(self) -> TaskQueue:
        self._queues.append(TaskQueue(self.window, self.show_error))
        return self._queues[-1]

    def show_message(self, text: str, choices: Choices | None = None, look: str = "") -> None:
        self.store.dispatch(Message(text, choices or {}, look))

    def show_error(self, text: str, *until: type) -> None:
        """`until` names the events that remove the cause."""
        self.store.dispatch(Message(text, look="error", until=until))

    def ask(self, text: str, choices: Choices, *until: type) -> None:
        self.store.dispatch(Question(text, choices, "warning", until))

    def save(self, path: Path, write: Callable[[], object]) -> None:
        self.files.submit(write, lambda _: self.show_message(f"Saved {path}."))

    def choose_file(
        self, title: str, filters: str, chosen: Chosen, over: QWidget | None = None
    ) -> None:
        dialog = self._dialog(title, chosen, over)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        dialog.setNameFilter(filters)
        dialog.show()

    def choose_files(self, title: str, chosen: Callable[[list[Path]], object]) -> None:
        dialog = self._dialog(title, lambda path: None)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFiles)
        dialog.filesSelected.connect(lambda names: chosen([Path(name) for name in names]))
        dialog.show()

    def choose_folder(self, title: str, chosen: Chosen) -> None:
        dialog = self._dialog(title, chosen)
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly)
        dialog.show()

    def choose_new_file(
        self,
        title: str,
        filters: str,
        name: str,
        chosen: Chosen,
        *,
        replaces: bool = True,
        over: QWidget | None = None,
    ) -> None:
        dialog = self._dialog(title, chosen, over)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite, not replaces)

        def follow(name_filter: str) -> None:
            dialog.setDefaultSuffix(next(iter(re.findall(r"\*\.(\w+)", name_filter)), ""))

        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setNameFilter(filters)
        dialog.filterSelected.connect(follow)
        follow(filters)
        dialog.selectFile(name)
        dialog.show()

    def close(self) -> None:
        for tasks in self._queues:
            tasks.close()

    def join(self) -> None:
        for tasks in self._queues:
            tasks.join(_JOIN_TIMEOUT_S)

    def _dialog(self, title: str, chosen: Chosen, over: QWidget | None = None) -> QFileDialog:
        """It is shown without modality, which would block the emergency stop. It closes
        with the widget that it is `over`."""
        recent = self.preferences.recent
        dialog = QFileDialog(
            over or self.window, title, str(recent[0].parent if recent else Path.cwd())
        )
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda name: chosen(Path(name)))
        return dialog
