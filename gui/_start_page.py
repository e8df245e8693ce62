"""The first page: the ways in, and what was opened lately."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QListWidget, QPushButton, QWidget

from chansounder import __version__
from chansounder.gui._widgets import button, column, holder, label, row

WAYS_IN = {
    "Try the simulated bench": "Watch a short route being measured. No instruments are needed.",
    "Open a campaign": "Edit a campaign file, test the instruments, and measure.",
    "New from a preset": "Begin with a published set-up, a rail or an XY table.",
    "Import files": "Make a session of other programs' files. Or drop them on this window.",
    "Open a session": "Browse, process and export what was measured or imported.",
    "Replay a session": "Measure a recording again, at any speed.",
    "Resume a session": "Measure what an unfinished session lacks.",
}


class StartPage(QWidget):
    path_chosen = Signal(object)

    def __init__(self, actions: Mapping[str, Callable[[], object]]) -> None:
        super().__init__()
        self.tiles = {name: _tile(name, text, actions[name]) for name, text in WAYS_IN.items()}
        grid = QGridLayout()
        grid.setSpacing(12)
        tiles = list(self.tiles.values())
        for line, own in enumerate((tiles[:3], tiles[3:])):
            span = 12 // len(own)
            for index, tile in enumerate(own):
                grid.addWidget(tile, line, index * span, 1, span)
        for index in range(12):
            grid.setColumnStretch(index, 1)
        self._recent_heading, self.recent = label("Recent", "heading"), QListWidget()
        self.recent.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.recent.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.recent.itemActivated.connect(lambda item: self.path_chosen.emit(Path(item.text())))
        purpose = f"From the instruments to the channel model. Version {__version__}"
        parts = (
            label("chansounder", "title"),
            label(purpose, "muted"),
            label(),
            grid,
            label(),
        )
        body = holder(column(None, *parts, self._recent_heading, self.recent, None, None))
        body.setMaximumWidth(1000)
        layout = row(None, body, None, margin=12)
        layout.setStretch(1, 100)
        self.setLayout(layout)

    def show_recent(self, paths: Sequence[Path]) -> None:
        self.recent.clear()
        self.recent.addItems([str(path) for path in paths])
        for part in (self._recent_heading, self.recent):
            part.setVisible(bool(paths))


def _tile(name: str, text: str, action: Callable[[], object]) -> QPushButton:
    tile = button("", action, "tile")
    tile.setAccessibleName(name)
    tile.setCursor(Qt.CursorShape.PointingHandCursor)
    tile.setMinimumHeight(100)
    parts = (label(name, "figure"), label(text, "muted", wrap=True))
    for part in parts:
        part.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
    tile.setLayout(column(*parts, None, margin=14))
    return tile
