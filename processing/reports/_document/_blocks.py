"""What a report is made of. Every string here is plain text; the writers escape it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chansounder.processing.reports._document._style import panels

# So many rows or remarks are shown without a click. A campaign's would fill pages.
OPEN_ROWS = 12
FOLDED_REMARK = " Azimuths are folded onto one side of the array; see the summary."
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
    """How the page and LaTeX show the floats under a header, if not as its unit says."""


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


Block = str | Note | Plot | Table | Folded | File
"""A string is a paragraph."""
Blocks = Iterator[Block]


def folded(title: str, blocks: Iterable[Block], when: object = True) -> list[Block]:
    held = list(blocks)
    return [Folded(title, held)] if held and when else held


def interval(ends: Sequence[float] | None) -> str | None:
    return "{:.2f} to {:.2f}".format(*ends).replace("-", "\N{MINUS SIGN}") if ends else None
