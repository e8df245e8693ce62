"""A run on the terminal: its progress bar, its messages and the operator's prompts."""

import sys
import time
from collections.abc import Collection
from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from chansounder._internal import duration
from chansounder.acquisition import (
    DepthJudged,
    Event,
    Notice,
    Request,
    Retrying,
    RunControl,
    RunFinished,
    RunStarted,
    ScanFinished,
    SweepStored,
    describe_event,
)
from chansounder.cli._console import err, out

_LOG_EVERY_S = 30


class LiveConsole:
    """Both a listener and an operator."""

    def __init__(self, *, terse: bool = False, said: Collection[str] = ()) -> None:
        self.control = RunControl()
        self.finished: RunFinished | None = None
        self._terse, self._said = terse, said
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}", markup=False),
            console=err,
            transient=True,
            disable=not err.is_terminal,
        )
        self._task = self._bar.add_task("Connecting", total=None, left="")
        self._logged = time.monotonic()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_bar()

    def __call__(self, event: Event) -> None:
        match event:
            case RunStarted():
                self._bar.update(self._task, completed=event.sweeps_done, total=event.sweeps_total)
            case SweepStored():
                self._show_progress(event)
            case Notice() if event.message in self._said:
                pass
            case Notice(warning=True) | Retrying():
                err.print(describe_event(event))
            case Notice() | ScanFinished() | DepthJudged(enough=True) if not self._terse:
                err.print(describe_event(event))
            case RunFinished():
                self.finished = event
                if event.outcome != "failed":
                    self._stop_bar()
                    out.print(event.message)

    def operator(self, request: Request) -> bool:
        if not request.needs_hands:
            return True
        choices = {"q": "stop"}
        if request.kind == "position":
            choices = {"s": "skip it", "r": "repeat the last", **choices}
        self._stop_bar()
        if request.kind in ("turn", "move"):
            err.print(request.message)
        answer = ask(choices)
        if answer == "s":
            self.control.skip_position()
        elif answer == "r":
            self.control.repeat_scan()
        self._bar.start()
        return answer != "q"

    def _stop_bar(self) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def _show_progress(self, event: SweepStored) -> None:
        where, left = f"{event.position.name}, {event.band}", f"{duration(event.remaining_s)} left"
        done, total = event.sweeps_done, event.sweeps_total
        self._bar.update(self._task, description=where, completed=done, total=total, left=left)
        # A log file has no bar, but its reader wants to know as well.
        if self._bar.disable and time.monotonic() - self._logged > _LOG_EVERY_S:
            self._logged = time.monotonic()
            err.print(f"{where}: {done} of {total} sweeps, {left}.")


def ask(choices: dict[str, str]) -> str:
    """Empty for Enter, or one of the choices' letters. No input at all means stop."""
    others = ", ".join(f"{letter} to {action}" for letter, action in choices.items())
    while True:
        if (answer := read_answer(f"Press Enter to go on, or type {others}: ")) is None:
            return "q"
        answer = {"y": "", "yes": "", "n": "q", "no": "q"}.get(answer, answer)
        if not answer or answer in choices:
            return answer


def says_yes(question: str) -> bool:
    """Only a typed yes is one."""
    while (answer := read_answer(f"{question} [y/n] ")) not in ("y", "yes", "n", "no", None):
        err.print("Type y or n.")
    return answer in ("y", "yes")


def read_answer(prompt: str) -> str | None:
    """In lower case. None if there is no more input."""
    _discard_typed_ahead()
    err.print(prompt, end="")
    try:
        return input().strip().lower()
    except EOFError:
        err.print()
        return None


def _discard_typed_ahead() -> None:
    """An Enter pressed during the last scan must not confirm a step that nobody has done."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
