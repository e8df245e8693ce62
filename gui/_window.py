"""The main window: its pages, and the ways in and out."""

from pathlib import Path

from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QCursor
from PySide6.QtWidgets import QMainWindow, QSplitter, QStackedWidget, QWidget

from chansounder import InputError
from chansounder.gui._desk import Desk
from chansounder.gui._explore._page import ExplorePage
from chansounder.gui._header import Header
from chansounder.gui._live._page import LivePage
from chansounder.gui._manual._page import ManualPage
from chansounder.gui._menus import add_menus
from chansounder.gui._plots._plot import Plot
from chansounder.gui._preferences import Preferences
from chansounder.gui._runs import Runs
from chansounder.gui._setup._page import SetupPage
from chansounder.gui._start_page import StartPage
from chansounder.gui._theme import apply_theme, current_theme
from chansounder.gui._widgets import column, holder, reset_split

_USUAL_SIZE = QSize(1440, 860)


class MainWindow(QMainWindow):
    def __init__(self, preferences: Preferences) -> None:
        super().__init__()
        apply_theme(preferences.theme)
        self.setWindowTitle("chansounder")
        self.desk = desk = Desk(self, preferences)
        self.setup, self.manual = SetupPage(desk), ManualPage(desk)
        self.live, self.explore = LivePage(desk), ExplorePage(desk)
        self.start = self._start_page()
        self.pages: dict[str, QWidget] = {
            "Home": self.start,
            "Set-up": self.setup,
            "Bench": self.manual,
            "Live": self.live,
            "Explore": self.explore,
        }
        self.header, self._stack = Header(self.pages), QStackedWidget()
        for page in self.pages.values():
            self._stack.addWidget(page)
        layout = column(self.header, desk.questions, self.live.prompt, desk.messages, self._stack)
        layout.setSpacing(0)
        layout.setStretchFactor(self._stack, 1)
        self.setCentralWidget(holder(layout))
        self._leaving = False
        self.runs = Runs(self)
        add_menus(self)
        self._connect()
        self.set_theme(preferences.theme)
        self._take_usual_size()
        preferences.restore_layout(self)
        self.start.show_recent(preferences.recent)
        self.show_page("Home")

    @property
    def page(self) -> str:
        return list(self.pages)[self._stack.currentIndex()]

    def show_page(self, name: str) -> None:
        self._stack.setCurrentWidget(self.pages[name])
        self.header.tabs[name].setChecked(True)
        if name == "Explore" and self.live.session is not None:
            self.explore.follow(self.live.session)

    def open_path(self, path: Path) -> None:
        """A campaign file, a session folder, a scan file in one, or an archive."""

        def open_found(found: tuple[Path, bool]) -> None:
            (self.explore.open_session if found[1] else self.setup.open_file)(found[0])

        if path.suffix.lower() == ".zip":
            self.explore.open_archive(path)
        else:
            self.desk.files.submit(lambda: _identify(path), open_found)

    def choose_resume(self) -> None:
        self.desk.choose_folder("Resume a session", self.runs.resume)

    def choose_replay(self) -> None:
        self.desk.choose_folder("Replay a session", self.runs.replay)

    def set_theme(self, name: str) -> None:
        self.desk.preferences.theme = name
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
        if self.live.runner is not None:
            self.live.runner.join()
        self.manual.link.join()
        self.desk.join()

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.runs.engaged or (self.setup.draft.modified and not self._leaving):
            event.ignore()
            self._ask_to_leave()
            return
        self.desk.preferences.save_layout(self)
        self._dismiss_workers()
        event.accept()

    def _take_usual_size(self) -> None:
        size = (self.screen().availableSize() * 0.9).boundedTo(_USUAL_SIZE)
        self.resize(size)
        if size != _USUAL_SIZE:
            self.setWindowState(Qt.WindowState.WindowMaximized)

    def _ask_to_leave(self) -> None:
        def leave() -> None:
            self.setup.unless_unsaved(self.shut_down)

        if self.live.running:
            question = "A run is in progress. If you close, it stops, and can be resumed later."
            self.desk.ask(question, {"Keep measuring": None, "Stop and close": leave})
        else:
            leave()

    def _close_if_leaving(self) -> None:
        if self._leaving and not self.runs.engaged and self.isVisible():
            QTimer.singleShot(0, self, self.close)

    def _dismiss_workers(self) -> None:
        if self.live.runner is not None:
            self.live.runner.dismiss()
        self.explore.close_down()
        self.desk.close()

    def _start_page(self) -> StartPage:
        return StartPage(
            {
                "Try the simulated bench": lambda: self.runs.try_simulated_bench(),
                "Open a campaign": self.setup.choose_campaign,
                "New from a preset": lambda: self.setup.presets.popup(QCursor.pos()),
                "Open a session": self.explore.choose_session,
                "Replay a session": self.choose_replay,
                "Resume a session": self.choose_resume,
            }
        )

    def _connect(self) -> None:
        self.header.page_chosen.connect(self.show_page)
        self.start.path_chosen.connect(self.open_path)
        self.setup.opened.connect(self._campaign_opened)
        self.setup.saved.connect(lambda: self._remember(self.setup.draft.path))
        self.explore.opened.connect(self._remember)
        self.explore.opened.connect(lambda: self.show_page("Explore"))
        self.live.session_opened.connect(self._remember)
        self.live.all_estimated.connect(self.explore.refresh)
        self.runs.released.connect(self._close_if_leaving)
        self.live.endangered.connect(self._stay)
        self.manual.link.failed.connect(self._stay)

    def _stay(self, message: str) -> None:
        """That RF may still be on must be seen, even by someone who is leaving."""
        self._leaving = False
        self.desk.complain(message)

    def _campaign_opened(self) -> None:
        path = self.setup.draft.path
        if not self.manual.link.active:
            # A preset's addresses are placeholders.
            self.header.simulate = path is None
        self._remember(path)
        self.show_page("Set-up")

    def _remember(self, path: Path | None) -> None:
        if path is not None:
            self.desk.preferences.remember(path)
            self.start.show_recent(self.desk.preferences.recent)


def _identify(path: Path) -> tuple[Path, bool]:
    """What to open, and whether that is a session."""
    if not path.exists():
        raise InputError(f"{path} is no longer there. Open it from where it is now.")
    if path.suffix == ".h5" and path.absolute().parent.name == "scans":
        return path.absolute().parents[1], True
    return path, path.is_dir()
