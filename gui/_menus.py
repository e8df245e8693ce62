"""The menus, and with them the keyboard shortcuts."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionGroup
from PySide6.QtWidgets import QMenu, QPushButton

from chansounder.gui._plots._plot import Plot

if TYPE_CHECKING:
    from chansounder.gui._window import MainWindow

_THEMES = {"system": "Follow the system", "light": "Light", "dark": "Dark"}


def add_menus(window: "MainWindow") -> None:
    bar = window.menuBar()
    _file_menu(window, bar.addMenu("&File"))
    _run_menu(window, bar.addMenu("&Run"))
    _view_menu(window, bar.addMenu("&View"))


def _add(menu: QMenu, text: str, action: Callable[[], object], keys: str = "") -> QAction:
    item = menu.addAction(text)
    item.setShortcut(keys)
    item.setAutoRepeat(False)
    item.triggered.connect(lambda: action())
    return item


def _file_menu(window: "MainWindow", menu: QMenu) -> None:
    setup = window.setup
    menu.addMenu(setup.presets)
    _add(menu, "Open a &campaign…", setup.choose_campaign, "Ctrl+O")
    _add(menu, "Open a &session…", window.explore.choose_session, "Ctrl+Shift+O")
    _add(menu, "Open an arc&hive…", window.explore.choose_archive)
    recent = menu.addMenu("&Recent")

    def list_recent() -> None:
        recent.clear()
        for path in window.desk.preferences.recent:
            _add(recent, str(path).replace("&", "&&"), partial(window.open_path, path))

    recent.aboutToShow.connect(list_recent)
    menu.addSeparator()
    _add(menu, "Sa&ve the campaign", setup.save, "Ctrl+S")
    _add(menu, "Save the campaign &as…", setup.save_as, "Ctrl+Shift+S")
    menu.addSeparator()
    _add(menu, "&Quit", window.close, "Ctrl+Q")


def _run_menu(window: "MainWindow", menu: QMenu) -> None:
    header = window.header
    buttons: dict[tuple[str, str], QPushButton] = {
        ("&Start", "F5"): header.start,
        ("&Pause or continue", "F6"): header.pause,
        ("S&top", "F7"): header.stop,
        ("Pr&ocess the session", "F9"): window.explore.processing.start_button,
    }
    for (text, keys), control in buttons.items():
        _add(menu, text, control.click, keys)
    menu.addSeparator()
    _add(menu, "Se&lf-test the bench", partial(window.runs.connect_by_hand, selftest=True))
    _add(menu, "&Resume a session…", window.choose_resume)
    _add(menu, "Repla&y a session…", window.choose_replay)
    menu.addSeparator()
    emergency = _add(menu, "&Emergency stop", window.runs.emergency_stop, "F12")
    emergency.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)


def _view_menu(window: "MainWindow", menu: QMenu) -> None:
    for number, name in enumerate(window.pages, start=1):
        _add(menu, name, partial(window.show_page, name), f"Ctrl+{number}")
    menu.addSeparator()
    group = QActionGroup(menu)
    for name, text in _THEMES.items():
        item = group.addAction(_add(menu, text, partial(window.set_theme, name)))
        item.setCheckable(True)
        item.setChecked(name == window.desk.preferences.theme)
    menu.addSeparator()

    def reset_zoom() -> None:
        for plot in window.findChildren(Plot):
            plot.reset_view()

    _add(menu, "Reset the &zoom", reset_zoom, "Ctrl+0")
    _add(menu, "Reset the &layout", window.reset_layout)
