"""Assembles the commands, and turns expected errors into messages and exit statuses."""

import gc
import inspect
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any

import typer

from chansounder import ChansounderError, ChansounderWarning, InputError, __version__
from chansounder.cli import (
    _cluster,
    _demo,
    _estimate,
    _exchange,
    _export,
    _gui,
    _info,
    _jog,
    _measure,
    _prepare,
    _process,
    _selftest,
    _serve,
    _trace,
)
from chansounder.cli._console import err, out

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (
    _demo,
    _prepare,
    _selftest,
    _jog,
    _measure,
    _serve,
    _exchange,
    _export,
    _info,
    _process,
    _estimate,
    _cluster,
    _trace,
    _gui,
):
    for _command in _module.commands.registered_commands:
        # A summary that is given is wrapped; one that is taken from the help would be cut off.
        _command.short_help = (inspect.getdoc(_command.callback) or "").partition("\n\n")[0]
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


@cache
def _parser() -> Callable[..., Any]:
    """Built once, since that takes longer than a light command does."""
    return typer.main.get_command(app)


def _run(arguments: list[str] | None) -> None:
    """Our warnings are printed as notes, each once, without Python's file and line."""
    usual, told = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, ChansounderWarning):
            usual(message, category, *rest, **named)
        elif str(message) not in told:
            told.add(str(message))
            err.print(f"Note: {message}")

    with warnings.catch_warnings(action="always", category=ChansounderWarning):
        warnings.showwarning = show
        _parser()(arguments, prog_name="chansounder")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command.

    Args:
        arguments: The words after `chansounder`. By default, those of the command line.

    Returns:
        The exit status: 0 when done, 2 for bad input, 130 when interrupted, and otherwise 1.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output on Windows has a code page, which may lack a letter of a user's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:
        # The process is ours. At Python's own pace, collecting takes a tenth of a light command.
        gc.set_threshold(20_000)
    try:
        _run(None if arguments is None else [str(a) for a in arguments])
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
