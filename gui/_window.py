"""The main window: its pages and menus, and the ways in and out."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QCursor, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QMenu, QSplitter, QStackedWidget, QWidget

from chansounder.acquisition import BenchUnsafe, RunStarted
from chansounder.gui import _events as ev
from chansounder.gui._banners import Banners
from chansounder.gui._bench._page import BenchPage
from chansounder.gui._crash_offer import CrashOffer
from chansounder.gui._explore._page import ExplorePage
from chansounder.gui._header import Header
from chansounder.gui._import._page import ImportPage
from chansounder.gui._live._page import LivePage
from chansounder.gui._menus import Entries, Item, fill, fill_when_shown, literal
from chansounder.gui._opening import Opening, identify
from chansounder.gui._plots._plot import Plot
from chansounder.gui._preferences import Preferences
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.gui._setup._page import SetupPage
from chansounder.gui._start_page import StartPage
from chansounder.gui._theme import apply_theme, current_theme
from chansounder.gui._widgets import column, holder, reset_split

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
_THEMES = {"system": "Follow the system", "light": "Light", "dark": "Dark"}
_PAGE_AFTER = {
    ev.CampaignOpened: "Set-up",
    ev.RunBegan: "Live",
    ev.SessionOpened: "Explore",
}


class MainWindow(QMainWindow):
    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        apply_theme(preferences.theme)
        self.setWindowTitle("chansounder")
        self.setAcceptDrops(True)
        self.ui = ui = UiServices(self, preferences)
        self.state, self.setup = ui.state, SetupPage(ui)
        self.runs = runs = Runs(ui, self.setup)
        self.header, self._stack = Header(ui.store, PAGES), QStackedWidget()
        self.banners, self.crash_offer = Banners(ui.store, runs.controller), CrashOffer(ui, runs)
        self.page = "Home"
        self.start = self._start_page()
        for page in (self.start, self.setup):
            self._adopt(page)
        layout = column(self.header, self.crash_offer, self.banners, self._stack)
        layout.setSpacing(0)
        layout.setStretchFactor(self._stack, 1)
        self.setCentralWidget(holder(layout))
        self._leaving = False
        self._add_menus()
        self._connect()
        self._take_usual_size()
        preferences.restore_geometry(self)
        self.show_page("Home")

    # The pages with many plots take a second to make, so the window opens without them.

    @cached_property
    def live(self) -> LivePage:
        return self._adopt(LivePage(self.ui, self.runs.controller))

    @cached_property
    def bench(self) -> BenchPage:
        page = BenchPage(self.ui, self.runs.connection)
        page.connect_requested.connect(self.runs.connect_by_hand)
        page.selftest_requested.connect(partial(self.runs.connect_by_hand, selftest=True))
        return self._adopt(page)

    @cached_property
    def explore(self) -> ExplorePage:
        page = ExplorePage(self.ui)
        page.open_requested.connect(self._choose_session)
        page.replay_requested.connect(self.runs.replay)
        page.resume_requested.connect(self.runs.resume)
        self.runs.controller.all_estimated.connect(page.refresh)
        return self._adopt(page)

    @cached_property
    def importing(self) -> ImportPage:
        page = ImportPage(self.ui)
        page.sources_chosen.connect(partial(self._switch_to, "Import"))
        page.imported.connect(self._explore_session)
        return self._adopt(page)

    def page_named(self, name: str) -> QWidget:
        page: QWidget = getattr(self, PAGES[name])
        return page

    def show_page(self, name: str) -> None:
        self._switch_to(name)
        if name == "Home":
            self.start.show_recent(self.ui.preferences.recent)
            self.crash_offer.refresh()
        elif name == "Explore":
            self.explore.catch_up()

    def open_path(self, *paths: Path) -> None:
        """A campaign file, a session, a scan file in one, an archive, or files to import."""
        self.ui.files.submit(partial(identify, paths), self._open)

    def set_theme(self, name: str) -> None:
        self.ui.preferences.theme = name
        apply_theme(name)
        for plot in self.findChildren(Plot):
            plot.recolour(current_theme())

    def reset_layout(self) -> None:
        for splitter in self.findChildren(QSplitter):
            reset_split(splitter)

    def shut_down(self) -> None:
        """Close without asking, once the bench is safe."""
        self._leaving = True
        self.runs.release()
        self._close_if_leaving()

    def wait_until_safe(self) -> None:
        """Block until every thread has let go. For when the event loop has ended."""
        self.runs.release()
        self._dismiss_workers()
        self.runs.join()
        self.ui.join()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.state.engaged or (self.setup.draft.modified and not self._leaving):
            event.ignore()
            self._ask_to_leave()
            return
        self.ui.preferences.save_layout(self)
        self._dismiss_workers()
        event.accept()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if _dropped_paths(event):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        # A move would let the file manager delete the measurement.
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        self.open_path(*_dropped_paths(event))

    def _adopt(self, page: PageT) -> PageT:
        self._stack.addWidget(page)
        self.ui.preferences.restore_layout(page)
        for plot in page.findChildren(Plot):
            plot.recolour(current_theme())
        return page

    def _switch_to(self, name: str) -> None:
        self.page = name
        self._stack.setCurrentWidget(self.page_named(name))
        self.header.tabs[name].setChecked(True)

    def _open(self, found: Opening) -> None:
        match found.kind:
            case "campaign":
                self.setup.open_file(found.paths[0])
            case "session":
                self.explore.open_session(found.paths[0])
            case "archive":
                self.explore.open_archive(found.paths[0])
            case "files":
                self.importing.set_sources(found.paths)

    def _explore_session(self, path: Path) -> None:
        self.explore.open_session(path)

    def _choose_files(self) -> None:
        self.importing.choose_files()

    def _choose_session(self) -> None:
        self.ui.choose_folder("Open a session", self.open_path)

    def _choose_archive(self) -> None:
        self.ui.choose_file("Open an archive", "Session archive (*.zip)", self.open_path)

    def _choose_resume(self) -> None:
        self.ui.choose_folder("Resume a session", self.runs.resume)

    def _choose_replay(self) -> None:
        self.ui.choose_folder("Replay a session", self.runs.replay)

    def _reset_zoom(self) -> None:
        for plot in self.findChildren(Plot):
            plot.reset_view()

    def _take_usual_size(self) -> None:
        size = (self.screen().availableSize() * 0.9).boundedTo(_USUAL_SIZE)
        self.resize(size)
        if size != _USUAL_SIZE:
            self.setWindowState(Qt.WindowState.WindowMaximized)

    def _ask_to_leave(self) -> None:
        if self.state.running:
            question = "A run is in progress. If you close, it stops, and can be resumed later."
            choices = {"Keep measuring": None, "Stop and close": self._leave}
            self.ui.ask(question, choices, ev.RunEnded)
        else:
            self._leave()

    def _leave(self) -> None:
        """The bench stops first: it must not go on behind a question about unsaved changes."""
        self.runs.release()
        self.setup.unless_unsaved(self.shut_down)

    def _close_if_leaving(self) -> None:
        if self._leaving and not self.state.engaged and self.isVisible():
            QTimer.singleShot(0, self, self.close)

    def _dismiss_workers(self) -> None:
        self.runs.controller.dismiss()
        for page in self.findChildren(ExplorePage):
            page.close_down()
        self.ui.close()

    def _start_page(self) -> StartPage:
        actions = {
            "Try the simulated bench": self.runs.try_simulated_bench,
            "Open a campaign": self.setup.choose_campaign,
            "New from a preset": lambda: self.setup.presets.popup(QCursor.pos()),
            "Import files": self._choose_files,
            "Open a session": self._choose_session,
            "Replay a session": self._choose_replay,
            "Resume a session": self._choose_resume,
        }
        return StartPage(actions)

    def _add_menus(self) -> None:
        menus = {
            "&File": self._file_menu(),
            "&Edit": [
                Item("&Undo", partial(self._on_setup, self.setup.draft.undo), "Ctrl+Z"),
                Item(
                    "&Redo", partial(self._on_setup, self.setup.draft.redo), "Ctrl+Y;Ctrl+Shift+Z"
                ),
            ],
            "&Run": self._run_menu(),
            "&View": self._view_menu(),
        }
        for title, entries in menus.items():
            fill(self.menuBar().addMenu(title), entries)

    def _on_setup(self, action: Callable[[], None]) -> None:
        """A key pressed on another page must not change the campaign unseen."""
        if self.state.has_campaign:
            self._switch_to("Set-up")
            action()

    def _file_menu(self) -> Entries:
        def recent() -> Entries:
            paths = self.ui.preferences.recent
            return [Item(literal(path), partial(self.open_path, path)) for path in paths]

        exports = QMenu("&Export", self)
        return [
            self.setup.presets,
            Item("Open a &campaign…", self.setup.choose_campaign, "Ctrl+O"),
            Item("Open a &session…", self._choose_session, "Ctrl+Shift+O"),
            Item("Open an arc&hive…", self._choose_archive),
            fill_when_shown(QMenu("&Recent", self), recent),
            None,
            Item("&Import files…", self._choose_files, "Ctrl+I"),
            Item("Import a &folder…", lambda: self.importing.choose_folder()),
            fill_when_shown(exports, lambda: self.explore.export_entries(exports)),
            None,
            Item("Sa&ve the campaign", self.setup.save, "Ctrl+S"),
            Item("Save the campaign &as…", self.setup.save_as, "Ctrl+Shift+S"),
            None,
            Item("&Quit", self.close, "Ctrl+Q"),
        ]

    def _run_menu(self) -> Entries:
        header = self.header
        return [
            Item("&Start or resume", header.press_start, "F5"),
            Item("&Pause or continue", header.pause.click, "F6"),
            Item("S&top", header.stop.click, "F7"),
            None,
            Item(
                "Pr&ocess the session", lambda: self.explore.processing.start_button.click(), "F9"
            ),
            Item("Processing setti&ngs…", lambda: self.explore.processing.settings_button.click()),
            None,
            Item("Se&lf-test the bench", partial(self.runs.connect_by_hand, selftest=True)),
            Item("&Resume a session…", self._choose_resume),
            Item("Repla&y a session…", self._choose_replay),
            None,
            Item("&Emergency stop", self.runs.emergency_stop, "F12", everywhere=True),
        ]

    def _view_menu(self) -> Entries:
        for number, name in enumerate(PAGES, start=1):
            yield Item(name, partial(self.show_page, name), f"Ctrl+{number}")
        yield None
        for name, text in _THEMES.items():
            chosen = name == self.ui.preferences.theme
            yield Item(text, partial(self.set_theme, name), checked=chosen)
        yield None
        yield Item("Reset the &zoom", self._reset_zoom, "Ctrl+0")
        yield Item("Reset the &layout", self.reset_layout)

    def _connect(self) -> None:
        header, runs = self.header, self.runs
        wiring = [
            (header.page_chosen, self.show_page),
            (header.start_pressed, runs.start),
            (header.resume_pressed, runs.controller.follow_up),
            (header.pause_pressed, runs.controller.toggle_pause),
            (header.stop_pressed, runs.stop),
            (header.emergency_pressed, runs.emergency_stop),
            (header.speeds.currentIndexChanged, lambda: runs.set_speed(header.speed)),
            (self.start.path_chosen, self.open_path),
            (self.setup.test_requested, runs.connect_by_hand),
            (runs.explore_requested, self._explore_session),
            (runs.problem_found, partial(self._switch_to, "Set-up")),
            (runs.problem_found, self.setup.show_first_problem),
            (self.ui.store.dispatched, self._on_event),
            (self.ui.store.changed, self._close_if_leaving),
        ]
        for signal, slot in wiring:
            signal.connect(slot)
        runs.set_speed(header.speed)

    def _on_event(self, event: object) -> None:
        if page := _PAGE_AFTER.get(type(event)):
            self._switch_to(page)
        match event:
            case ev.CampaignOpened(path=Path() as path) | ev.CampaignSaved(path):
                self.ui.preferences.remember(path)
            case ev.Connecting() if event.activity != "securing":
                self._switch_to("Bench")
            case ev.SessionOpened():
                self.ui.preferences.remember(event.source)
            case RunStarted():
                self.ui.preferences.remember(event.session.path)
            case ev.RunEnded() if self.page == "Explore":
                self.explore.catch_up()
            case BenchUnsafe():
                # That RF may still be on must be seen, even by someone who is leaving.
                self._leaving = False


def _dropped_paths(event: QDropEvent) -> list[Path]:
    return [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]
