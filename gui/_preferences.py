"""What the application remembers between launches. A damaged value falls back to its default."""

import json
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QByteArray, QSettings, QStandardPaths
from PySide6.QtWidgets import QSplitter, QWidget

from chansounder.storage._internal import safe_file_name

T = TypeVar("T")
_MOST_RECENT = 8


class Preferences:
    def __init__(self, settings: QSettings) -> None:
        self._settings = settings
        documents = QStandardPaths.writableLocation(
            QStandardPaths.StandardLocation.DocumentsLocation
        )
        self.usual_data_folder = Path(documents or Path.home(), "chansounder")

    @property
    def theme(self) -> str:
        return self._value("theme", "system")

    @theme.setter
    def theme(self, name: str) -> None:
        self._settings.setValue("theme", name)

    @property
    def data_folder(self) -> Path:
        """Where new sessions go."""
        return Path(self._value("data_folder", str(self.usual_data_folder))).expanduser()

    @data_folder.setter
    def data_folder(self, folder: Path | str) -> None:
        self._settings.setValue("data_folder", str(folder))

    def stamped_path(self, name: str, suffix: str = "") -> Path:
        return self.data_folder / f"{safe_file_name(name)}-{datetime.now():%Y%m%d-%H%M%S}{suffix}"

    @property
    def recent(self) -> list[Path]:
        return [Path(name) for name in self._texts("recent")]

    def remember(self, path: Path) -> None:
        paths = list(dict.fromkeys([path.absolute(), *self.recent]))[:_MOST_RECENT]
        self._settings.setValue("recent", json.dumps([str(path) for path in paths]))
        self._settings.sync()  # A crash must not lose the session that it leaves.

    @property
    def dismissed_crashes(self) -> list[str]:
        return self._texts("dismissed_crashes")

    def dismiss_crash(self, mark: str) -> None:
        self._settings.setValue("dismissed_crashes", json.dumps([mark, *self.dismissed_crashes]))

    def save_layout(self, window: QWidget) -> None:
        self._settings.setValue("layout/window", window.saveGeometry())
        for splitter in window.findChildren(QSplitter):
            self._settings.setValue(f"layout/{splitter.objectName()}", splitter.saveState())
        self._settings.sync()

    def restore_geometry(self, window: QWidget) -> None:
        window.restoreGeometry(self._value("layout/window", QByteArray()))

    def restore_layout(self, page: QWidget) -> None:
        for splitter in page.findChildren(QSplitter):
            splitter.restoreState(self._value(f"layout/{splitter.objectName()}", QByteArray()))

    def _value(self, key: str, default: T) -> T:
        value = self._settings.value(key)
        return value if isinstance(value, type(default)) and value else default

    def _texts(self, key: str) -> list[str]:
        try:
            return [text for text in json.loads(self._value(key, "[]")) if isinstance(text, str)]
        except (ValueError, TypeError):
            return []
