"""The banner that offers a session whose run died."""

from collections.abc import Sequence
from functools import partial

from chansounder.gui import _events as ev
from chansounder.gui._crashes import Crash, find_crashes
from chansounder.gui._runs import Runs
from chansounder.gui._services import UiServices
from chansounder.gui._widgets import Banner


class CrashOffer(Banner):
    """It stands above every page, since the window may be opened on a file and never show Home."""

    def __init__(self, ui: UiServices, runs: Runs) -> None:
        super().__init__()
        self._ui, self._runs = ui, runs
        self._crash: Crash | None = None
        self._securing = self._is_safe = False
        ui.store.dispatched.connect(self._on_event)

    def refresh(self) -> None:
        preferences = self._ui.preferences
        finding = partial(find_crashes, preferences.recent, preferences.data_folder)
        if not self._ui.state.running:
            self._ui.files.submit(finding, self._take, topic="crashes")

    def _take(self, crashes: Sequence[Crash]) -> None:
        dismissed = self._ui.preferences.dismissed_crashes
        crash = next((crash for crash in crashes if crash.mark not in dismissed), None)
        self._crash, self._is_safe = crash, self._is_safe and crash == self._crash
        self._display()

    def _on_event(self, event: object) -> None:
        match event:
            case ev.RunBegan():
                self._display()
            case ev.RunEnded():
                self.refresh()
            case ev.Connecting():
                self._securing = event.activity == "securing"
            case ev.Disconnected() if self._securing:
                self._is_safe = event.made_safe
                self._display()

    def _display(self) -> None:
        if (crash := self._crash) is None or self._ui.state.running:
            self.hide()
            return
        words = f"The run in {crash.session} did not end, and its session is unfinished."
        choices = {"Resume": partial(self._runs.resume, crash.session)}
        risky = not (crash.simulated or self._is_safe)
        if risky:
            words += " RF may still be on, and a positioner may have been left anywhere."
            choices["Turn RF off"] = partial(self._runs.make_safe, crash.session)
        elif crash.simulated:
            words += " It was simulated; on real instruments, RF might still be on."
        choices["Ignore"] = partial(self._dismiss, crash)
        self.offer(words, choices, "error" if risky else "warning")

    def _dismiss(self, crash: Crash) -> None:
        self._ui.preferences.dismiss_crash(crash.mark)
        self.refresh()
