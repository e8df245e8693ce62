"""The one reader and writer of tables.

A whole file or sheet, titles and all, is split into a grid of text. Finding the header within that
grid, and what a comma in a number means, is ours. pandas reads only workbooks, since loading it
takes longer than `check` or a small import does.
"""

import csv
import re
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import repeat
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray, TextArray, listed
from chansounder.storage._disk._results import new_result
from chansounder.storage._formats import format_of
from chansounder.storage._notes import naming, reading
from chansounder.storage._text import _cells, _layout
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._columns import Columns, renamed
from chansounder.storage._text._decoding import LARGEST_TEXT_MB, plain, read_text
from chansounder.storage._text._headers import Column, words

# Some 3 GB in memory.
MOST_CELLS = 50_000_000
_LONGEST_TEXT = 2000
_BLOCK_ROWS = 20_000
# How far down a header is looked for. Analysers write long heads.
_MOST_TITLE_LINES = 500
_REMARK = re.compile(r"^([-+\d.,;|eE \t]*\d)[ \t]+#(?!N/A).*", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table's cells, still as text, with the line that each row came from."""

    path: Path
    headers: tuple[str, ...]
    """`column 1`, `column 2`, ... where the file has none."""
    cells: np.ndarray
    lines: IntArray
    has_header: bool = False
    decimal_mark: str = "."
    """Empty where the table does not show it."""
    above: tuple[tuple[int, list[str]], ...] = ()
    """The line number and the cells of each row above the header."""
    left_out: tuple[str, ...] = ()
    """What else the file holds."""
    row_word: str = "line"
    separator: str = ","

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.path}, {self.row_word} {self.lines[row]}"

    def select(self, rows: Any) -> "TextTable":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def named(self, headers: Sequence[str]) -> "TextTable":
        names = tuple(name or f"column {i + 1}" for i, name in enumerate(headers))
        return replace(self, headers=names, has_header=any(headers))

    def renamed(self, columns: Columns) -> "TextTable":
        return self.named(renamed(self.headers, columns, self.path)) if columns else self

    def unread(self) -> list[str]:
        """What lies outside the table: other sheets, and rows of numbers above its header."""
        numeric = (n for n, row in self.above if sum(map(looks_numeric, row)) > 1)
        return [*self.left_out, *(f"line {number}" for number in numeric)]

    def find(self, column: Column) -> int | None:
        index = column.find(self.headers)
        if index is not None and self.headers.count(self.headers[index]) > 1:
            raise InputError(f"{self.path} has two columns {self.headers[index]!r}. Rename one.")
        return index

    def find_all(self, columns: Mapping[str, Column]) -> dict[str, int]:
        """Those that are there, and are not empty."""
        found = ((key, self.find(column)) for key, column in columns.items())
        return {key: i for key, i in found if i is not None and np.any(self.cells[:, i] != "")}

    def require(self, column: Column) -> int:
        if (index := self.find(column)) is None:
            raise InputError(
                f"{self.path} has no {column.names[0]} column; {self.describe_headers()}. "
                f"Name it with --columns {column.example}=X, X being its name or its number."
            )
        return index

    def describe_headers(self) -> str:
        return f"its columns are {listed(self.headers, 12)}" if self.has_header else "it has none"

    def values(self, column: Column, missing_ok: bool = False) -> FloatArray:
        """A column's numbers in SI units."""
        header = self.headers[index := self.require(column)]
        if column.units and column.unit(header) is None:
            raise InputError(
                f"{self.path}: column {header!r} has no unit. Put it in the header, or give it "
                f"as in {naming(f'{column.example}={header}')}."
            )
        return self.numbers(index, missing_ok) * column.scale(header)

    def numbers(self, index: int, missing_ok: bool = False) -> FloatArray:
        """A column's numbers as written. `missing_ok` lets NaN, empty cells and infinity pass."""
        values = self._convert(index)
        if not missing_ok:
            self.refuse(index, ~np.isfinite(values), "is not a finite number")
        return values

    def text(self, index: int) -> TextArray:
        cells = self.cells[:, index]
        too_long = np.array([len(cell) > _LONGEST_TEXT for cell in cells], bool)
        self.refuse(index, too_long, f"is over {_LONGEST_TEXT} characters long; is a quote open?")
        texts = {cell: _cells.restore(cell) for cell in set(cells)}
        if self.decimal_mark == "," and all(looks_numeric(text) for text in texts if text):
            texts = {text: text if "." in text else text.replace(",", ".") for text in texts}
        return np.array([texts[cell] for cell in cells], dtype=str)

    def refuse(self, index: int, wrong: BoolArray, problem: str) -> None:
        """Raise for the first of the `wrong` rows of a column, if there is one."""
        for row in np.flatnonzero(wrong)[:1]:
            cell, header = str(self.cells[row, index]), self.headers[index][:40]
            what = f"{cell[:40]!r} in {header!r} {problem}" if cell else f"{header!r} is empty"
            raise InputError(f"{self.where(row)}: {what}. Correct the cell or delete the row.")

    def _convert(self, index: int) -> FloatArray:
        cells, commas = self.cells[:, index], self.decimal_mark == ","
        grouped = not self.decimal_mark and self.separator != "," and _cells.may_group(set(cells))
        # Whole columns convert at once; only odd spellings take the slow way below.
        if not (grouped or (commas and "." in "".join(cells))):
            with suppress(ValueError):
                return np.array([c.replace(",", ".") for c in cells] if commas else cells, float)
        texts = set(cells)
        usual = self.decimal_mark if "," in "".join(texts) else "" if commas or grouped else "."
        marks = _cells.decimal_mark(texts) or usual or ".,"
        readings = {text: {_cells.to_number(text, m) for m in marks} - {None} for text in texts}
        counts = np.array([len(readings[text]) for text in cells])
        self.refuse(index, counts == 0, "is not a number")
        self.refuse(index, counts > 1, "may have a decimal or a thousands mark")
        return np.array([number for text in cells for number in readings[text]])


def table_of(path: Path, columns: Mapping[str, np.ndarray]) -> TextTable:
    """Equally long arrays as a table, for the readers that take one."""
    cells = np.column_stack([values.astype(str).astype(object) for values in columns.values()])
    return TextTable(path, tuple(columns), cells, np.arange(len(cells)) + 1, True, row_word="row")


def read_table(
    path: str | Path, expect: Sequence[Column] = (), sheet: str | None = None
) -> TextTable:
    """Read a table. The columns in `expect` help to tell its header from the titles above it."""
    return table_in(read_grid(Path(path), expect, sheet), expect)


def parse_table(text: str, path: Path, expect: Sequence[Column] = ()) -> TextTable:
    return table_in(_grid(text, path), expect)


def read_grid(path: Path, expect: Sequence[Column], sheet: str | None) -> TextTable:
    """Every line of a text file, or of the sheet that is asked for or fits best, as a row."""
    if format_of(path) != "workbook":
        return _grid(read_text(path), path)
    sheets = _sheets(path)

    def likeness(name: str) -> tuple[int, bool]:
        rows = [line.split("\t", 100) for line in sheets[name].split("\n", 60)[:60]]
        named = max(_layout.count_named(row, expect) for row in rows)
        return named, any(map(_layout.is_data, rows))

    fitting = [name for name in sheets if sheet is None or words(name) == words(sheet)]
    if not fitting:
        remedy = f"Give --sheet as one of {listed(sheets)}" if sheets else "Save it again"
        raise InputError(f"{path} has no {sheet or 'sheet'} with data. {remedy}.")
    chosen = sheet if sheet in sheets else max(fitting, key=likeness)
    others = tuple(f"sheet {name}" for name in sheets if name != chosen)
    return replace(_grid(sheets[chosen], path), left_out=others)


def _sheets(path: Path) -> dict[str, str]:
    """Each sheet that is not empty, as the text that it would be saved as."""
    import pandas as pd

    with reading(path, "workbook"), zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_TEXT_MB * 1e6:
            raise InputError(f"{path} unpacks to over {LARGEST_TEXT_MB} MB. Split it.")
        merges = any(b"<mergeCell " in archive.read(name) for name in archive.namelist())
        source = _unmerged(path) if merges else path
        book = pd.read_excel(
            source, None, header=None, dtype=str, na_filter=False, engine="openpyxl"
        )
    texts = {}
    for name, sheet in book.items():
        text = sheet.replace(r"\s", " ", regex=True).to_csv(sep="\t", header=False, index=False)
        # A single column is a text file that the spreadsheet did not split.
        texts[name] = plain("\n".join(sheet[0].fillna("")) if sheet.shape[1] == 1 else text)
    return {name: text for name, text in texts.items() if text.strip()}


def _unmerged(path: Path) -> Any:
    """A cell that is merged down through rows of numbers holds for each of them."""
    from openpyxl import load_workbook

    book = load_workbook(path, data_only=True)
    for sheet, cells in [(own, merged) for own in book for merged in own.merged_cells]:
        ends = sheet[cells.min_row], sheet[cells.max_row]
        if all(any(isinstance(cell.value, int | float) for cell in row) for row in ends):
            sheet.unmerge_cells(cells.coord)
            for row, column in cells.left:
                sheet.cell(row, column, sheet.cell(cells.min_row, column).value)
    return book


def _split(lines: list[str], separator: str, path: Path) -> tuple[np.ndarray, IntArray]:
    """The cells, and the line on which each row starts. Text in quotes may span lines."""
    if separator == " ":
        separator, lines = "\t", _layout.tabbed(lines)
    widths = np.array(list(map(str.count, lines, repeat(separator)))) + 1
    empty, cells, starts = [""] * max(2, widths.max()), list[str](), [1]
    if len(lines) * widths.max() > MOST_CELLS:
        raise InputError(f"{path} has more than {MOST_CELLS:,} cells. Split it.")
    is_short = widths[-1] < min(widths[-3:-1], default=0)
    if is_short and re.match(r"(?![#!%/]|END|end).*\d", lines[-1]):
        raise InputError(
            f"{path}, line {len(lines)}: the last row has {widths[-1]} of {widths[-2]} cells, so "
            "the file is cut off. Copy it again, or delete that row."
        )
    ended = map(add, [*lines, ""], repeat("\n"))
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    with reading(path, "table"):
        for row in reader:
            cells += map(str.strip, row)
            cells += empty[len(row) :]
            starts.append(reader.line_num + 1)
        if row:  # The empty line that was added at the end has been swallowed.
            raise ValueError("a quote is left open")
        return np.array(cells, object).reshape(len(starts) - 1, len(empty)), np.array(starts[:-1])


def _grid(text: str, path: Path) -> TextTable:
    text = (_REMARK.sub(r"\1", text) if "#" in text else text).replace("\r", "")
    if not text or text.isspace():
        raise InputError(f"{path} is empty. Save it again.")
    lines = text.split("\n")
    separator = _layout.find_separator(lines[:_MOST_TITLE_LINES])
    cells, numbers = _split(lines, separator, path)
    rows = filter(_layout.is_data, cells[:_MOST_TITLE_LINES, :60].tolist())
    sample = [cell for row in rows for cell in row]
    sample = list(filter(looks_numeric, sample or cells[:30, :60].ravel().tolist()))[:600]
    # Spreadsheets turn to semicolons because the comma is their decimal mark.
    continental = separator == ";" and "," in "".join(sample) and "." not in "".join(sample)
    mark = _cells.decimal_mark(sample) or ("," if continental else "")
    return TextTable(path, (), cells, numbers, decimal_mark=mark, separator=separator)


def table_in(grid: TextTable, expect: Sequence[Column] = ()) -> TextTable:
    """The table within a grid's rows, under its header."""
    rows = grid.cells[:_MOST_TITLE_LINES].tolist()
    data = [i for i, row in enumerate(rows) if _layout.is_data(row)]
    rows = rows[: data[30]] if len(data) > 30 else rows
    header = _layout.find_header(rows, data, expect)
    if header is not None and grid.separator == " ":
        width, *widths = map(_layout.row_width, rows[header:])
        # One of its names has several words, and the rest would be shifted.
        header = None if widths and width > max(widths) else header
    start = top = (*data, 0)[0] if header is None else header
    names = [""] * grid.cells.shape[1]
    if header is not None:
        names = list(map(_cells.restore, _layout.uncommented(rows[header])))
        start = header + 1
        below = next((row for row in range(start, len(rows)) if any(rows[row])), header)
        if below > header and (united := _layout.with_units(names, rows[below], expect)):
            names, start = united, below + 1
    body = grid.select(slice(start, None))
    is_data, doubts = _layout.data_rows(body.cells, names if header is None else rows[header])
    for row, doubt in doubts.items():
        raise InputError(f"{body.where(row)}: {body.cells[row, 0][:40]!r} {doubt}.")
    if not is_data.all():
        body = body.select(is_data)
    kept = [i for i, name in enumerate(names) if name or any(body.cells[:, i])]
    _require_whole_rows(body, _layout.row_width(names))
    above = [
        (int(line), [row[i] for i in kept])
        for line, row in zip(grid.lines, rows[:top], strict=False)
        if any(row) and not row[0].startswith("!")
    ]
    cells = body.cells if len(kept) == len(names) else body.cells[:, kept]
    return replace(body, cells=cells, above=tuple(above)).named([names[i] for i in kept])


def _require_whole_rows(body: TextTable, width: int) -> None:
    # A header cell may be merged over those to its right, if a second header row names them.
    if not (width and len(body)) or not _layout.is_data(body.cells[0].tolist()):
        width = max(width, _layout.row_width(body.cells[0].tolist()) if len(body) else 0)
    for row in np.flatnonzero(body.cells[:, width:].astype(bool).any(axis=1))[:1]:
        count = _layout.row_width(body.cells[row].tolist())
        raise InputError(
            f"{body.where(row)}: {count} cells, where the table has {width} columns. Name every "
            "column, quote text that holds the separator, and use semicolons with decimal commas."
        )


def write_table(
    path: str | Path, columns: Mapping[str, Any], kind: str = "table", *, overwrite: bool = False
) -> None:
    """Write UTF-8 CSV. NaN becomes an empty cell, and no text becomes a spreadsheet's formula.

    Args:
        path: The file. One of the same `kind` that chansounder wrote is replaced, unless edited.
        columns: The cells, by their headers.
        kind: What the table holds.
        overwrite: Replace any other file too, except a session's measurements.
    """
    with new_result(Path(path), kind, agreed=overwrite) as temporary:
        write_csv(temporary, columns)


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(",".join(map(_spell, columns)) + "\n")
        for start in range(0, max(map(len, columns.values()), default=0), _BLOCK_ROWS):
            parts = (values[start : start + _BLOCK_ROWS] for values in columns.values())
            rows = zip(*map(_spell_column, parts), strict=True)
            file.writelines((",".join(row) or '""') + "\n" for row in rows)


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
    text = _cells.protect(str(value).replace("\r\n", "\n").replace("\r", "\n"))
    # Any mark that could pass for the separator is hidden, where `csv` would hide only the comma.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;|\t\n]', text) else text
