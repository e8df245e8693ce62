"""What a run and a connection by hand have in common: each is a thread that has the bench."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QApplication

from chansounder.acquisition import Campaign, RunControl, agree_to_settings, settings_to_agree
from chansounder.acquisition._internal import Stopped
from chansounder.gui._banners import Action, Choices
from chansounder.gui._format import reword_keys
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import plain_message
from chansounder.simulators import SimulatedBench


class BenchThread(threading.Thread):
    """It never waits for the window: what it has to tell waits in a queue, for `catch_up`.

    Public methods are for the GUI thread, and return at once.
    """

    def __init__(self, ui: UiServices) -> None:
        super().__init__()
        self.control, self.running = RunControl(), True
        self.bench: SimulatedBench | None = None
        self.error: Exception | None = None
        self.origin = ""
        """A word that marks data which is not real."""
        self.question = ""
        """The kind of question that the operator has yet to answer."""
        self._ui, self._speed = ui, 1.0
        self._stack = ExitStack()
        self._calls: deque[Action] = deque()
        self._answers: queue.SimpleQueue[bool] = queue.SimpleQueue()

    @property
    def steerable(self) -> bool:
        return self.running and not self.control.stopping

    @property
    def failure(self) -> str:
        return reword_keys(plain_message(self.error)) if self.error else ""

    def begin(self, speed: float, ended: Action) -> None:
        self._speed, self._ended = speed, ended
        self.start()

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        if self.bench is not None:
            self.bench.speed = speed

    def catch_up(self) -> None:
        if self._calls:
            for _ in range(len(self._calls)):
                self._calls.popleft()()
            self._ui.changed.emit()

    def answer(self, agreed: bool = True) -> None:
        self.question = ""
        self._answers.put(agreed)
        self._ui.changed.emit()

    def abandon(self) -> None:
        """Let go of the bench at once, in the middle of a move or a sweep if need be."""
        if self.running:
            self.control.emergency_stop()
            self.answer(False)

    def run(self) -> None:
        try:
            with suppress(Stopped), self._stack:
                self._work()
        except Exception as error:
            self.error = error
        self._tell(self._end)

    def _work(self) -> None:
        raise NotImplementedError

    def _end(self) -> None:
        self.running, self.question = False, ""
        self._ended()

    def _tell(self, function: Callable[..., object], *arguments: Any) -> None:
        """Have a call made on the GUI thread."""
        self._calls.append(partial(function, *arguments))

    def _simulate(self, bench: SimulatedBench) -> Campaign:
        self.bench = self._stack.enter_context(bench)
        bench.speed = self._speed
        return bench.campaign

    def _seek_agreement(self, source: Campaign | Path) -> None:
        """To the library or the commands that a session from elsewhere brings."""
        if terms := settings_to_agree(source):
            # Cancel comes first, so that no key agrees.
            choices: Choices = {"Cancel": partial(self.answer, False), "I agree": self.answer}
            text = "\n".join([*terms, "Agree only if you trust where this session came from."])
            if not self._ask("agreement", text, choices, "warning"):
                raise Stopped
            agree_to_settings(source)

    def _ask(self, kind: str, text: str, choices: Choices, look: str = "") -> bool:
        """Wait until one of the choices leads to `answer`."""

        def show() -> None:
            if self.steerable:
                self.question = kind
                self._ui.prompt.offer(text, choices, look, lambda: self.question)
                next(iter(self._ui.prompt.buttons.values())).setShortcut("Ctrl+Return")
                QApplication.alert(self._ui.window)

        self._tell(show)
        return not self.control.stopping and self._answers.get() and not self.control.stopping
