"""Single cells: numbers as people spell them, and text that a spreadsheet will not execute."""

import re
import unicodedata
from collections.abc import Iterable

SUMMARY_WORDS = frozenset({"total", "totals", "sum", "mean", "average"})
COMMENT_MARKS = ("#", "!", "%", "//")

_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "\u2014"})
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_NUMBER_LIKE = re.compile(r"[+\u2212-]?[.,]?\d(?:[\d.,]| (?=\d{3}\b))*([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark} ']\d{{3}})+([{point}]\d*)?")
    for mark, point in (",.", ".,")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
_RISKY_START = (*"=+-@'\uff1d\uff0b\uff0d\uff20", *COMMENT_MARKS)


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. 1,234 and 1.234 prove nothing."""
    marks = set()
    for cell in map(_tidy, cells):
        if not _EITHER.fullmatch(cell):
            readable = [mark for mark in ".," if _with_mark(cell, mark) is not None]
            if len(readable) == 1:
                marks.add(readable[0])
    return marks


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def to_number(cell: str, mark: str | None) -> float:
    """NaN for a cell marked as missing. Without `mark`, 1,234 raises an ArithmeticError."""
    cell = _tidy(cell)
    if is_missing(cell):
        return float("nan")
    if _EITHER.fullmatch(cell) and mark is None:
        raise ArithmeticError(cell)
    for candidate in (mark or ".", _OTHER_MARK[mark or "."]):
        if (value := _with_mark(cell, candidate)) is not None:
            return value
    return float(cell)


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")


def _with_mark(cell: str, mark: str) -> float | None:
    grouping = _OTHER_MARK[mark]
    if _GROUPED[grouping].fullmatch(cell):
        cell = re.sub(f"[{grouping} ']", "", cell)
    plain = cell.replace(mark, ".")
    return float(plain) if grouping not in cell and _PLAIN.fullmatch(plain) else None


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet, or our reader, would not take as it is."""
    risky = text.startswith(_RISKY_START) and not _PLAIN.fullmatch(text)
    if risky or text != text.strip() or text.casefold() in SUMMARY_WORDS or text == "END":
        closing = "'" if text[-1].isspace() or text[-1] == "'" else ""
        return f"'{text}{closing}"
    return text


def restore(cell: str) -> str:
    """Undo `protect`. An apostrophe that it would not have written stays."""
    if cell.startswith("'"):
        return next((text for text in (cell[1:], cell[1:-1]) if protect(text) == cell), cell)
    return cell
