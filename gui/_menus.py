"""Making menus, and with them the keyboard shortcuts."""

from collections.abc import Callable, Iterable

from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QMenu


class Item(QAction):
    def __init__(self, text: str, action: Callable[[], object], *keys: str) -> None:
        super().__init__(text)
        self.setShortcuts([QKeySequence(key) for key in keys])
        self.setAutoRepeat(False)
        self.triggered.connect(lambda: action())


Entries = Iterable[Item | QMenu | None]
"""None is a separator."""


def fill(menu: QMenu, entries: Entries) -> QMenu:
    for entry in entries:
        if entry is None:
            menu.addSeparator()
        elif isinstance(entry, QMenu):
            menu.addMenu(entry)
        else:
            entry.setParent(menu)
            menu.addAction(entry)
    return menu


def fill_when_shown(menu: QMenu, entries: Callable[[], Entries]) -> QMenu:
    def renew() -> None:
        for submenu in menu.findChildren(QMenu):
            submenu.deleteLater()
        menu.clear()
        fill(menu, entries())

    menu.aboutToShow.connect(renew)
    return menu


def literal(text: object) -> str:
    """A user's own text, in which & marks no key."""
    return str(text).replace("&", "&&")
