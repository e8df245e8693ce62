"""Finding a table's separator, its header and its first row of data."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest

from chansounder.storage._text._cells import COMMENT_MARKS, decimal_marks, looks_numeric, restore
from chansounder.storage._text._headers import KNOWN_UNITS, Column, axis_of, words

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|")
# How much of a file is looked at to find its layout. Analysers write long heads.
_MOST_TITLE_LINES = 500
_SAMPLED_ROWS = 30
_SAMPLED_CELLS = 60
# Between spaces, what stands in brackets belongs to the name before it: `Phi [deg.]`, `Abs(Phi )`.
_SPACED_HEADER = re.compile(r"\S(?: *[(\[][^()\[\]]{0,30}[)\]]|\S)*")


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: tuple[str, ...] | None
    first_row: int
    """The index of the first line below the header."""
    decimal_marks: frozenset[str]
    above: list[list[str]]
    """The cells of each line above the header or, without one, above the data."""


def split_rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, with the index of the line on which it starts."""
    if separator == SPACES:
        yield from enumerate(line.split() for line in lines)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    for row in reader:
        yield start, row
        start = reader.line_num


def find_layout(lines: Sequence[str], expect: Sequence[Column]) -> Layout:
    sample = _sample(lines)
    splits = {mark: [_cells(line, mark) for line in sample] for mark in (*_SEPARATORS, SPACES)}
    named = {mark: _best_header(rows, expect) for mark, rows in splits.items()}
    body = [index for index, line in enumerate(sample) if not line.startswith(COMMENT_MARKS)]
    shares = {mark: _numeric_share([rows[i] for i in body]) for mark, rows in splits.items()}
    separator = max(_SEPARATORS, key=lambda mark: (named[mark][0], shares[mark]))
    if named[separator][0] < 2:
        # Spaces split whatever tabs do, and find a few more numbers in the header.
        close = [mark for mark in splits if shares[mark] >= 0.9 * max(shares.values())]
        separator = max(close, key=lambda mark: (named[mark][0], mark != SPACES, shares[mark]))
    rows = splits[separator]
    header = named[separator][1] if named[separator][0] else _header_by_shape(rows, sample)
    if header is None:
        first = next((i for i, row in enumerate(rows) if _is_data(row, sample[i])), 0)
        return Layout(separator, None, first, _marks(rows[first:], separator), rows[:first])
    headers, first = [restore(cell) for cell in rows[header]], header + 1
    if first < len(rows) and _is_units(rows[first]) and not sample[first].count('"') % 2:
        headers, first = stacked(headers, rows[first], _with_unit), first + 1
    return Layout(separator, tuple(headers), first, _marks(rows[first:], separator), rows[:header])


def stacked(
    upper: Sequence[str], lower: Sequence[str], join: Callable[[str, str], str]
) -> list[str]:
    """Two header rows as one. A name in the upper row reaches on over its empty neighbours."""
    names, reach = [], ""
    for name, below in zip_longest(upper, lower, fillvalue=""):
        reach = name or reach
        names.append(join(name or (reach if below and not axis_of(reach) else ""), below).strip())
    return names


def _sample(lines: Sequence[str]) -> Sequence[str]:
    """The titles, the header and some rows of numbers."""
    numeric = 0
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not line.startswith(COMMENT_MARKS) and len(re.findall(r"\d", line[:200])) > len(
            re.findall(r"[^\W\d]", line[:200])
        ):
            numeric += 1
        if numeric > _SAMPLED_ROWS:
            return lines[:index]
    return lines[:_MOST_TITLE_LINES]


def _cells(line: str, separator: str) -> list[str]:
    """One line's cells. A comment mark is dropped: NumPy and MATLAB put headers behind one."""
    line = re.sub(r"^(#+|!|%+|//) *(?=[^\W\d]|\")", "", line)
    if separator == SPACES:
        return _SPACED_HEADER.findall(line)
    with suppress(csv.Error):
        return [cell.strip() for _, row in split_rows([line], separator) for cell in row]
    return []


def _best_header(rows: list[list[str]], expect: Sequence[Column]) -> tuple[int, int]:
    """How many expected columns the best row names, and that row; the lowest of equals."""
    best = (0, 0)
    for index, row in enumerate(rows):
        names = [cell for cell in row[:1000] if cell and not looks_numeric(cell)]
        if len(row) > 1 and len(names) > sum(map(looks_numeric, row[:1000])):
            count = sum(column.find(names) is not None for column in expect)
            in_titles = count == best[0] and not any(map(_is_data, rows[best[1] : index]))
            if count > best[0] or (in_titles and len(row) >= len(rows[best[1]])):
                best = (count, index)
    return best


def _has_numbers(rows: list[list[str]]) -> bool:
    return any(looks_numeric(cell) for row in rows for cell in row[:_SAMPLED_CELLS])


def _numeric_share(rows: list[list[str]]) -> float:
    filled = ([cell for cell in row[:_SAMPLED_CELLS] if cell] for row in rows)
    return sum(sum(map(looks_numeric, row)) / len(row) for row in filled if len(row) > 1)


def _is_data(row: list[str], line: str = "") -> bool:
    filled = [cell for cell in row[:_SAMPLED_CELLS] if cell]
    numbers = sum(map(looks_numeric, filled))
    return 2 * numbers > len(filled) and not line.startswith(COMMENT_MARKS)


def _header_by_shape(rows: list[list[str]], lines: Sequence[str]) -> int | None:
    """The first row of words that is as wide as the table, or the last one above its numbers."""
    widths = [max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows]
    data = next((i for i, row in enumerate(rows) if _is_data(row, lines[i])), len(rows))
    width = widths[data] if data < len(rows) else max(widths, default=0)
    wide = [i for i in range(data) if widths[i] >= max(width, 1) and not _is_units(rows[i])]
    worded = [i for i in wide if not _has_numbers([rows[i]]) and (width > 1 or not i)]
    return (worded[-1] if data < len(rows) else worded[0]) if worded else None


def _is_units(row: list[str]) -> bool:
    units = {"".join(words(cell)) for cell in row[:1000]} - {""}
    return units <= KNOWN_UNITS and any(row)


def _with_unit(header: str, unit: str) -> str:
    spelt = "".join(words(unit))
    return header if not spelt or words(header)[-1:] == (spelt,) else f"{header} ({spelt})"


def _marks(rows: list[list[str]], separator: str) -> frozenset[str]:
    cells = [cell for row in rows for cell in row[:_SAMPLED_CELLS] if looks_numeric(cell)]
    # Spreadsheets turn to semicolons because the comma is their decimal mark.
    continental = separator == ";" and "," in "".join(cells) and "." not in "".join(cells)
    return frozenset(decimal_marks(cells) or ("," if continental else ""))
