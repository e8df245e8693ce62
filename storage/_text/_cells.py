"""Single cells: numbers as people spell them, and text that a spreadsheet will not execute."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

_SUMMARIES = frozenset({"total", "totals", "sum", "mean", "average", "avg", "median", "std"})
COMMENT_MARKS = ("#", "!", "%", "//")

_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2014"})
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_NUMBER_LIKE = re.compile(r"[+\u2212-]?[.,]?\d(?:[\d.,]| (?=\d{3}\b))*([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+([{point}]\d*)?")
    for mark, point in (",.", ".,")
}
_RISKY_START = (*"=+-@'\uff1d\uff0b\uff0d\uff20", *COMMENT_MARKS)


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def is_summary(cell: str) -> bool:
    return cell.casefold().rstrip(":.") in _SUMMARIES


def may_group(cells: set[str]) -> bool:
    """Whether whole numbers stand beside such as 1.250, as no format of decimals writes them."""
    return any(map(str.isdecimal, cells)) and any(
        _GROUPED["."].fullmatch(cell) and cell.endswith("0") for cell in cells
    )


def to_number(cell: str, mark: str) -> float | None:
    """With this decimal mark, and the other for thousands. NaN for a cell marked as missing."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    grouping = "," if mark == "." else "."
    if _GROUPED[grouping].fullmatch(cell):
        cell = re.sub(f"[{grouping} ']", "", cell)
    if is_missing(cell):
        return math.nan
    with suppress(ValueError):
        return None if grouping in cell else float(cell.replace(mark, "."))
    return None


def decimal_mark(cells: Iterable[str]) -> str:
    """The one that these cells prove, or none. 1,234 and 1.234 prove nothing."""
    readable = ("".join(m for m in ".," if to_number(cell, m) is not None) for cell in cells)
    proven = {marks for marks in readable if len(marks) == 1}
    return proven.pop() if len(proven) == 1 else ""


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet, or our reader, would not take as it is."""
    risky = text.startswith(_RISKY_START) and not _PLAIN.fullmatch(text)
    if risky or text != text.strip() or is_summary(text) or text == "END":
        closing = "'" if text[-1].isspace() or text[-1] == "'" else ""
        return f"'{text}{closing}"
    return text


def restore(cell: str) -> str:
    """Undo `protect`. An apostrophe that it would not have written stays."""
    if cell.startswith("'"):
        return next((text for text in (cell[1:], cell[1:-1]) if protect(text) == cell), cell)
    return cell
