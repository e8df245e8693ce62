"""What the window lends to every page: its banners, file dialogs and threads."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Qt, Signal
from PySide6.QtWidgets import QFileDialog, QWidget

from chansounder.gui._banners import Banner, Choices, Condition
from chansounder.gui._preferences import Preferences
from chansounder.gui._tasks import TaskQueue

Chosen = Callable[[Path], object]
_Mode = QFileDialog.FileMode
# Time for a save to finish, without a dead network drive keeping the process alive.
_JOIN_TIMEOUT_S = 10


class UiServices(QObject):
    changed = Signal()
    """The campaign, a run, a connection or a banner has. What shows their state reads it anew."""
    heard = Signal(object)
    """Each event from the bench, for what piles up, such as plots and the log."""
    endangered = Signal(str)
    page_wanted = Signal(str)

    def __init__(self, window: QWidget, preferences: Preferences) -> None:
        super().__init__(window)
        self.window, self.preferences = window, preferences
        self.session: Path | None = None
        """The latest to be opened or measured, which Explore shows."""
        self.dangers, self.prompt = Banner("figure"), Banner("figure")
        self.question, self.message = Banner(), Banner()
        self.banners = (self.dangers, self.question, self.prompt, self.message)
        for banner in self.banners:
            self.changed.connect(banner.review)
            banner.changed.connect(self.changed)
        self._queues: list[TaskQueue] = []
        self.files = self.new_queue()
        """For short reads and writes."""

    @property
    def busy(self) -> bool:
        return any(tasks.busy for tasks in self._queues)

    def new_queue(self) -> TaskQueue:
        self._queues.append(TaskQueue(self, self.show_error))
        return self._queues[-1]

    def begin(self, page: str | None = None) -> None:
        """The user has turned to something new, so what was said before no longer applies."""
        if page is not None:
            self.page_wanted.emit(page)
        self.message.withdraw()
        self.question.withdraw()

    def show_session(self, folder: Path, source: Path) -> None:
        """`source` is the folder, or the archive that it is a copy of."""
        self.session = folder
        self.preferences.remember(source)
        self.begin("Explore")

    def show_message(
        self,
        text: str,
        choices: Choices | None = None,
        look: str = "",
        lasts: Condition | None = None,
    ) -> None:
        self.message.offer(text, {**(choices or {}), "Dismiss": None}, look, lasts)

    def show_error(self, text: str, lasts: Condition | None = None) -> None:
        self.show_message(text, look="error", lasts=lasts)

    def show_danger(self, *problems: str) -> None:
        """What could not be stopped or turned off. It stays until seen to, or the run resumes."""
        self.endangered.emit(text := "\n".join(problems))
        lines = dict.fromkeys([*self.dangers.text.splitlines(), *text.splitlines()])
        self.dangers.offer("\n".join(lines), {"I have seen to it": None}, "error")

    def ask(self, text: str, choices: Choices, lasts: Condition | None = None) -> None:
        self.question.offer(text, choices, "warning", lasts)

    def save(self, path: Path, write: Callable[[], object]) -> None:
        self.files.submit(write, lambda _: self.show_message(f"Saved {path}."))

    def choose_file(
        self, title: str, filters: str, chosen: Chosen, over: QWidget | None = None
    ) -> None:
        self._dialog(title, _Mode.ExistingFile, filters, chosen, over).show()

    def choose_files(self, title: str, chosen: Callable[[list[Path]], object]) -> None:
        dialog = self._dialog(title, _Mode.ExistingFiles, "", lambda path: None)
        dialog.filesSelected.connect(lambda names: chosen([Path(name) for name in names]))
        dialog.show()

    def choose_folder(self, title: str, chosen: Chosen) -> None:
        self._dialog(title, _Mode.Directory, "", chosen).show()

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
        """If it `replaces`, a file that exists is chosen only with the user's consent."""

        # Not the dialog's own question: that blocks the window, and may not know the suffix yet.
        def confirm(path: Path) -> None:
            if replaces and path.exists():
                self.ask(f"{path} exists.", {"Cancel": None, "Replace it": partial(chosen, path)})
            else:
                chosen(path)

        def follow(name_filter: str) -> None:
            dialog.setDefaultSuffix(next(iter(re.findall(r"\*\.(\w+)", name_filter)), ""))

        dialog = self._dialog(title, _Mode.AnyFile, filters, confirm, over)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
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

    def _dialog(
        self, title: str, mode: _Mode, filters: str, chosen: Chosen, over: QWidget | None = None
    ) -> QFileDialog:
        """To be shown without modality, which would block the emergency stop. It closes
        with the widget that it is `over`."""
        folder = next((path.parent for path in self.preferences.recent), Path.cwd())
        dialog = QFileDialog(over or self.window, title, str(folder), filters, fileMode=mode)
        dialog.setOption(QFileDialog.Option.ShowDirsOnly, mode == _Mode.Directory)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(lambda name: chosen(Path(name)))
        return dialog
