"""The main window: its pages and menus, and the ways in and out."""

from collections.abc import Sequence
from functools import cached_property, partial
from importlib.resources import files
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QSize, Qt, QTimer, qVersion
from PySide6.QtGui import QAction, QActionGroup, QCloseEvent, QCursor, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QGridLayout, QMainWindow, QMenu, QSplitter, QTextBrowser, QWidget

from chansounder import __version__
from chansounder.gui import _widgets as w
from chansounder.gui._banners import Action
from chansounder.gui._bench._page import BenchPage
from chansounder.gui._crash_offer import CrashOffer
from chansounder.gui._explore._page import ExplorePage
from chansounder.gui._header import Header
from chansounder.gui._home import HomePage
from chansounder.gui._importing import ImportPage
from chansounder.gui._live._page import LivePage
from chansounder.gui._menus import Entries, Item, fill, fill_when_shown
from chansounder.gui._plots._plot import Plot
from chansounder.gui._preferences import Preferences
from chansounder.gui._runs import Runs
from chansounder.gui._services import Chosen, UiServices
from chansounder.gui._sessions import identify
from chansounder.gui._setup._page import SetupPage
from chansounder.gui._theme import apply_theme
from chansounder.processing.pipeline import ScanResult
from chansounder.storage._internal import session_around

PageT = TypeVar("PageT", bound=QWidget)
PAGES = {
    "Home": "start",
    "Set-up": "setup",
    "Bench": "bench",
    "Live": "live",
    "Explore": "explore",
    "Import": "importing",
}
_USUAL_SIZE = QSize(1440, 860)
# One banner's, so that the usual message hides nothing.
_FOOT_HEIGHT = 42
_THEMES = {"system": "Follow the system", "light": "Light", "dark": "Dark"}


class MainWindow(QMainWindow):
    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        apply_theme(preferences.theme)
        self.setWindowTitle("chansounder")
        self.setAcceptDrops(True)
        self.ui = ui = UiServices(self, preferences)
        self._stack, self.page, self._leaving = w.stack(), "Home", False
        self.setup = self._adopt(SetupPage(ui))
        self.runs = runs = Runs(ui, self.setup)
        self.header, self.crash_offer = Header(runs, PAGES, self.show_page), CrashOffer(ui, runs)
        self._ways_in: dict[str, Action] = {
            "Try the simulated bench": runs.try_simulated_bench,
            "Open a campaign": self.setup.choose_campaign,
            "New from a preset": lambda: self.setup.presets.popup(QCursor.pos()),
            "Import files": lambda: self.importing.choose_files(),
            "Open a session": partial(ui.choose_folder, "Open a session", self.open_path),
        }
        self.start = self._adopt(HomePage(ui, runs, self._ways_in, self.open_path))
        self._foot = w.Line(look="muted")
        self.setCentralWidget(w.holder(self._layout()))
        undo = Item("&Undo", self.setup.draft.undo, "Ctrl+Z")
        redo = Item("&Redo", self.setup.draft.redo, "Ctrl+Y", "Ctrl+Shift+Z")
        fill(self.menuBar().addMenu("&File"), self._file_menu())
        fill(self.menuBar().addMenu("&Edit"), (undo, redo))
        fill(self.menuBar().addMenu("&Run"), self._run_menu())
        fill(self.menuBar().addMenu("&View"), self._view_menu())
        fill(self.menuBar().addMenu("&Help"), self._help_menu())
        self.setup.test_button.clicked.connect(lambda: runs.connect_by_hand())
        runs.explore_requested.connect(self.open_path)
        runs.released.connect(self._renew_page)
        ui.heard.connect(self._show_late_result)
        ui.page_wanted.connect(self._switch_to)
        ui.endangered.connect(self._stay)
        ui.changed.connect(self._display)
        self.resize((self.screen().availableSize() * 0.9).boundedTo(_USUAL_SIZE))
        if self.size() != _USUAL_SIZE:
            self.setWindowState(Qt.WindowState.WindowMaximized)
        preferences.restore_geometry(self)
        self._display()
        self.show_page("Home")

    # The pages with many plots take a second to make, so the window opens without them.

    @cached_property
    def live(self) -> LivePage:
        return self._adopt(LivePage(self.ui, self.runs))

    @cached_property
    def bench(self) -> BenchPage:
        return self._adopt(BenchPage(self.ui, self.runs))

    @cached_property
    def explore(self) -> ExplorePage:
        choose = self._ways_in["Open a session"]
        return self._adopt(ExplorePage(self.ui, choose, self.runs.replay, self.runs.resume))

    @cached_property
    def importing(self) -> ImportPage:
        return self._adopt(ImportPage(self.ui, self.open_path))

    def show_page(self, name: str) -> None:
        self._switch_to(name)
        self._renew_page()

    def open_path(self, *paths: Path) -> None:
        """A campaign file, a session, a scan file in one, an archive, or files to import."""
        self.ui.files.submit(partial(identify, paths), self._open)

    def set_theme(self, name: str) -> None:
        self.ui.preferences.theme = name
        apply_theme(name)
        for plot in self.findChildren(Plot):
            plot.recolour()

    def reset_layout(self) -> None:
        for splitter in self.findChildren(QSplitter):
            w.reset_split(splitter)

    def shut_down(self) -> None:
        """Close without asking, once the bench is safe."""
        self._leaving = True
        self.runs.release()
        self._display()

    def wait_until_safe(self) -> None:
        """Block until every thread has let go. For when the event loop has ended."""
        self.runs.release()
        self._dismiss_workers()
        self.runs.join()
        self.ui.join()

    def closeEvent(self, event: QCloseEvent) -> None:
        event.ignore()
        if self.runs.running:
            question = "A run is in progress. If you close, it stops, and can be resumed later."
            choices = {"Keep measuring": None, "Stop and close": self._leave}
            self.ui.ask(question, choices, lambda: self.runs.running)
        elif self.runs.holder or (self.setup.draft.modified and not self._leaving):
            self._leave()
        else:
            self.ui.preferences.save_layout(self)
            self._dismiss_workers()
            event.accept()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        _accept_files(event)

    def dropEvent(self, event: QDropEvent) -> None:
        self.open_path(*_accept_files(event))

    def _layout(self) -> QGridLayout:
        """Banners rise from the foot over the page, which therefore never shifts."""
        grid = QGridLayout()
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(0)
        grid.addWidget(self.header, 0, 0)
        grid.addWidget(self._stack, 1, 0)
        grid.addLayout(w.row(10, self._foot), 2, 0)
        grid.setRowStretch(1, 1)
        grid.setRowMinimumHeight(2, _FOOT_HEIGHT)
        banners = w.holder(w.column(self.crash_offer, *self.ui.banners, spacing=0))
        grid.addWidget(banners, 1, 0, 2, 1, Qt.AlignmentFlag.AlignBottom)
        return grid

    def _adopt(self, page: PageT) -> PageT:
        self._stack.addWidget(page)
        self.ui.preferences.restore_layout(page)
        return page

    def _switch_to(self, name: str) -> None:
        self.page = name
        self._stack.setCurrentWidget(getattr(self, PAGES[name]))
        self.header.tabs[name].setChecked(True)

    def _renew_page(self) -> None:
        if self.page == "Home":
            self.start.list_sessions()
            self.crash_offer.refresh()
        elif self.page == "Explore":
            self.explore.catch_up()

    def _show_late_result(self, event: object) -> None:
        if isinstance(event, ScanResult) and not self.runs.running:
            self._renew_page()

    def _display(self) -> None:
        self.header.display()
        self._foot.setText(f"Session: {self.ui.session.name}" if self.ui.session else "")
        if self._leaving and not self.runs.holder and self.isVisible():
            QTimer.singleShot(0, self, self.close)

    def _open(self, found: tuple[str, Sequence[Path]]) -> None:
        match found:
            case "campaign", [path]:
                self.setup.open(path)
            case "session", [path]:
                self.explore.open_session(path)
            case "sessions", [path]:
                self.ui.begin("Home")
                self.start.list_sessions(path)
            case "archive", [path]:
                self.explore.open_archive(path)
            case _, paths:
                self.importing.set_sources(paths)

    def _choose_session(self, title: str, then: Chosen) -> None:
        self.ui.choose_folder(title, lambda folder: then(session_around(folder) or folder))

    def _show_help(self) -> None:
        keyed = (item for item in self.findChildren(QAction) if not item.shortcut().isEmpty())
        keys = "".join(f"| {item.iconText()} | {item.shortcut().toString()} |\n" for item in keyed)
        dialog, page = w.Dialog(self, "Help"), QTextBrowser()
        page.setMarkdown(files(__package__).joinpath("help.md").read_text("utf-8") + keys)
        page.document().setDocumentMargin(16)
        dialog.setLayout(w.column(page))
        dialog.resize(640, 620)
        dialog.show()

    def _reset_zoom(self) -> None:
        for plot in self.findChildren(Plot):
            plot.reset_view()

    def _leave(self) -> None:
        """The bench stops first: it must not go on behind a question about unsaved changes."""
        self.runs.release()
        self.setup.unless_unsaved(self.shut_down)

    def _stay(self) -> None:
        """That RF may still be on must be seen, even by someone who is leaving."""
        self._leaving = False

    def _dismiss_workers(self) -> None:
        self.runs.stop_estimating()
        for page in self.findChildren(ExplorePage):
            page.close_down()
        self.ui.close()

    def _file_menu(self) -> Entries:
        exports = QMenu("&Export", self)
        archive = ("Open an archive", "Session archive (*.zip)", self.open_path)
        return [
            self.setup.presets,
            Item("Open a &campaign…", self.setup.choose_campaign, "Ctrl+O"),
            Item("Open a &session…", self._ways_in["Open a session"], "Ctrl+Shift+O"),
            Item("Open an arc&hive…", partial(self.ui.choose_file, *archive)),
            None,
            Item("&Import files…", self._ways_in["Import files"], "Ctrl+I"),
            Item("Import a &folder…", lambda: self.importing.choose_folder()),
            fill_when_shown(exports, lambda: self.explore.export_entries(exports)),
            None,
            Item("Sa&ve the campaign", self.setup.save, "Ctrl+S"),
            Item("Save the campaign &as…", self.setup.save_as, "Ctrl+Shift+S"),
            None,
            Item("&Quit", self.close, "Ctrl+Q"),
        ]

    def _run_menu(self) -> Entries:
        emergency = Item("&Emergency stop", self.runs.emergency_stop, "F12")
        # So that the key works in a dialog too.
        emergency.setShortcutContext(Qt.ShortcutContext.ApplicationShortcut)
        rehearse = Item("Ask for &hands in a simulation", lambda: None)
        rehearse.setCheckable(True)
        rehearse.toggled.connect(partial(setattr, self.runs, "rehearse"))
        resume = partial(self._choose_session, "Resume a session", self.runs.resume)
        replay = partial(self._choose_session, "Replay a session", self.runs.replay)
        return [
            Item("&Start or resume", self.header.press_start, "F5"),
            Item("&Pause or continue", self.header.pause.click, "F6"),
            Item("S&top", self.header.stop.click, "F7"),
            None,
            Item("Pr&ocess the session", lambda: self.explore.processing.start(), "F9"),
            Item("Processing setti&ngs…", lambda: self.explore.processing.settings_button.click()),
            None,
            Item("Se&lf-test the bench", partial(self.runs.connect_by_hand, "testing")),
            Item("&Resume a session…", resume),
            Item("Repla&y a session…", replay),
            rehearse,
            None,
            emergency,
        ]

    def _view_menu(self) -> Entries:
        for number, name in enumerate(PAGES, start=1):
            yield Item(name, partial(self.show_page, name), f"Ctrl+{number}")
        yield None
        themes = QActionGroup(self)
        for name, text in _THEMES.items():
            themes.addAction(item := Item(text, partial(self.set_theme, name))).setCheckable(True)
            item.setChecked(name == self.ui.preferences.theme)
            yield item
        yield None
        yield Item("Reset the &zoom", self._reset_zoom, "Ctrl+0")
        yield Item("Reset the &layout", self.reset_layout)

    def _help_menu(self) -> Entries:
        about = f"chansounder {__version__}, with Qt {qVersion()}. It has met only simulators."
        yield Item("&How to measure, and the keys", self._show_help, "F1")
        yield Item("&About", partial(self.ui.show_message, about))


def _accept_files(event: QDropEvent) -> list[Path]:
    paths = [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
    # A move would let the file manager delete the measurement.
    event.setDropAction(Qt.DropAction.CopyAction)
    event.setAccepted(bool(paths))
    return paths
