"""What `run`, `resume` and `replay` do around the measurement itself."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import typer

from chansounder import ChansounderError, InputError
from chansounder.acquisition import Campaign, Event, ScanFinished, resume_session, run_campaign
from chansounder.acquisition._internal import Listener
from chansounder.cli._console import err
from chansounder.cli._live import LiveConsole, ask
from chansounder.storage import Session

_COMMAND_TIMEOUT_S = 600


@dataclass(frozen=True, kw_only=True)
class RunCommand:
    campaign: Campaign
    session: Path
    yes: bool = True
    process: bool = False
    on_finish: str | None = None
    transcript: Path | None = None
    terse: bool = False
    said: tuple[str, ...] = ()
    """The warnings that have been printed already."""

    @property
    def prompts(self) -> bool:
        return not self.yes and self.campaign.settings.bench is None

    def confirm(self, message: str) -> None:
        if not self.prompts:
            return
        err.print(message)
        if ask({"q": "stop"}) == "q":
            if not sys.stdin.isatty():
                raise InputError("Nobody confirmed the start. Pass --yes to run unattended.")
            raise typer.Exit(130)

    def run(self) -> Session:
        return self._measure(partial(run_campaign, self.campaign, self.session))

    def resume(self, **options: Any) -> Session:
        return self._measure(partial(resume_session, self.session, self.campaign, **options))

    def _measure(self, start: Callable[..., Session]) -> Session:
        with ExitStack() as stack:
            console = LiveConsole(terse=self.terse, said=self.said)
            listeners: list[Listener] = [console]
            if self.process:
                listeners.append(_estimating(stack, self.terse))
            refusal = ""
            try:
                with console:
                    session = start(
                        operator=console.operator if self.prompts else None,
                        listeners=listeners,
                        control=console.control,
                        transcript=self.transcript,
                    )
            except ChansounderError as error:
                refusal = str(error)
                raise
            finally:
                end = console.finished
                self._notify(end.outcome if end else "failed", end.message if end else refusal)
            if end is not None and end.outcome == "stopped":
                raise typer.Exit(130)
        return session

    def _notify(self, outcome: str, message: str) -> None:
        if self.on_finish is None:
            return
        # The news travels in the environment, so that no name can become part of the command.
        news = {"OUTCOME": outcome, "MESSAGE": message, "SESSION": str(self.session)}
        environment = os.environ | {f"CHANSOUNDER_{key}": text for key, text in news.items()}
        try:
            subprocess.run(
                self.on_finish, shell=True, env=environment, timeout=_COMMAND_TIMEOUT_S, check=True
            )
        except (OSError, subprocess.SubprocessError) as error:
            err.print(f"Warning: the --on-finish command failed: {error}")


def _estimating(stack: ExitStack, terse: bool) -> Listener:
    from chansounder.processing.pipeline import BackgroundEstimator, ScanResult

    def report(result: ScanResult) -> None:
        err.print(f"{result.position.name}, {result.band}: {len(result.paths)} paths.")

    estimator = stack.enter_context(
        BackgroundEstimator(
            on_result=None if terse else report,
            on_error=lambda path, problem: err.print(f"Warning: {path.name}: {problem}"),
        )
    )

    def submit(event: Event) -> None:
        if isinstance(event, ScanFinished):
            estimator.submit(event.path)

    return submit
