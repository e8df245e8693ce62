"""The command `export`."""

from pathlib import Path
from typing import Annotated

import typer

from chansounder import processing
from chansounder.cli._console import err, out
from chansounder.cli._flags import with_flags

commands = typer.Typer()

_FORMATS = (
    "Sweeps: npz, mat, csv, touchstone. Paths: paths (CSV), qd, ns3, cdl, sionna, quadriga. "
    "A whole session: archive. Unless the suffix says it."
)


@commands.command()
@with_flags
def export(
    source: Annotated[
        Path, typer.Argument(help="A session or its archive, a scan file or a path table.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A new file or folder.")],
    format: Annotated[str | None, typer.Option("--format", "-f", help=_FORMATS)] = None,
    *,
    options: processing.ExportOptions,
) -> None:
    """Write sweeps, paths or a whole session in a format that other programs read."""
    for note in processing.export_data(source, output, format, options):
        err.print(f"Note: {note}")
    out.print(f"Wrote {'the folder ' if output.is_dir() else ''}{output}.")
