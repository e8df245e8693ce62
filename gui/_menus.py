"""Making menus, and with them the keyboard shortcuts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QMenu


@dataclass(frozen=True)
class Item:
    text: str
    action: Callable[[], object]
    keys: str = ""
    """Several are separated by semicolons."""
    everywhere: bool = False
    """The keys work in a dialog too."""
    checked: bool | None = None
    """The checkable items of a menu exclude one another."""


Entries = Iterable[Item | QMenu | None]
"""None is a separator."""


def fill(menu: QMenu, entries: Entries) -> QMenu:
    group = menu.findChild(QActionGroup) or QActionGroup(menu)
    for entry in entries:
        if entry is None:
            menu.addSeparator()
        elif isinstance(entry, QMenu):
            menu.addMenu(entry)
        else:
            action = _add(menu, entry)
            if entry.checked is not None:
                group.addAction(action).setCheckable(True)
                action.setChecked(entry.checked)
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


def _add(menu: QMenu, item: Item) -> QAction:
    action = menu.addAction(item.text)
    action.setShortcuts([QKeySequence(keys) for keys in item.keys.split(";") if keys])
    action.setAutoRepeat(False)
    if item.everywhere:
        action.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
    action.triggered.connect(lambda: item.action())
    return action
