"""The first page: the ways in, and what was opened lately."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QGridLayout, QListWidget, QPushButton, QWidget

from chansounder import __version__
from chansounder.gui._crashes import Crash, find_crashes
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import Banner, button, column, holder, label, row

WAYS_IN = {
    "Try the simulated bench": "Watch a short route being measured. No instruments are needed.",
    "Open a campaign": "Edit a campaign file, test the instruments, and measure.",
    "New from a preset": "Begin with one of the published set-ups.",
    "Import files": "Make a session of other programs' files. Or drop them on this window.",
    "Open a session": "Browse, process and export what was measured or imported.",
    "Replay a session": "Measure a recording again, at any speed.",
    "Resume a session": "Measure what an unfinished session lacks.",
}


class StartPage(QWidget):
    path_chosen = Signal(object)
    resume_wanted = Signal(object)
    safety_wanted = Signal(object)

    def __init__(self, ui: UiServices, actions: Mapping[str, Callable[[], object]]) -> None:
        super().__init__()
        self._ui, self.crash = ui, Banner()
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
            self.crash,
            label(),
            grid,
            label(),
        )
        body = holder(column(None, *parts, self._recent_heading, self.recent, None, None))
        body.setMaximumWidth(1000)
        layout = row(None, body, None, margin=12)
        layout.setStretch(1, 100)
        self.setLayout(layout)

    def refresh(self) -> None:
        preferences = self._ui.preferences
        paths = preferences.recent
        finding = partial(find_crashes, paths, preferences.data_folder)
        if self._ui.state.running:
            self.crash.hide()
        else:
            self._ui.files.submit(finding, self._offer, topic="crashes")
        self.recent.clear()
        self.recent.addItems([str(path) for path in paths])
        for part in (self._recent_heading, self.recent):
            part.setVisible(bool(paths))

    def _offer(self, crashes: Sequence[Crash]) -> None:
        dismissed = self._ui.preferences.dismissed_crashes
        crash = next((crash for crash in crashes if crash.mark not in dismissed), None)
        if crash is None:
            self.crash.hide()
            return
        choices = {"Resume": partial(self.resume_wanted.emit, crash.session)}
        if not crash.simulated:
            choices["Turn RF off"] = partial(self.safety_wanted.emit, crash.session)
        choices["Dismiss"] = partial(self._dismiss, crash)
        self.crash.offer(crash.words, choices, "warning" if crash.simulated else "error")

    def _dismiss(self, crash: Crash) -> None:
        self._ui.preferences.dismiss_crash(crash.mark)
        self.refresh()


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
