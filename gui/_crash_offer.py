"""The banner that offers a session whose run died."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from chansounder import ChansounderError
from chansounder.acquisition._internal import held, is_unparked, read_state
from chansounder.gui._banners import Action, Banner
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.storage import Session


@dataclass(frozen=True, order=True)
class Crash:
    time_s: float
    session: Path
    simulated: bool

    @property
    def mark(self) -> str:
        """Tells it from a later crash of the same session."""
        return f"{self.session} {self.time_s}"


def find_crashes(recent: Iterable[Path], data_folder: Path) -> list[Crash]:
    """A session that is being measured is locked, and so left out."""
    folders, crashes = list(recent), []
    with suppress(OSError):
        folders += data_folder.absolute().iterdir()
    for session in filter(is_unparked, map(Session, dict.fromkeys(folders))):
        with suppress(ChansounderError, OSError), held(session):
            time_s = (session.path / "session.log").stat().st_mtime
            crashes.append(Crash(time_s, session.path, read_state(session).simulated))
    return crashes


class CrashOffer(Banner):
    """It stands above every page, since the window may be opened on a file and never show Home."""

    def __init__(self, ui: UiServices, runs: Runs) -> None:
        super().__init__()
        self._ui, self._runs = ui, runs
        self._shown: Crash | None = None
        self._secured: Crash | None = None
        runs.secured.connect(self._note_secured)
        runs.run_began.connect(self.withdraw)
        runs.run_ended.connect(self.refresh)

    def refresh(self) -> None:
        preferences = self._ui.preferences
        finding = partial(find_crashes, preferences.recent, preferences.data_folder)
        if not self._runs.running:
            self._ui.files.submit(finding, self._display, topic="crashes")

    def _answer(self, action: Action | None) -> None:
        """It stays until the cause is gone: the action may be refused."""
        assert action is not None
        action()

    def _display(self, crashes: Sequence[Crash]) -> None:
        dismissed = self._ui.preferences.dismissed_crashes
        crash = max((crash for crash in crashes if crash.mark not in dismissed), default=None)
        self._shown = crash
        if crash is None or self._runs.running:
            self.withdraw()
            return
        words = f"The run in {crash.session} did not end, and its session is unfinished."
        choices = {"Resume": partial(self._runs.resume, crash.session)}
        risky = not (crash.simulated or crash == self._secured)
        if risky:
            words += " RF may still be on, and a positioner may have been left anywhere."
            choices["Turn RF off"] = partial(self._runs.make_safe, crash.session)
        elif crash.simulated:
            words += " It was simulated; on real instruments, RF might still be on."
        choices["Ignore"] = partial(self._dismiss, crash)
        self.offer(words, choices, "error" if risky else "warning")

    def _note_secured(self) -> None:
        self._secured = self._shown
        self.refresh()

    def _dismiss(self, crash: Crash) -> None:
        self._ui.preferences.dismiss_crash(crash.mark)
        self.refresh()
