"""`selftest`."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from chansounder.cli._console import out
from chansounder.cli._prepare import CampaignFile

commands = typer.Typer()


@commands.command()
def selftest(
    campaign: CampaignFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The report; by default named by the time."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Allow motion and RF unasked.")] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use the simulated bench.")] = False,
) -> None:
    """Try the instruments step by step, asking before any motion or RF, and say what works."""
    from chansounder.acquisition import load_campaign, run_selftest, tally_steps
    from chansounder.cli._live import says_yes

    loaded = load_campaign(campaign)
    report = output or Path(f"selftest-{datetime.now():%Y%m%d-%H%M%S}.txt")
    with ExitStack() as stack:
        if simulate:
            from chansounder.simulators import SimulatedBench

            loaded = stack.enter_context(SimulatedBench(loaded)).campaign
        confirm = None if yes or simulate else says_yes
        steps = run_selftest(loaded, report, confirm=confirm, on_step=lambda s: out.print(str(s)))
    out.print(f"\n{tally_steps(steps)}")
    out.print(f"Wrote {report}, with the campaign and all that was exchanged. Send us that file.")
    if any(step.outcome == "failed" for step in steps):
        raise typer.Exit(1)
