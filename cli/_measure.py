"""`run` and `resume`."""

import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chansounder import InputError
from chansounder.cli._console import err, out
from chansounder.cli._prepare import CampaignFile, Transcript, summary
from chansounder.cli._process import process_with_progress

if TYPE_CHECKING:
    from chansounder.acquisition import Campaign

commands = typer.Typer()

SessionFolder = Annotated[Path, typer.Argument(help="The session's folder.", show_default=False)]
_Yes = Annotated[bool, typer.Option("--yes", "-y", help="Never prompt.")]
_Process = Annotated[
    bool, typer.Option("--process", help="Estimate each scan as it finishes, and end in a report.")
]
_OnFinish = Annotated[
    str | None,
    typer.Option(
        metavar="COMMAND",
        help="Run this at the end, with CHANSOUNDER_OUTCOME, _MESSAGE and _SESSION set.",
    ),
]


@commands.command()
def run(
    campaign: CampaignFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The new session's folder.")],
    simulate: Annotated[bool, typer.Option("--simulate", help="Use the simulated bench.")] = False,
    speed: Annotated[
        float, typer.Option(help="With --simulate: 0 never waits, 1 is real time.")
    ] = 0,
    yes: _Yes = False,
    process: _Process = False,
    on_finish: _OnFinish = None,
    transcript: Transcript = None,
) -> None:
    """Measure a campaign."""
    from chansounder.acquisition import check_campaign, load_campaign
    from chansounder.acquisition._internal import require_new
    from chansounder.cli._run_command import measure

    if speed and not simulate:
        raise InputError("--speed is for the simulated bench. Add --simulate, or leave it out.")
    loaded = load_campaign(campaign)
    require_new(output, transcript)
    found = check_campaign(loaded)
    with ExitStack() as stack:
        if simulate:
            from chansounder.simulators import SimulatedBench

            loaded = stack.enter_context(SimulatedBench(loaded, speed=speed)).campaign
        for warning in found.warnings:
            err.print(f"Warning: {warning}")
        first = f"Set up position {loaded.positions[0].name}, and stand clear."
        session = measure(
            loaded,
            output,
            confirm=None if yes else f"{summary(loaded, found)}\n{first}",
            process=process,
            on_finish=on_finish,
            transcript=transcript,
            said=found.warnings,
        )
    if process and process_with_progress(session).problems:
        raise typer.Exit(1)


@commands.command()
def resume(
    session: SessionFolder,
    yes: _Yes = False,
    campaign: Annotated[
        Path | None, typer.Option(help="The same campaign with other addresses.")
    ] = None,
    repeat: Annotated[
        list[str] | None,
        typer.Option(metavar="POSITION", help="Measure it again, keeping the earlier scans."),
    ] = None,
    accept_change: Annotated[
        bool, typer.Option("--accept-change", help="Go on though the channel is not as expected.")
    ] = False,
    complete: Annotated[
        bool, typer.Option("--complete", help="Also take the sweeps that depth_db left out.")
    ] = False,
    process: _Process = False,
    on_finish: _OnFinish = None,
    transcript: Transcript = None,
) -> None:
    """Measure what a session lacks."""
    from chansounder.acquisition import load_campaign, resume_session
    from chansounder.acquisition._internal import read_state
    from chansounder.cli._run_command import measure
    from chansounder.storage import open_session

    opened = open_session(session)
    if campaign is None and not yes and sys.stdin.isatty():
        _seek_agreement(session, yes=False)
    with ExitStack() as stack:
        if campaign is None and read_state(opened).simulated:
            from chansounder.simulators import SimulatedBench

            err.print("This session was simulated, so the simulators are started again.")
            loaded = stack.enter_context(SimulatedBench.for_session(opened)).campaign
        else:
            loaded = load_campaign(campaign or opened.campaign_path)
        first = "Check that the antennas stand where the run left them, and stand clear."
        measure(
            loaded,
            session,
            partial(
                resume_session, repeat=repeat or [], accept_change=accept_change, complete=complete
            ),
            confirm=None if yes else first,
            process=process,
            on_finish=on_finish,
            transcript=transcript,
        )
    if process and process_with_progress(opened).problems:
        raise typer.Exit(1)


@commands.command()
def trust(
    session: Annotated[Path, typer.Argument(help="A session's folder, or its campaign file.")],
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Agree without the question.")] = False,
) -> None:
    """Agree to the library or the set-up commands that someone else's session names."""
    from chansounder.acquisition import load_campaign

    _seek_agreement(session if session.is_dir() else load_campaign(session), yes=yes)
    out.print(f"Nothing in {session} awaits your agreement now.")


def _seek_agreement(source: "Campaign | Path", *, yes: bool) -> None:
    from chansounder.acquisition import agree_to_settings, settings_to_agree
    from chansounder.cli._live import says_yes

    if waiting := settings_to_agree(source):
        err.print("\n".join(waiting))
        if not (yes or says_yes("Do you trust where this came from, and agree?")):
            raise InputError("You have not agreed, so nothing was done.")
        agree_to_settings(source)
