"""`simulate` and `replay`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder import InputError
from chansounder.cli._console import out
from chansounder.cli._measure import SessionFolder
from chansounder.cli._prepare import CampaignFile

if TYPE_CHECKING:
    from chansounder.simulators import SimulatedBench

commands = typer.Typer()

_WRITE_HELP = "Once listening, write the campaign with the simulators' addresses here."
_Host = Annotated[str, typer.Option(help="Listen here; anyone who reaches it can connect.")]
_Position = Annotated[str | None, typer.Option(help="Where other programs find the antennas.")]


@commands.command()
def simulate(
    campaign: CampaignFile,
    write: Annotated[Path, typer.Option(help=_WRITE_HELP)],
    speed: Annotated[float, typer.Option(help="0 never waits, 1 is real time.")] = 0,
    host: _Host = "127.0.0.1",
    position: _Position = None,
) -> None:
    """Serve a campaign's simulated instruments until interrupted."""
    from chansounder.acquisition import load_campaign
    from chansounder.simulators import SimulatedBench

    with SimulatedBench(load_campaign(campaign), speed=speed, host=host) as bench:
        _serve(bench, write, position)


@commands.command()
def replay(
    session: SessionFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Measure it again into this new session.")
    ] = None,
    write: Annotated[Path | None, typer.Option(help=_WRITE_HELP)] = None,
    speed: Annotated[float, typer.Option(help="0 never waits, 1 is real time.")] = 0,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND[=CHANCE]", help="Inject this at each sweep with a 1% chance."),
    ] = None,
    host: _Host = "127.0.0.1",
    position: _Position = None,
) -> None:
    """Serve a recorded or imported session through the simulators."""
    from chansounder.cli._run_command import measure
    from chansounder.simulators import SimulatedBench

    if (output is None) == (write is None):
        raise InputError("Give either -o NEW, to measure it again, or --write FILE, to serve it.")
    faults = [_fault_table(text) for text in fault or ()]
    with SimulatedBench.replaying(session, speed=speed, host=host, faults=faults) as bench:
        if output is not None:
            measure(bench.campaign, output)
        elif write is not None:
            _serve(bench, write, position)


def _fault_table(text: str) -> dict[str, Any]:
    kind, _, chance = text.partition("=")
    try:
        return {"kind": kind, "probability": float(chance or 0.01)}
    except ValueError:
        raise InputError(f"--fault {text}: write it like drop-connection=0.02.") from None


def _serve(bench: "SimulatedBench", file: Path, position: str | None) -> None:
    from chansounder.acquisition._internal import termination_as_interrupt
    from chansounder.storage._internal import new_result

    if position is not None:
        bench.go_to(position)
    with termination_as_interrupt():
        with new_result(file, "campaign of simulators") as temporary:
            bench.campaign.save(temporary)
        for name, address in bench.campaign.settings.addresses.items():
            out.print(f"{name}: {address}")
        out.print(f"Serving. Measure with `chansounder run {file} -o SESSION`; Ctrl-C ends it.")
        while True:
            time.sleep(1)
