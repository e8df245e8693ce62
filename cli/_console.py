"""Terminal output. Markup is off, so that brackets in users' names stay text."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from chansounder._internal import split_names

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class _PlainConsole(Console):
    """A name in someone else's file must not be able to rewrite the screen."""

    def __init__(self, **options: Any) -> None:
        super().__init__(markup=False, highlight=False, emoji=False, **options)

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(_CONTROL_CODES.sub("?", text), **options)


out = _PlainConsole(soft_wrap=True)
err = _PlainConsole(soft_wrap=True, stderr=True)

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ColumnNames = Annotated[
    list[str] | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="A name for each column in order, or NEW=OLD with a column's or a field's name or "
        "number; separated by commas.",
    ),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]


def column_names(given: list[str] | None) -> tuple[str, ...] | None:
    return tuple(name for text in given or () for name in split_names(text)) or None


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Print a table whose first `left` columns are text and whose others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, header in enumerate(headers):
        table.add_column(header, justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    # A pipe has no width of its own, and folding at 80 columns would break numbers apart.
    width = None if out.is_terminal else 200
    _PlainConsole(width=width).print(table)
