"""Assembles the commands, and turns expected errors into messages and exit statuses."""

import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from chansounder import ChansounderError, InputError, __version__
from chansounder.cli import (
    _cluster,
    _demo,
    _estimate,
    _exchange,
    _gui,
    _info,
    _jog,
    _measure,
    _prepare,
    _process,
    _serve,
    _trace,
)
from chansounder.cli._console import err, out

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (
    _demo,
    _prepare,
    _jog,
    _measure,
    _serve,
    _exchange,
    _info,
    _process,
    _estimate,
    _cluster,
    _trace,
    _gui,
):
    app.add_typer(_module.commands)


def _print_version(asked: bool) -> None:
    if asked:
        out.print(f"chansounder {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Radio channel sounding, from the instruments to the channel model."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows has a code page, which may lack a letter of a user's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(None if arguments is None else [str(a) for a in arguments], prog_name="chansounder")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except ChansounderError as error:
        err.print(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        err.print(f"Error: {error}. Check the path, its permissions and the free space.")
        return 1
    return 0
