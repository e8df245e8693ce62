"""The first page: the ways in, and the sessions with their state."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QPushButton, QWidget

from chansounder.gui import _widgets as w
from chansounder.gui._banners import Action
from chansounder.gui._runs import Runs
from chansounder.gui._services import Chosen, UiServices
from chansounder.gui._sessions import Listed, list_newest
from chansounder.gui._table import Column, Table
from chansounder.storage import Session

_WAYS_IN = {
    "Try the simulated bench": "Watch a short route being measured, with no instruments.",
    "New from a preset": "Begin with a published set-up, a rail or an XY table.",
    "Open a campaign": "Edit a campaign file, test the instruments, and measure.",
    "Import files": "Make a session of other programs' files, or drop them here.",
    "Open a session": "Browse and process what was measured, up to the model.",
}


class HomePage(QWidget):
    def __init__(
        self, ui: UiServices, runs: Runs, ways_in: Mapping[str, Action], open_path: Chosen
    ) -> None:
        super().__init__()
        self._ui, self._tasks = ui, ui.new_queue()
        self.tiles = {name: _tile(name, text, ways_in[name]) for name, text in _WAYS_IN.items()}
        self.listed: Sequence[Listed] = ()
        self.heading, self.table = w.Line(look="heading"), Table(stretch=False)
        self.table.horizontalHeader().setStretchLastSection(True)
        actions: dict[str, Chosen] = {
            "Open": open_path,
            "Resume": runs.resume,
            "Take the rest": partial(runs.resume, complete=True),
            "Replay": runs.replay,
            "Its campaign": lambda path: open_path(Session(path).campaign_path),
            "Its folder": self._show_folder,
        }
        self.buttons = {
            name: w.button(name, partial(self._act, action)) for name, action in actions.items()
        }
        self.table.chosen.connect(self._enable)
        self.table.activated.connect(partial(self._act, open_path))
        purpose = w.label("From the instruments to the channel model", "muted")
        tiles = w.row(*((tile, 1) for tile in self.tiles.values()), spacing=12)
        listing = (w.row(self.heading, *self.buttons.values()), (self.table, 1))
        body = w.holder(w.column(w.label("chansounder", "title"), purpose, 14, tiles, 14, *listing))
        body.setMaximumWidth(1300)
        self.setLayout(w.row(None, (body, 100), None, margin=20))

    def list_sessions(self, folder: Path | None = None) -> None:
        """By default, what was opened lately and the sessions in the folder for them."""
        preferences = self._ui.preferences
        recent, where = ([], "Sessions") if folder else (preferences.recent, "Recent, and sessions")
        folder = folder or preferences.data_folder
        self.heading.setText(f"{where} in {folder}")
        self._enable()
        self._tasks.submit(partial(list_newest, recent, folder), self._display, topic="sessions")

    def _display(self, listed: Sequence[Listed]) -> None:
        self.listed = listed
        times = [f"{datetime.fromtimestamp(own.changed_s):%Y-%m-%d %H:%M}" for own in listed]
        columns = {
            "Name": [own.path.name for own in listed],
            "State": [own.state for own in listed],
            "Changed": times,
            "Folder": [own.path.parent for own in listed],
        }
        self.table.fill([Column(*column) for column in columns.items()], 0)
        self._enable()

    def _enable(self) -> None:
        record = self.table.record
        offers = () if record is None else ("Open", "Its folder", *self.listed[record].offers)
        for name, control in self.buttons.items():
            control.setEnabled(name in offers)

    def _act(self, action: Chosen, *_: object) -> None:
        if self.table.record is not None:
            action(self.listed[self.table.record].path)

    def _show_folder(self, path: Path) -> None:
        folder = path if path.is_dir() else path.parent
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(folder)):
            self._ui.show_error(f"No file manager answered. The folder is {folder}")


def _tile(name: str, text: str, action: Action) -> QPushButton:
    tile = w.button("", action, "tile")
    tile.setAccessibleName(name)
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    tile.setMinimumHeight(100)
    parts = (w.label(name, "heading"), w.label(text, "muted", wrap=True))
    for part in parts:
        part.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    tile.setLayout(w.column(*parts, None, margin=14))
    return tile
