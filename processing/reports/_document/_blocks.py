"""What a report is made of. Every string here is plain text; the writers escape it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder.processing.reports._document._style import panels

FOLDED_REMARK = " Azimuths are folded onto one side of the array; see the summary."
_OPEN_ROWS = 12
Cell = str | int | float | None


class Bound(float):
    """A value below the `limit` of resolution. The page shows the limit, and CSV the value."""

    limit: float

    def __new__(cls, value: float, limit: float) -> "Bound":
        bound = super().__new__(cls, value)
        bound.limit = limit
        return bound


def bounded(value: float, limit: float) -> float:
    return Bound(value, limit) if value < limit else float(value)


def p_cell(p_value: float | None) -> Cell:
    return None if p_value is None else bounded(p_value, 0.01)


@dataclass(frozen=True)
class Plot:
    """A figure of the page's width, shown in the page and saved as figures/<name>.pdf."""

    name: str
    caption: str
    draw: Callable[[Figure], object]
    """Fills an empty figure that has the report's style. Labelled curves get a legend above."""
    height_in: float = 2.6
    width_in: float = 7.16
    """Two columns of an IEEE journal. One column is 3.5."""


def grid(
    name: str,
    caption: str,
    draws: Sequence[Callable[[Axes], object]],
    columns: int = 3,
    row_in: float = 2.2,
    narrow: bool = True,
    **options: Any,
) -> Plot:
    """A panel for each of `draws`. A lone one is one column wide, if it may be `narrow`."""

    def draw(figure: Figure) -> None:
        for own, axes in zip(draws, panels(figure, len(draws), columns, **options), strict=True):
            own(axes)

    height_in = 0.2 + row_in * math.ceil(len(draws) / columns)
    return Plot(name, caption, draw, height_in, 3.5 if narrow and len(draws) == 1 else 7.16)


@dataclass(frozen=True)
class Table:
    """A table, shown in the page and saved as tables/<name>.csv and .tex."""

    name: str
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    """None and NaN are shown as a dash."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """How the page and LaTeX show the floats under a header, such as ".1f". CSV keeps more."""

    @staticmethod
    def of_columns(
        name: str, caption: str, columns: Mapping[str, Any], formats: Mapping[str, str]
    ) -> "Table":
        """Columns without a known value are left out. Floats default to one decimal."""
        lists = {
            h: v.tolist() if isinstance(v, np.ndarray) else v or () for h, v in columns.items()
        }
        known = {header: cells for header, cells in lists.items() if any(map(_is_known, cells))}
        rows = list(zip(*known.values(), strict=True))
        return Table(name, caption, list(known), rows, {**dict.fromkeys(known, ".1f"), **formats})

    @staticmethod
    def of_rows(
        name: str, caption: str, rows: Sequence[Mapping[str, Any]], formats: Mapping[str, str]
    ) -> "Table":
        columns = {header: [row[header] for row in rows] for header in rows[0]}
        return Table.of_columns(name, caption, columns, formats)

    def folded_if_long(self, title: str) -> "Block":
        return self if len(self.rows) <= _OPEN_ROWS else Folded(title, [self])


def _is_known(cell: Cell) -> bool:
    return math.isfinite(cell) if isinstance(cell, float) else cell is not None


@dataclass(frozen=True)
class Note:
    """A sentence that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that the page shows on a click."""

    title: str
    blocks: Sequence["Block"]


Block = str | Note | Plot | Table | Folded
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)
    """Further results by their name under results/, each with the function that writes it."""
