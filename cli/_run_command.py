"""What `run`, `resume` and `replay` do around the measurement itself."""

import os
import subprocess
import sys
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path

import typer

from chansounder import ChansounderError, InputError
from chansounder.acquisition import Campaign, Event, ScanFinished, run_campaign
from chansounder.cli._console import err
from chansounder.cli._live import LiveConsole, ask
from chansounder.storage import Session

_COMMAND_TIMEOUT_S = 600


def measure(
    campaign: Campaign,
    session: Path,
    start: Callable[..., Session] = run_campaign,
    *,
    confirm: str | None = None,
    process: bool = False,
    on_finish: str | None = None,
    transcript: Path | None = None,
    terse: bool = False,
    said: Collection[str] = (),
) -> Session:
    """`confirm` is the first prompt; without it there are none. `said` is not printed again."""
    console = LiveConsole(terse=terse, said=said)
    prompts = confirm is not None and campaign.settings.bench is None
    if prompts:
        err.print(confirm)
        if ask({"q": "stop"}) == "q":
            if not sys.stdin.isatty():
                raise InputError("Nobody confirmed the start. Pass --yes to run unattended.")
            raise typer.Exit(130)
    with ExitStack() as stack:
        listeners = [console, _estimating(stack, terse)] if process else [console]
        outcome, message = "failed", ""
        try:
            with console:
                measured = start(
                    campaign=campaign,
                    session=session,
                    operator=console.operator if prompts else None,
                    listeners=listeners,
                    control=console.control,
                    transcript=transcript,
                )
        except ChansounderError as error:
            message = str(error)
            raise
        finally:
            if console.finished:
                outcome, message = console.finished.outcome, console.finished.message
            if on_finish is not None:
                _notify(on_finish, OUTCOME=outcome, MESSAGE=message, SESSION=str(session))
        if outcome == "stopped":
            raise typer.Exit(130)
    return measured


def _notify(command: str, **news: str) -> None:
    # The news travels in the environment, so that no name can become part of the command.
    environment = os.environ | {f"CHANSOUNDER_{key}": text for key, text in news.items()}
    try:
        subprocess.run(command, shell=True, env=environment, timeout=_COMMAND_TIMEOUT_S, check=True)
    except (OSError, subprocess.SubprocessError) as error:
        err.print(f"Warning: the --on-finish command failed: {error}")


def _estimating(stack: ExitStack, terse: bool) -> Callable[[Event], None]:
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
