"""Reading lists of triangles and of points: one to a line, in metres."""

import re
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._room import FARTHEST_M
from chansounder.storage._internal import Account, read_text, table_text, warn

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def read_coordinates(path: Path, columns: int, most_rows: int) -> FloatArray:
    """Rows of numbers. Titles and headers above them, comments and empty lines are skipped."""
    rows: list[list[float]] = []
    is_sheet = path.suffix.lower() == ".xlsx"
    text, _, others = table_text(path, (), None) if is_sheet else (read_text(path, 5), True, ())
    warn(path, Account("table", list(others)).notes)
    for number, line in enumerate(text.split("\n"), 1):
        cells = _cells(line.partition("#")[0].replace("\N{MINUS SIGN}", "-"))
        numeric = [len(cell) < 40 and bool(_NUMBER.fullmatch(cell)) for cell in cells]
        if not cells or (not rows and sum(numeric) * 2 < columns and not all(numeric)):
            continue
        if len(cells) != columns or not all(numeric):
            raise InputError(
                f"{path}, line {number}: expected {columns} numbers (x, y and z of each point); "
                f"got {line.strip()[:80]!r}. Correct or remove that line."
            )
        rows.append([float(cell.replace(",", ".")) for cell in cells])
        if max(map(abs, rows[-1])) > FARTHEST_M:
            raise InputError(
                f"{path}, line {number}: a point lies more than {FARTHEST_M:g} m from the origin. "
                "Give metres, from a corner of the site."
            )
        if len(rows) > most_rows:
            raise InputError(f"{path} has more than the limit of {most_rows} rows. Shorten it.")
    if not rows:
        raise InputError(f"{path} holds no line of {columns} numbers. Check the file.")
    return np.array(rows)


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark where semicolons or tabs separate the cells."""
    line = line.strip()
    separator = next((mark for mark in ";\t|," if mark in line), None)
    cells = [cell.strip().strip("\"'").strip() for cell in line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells
