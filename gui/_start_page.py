"""The first page: the ways in, and what was opened lately."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QListWidget, QPushButton, QWidget

from chansounder import __version__
from chansounder.gui._banners import Action
from chansounder.gui._widgets import button, column, holder, label, row

_WAYS_IN = {
    "Try the simulated bench": "Watch a short route being measured. No instruments are needed.",
    "Open a campaign": "Edit a campaign file, test the instruments, and measure.",
    "New from a preset": "Begin with a published set-up, a rail or an XY table.",
    "Import files": "Make a session of other programs' files. Or drop them on this window.",
    "Open a session": "Browse, process and export what was measured or imported.",
    "Replay a session": "Measure a recording again, at any speed.",
    "Resume a session": "Measure what an unfinished session lacks.",
}


class StartPage(QWidget):
    def __init__(self, actions: Mapping[str, Action], open_path: Callable[[Path], None]) -> None:
        super().__init__()
        self.tiles = {name: _tile(name, text, actions[name]) for name, text in _WAYS_IN.items()}
        tiles = [(tile, 1) for tile in self.tiles.values()]
        grid = column(row(*tiles[:3], spacing=12), row(*tiles[3:], spacing=12), spacing=12)
        self._recent_heading, self.recent = label("Recent", "heading"), QListWidget()
        self.recent.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.recent.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.recent.itemActivated.connect(lambda item: open_path(Path(item.text())))
        purpose = f"From the instruments to the channel model. Version {__version__}"
        top = (label("chansounder", "title"), label(purpose, "muted"), 20, grid, 20)
        body = holder(column(None, *top, self._recent_heading, self.recent, None, None))
        body.setMaximumWidth(1000)
        self.setLayout(row(None, (body, 100), None, margin=12))

    def show_recent(self, paths: Sequence[Path]) -> None:
        self.recent.clear()
        self.recent.addItems([str(path) for path in paths])
        for part in (self._recent_heading, self.recent):
            part.setVisible(bool(paths))


def _tile(name: str, text: str, action: Action) -> QPushButton:
    tile = button("", action, "tile")
    tile.setAccessibleName(name)
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    tile.setMinimumHeight(100)
    parts = (label(name, "figure"), label(text, "muted", wrap=True))
    for part in parts:
        part.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    tile.setLayout(column(*parts, None, margin=14))
    return tile
