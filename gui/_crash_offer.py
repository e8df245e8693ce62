"""The banner that offers a session whose run died."""

from collections.abc import Sequence
from functools import partial

from chansounder.gui._banners import Action, Banner
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.gui._sessions import Crash, find_crashes


class CrashOffer(Banner):
    """It shows on every page, since the window may be opened on a file and never show Home."""

    def __init__(self, ui: UiServices, runs: Runs) -> None:
        super().__init__()
        self._ui, self._runs = ui, runs
        runs.run_began.connect(self.withdraw)
        runs.released.connect(self.refresh)

    def refresh(self) -> None:
        preferences = self._ui.preferences
        finding = partial(find_crashes, preferences.recent, preferences.data_folder)
        self._ui.files.submit(finding, self._display, topic="crashes")

    def _answer(self, action: Action | None) -> None:
        """It stays until the cause is gone: the action may be refused."""
        assert action is not None
        action()

    def _display(self, crashes: Sequence[Crash]) -> None:
        dismissed = self._ui.preferences.dismissed_crashes
        crash = max((crash for crash in crashes if crash.mark not in dismissed), default=None)
        if crash is None or self._runs.running:
            self.withdraw()
            return
        words = f"The run in {crash.session} did not end, and its session is unfinished."
        choices = {"Resume": partial(self._runs.resume, crash.session)}
        risky = not (crash.simulated or crash == self._runs.secured)
        if risky:
            words += " RF may still be on, and a positioner may have been left anywhere."
            choices["Turn RF off"] = partial(self._runs.make_safe, crash)
        elif crash.simulated:
            words += " It was simulated; on real instruments, RF might still be on."
        choices["Ignore"] = partial(self._dismiss, crash)
        self.offer(words, choices, "error" if risky else "warning")

    def _dismiss(self, crash: Crash) -> None:
        self._ui.preferences.dismiss_crash(crash.mark)
        self.refresh()
