"""What a report is made of, as plain values. Every string is plain text; the writers escape it."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from chansounder.processing.analysis._drawing import Drawing, Key

# So many rows or remarks are shown without a click. A campaign's would fill pages.
OPEN_ROWS = 12
FOLDED_REMARK = " Azimuths are folded onto one side of the array; see the summary."
# One column of an IEEE journal, and two.
COLUMN_MM, PAGE_MM = 89.0, 182.0
# By what a header holds; the first that fits.
_FORMATS = {r"s\.e\.": ".2g", r"\((ns|ps|m)\)|^(KS )?p$|^n$": ".2f", r"\((dB|deg|%)\)": ".1f"}


@dataclass(frozen=True)
class Bound:
    """A value below the `limit` of resolution. The page shows the limit, and CSV the value."""

    value: float
    limit: float


Cell = str | int | float | Bound | None


@dataclass(frozen=True, eq=False)
class Captioned:
    name: str
    """Of its files."""
    caption: str

    @property
    def title(self) -> str:
        """The caption's first words."""
        return re.split(r"[.:] ", f"{self.caption} ")[0]


@dataclass(frozen=True, eq=False)
class Figure(Captioned):
    """Drawings side by side, shown in the page and saved as figures/<name>.pdf."""

    panels: Sequence[Drawing]
    columns: int = 3
    row_mm: float = 56
    width_mm: float | None = None
    """By default one column for a lone panel, and two for more."""


@dataclass(frozen=True, eq=False)
class Table(Captioned):
    """A table, shown in the page and saved as tables/<name>.csv and .tex."""

    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    formats: Mapping[str, str] = field(default_factory=dict)
    """How the floats under a header are shown, if not as its unit says."""
    keys: Sequence[Key] = ()
    """The path that each row stands for, if any."""

    @property
    def number_formats(self) -> list[str]:
        """One for each column."""

        def usual(header: str) -> str:
            return next((form for part, form in _FORMATS.items() if re.search(part, header)), ".4g")

        return [self.formats.get(header) or usual(header) for header in self.headers]

    @property
    def columns(self) -> dict[str, list[Any]]:
        """The values by their headers, as in CSV."""
        rows = [
            [cell.value if isinstance(cell, Bound) else cell for cell in row] for row in self.rows
        ]
        return {header: [row[index] for row in rows] for index, header in enumerate(self.headers)}


@dataclass(frozen=True)
class Note:
    """A sentence that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that the page shows on a click."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class File:
    """A further result, by its name under results/."""

    name: str
    write: Callable[[Path], object]


Shown = str | Note | Figure | Table
Block = Shown | Folded | File
"""A string is a paragraph."""
Blocks = Iterator[Block]


def table(name: str, caption: str, data: Any, formats: Mapping[str, str] | None = None) -> Table:
    """From columns by their headers, or from a list of rows that are mappings. A column without
    any known value is left out."""
    if isinstance(data, list):
        data = {h: [row.get(h) for row in data] for h in dict.fromkeys(chain(*data))}
    columns = {h: v.tolist() if isinstance(v, np.ndarray) else v or () for h, v in data.items()}
    known = {header: cells for header, cells in columns.items() if any(map(_is_known, cells))}
    return Table(name, caption, list(known), [*zip(*known.values(), strict=True)], formats or {})


def _is_known(cell: Cell) -> bool:
    return math.isfinite(cell) if isinstance(cell, float) else cell is not None


def folded(title: str, blocks: Iterable[Block], when: object = True) -> list[Block]:
    held = list(blocks)
    return [Folded(title, held)] if held and when else held


def unfolded(blocks: Iterable[Block]) -> Blocks:
    for block in blocks:
        yield from unfolded(block.blocks) if isinstance(block, Folded) else [block]


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys, as a file would name them."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield from flattened({f"{key}[{n}]": item for n, item in enumerate(value, 1)}, prefix)
        else:
            yield prefix + key, value


def bounded(value: float, limit: float) -> Cell:
    return Bound(float(value), float(limit)) if value < limit else float(value)


def p_cell(p_value: float | None) -> Cell:
    return None if p_value is None else bounded(p_value, 0.01)


def interval(ends: Sequence[float] | None) -> str | None:
    return "{:.2f} to {:.2f}".format(*ends).replace("-", "\N{MINUS SIGN}") if ends else None


def cell_text(cell: Any, float_format: str) -> str:
    """One of a table's cells, as it is read.

    Args:
        cell: Text, a number, a bound, or None.
        float_format: As for `format`.

    Returns:
        The text, which is empty for None and NaN.
    """
    if isinstance(cell, Bound):
        return f"< {cell.limit:{float_format if cell.limit >= 10 else '.2g'}}"
    if not isinstance(cell, float | np.floating):
        return "" if cell is None else str(cell)
    return "" if math.isnan(cell) else f"{cell:z{float_format}}".replace("inf", "\N{INFINITY}")
