"""The one reader and writer of text tables, for every dialect that people save."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, TextArray, quoted
from chansounder.storage._disk._results import new_result
from chansounder.storage._formats import format_of
from chansounder.storage._notes import listed
from chansounder.storage._text import _cells
from chansounder.storage._text._columns import Columns, renamed
from chansounder.storage._text._decoding import read_any_text, unknown_encoding
from chansounder.storage._text._headers import Column, words
from chansounder.storage._text._table_layout import SPACES, Layout, find_layout, split_rows
from chansounder.storage._text._workbook import read_sheets

# Some 800 MB as text in memory.
MOST_CELLS = 50_000_000
_LONGEST_TEXT = 2000
_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table's cells, still as text, with the line that each row came from."""

    path: Path
    headers: tuple[str, ...]
    """`column 1`, `column 2`, ... where the file has none."""
    cells: NDArray[Any]
    lines: IntArray
    has_header: bool = True
    decimal_marks: frozenset[str] = frozenset()
    encoding_certain: bool = True
    above: tuple[tuple[int, list[str]], ...] = ()
    """The line number and the cells of each row above the header."""
    left_out: tuple[str, ...] = ()
    """What else the file holds."""
    row_word: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.lines[row]}"

    def select(self, rows: Any) -> "TextTable":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def renamed(self, columns: Columns) -> "TextTable":
        if not columns:
            return self
        return replace(self, headers=renamed(self.headers, columns, self.path), has_header=True)

    def unread(self) -> list[str]:
        """What lies outside the table: other sheets, and rows of numbers above its header."""
        numeric = (n for n, row in self.above if sum(map(_cells.looks_numeric, row)) > 1)
        return [*self.left_out, *(f"line {number}" for number in numeric)]

    def find(self, column: Column) -> int | None:
        index = column.find(self.headers)
        if index is not None and self.headers.count(self.headers[index]) > 1:
            raise InputError(f"{self.path} has two columns {self.headers[index]!r}. Rename one.")
        return index

    def require(self, column: Column) -> int:
        if (index := self.find(column)) is None:
            raise InputError(
                f"{self.path} has no {column.names[0]} column; {self.describe_headers()}. "
                f"Name it with --columns {column.example}=X, X being its name or its number."
            )
        return index

    def describe_headers(self) -> str:
        if not self.has_header:
            return "it has no header"
        shown = ", ".join(repr(header[:30]) for header in self.headers[:12])
        return f"its columns are {shown}{', ...' if len(self.headers) > 12 else ''}"

    def values(self, column: Column, missing_ok: bool = False) -> FloatArray:
        """A column's numbers in SI units."""
        index = self.require(column)
        unit = column.unit(self.headers[index])
        if column.units and unit is None:
            raise InputError(
                f"{self.path}: column {self.headers[index]!r} has no unit. "
                "Put it in the header, or give it as in "
                f"`--columns {quoted(f'{column.example}={self.headers[index]}')}`."
            )
        return self.numbers(index, missing_ok) * column.units.get(unit or "", 1.0)

    def numbers(self, index: int, missing_ok: bool = False) -> FloatArray:
        """A column's numbers as written. `missing_ok` lets NaN, empty cells and infinity pass."""
        values = self._convert(index)
        if not missing_ok:
            self.refuse(index, ~np.isfinite(values), "is not a finite number")
        return values

    def refuse(self, index: int, wrong: NDArray[np.bool_], problem: str) -> None:
        """Raise for the first of the `wrong` rows of a column, if there is one."""
        if wrong.any():
            row = int(np.argmax(wrong))
            raise self._bad_cell(row, index, problem)

    def text(self, index: int) -> TextArray:
        cells = self.cells[:, index]
        if len(cells) > 1 and np.all(cells == cells[0]):  # Long tables repeat their names.
            return self.select([0]).text(index).repeat(len(cells))
        too_long = np.strings.str_len(cells) > _LONGEST_TEXT
        self.refuse(index, too_long, f"is over {_LONGEST_TEXT} characters long; is a quote open?")
        texts: list[str] = cells.tolist()
        if not self.encoding_certain:
            for row in (row for row, text in enumerate(texts) if not text.isascii()):
                raise unknown_encoding(self.where(row))
        if self.decimal_marks == {","} and all(_cells.looks_numeric(t) for t in texts if t):
            texts = [text if "." in text else text.replace(",", ".") for text in texts]
        return np.array([_cells.restore(text) for text in texts], dtype=str)

    def _convert(self, index: int) -> FloatArray:
        cells = self.cells[:, index]
        commas = self.decimal_marks == {","}
        # Whole columns convert at C speed; only odd spellings take the slow way below.
        if not (commas and np.any(np.strings.find(cells, ".") >= 0)):
            plain = np.strings.replace(cells, ",", ".") if commas else cells
            empty = plain == ""
            with suppress(ValueError), np.errstate(over="ignore"):
                return (np.where(empty, "nan", plain) if empty.any() else plain).astype(float)
        texts = cells.tolist()
        marks = _cells.decimal_marks(texts)
        if not marks and not any("," in text for text in texts) and commas:
            marks = {".", ","}
        marks = marks or set(self.decimal_marks) or ({"."} if "," not in "".join(texts) else set())
        mark = marks.pop() if len(marks) == 1 else None
        values = np.empty(len(texts))
        for row, text in enumerate(texts):
            try:
                values[row] = _cells.to_number(text, mark)
            except ValueError:
                unclear = "may have a decimal or a thousands mark"
                problem = unclear if _cells.is_ambiguous(text) else "is not a number"
                raise self._bad_cell(row, index, problem) from None
        return values

    def _bad_cell(self, row: int, index: int, problem: str) -> InputError:
        cell, header = str(self.cells[row, index]), self.headers[index][:40]
        what = f"{cell[:40]!r} in {header!r} {problem}" if cell else f"{header!r} is empty"
        return InputError(f"{self.where(row)}: {what}. Correct the cell or delete the row.")


def read_table(
    path: str | Path, expect: Sequence[Column] = (), sheet: str | None = None
) -> TextTable:
    """Read a table. The columns in `expect` help to tell its header from the titles above it."""
    path = Path(path)
    text, certain, others = table_text(path, expect, sheet)
    return replace(parse_table(text, path, expect), encoding_certain=certain, left_out=others)


def table_text(
    path: Path, expect: Sequence[Column], sheet: str | None
) -> tuple[str, bool, tuple[str, ...]]:
    """A file's or a sheet's text, whether its encoding is certain, and the sheets left out."""
    if format_of(path) != "workbook":
        return *read_any_text(path), ()
    sheets = read_sheets(path)

    def likeness(name: str) -> tuple[int, bool]:
        rows = [line.split("\t") for line in sheets[name].split("\n", 60)[:60]]
        named = max(sum(column.find(row[:100]) is not None for column in expect) for row in rows)
        return named, any(sum(map(_cells.looks_numeric, row)) > 1 for row in rows)

    fitting = [name for name in sheets if sheet is None or words(name) == words(sheet)]
    if not fitting:
        remedy = f"Give --sheet as one of {listed(sheets)}" if sheets else "Save it again"
        raise InputError(f"{path} has no sheet {f'{sheet!r} ' * bool(sheet)}with data. {remedy}.")
    chosen = sheet if sheet in sheets else max(fitting, key=likeness)
    return sheets[chosen], True, tuple(f"sheet {name}" for name in sheets if name != chosen)


def table_of(path: Path, columns: Mapping[str, NDArray[Any]]) -> TextTable:
    """Equally long arrays as a table, for the readers that take one."""
    cells = np.column_stack([values.astype(StringDType()) for values in columns.values()])
    rows = np.arange(1, len(cells) + 1)
    return TextTable(path, tuple(columns), cells, rows, True, frozenset("."), row_word="row")


def parse_table(
    text: str, path: Path, expect: Sequence[Column] = (), first_line: int = 1
) -> TextTable:
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Save it again.")
    lines = _lines(text)
    top = list(islice(lines, 600))
    layout = find_layout([line.rstrip("\n") for line in top], expect)
    rows = _data_rows(chain(top[layout.first_row :], lines), layout)
    try:
        cells, starts = _gather(rows, layout, path, first_line + layout.first_row)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Look for an open quote.") from error
    names = layout.headers or ("",) * cells.shape[1]
    kept = [i for i, name in enumerate(names) if name or np.any(cells[:, i] != "")]
    table = TextTable(
        path,
        tuple(names[i] or f"column {i + 1}" for i in kept),
        cells if len(kept) == len(names) else cells[:, kept],
        starts,
        layout.headers is not None,
        layout.decimal_marks,
        above=tuple(
            (first_line + number, [row[i] if i < len(row) else "" for i in kept])
            for number, row in enumerate(layout.above)
            if any(row) and not top[number].lstrip('"').startswith("!")
        ),
    )
    if len(table) > 1 and kept and str(cells[-1, 0]).casefold() in _cells.SUMMARY_WORDS:
        raise InputError(f"{table.where(-1)}: {cells[-1, 0]!r} starts a summary row. Delete it.")
    return table


def _lines(text: str) -> Iterator[str]:
    """Line by line, without holding a second copy of a large text."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:stop], newline="\n")
        start = stop


def _data_rows(lines: Iterator[str], layout: Layout) -> Iterator[tuple[int, list[str]]]:
    header = list(layout.headers or ())
    for index, row in split_rows(lines, layout.separator):
        first = row[0] if row else ""
        if not first[-1:].isdigit() or first.startswith(_cells.COMMENT_MARKS):
            filled = [cell for cell in map(str.strip, row) if cell]
            if not filled or filled == ["END"] or row == header:
                continue
            if first.startswith(("```", "---")) and not "".join(row[1:]).strip("- "):  # A rule.
                continue
            if first.startswith(_cells.COMMENT_MARKS) and (
                layout.separator == SPACES or not any(map(_cells.looks_numeric, filled))
            ):
                continue
        yield index, row


def _gather(
    rows: Iterator[tuple[int, list[str]]], layout: Layout, path: Path, first_line: int
) -> tuple[NDArray[Any], IntArray]:
    width = len(layout.headers or ())
    blocks, short = [], []
    starts: list[int] = []
    while block := list(islice(rows, _BLOCK_ROWS)):
        width = width or len(block[0][1])
        if (len(starts) + len(block)) * width > MOST_CELLS:
            raise InputError(f"{path} has more than {MOST_CELLS:,} cells. Split it.")
        for index, row in block:
            starts.append(first_line + index)
            if len(row) < width:
                short.append((starts[-1], len(row)))
                row += [""] * (width - len(row))
            elif len(row) > width:
                _drop_empty_cells(row, width, f"{path}, line {starts[-1]}")
        blocks.append(np.strings.strip(np.array([row for _, row in block], StringDType())))
    named = max((i + 1 for i, name in enumerate(layout.headers or ()) if name), default=width)
    if len(starts) > 1 and len(short) == 1 and short[0][0] == starts[-1] and short[0][1] < named:
        raise InputError(
            f"{path}, line {starts[-1]}: the last row has {short[0][1]} of {named} cells, so the "
            "file is cut off. Copy it again, or delete that row."
        )
    cells = np.concatenate(blocks) if blocks else np.empty((0, width), StringDType())
    return cells, np.array(starts, dtype=int)


def _drop_empty_cells(row: list[str], width: int, place: str) -> None:
    if any(cell.strip() for cell in row[width:]):
        raise InputError(
            f"{place}: {len(row)} cells, where the table has {width} columns. Put quotes around "
            "text that holds the separator, and use semicolons with decimal commas."
        )
    del row[width:]


def write_table(
    path: str | Path, columns: Mapping[str, Any], kind: str = "table", *, overwrite: bool = False
) -> None:
    """Write UTF-8 CSV, in place of our earlier output of this kind. NaN becomes an empty cell."""
    with new_result(Path(path), kind, agreed=overwrite) as temporary:
        write_csv(temporary, columns)


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_spell, columns))
        for start in range(0, max(map(len, columns.values()), default=0), _BLOCK_ROWS):
            parts = (values[start : start + _BLOCK_ROWS] for values in columns.values())
            writer.writerows(zip(*map(_spell_column, parts), strict=True))


def _spell_column(values: Any) -> Any:
    if not isinstance(values, np.ndarray) or values.dtype == object:
        return list(map(_spell, values))
    distinct, rows = np.unique(values, return_inverse=True)
    return np.array(list(map(_spell, distinct.tolist())), object)[rows].tolist()


def _spell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return repr(float(value)) if value == value else ""
    if value is None:
        return ""
    return _cells.protect(str(value).replace("\r\n", "\n").replace("\r", "\n"))
