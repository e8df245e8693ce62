"""Telling a table's separator, its header and its rows of data from what surrounds them."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from chansounder._internal import BoolArray
from chansounder.storage._text._cells import COMMENT_MARKS, is_summary, looks_numeric
from chansounder.storage._text._headers import KNOWN_UNITS, Column, words

_ONE_NUMBER = re.compile(r" *[-+\u2212]?\d*[.,]?\d+\.?([eE][-+]?\d+)? *")
_QUOTED_CELL = re.compile(r'(?<![^\n,;|\t])"(?:[^"]|"")*+"(?![^\n,;|\t])')
# Between spaces, what stands in brackets belongs to the name before it: `Phi [deg.]`, `Abs(Phi )`.
_SPACED_CELL = re.compile(r'"[^"]*"|(?:^[#!%/]+ *)?\S(?: *[(\[][^()\[\]]{0,30}[)\]]|\S)*')
# As in #DIV/0!, #NAME? and #N/A, in any spreadsheet's language.
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/?[AVD]")
_HOLDS_SPACES = re.compile(r'["(\[#!%/]')


def find_separator(lines: list[str]) -> str:
    """The first mark that sets numbers apart in the last of these lines, or else just occurs."""
    # What follows a line break within a cell is no row, and no comment.
    lines = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(lines)).split("\n")
    body = (line for line in lines if not line.lstrip('"').startswith(COMMENT_MARKS))
    # Quotes hide separators, and `, <tab>` is a comma.
    rows = [re.sub(r'"[^"]*"', "0", re.sub(r"\t?([,;|])\t?", r"\1", row)) for row in body]
    rows = [row for row in rows if row.strip(" \t,;|")][-9:]

    def has_numbers(row: str, mark: str) -> bool:
        cells = row.strip(" \t,;|").split(mark.strip(" ") or None)[:60]
        numbers = sum(bool(_ONE_NUMBER.fullmatch(cell)) for cell in cells)
        # Titles have spaces and the odd number too.
        return len(cells) > 1 and numbers > (len(cells) / 2 if mark == " " else 0)

    scores = {mark: sum(has_numbers(row, mark) for row in rows) for mark in "\t;|, "}
    if scores[" "] >= max(scores[","], 1):
        del scores[","]  # These commas are decimal marks.
    if best := max(scores.values()):
        return next(mark for mark in scores if 2 * scores[mark] >= best)
    return next((mark for mark in "\t;|," if mark in "".join(rows[-1:])), " ")


def tabbed(lines: list[str]) -> list[str]:
    """With tabs for the spaces between cells. Above the numbers, a name may have several words."""
    rows = enumerate(map(_spaced_cells, lines))
    first, width = next(((at, len(row)) for at, row in rows if row and is_data(row)), (0, 0))
    head = []
    for line in lines[:first]:
        row = _spaced_cells(line)
        unlabelled = row[1:] if row and row[0].endswith(":") else row  # As in `# columns: a b`.
        readings = row, unlabelled, re.split(r"\s{2,}", line.strip())
        head.append(next((cells for cells in readings if len(cells) == width), row))
    return list(map("\t".join, chain(head, map(_spaced_cells, lines[first:]))))


def _spaced_cells(line: str) -> list[str]:
    # The pattern takes five times as long, and rows of plain numbers do not need it.
    return _SPACED_CELL.findall(line) if _HOLDS_SPACES.search(line) else line.split()


def find_header(rows: list[list[str]], data: list[int], expect: Sequence[Column]) -> int | None:
    """The row that names most of what is expected; or else the last of words above the numbers."""
    best, count = 0, 0
    for index, row in enumerate(map(uncommented, rows)):
        cells = list(filter(None, row[:1000]))
        is_worded = len(cells) > max(1, 2 * sum(map(looks_numeric, cells)))
        if is_worded and (n := count_named(cells, expect)):
            in_titles = not any(best <= i < index for i in data)
            if n > count or (n == count and in_titles and row_width(row) >= row_width(rows[best])):
                best, count = index, n
    if count:
        return best
    width = row_width(rows[data[0]]) if data else max(map(row_width, rows), default=0)
    worded = [
        index
        for index, row in enumerate(rows[: data[0]] if data else rows)
        if row_width(row) >= max(width, 1) and (width > 1 or not index)
        if not is_units(row) and not any(map(looks_numeric, row[:60])) and row[0][:2] != "--"
    ]
    return worded[-1 if data else 0] if worded else None


def data_rows(cells: np.ndarray, header: list[str]) -> tuple[BoolArray, dict[int, str]]:
    """All but empty rows, comments, rules and the header again; and why any is in doubt."""
    kept, firsts = np.ones(len(cells), bool), cells[:, 0]
    marks, distinct = (*COMMENT_MARKS, "---", "```", "END"), set(firsts)
    odd = {first for first in distinct if first.startswith(marks) or is_summary(first)}
    plain, doubts = distinct - odd - {header[0], ""}, {}
    numbered = any(map(looks_numeric, plain))
    for index in np.flatnonzero(list(map((distinct - plain).__contains__, firsts))).tolist():
        row = cells[index].tolist()
        is_marked = _starts_comment(row[0])
        worded = not any(map(looks_numeric, row)) or row[0].lstrip("#!%/")[:1].isspace()
        is_empty = not re.sub(r"[-: ]|^END *$|^```\w* *$", "", " ".join(row))
        kept[index] = not ((is_marked and (worded or numbered)) or is_empty or row == header)
        if kept[index] and plain and is_marked:
            doubts[index] = "may be a name or start a comment. Delete the mark or the row"
        # A name that heads a run of rows, as a pattern's `Total` may, is no summary.
        is_lone = np.sum(firsts[max(index - 1, 0) : index + 2] == row[0]) == 1
        if kept[index] and plain and is_summary(row[0]) and is_lone:
            doubts[index] = "starts a summary row. Delete it"
    return kept, doubts


def uncommented(row: list[str]) -> list[str]:
    """NumPy and MATLAB put a header behind a comment mark."""
    return [re.sub(r'^(#+|!|%+|//) *(?=[^\W\d]|")', "", row[0]), *row[1:]]


def count_named(row: list[str], expect: Sequence[Column]) -> int:
    return sum(column.find(row) is not None for column in expect)


def row_width(row: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def is_data(row: list[str]) -> bool:
    filled = list(filter(None, row[:60]))
    numbers = sum(map(looks_numeric, filled))
    return 2 * numbers > len(filled) and not _starts_comment(row[0])


def _starts_comment(cell: str) -> bool:
    return cell.startswith(COMMENT_MARKS) and not _FAILED_FORMULA.fullmatch(cell)


def is_units(row: list[str]) -> bool:
    units = {"".join(words(cell)) for cell in row[:1000]} - {""}
    return any(row) and units <= KNOWN_UNITS


def with_units(names: list[str], row: list[str], expect: Sequence[Column]) -> list[str]:
    """The names with the row below them, if that is mostly units; otherwise none."""
    units = ["".join(words(cell)) for cell in row]
    others = [cell for cell, unit in zip(row, units, strict=True) if unit not in {"", *KNOWN_UNITS}]
    is_more = others and (count_named(others, expect) or any(map(looks_numeric, [*names, *row])))
    if is_more or not any(row) or 2 * len(others) > sum(map(bool, row)):
        return []

    def united(name: str, unit: str) -> str:
        # A quantity under a unit that we do not know must not pass for one in its usual unit.
        counts = unit in KNOWN_UNITS or (unit and count_named([name], expect))
        return f"{name} ({unit})".strip() if counts and words(name)[-1:] != (unit,) else name

    return list(map(united, names, units))
