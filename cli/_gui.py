"""The command that opens the desktop application."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def gui(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[CAMPAIGN | SESSION]",
            help="A campaign file, a session or its archive, or a file to import.",
        ),
    ] = None,
) -> None:
    """Open the desktop application, to measure, import, process and export."""
    from chansounder.gui import launch

    launch(path)
