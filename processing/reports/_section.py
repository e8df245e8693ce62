"""What a report is made of. Every string here is plain text; the writers escape it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True)
class Plot:
    """A figure of the page's width, shown in the page and saved as figures/<name>.pdf."""

    name: str
    caption: str
    draw: Callable[["Figure"], object]
    """Fills an empty figure that has the report's style and a constrained layout."""
    height_in: float = 2.6
    width_in: float = 7.16
    """Two columns of an IEEE journal. One column is 3.5."""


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
