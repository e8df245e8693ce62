"""`selftest`."""

from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from chansounder.cli._console import err, out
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
    from chansounder.acquisition import load_campaign, run_selftest
    from chansounder.acquisition._internal import tally

    loaded = load_campaign(campaign)
    report = output or Path(f"selftest-{datetime.now():%Y%m%d-%H%M%S}.txt")
    with ExitStack() as stack:
        if simulate:
            from chansounder.simulators import SimulatedBench

            loaded = stack.enter_context(SimulatedBench(loaded)).campaign
        confirm = None if yes or simulate else _confirm
        steps = run_selftest(loaded, report, confirm=confirm, on_step=lambda s: out.print(str(s)))
    out.print(f"\n{tally(steps)}")
    out.print(f"Wrote {report}, with the campaign and all that was exchanged. Send us that file.")
    if any(step.outcome == "failed" for step in steps):
        raise typer.Exit(1)


def _confirm(question: str) -> bool:
    """Only a typed yes is one."""
    from chansounder.cli._live import read_answer

    while (answer := read_answer(f"{question} [y/n] ")) not in ("y", "yes", "n", "no", None):
        err.print("Type y or n.")
    return answer in ("y", "yes")
