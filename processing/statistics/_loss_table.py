"""Reading a table of path loss against distance."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.statistics._path_loss import LEAST_POINTS
from chansounder.storage._internal import (
    DECIBELS,
    DISTANCE,
    LOSS,
    Account,
    Column,
    TextTable,
    read_table,
    warn,
)

_GAIN = Column(("path gain", "pg", "channel gain"), DECIBELS, "db")
# Beyond any sounder, so a larger number is a placeholder such as 999.
_MOST_LOSS_DB = 400


@dataclass(frozen=True, eq=False)
class PathLossTable:
    """The usable rows of a file."""

    distance_m: FloatArray
    loss_db: FloatArray
    left_out: dict[int, str]
    """The reason for each row that was not usable, by its line number."""


def read_path_loss(
    path: str | Path, *, columns: Sequence[str] | None = None, sheet: str | None = None
) -> PathLossTable:
    """Read a table with a distance column, and one of path loss or path gain.

    Args:
        path: A text table or a workbook.
        columns: Names for the columns in order, or items such as `distance_m=4`.
        sheet: The workbook's sheet.

    Returns:
        Distances in metres and losses in decibels, with the reason for each row left out.
    """
    table = read_table(path, [DISTANCE, LOSS, _GAIN], sheet).renamed(columns)
    if not table.has_header:
        raise InputError(
            f"{path} has {len(table.headers)} columns, and no header. Number the two that matter: "
            "--columns distance_m=N,path_loss_db=M."
        )
    warn(table.path, Account("table", table.unread()).notes)
    is_gain = table.find(LOSS) is None and table.find(_GAIN) is not None
    level = _GAIN if is_gain else LOSS
    distance_m, loss_db = _numbers(table, DISTANCE), _numbers(table, level) * (-1) ** is_gain
    left_out = {}
    for column, usable, rule in (
        (level, (loss_db > 0) & (loss_db < _MOST_LOSS_DB), f"a loss of 0 to {_MOST_LOSS_DB} dB"),
        (DISTANCE, (distance_m > 0) & np.isfinite(distance_m), "a positive distance"),
    ):
        index = table.require(column)
        for row in np.flatnonzero(~usable):
            cell = str(table.cells[row, index])[:40]
            problem = f"{cell!r}, which is not {rule}" if cell else "empty"
            left_out[int(table.lines[row])] = f"{table.headers[index]!r} is {problem}"
    kept, left_out = ~np.isin(table.lines, list(left_out)), dict(sorted(left_out.items()))
    if np.sum(loss_db < 0) > len(table) / 2:
        other = "loss" if is_gain else "gain"
        raise InputError(
            f"{path}: most values in {table.headers[table.require(level)]!r} have the wrong sign. "
            f"If it is a {other}, give `--columns path_{other}_db={table.require(level) + 1}`."
        )
    if kept.sum() < LEAST_POINTS:
        example = next((f" In line {line}, {why}." for line, why in left_out.items()), "")
        raise InputError(
            f"{path} has {kept.sum()} usable rows, and a fit needs {LEAST_POINTS}.{example} "
            "Add or correct rows."
        )
    return PathLossTable(distance_m[kept], loss_db[kept], left_out)


def _numbers(table: TextTable, column: Column) -> FloatArray:
    """NaN for cells without a digit, such as "no signal". A mistyped number is still an error."""
    cells = table.cells[:, table.require(column)].tolist()
    numeric = np.array([any(map(str.isdigit, cell)) and cell[0] != "#" for cell in cells], bool)
    values = np.full(len(table), np.nan)
    values[numeric] = table.select(numeric).values(column, missing_ok=True)
    return values
