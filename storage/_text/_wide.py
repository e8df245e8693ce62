"""Wide tables, with a column for each direction or frequency, made into long ones.

What tells the columns apart stands in rows of its own (`AZ (deg);-10;0;10`), in a row whose corner
names the first column (`frequency_ghz,0,10`), or within the headers (`az10_re`). Columns that only
repeat their names are numbered as sweeps.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.storage._text._cells import is_missing, looks_numeric, to_number
from chansounder.storage._text._headers import (
    ANGLE_COLUMNS,
    ANGLES,
    AXES,
    HERTZ,
    SECONDS,
    axis_of,
    words,
)
from chansounder.storage._text._labels import split_labels
from chansounder.storage._text._table import TextTable
from chansounder.storage._text._table_layout import stacked

_MOST_HEADER_ROWS = 8
_WITH_UNIT = re.compile(r"(.*?[\d.,]) ?([^\W\d]{1,7}|\xb0)")
_UNITS = {**HERTZ, **SECONDS, **ANGLES}


@dataclass(frozen=True, eq=False)
class _Key:
    """A quantity with a value for each column that it labels, and NaN for the others."""

    name: str
    values: FloatArray
    unit: str = ""
    row: tuple[str, ...] = ()

    @property
    def first(self) -> int:
        return int(np.argmax(np.isfinite(self.values)))

    @property
    def header(self) -> str:
        unnamed = self.unit and not set(words(self.name)) & set(_UNITS)
        return f"{self.name} ({self.unit})" if unnamed else self.name


def as_long_table(table: TextTable) -> tuple[TextTable, list[str]]:
    """A row for each cell of a wide table, with notes. Any other table keeps its rows."""
    if not len(table) or len(table.headers) < 3:
        return table, []
    names, keys, body = _read_head(_without_zero_corner(table))
    notes: list[str] = []
    if keys and _is_corner(keys[-1], names):
        names, keys[-1], notes = _with_corner(names, keys, body)
    if not keys:
        names, keys = _keys_in_names(names)
    if not (known := [key for key in keys if axis_of(key.name)]):
        keys += _numbered(names, keys)
    elif _repeat(names, known):
        if _repeat(names, keys):
            notes.append("Some columns have the same labels, and are numbered as repeats.")
        keys.append(_repeats(names, known, table))
    if keys:
        return _melted(body, names, keys), notes
    if len(body) == len(table) and not table.has_header:
        return table, []
    headers = tuple(name or f"column {i + 1}" for i, name in enumerate(names))
    return replace(body, headers=headers, has_header=True), []


def _without_zero_corner(table: TextTable) -> TextTable:
    """A numeric matrix has no room for a name, so a 0 stands before its evenly stepped labels."""
    if table.has_header or table.cells[0, 0] != "0" or len(table.headers) < 5:
        return table
    cells = table.cells.copy()
    cells[0, 0] = ""
    steps = np.diff(key.values[1:]) if (key := _label_row(cells[0].tolist(), table)) else [0]
    return replace(table, cells=cells) if steps[0] and np.allclose(steps, steps[0]) else table


def _read_head(table: TextTable) -> tuple[list[str], list[_Key], TextTable]:
    """The columns' names, the rows that label them, and the table below those."""
    names = [re.sub(r"^column \d+$", "", header) for header in table.headers]
    keys: list[_Key] = []
    if key := _label_row(names, table):
        names, keys = [""] * len(names), [key]
    start = _rows_of_head(table)
    for number, row in enumerate(table.cells[:start].tolist()):
        key = _label_row(row, table)
        if key and (_repeat(names) or axis_of(key.name)):
            keys.append(key)
        elif _is_worded(row):
            names = stacked(names, row, _joined)
        else:
            start = number
            break
    above, adjoining = list(table.above), True
    for line, row in table.above[: -_MOST_HEADER_ROWS - 1 : -1]:
        key = _label_row(row, table)
        known = key is not None and axis_of(key.name) is not None
        if key and np.isfinite(key.values[-2:]).any() and (known or (adjoining and _repeat(names))):
            if not (adjoining or keys):
                continue
            keys.insert(0, key)
        elif adjoining and _is_worded(row) and _repeat(names, keys):
            names = stacked(row, names, _joined)
        else:
            adjoining = False
            continue
        above.remove((line, row))
    return names, keys, replace(table.select(slice(start, None)), above=tuple(above))


def _joined(upper: str, lower: str) -> str:
    """What stands above the name of the axis is the title of its row."""
    return lower if axis_of(lower) and not re.search(r"\d", upper) else f"{upper} {lower}"


def _rows_of_head(table: TextTable) -> int:
    """How many rows that were taken for data have no number in the first numeric column."""
    column = next((i for i, cell in enumerate(table.cells[-1]) if looks_numeric(cell)), 0)
    cells = table.cells[: _MOST_HEADER_ROWS + 1, column].tolist()
    return next((row for row, cell in enumerate(cells) if looks_numeric(cell)), 0)


def _repeat(names: list[str], keys: Sequence[_Key] = ()) -> bool:
    """Whether two columns have the same name and labels."""
    return len(set(_signatures(names, keys))) < len(names)


def _signatures(names: list[str], keys: Sequence[_Key]) -> list[tuple[str, ...]]:
    return list(zip(names, *(map(str, key.values) for key in keys), strict=True))


def _repeats(names: list[str], keys: list[_Key], table: TextTable) -> _Key:
    """How many columns of the same name and labels come before each."""
    counters: dict[tuple[str, ...], Iterator[int]] = defaultdict(count)
    values = np.array([next(counters[own]) for own in _signatures(names, keys)], float)
    values[np.isnan(keys[-1].values)] = np.nan
    if names[-1] == "level" and np.sum(values == 0) == np.sum(values == 1):
        raise InputError(
            f"{table.path} has several columns for each direction, and does not say what they "
            "hold. Name them, as in `--columns frequency,real,imag,...`."
        )
    return _Key("repeat", values)


def _is_worded(row: list[str]) -> bool:
    return sum(not is_missing(cell) for cell in row) > 1 and not any(map(looks_numeric, row))


def _label_row(row: list[str], table: TextTable) -> _Key | None:
    """A name and then numbers. As with merged cells, a number reaches on over empty ones."""
    values, units, mark = np.full(len(row), np.nan), [], min(table.decimal_marks, default=".")
    for column, cell in enumerate(row):
        number, unit = match.groups() if (match := _WITH_UNIT.fullmatch(cell)) else (cell, "")
        unit = "".join(words(unit))
        if looks_numeric(number) and (not unit or unit in _UNITS):
            units.append(unit)
            try:
                values[column] = to_number(number, mark)
            except ValueError:
                return None
            if unit != units[0]:
                values[column] *= _UNITS.get(unit, 1.0) / _UNITS.get(units[0], 1.0)
        elif not cell and column:
            values[column] = values[column - 1]
    labelled = np.isfinite(values)
    first = int(np.argmax(labelled))
    if labelled.sum() < 2 or not (first or units[0]) or labelled[first:].mean() <= 0.5:
        return None
    titles = [cell for cell in reversed(row[:first]) if not is_missing(cell)]
    name = max(titles, key=lambda cell: all(map(axis_of, _corner_names(cell))), default="")
    name = name or ("" if first else "frequency" if units[0] in HERTZ else "azimuth")
    if len(units) < 2 and axis_of(name) not in ANGLE_COLUMNS:
        return None  # A setting, such as `Points,201`.
    return _Key(name.strip(" :="), values, units[0], tuple(row))


def _is_corner(key: _Key, names: list[str]) -> bool:
    """Whether the row's first cell may name the first column, and not the row."""
    axis = axis_of(names[key.first - 1])
    same = axis is not None and (not key.name or axis_of(key.name) == axis)
    return key.first > 0 and (same or not any(names[: key.first]))


def _with_corner(
    names: list[str], keys: list[_Key], body: TextTable
) -> tuple[list[str], _Key, list[str]]:
    """One cell must name both the first column and the last header row; their values decide."""
    key = keys[-1]
    titled = (i for i in range(key.first) if key.name and key.row[i].startswith(key.name))
    column = next(titled, key.first - 1)
    down, across = body.numbers(column), key.values[np.isfinite(key.values)]
    readings = _corner_readings(names[column] or key.name, stacked_rows=len(keys) > 1)
    first, top = next(
        (
            pair
            for pair in readings
            if _fits(pair[0], down, "") and _fits(pair[1], across, key.unit)
        ),
        readings[0],
    )
    level = key.name if key.name and not any(map(axis_of, _corner_names(key.name))) else "level"
    names = [
        (name or level) if np.isfinite(value) else (name or cell)
        for name, value, cell in zip(names, key.values, key.row, strict=True)
    ]
    names[column] = first
    note = (
        f"Column {column + 1} is taken as {first!r}, and the numbers in the header as {top!r}. "
        "If they are not, rename them with --columns NEW=OLD."
    )
    return names, replace(key, name=top), [note]


def _corner_names(corner: str) -> list[str]:
    halves = [half.strip() for half in re.split(r"[\\/]| vs\.? ", corner)]
    return halves if len(halves) == 2 and all(map(axis_of, halves)) else [corner]


def _corner_readings(corner: str, stacked_rows: bool) -> list[tuple[str, str]]:
    """What the first column and the header's numbers may be, likeliest first."""
    name, *other = _corner_names(corner)
    axis = axis_of(name)
    if other:
        return [(name, other[0]), (other[0], name)]
    if axis in ("frequency", "time"):
        return [(name, "azimuth"), ("azimuth", name)]
    if axis is None:
        return [("frequency", "azimuth"), ("azimuth", "frequency"), ("elevation", "azimuth")]
    second = "elevation" if "azimuth" in axis else "azimuth"
    if stacked_rows:
        return [("frequency", name), (name, "frequency"), (name, second)]
    own_row = [("frequency", name)] if "azimuth" in axis else []
    return [(name, "frequency"), *own_row, (name, second)]


def _fits(name: str, values: FloatArray, unit: str) -> bool:
    axis = axis_of(name) or ""
    if unit and unit not in AXES[axis].units:
        return False
    if axis == "frequency":
        return bool(np.all(values > 0))
    return axis == "time" or bool(np.all(np.abs(values) <= 720))


def _keys_in_names(names: list[str]) -> tuple[list[str], list[_Key]]:
    split = split_labels(names)
    headers = next((labels for labels, _ in split if labels), {})
    keys = [_Key(h, np.array([labels.get(h, np.nan) for labels, _ in split])) for h in headers]
    return [rest or ("level" if labels else "") for labels, rest in split], keys


def _numbered(names: list[str], keys: list[_Key]) -> list[_Key]:
    """A count of the sweeps, where the same names follow the axis again and again."""
    for lead in [keys[0].first] if keys else (2, 1, 0):
        rest = names[lead:]
        if not keys and (not all(rest) or (lead and not axis_of(names[lead - 1]))):
            continue
        period = rest.index(rest[0], 1) if rest and rest[0] in rest[1:] else 0
        if period and rest == rest[:period] * (len(rest) // period):
            return [_Key("sweep", np.r_[[np.nan] * lead, np.arange(len(rest)) // period])]
    return []


def _melted(body: TextTable, names: list[str], keys: list[_Key]) -> TextTable:
    labels = np.array([key.values for key in keys]).T
    labelled = np.isfinite(labels).all(axis=1)
    groups: dict[tuple[float, ...], list[int]] = {}
    for column in np.flatnonzero(labelled).tolist():
        groups.setdefault(tuple(labels[column].tolist()), []).append(column)
    parts = [[names[column] or "level" for column in columns] for columns in groups.values()]
    if not parts:
        raise InputError(f"{body.path}: its header rows label different columns. Align them.")
    for columns, own in zip(groups.values(), parts, strict=True):
        if _repeat(own) or list(map(uncounted, own)) != list(map(uncounted, parts[0])):
            raise InputError(
                f"{body.path}: column {columns[-1] + 1} ({own[-1]!r}) does not fit the others. "
                "Give every direction or frequency the same columns."
            )
    shared = np.flatnonzero(~labelled)
    cells = np.hstack(
        [
            np.tile(body.cells[:, shared], (len(groups), 1)),
            np.array(list(groups)).astype(body.cells.dtype).repeat(len(body), axis=0),
            np.vstack([body.cells[:, columns] for columns in groups.values()]),
        ]
    )
    index = (names[column] or f"column {column + 1}" for column in shared)
    headers = (*index, *(key.header or "header row" for key in keys), *parts[0])
    lines = np.tile(body.lines, len(groups))
    return replace(body, headers=headers, cells=cells, lines=lines, has_header=True)


def uncounted(name: str) -> str:
    """`Trace 1` and `Trace 2` hold the same thing; `S11` and `S21` do not."""
    return re.sub(r"(?<![\d,\[])(?<![sS])\d+", "", name).casefold()
