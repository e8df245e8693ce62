"""`demo`."""

from itertools import count
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from chansounder import PathTable
from chansounder._internal import wrap_angle
from chansounder.cli._console import out, print_table
from chansounder.cli._process import process_with_progress

commands = typer.Typer()

_SHOWN = 10


@commands.command()
def demo(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The new session's folder.")
    ] = None,
) -> None:
    """Measure a short route on the simulated bench, and process it into a report."""
    from chansounder.acquisition import load_preset
    from chansounder.cli._run_command import measure
    from chansounder.simulators import SimulatedBench

    names = (Path("chansounder-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
    output = output or next(name for name in names if not name.exists())
    with SimulatedBench(load_preset("demo")) as bench:
        positions = bench.campaign.positions
        out.print(f"Measuring {len(positions)} positions with a simulated circular array.")
        session = measure(bench.campaign, output, process=True, terse=True)
        truth = bench.true_paths(positions[0].name)
    results = process_with_progress(session, fresh=True)
    found = results.paths[results.paths.position == positions[0].name]
    out.print(f"\nThe {_SHOWN} strongest of {len(truth)} true paths at {positions[0].name}:\n")
    quantities = ("delay ns", "azimuth deg", "power dB")
    headers = [text for quantity in quantities for text in (f"True {quantity}", "found")]
    strongest = truth.strongest_first()[:_SHOWN]
    print_table(headers, (_beside(strongest[[n]], found) for n in range(len(strongest))), left=0)
    out.print(f"\nOpen {results.report_path} in a browser.")


def _beside(true: PathTable, found: PathTable) -> list[str]:
    """A true path's figures, each followed by the nearest found path's if that is near."""
    delay_ns = np.abs(found.delay_s - true.delay_s) * 1e9
    azimuth_deg = np.degrees(np.abs(wrap_angle(found.azimuth_rad - true.azimuth_rad)))
    distance = np.hypot(delay_ns / 0.25, azimuth_deg)
    near = distance.min(initial=np.inf) < 1
    nearest = _figures(found[[np.argmin(distance)]]) if near else ["-"] * 3
    return [text for pair in zip(_figures(true), nearest, strict=True) for text in pair]


def _figures(path: PathTable) -> list[str]:
    delay_ns, azimuth_deg = path.delay_s[0] * 1e9, np.degrees(path.azimuth_rad[0])
    return [f"{delay_ns:.3f}", f"{azimuth_deg:.2f}", f"{path.power_db[0]:.2f}"]
