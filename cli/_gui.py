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
            metavar="[CAMPAIGN | SESSION]", help="A campaign file, or a session or its archive."
        ),
    ] = None,
) -> None:
    """Open the desktop application, to set up, measure, replay and explore."""
    from chansounder.gui import launch

    launch(path)
