"""A table of where an array's elements stood, which is matched to files or to sweeps."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np

from chansounder import InputError
from chansounder.storage._notes import listed
from chansounder.storage._readers._coordinates import Coordinates
from chansounder.storage._readers._recording import Recording
from chansounder.storage._text._headers import COORDINATES, FREQUENCY, Column
from chansounder.storage._text._table import TextTable, read_table

_FILE = Column(("file", "file name", "files", "path", "name"))
_NUMBER = Column(("sweep", "element", "index", "idx", "number", "no", "id", "point", "channel"))


def read_element_table(path: Path) -> TextTable:
    return read_table(path, [_FILE, _NUMBER, *COORDINATES.values()])


def names_files(table: TextTable) -> bool:
    return table.find(_FILE) is not None


def is_element_table(path: Path, names: Sequence[str]) -> bool:
    """Whether a file gives coordinates, with their unit, for several of these files."""
    with suppress(InputError):
        table = read_element_table(path)
        return table.find(FREQUENCY) is None and len(match_files(table, names)[0]) > 1
    return False


def match_files(table: TextTable, names: Sequence[str]) -> tuple[list[int], Coordinates, list[str]]:
    """The names that the table lists, with or without suffix; their coordinates; and notes."""
    stems = [(str(PurePosixPath(name).with_suffix("")), i) for i, name in enumerate(names)]
    known = {key.casefold(): i for key, i in [*stems, *((n, i) for i, n in enumerate(names))]}
    column = table.require(_FILE)
    given = table.text(column).tolist()
    paths = [PurePosixPath(name.replace("\\", "/").casefold()) for name in given]
    found = np.array([known.get(str(path), known.get(path.name, -1)) for path in paths], int)
    again = np.array([index in found[:row] for row, index in enumerate(found)], bool)
    table.refuse(column, again & (found >= 0), "is listed twice")
    absent = listed((name for name, index in zip(given, found, strict=True) if index < 0), 8)
    notes = [f"{table.path.name} lists files that are not there: {absent}."] * bool(absent)
    return found[found >= 0].tolist(), _coordinates(table.select(found >= 0)), notes


def with_element_table(recording: Recording, table: TextTable) -> Recording:
    """By number, where both number their sweeps; otherwise row by row."""
    count, numbers = len(recording.values), np.ravel(recording.variables.get("sweep", ()))
    if (column := table.find(_NUMBER)) is not None and len(numbers) == count:
        own = table.numbers(column).tolist()
        row_of = {number: row for row, number in enumerate(own)}
        twice = np.array([row_of[number] != row for row, number in enumerate(own)], bool)
        table.refuse(column, twice, "is listed twice")
        if absent := [number for number in numbers.tolist() if number not in row_of]:
            raise InputError(
                f"{table.path} has no {table.headers[column]} {absent[0]:g}, which "
                f"{recording.source} holds. Number both alike."
            )
        table = table.select([row_of[number] for number in numbers.tolist()])
    elif len(table) == count:
        recording = recording.noting(
            f"The rows of {table.path.name} are matched to the sweeps in order."
        )
    else:
        raise InputError(
            f"{table.path} has {len(table):,} rows, and {recording.source} has {count:,} "
            "sweep(s). Give one row for each, or name the files in a column `file`."
        )
    used = {name: role for name, role in recording.used.items() if role != "elements"}
    recording = replace(recording, coordinates=_coordinates(table), used=used)
    return recording.using("elements", table.path.name)


def _coordinates(table: TextTable) -> Coordinates:
    found = {a: (i, c) for a, c in COORDINATES.items() if (i := table.find(c)) is not None}
    if not found or not all(column.unit(table.headers[i]) for i, column in found.values()):
        raise InputError(
            f"{table.path} does not give coordinates with their unit; {table.describe_headers()}. "
            "Head them as in x_mm, y_mm and z_mm."
        )
    return {axis: table.values(column) for axis, (_, column) in found.items()}
