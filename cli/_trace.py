"""The command `trace`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from chansounder import InputError
from chansounder._internal import counted
from chansounder.cli._console import out

commands = typer.Typer()


@commands.command()
def trace(
    room: Annotated[Path, typer.Argument(help="The room file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The path table to write.")],
    frequency_ghz: Annotated[
        float | None, typer.Option(help="Trace at this frequency, not the room file's.")
    ] = None,
) -> None:
    """Ray-trace a room along a route."""
    from chansounder.processing.raytracing import load_room, trace_rays
    from chansounder.storage import write_paths
    from chansounder.storage._internal import require_replaceable

    require_replaceable(output, "path table")
    loaded = load_room(room)
    try:
        rays = trace_rays(loaded, frequency_hz=frequency_ghz and frequency_ghz * 1e9)
    except InputError as error:
        raise InputError(f"{room}: {error}") from error
    write_paths(output, paths := rays.paths())
    kinds = Counter(paths.extra["mechanism"].tolist())
    where = counted(len(loaded.positions), "position")
    out.print(f"Wrote {len(paths)} paths at {where} to {output}.")
    if kinds:
        out.print(f"By mechanism: {', '.join(f'{kind} {n}' for kind, n in kinds.most_common())}.")
    for note in rays.notes:
        out.print(note)
