"""Wide tables, with a column for each direction or frequency, made into long ones.

What tells the columns apart stands in rows of its own (`AZ (deg);-10;0;10`), in a row whose corner
names the first column (`frequency_ghz,0,10`), or within the headers (`az10_re`). Columns that only
repeat their names are numbered as sweeps.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from chansounder._internal import FloatArray
from chansounder.storage._notes import Account
from chansounder.storage._text._cells import decimal_mark, is_missing, looks_numeric, to_number
from chansounder.storage._text._columns import Columns, in_order
from chansounder.storage._text._headers import AXES, KNOWN_UNITS, axis_of, split_labels, words
from chansounder.storage._text._table import TextTable

_MOST_HEADER_ROWS = 8
_WITH_UNIT = re.compile(r"(.*?) ?([^\W\d]{2,7}|[\xb0\xba])?")

_Keys = dict[str, FloatArray]
"""Quantities with a value for each column that they label, and NaN for the others."""


def as_long_table(table: TextTable, columns: Columns, account: Account) -> TextTable:
    """A row for each cell of a wide table, under the user's names. Others keep their rows."""
    table = table.renamed(in_order(columns))
    if len(table) and len(table.headers) > 2:
        names, keys, table = _read_head(table, account)
        names, labels = split_labels(names)
        keys |= labels
        known = {key: values for key, values in keys.items() if axis_of(key)}
        if keys := keys | _numbered(names, known, account):
            table = _melted(table, names, keys, account)
        else:
            table = table.named(names)
    return table.renamed([item for item in columns or () if "=" in item])


def _read_head(table: TextTable, account: Account) -> tuple[list[str], _Keys, TextTable]:
    """The columns' names, the rows that label them, and the table below those."""
    lead = next((i for i, cell in enumerate(table.cells[-1]) if looks_numeric(cell)), 0)
    top = table.cells[: _MOST_HEADER_ROWS + 1].tolist()
    # A numeric matrix has no room for a name, so a 0 stands before its evenly stepped labels.
    if not table.has_header and top[0][0] == "0" and len(top[0]) > 4:
        steps = np.diff(_label_row(["", *top[0][1:]], table)[2][1:])
        top[0][0] = "" if len(steps) and steps[0] and np.allclose(steps, steps[0]) else "0"
    below = top[: next((i for i, row in enumerate(top) if looks_numeric(row[lead])), 0)]
    header = [re.sub(r"^column \d+$", "", name) for name in table.headers]
    above = list(table.above)
    rows = [header]
    while above and _belongs_above(above[-1][1], header, table):
        rows.insert(0, above.pop()[1])
    names, labels, taken = [""] * len(header), [], -len(rows)
    for row in [*rows, *below]:
        title, unit, values = _label_row(row, table)
        if len(values) and (axis_of(title) or not any(names) or len(set(names)) < len(names)):
            labels.append((title, unit, values, row))
        elif taken < 0 or _is_worded(row):
            names = _stacked(names, row)
        else:
            break
        taken += 1
    body = replace(table.select(slice(taken, None)), above=tuple(above))
    keys = {}
    for title, unit, values, row in labels:
        first = int(np.argmax(np.isfinite(values)))
        beside = axis_of(names[first - 1])
        is_corner = not any(names[:first]) or (beside and (not title or axis_of(title) == beside))
        if is_corner and row is labels[-1][3]:
            names[:first] = [name or cell for name, cell in zip(names, row[:first], strict=False)]
            title = _read_corner(names, title, unit, values, body, account)
        keys[title if not unit or unit in words(title) else f"{title} ({unit})"] = values
    return names, keys, body


def _belongs_above(row: list[str], header: list[str], table: TextTable) -> bool:
    """Whether a row above the header is a part of it, and no title or setting."""
    title, _, values = _label_row(row, table)
    repeats = len(set(header)) < len(header)
    if not len(values):
        return repeats and _is_worded(row)
    return repeats or (
        axis_of(title) is not None and all(map(looks_numeric, filter(None, row[1:])))
    )


def _is_worded(row: list[str]) -> bool:
    return sum(not is_missing(cell) for cell in row) > 1 and not any(map(looks_numeric, row))


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Two header rows as one. A name in the upper row reaches on over its empty neighbours."""
    names, reach = [], ""
    for name, below in zip(upper, lower, strict=True):
        reach = name or reach
        own = name or (reach if below and not axis_of(reach) else "")
        is_title = axis_of(below) and not re.search(r"\d", own)
        names.append(below if is_title else f"{own} {below}".strip())
    return names


def _label_row(row: list[str], table: TextTable) -> tuple[str, str, FloatArray]:
    """A title, a unit and numbers, which reach on over empty cells; or else no numbers."""
    values, units = np.full(len(row), np.nan), []
    for column, cell in enumerate(row):
        match = _WITH_UNIT.fullmatch(cell)
        number, unit = (match[1], "".join(words(match[2] or ""))) if match else ("", "")
        if looks_numeric(number) and (not unit or unit in KNOWN_UNITS):
            values[column] = to_number(number, decimal_mark([number]) or table.decimal_mark or ".")
            units.append(unit)
        elif not cell and column:
            values[column] = values[column - 1]
    first = int(np.argmax(np.isfinite(values)))
    titles = [cell.strip(" :=") for cell in reversed(row[:first]) if not is_missing(cell)]
    title = max(titles, key=lambda cell: all(map(axis_of, _halves(cell))), default="")
    is_setting = len(units) < 2 and axis_of(title) in (None, "frequency", "time")  # `Points,201`
    if not first or is_setting or len(set(units)) != 1 or np.isfinite(values[first:]).mean() <= 0.5:
        return "", "", values[:0]
    return title, units[0], values


def _halves(corner: str) -> list[str]:
    halves = [half.strip() for half in re.split(r"[\\/]| vs\.? ", corner)]
    return halves if len(halves) == 2 and all(map(axis_of, halves)) else [corner]


def _read_corner(
    names: list[str], title: str, unit: str, across: FloatArray, body: TextTable, account: Account
) -> str:
    """One cell must name both the first column and its own row, so their values decide.

    Puts the column's name into `names`, and returns the row's.
    """
    first = int(np.argmax(np.isfinite(across)))
    column = next((i for i in range(first) if all(map(axis_of, _halves(names[i])))), first - 1)
    name, *other = _halves(names[column])
    if (axis := axis_of(name)) is None:
        names[first:] = [own or title for own in names[first:]]
        readings = [("frequency", "azimuth"), ("azimuth", "frequency"), ("elevation", "azimuth")]
    elif other or axis in ("frequency", "time"):
        readings = [(name, (*other, "azimuth")[0]), ((*other, "azimuth")[0], name)]
    elif "azimuth" in axis:
        readings = [(name, "frequency"), ("frequency", name), (name, "elevation")]
    else:
        readings = [(name, "frequency"), (name, "azimuth")]
    down = body.numbers(column)
    fitting = (r for r in readings if _fits(r[0], down, "") and _fits(r[1], across[first:], unit))
    names[column], top = next(fitting, readings[0])
    account.doubt(
        "columns-assumed",
        f"Column {column + 1} is taken as {names[column]!r}, and the numbers in the header as "
        f"{top!r}. If they are not, rename them with --columns NEW=OLD.",
    )
    return top


def _fits(name: str, values: FloatArray, unit: str) -> bool:
    axis = axis_of(name) or ""
    wrong = values <= 0 if axis == "frequency" else (np.abs(values) > 720) & (axis != "time")
    return not wrong.any() and (not unit or unit in AXES[axis].units)


def _numbered(names: list[str], keys: _Keys, account: Account) -> _Keys:
    """For each column, how many before it have the same name and labels, if any has."""
    seen: Counter[tuple[str, ...]] = Counter()
    counts = np.zeros(len(names))
    for column, own in enumerate(zip(names, *(map(str, v) for v in keys.values()), strict=True)):
        counts[column] = seen[own]
        seen[own] += 1
    if keys:
        counts[np.isnan(sum(keys.values()))] = np.nan
        if not names[-1] and np.sum(counts == 0) == np.sum(counts == 1):
            raise account.error(
                "has several columns for each direction, and does not say what they hold. "
                "Name them, as in `--columns frequency,real,imag,...`."
            )
        return {"repeat": counts} if np.any(counts > 0) else {}
    lead = next((i for i, name in enumerate(names) if seen[name,] > 1), None)
    if lead is None or (lead and not axis_of(names[lead - 1])) or not all(names[lead:]):
        return {}
    counts[:lead] = np.nan
    return {"sweep": counts} if len({seen[name,] for name in names[lead:]}) == 1 else {}


def _melted(body: TextTable, names: list[str], keys: _Keys, account: Account) -> TextTable:
    labels = np.array(list(keys.values())).T
    labelled = np.isfinite(labels).all(axis=1)
    groups: dict[tuple[float, ...], list[int]] = {}
    for column in np.flatnonzero(labelled).tolist():
        groups.setdefault(tuple(labels[column].tolist()), []).append(column)
    parts = [[names[column] or "level" for column in columns] for columns in groups.values()]
    if not parts:
        raise account.error("has header rows that label different columns. Align them.")
    for columns, own in zip(groups.values(), parts, strict=True):
        if list(map(uncounted, own)) != list(map(uncounted, parts[0])):
            raise account.error(
                f": column {columns[-1] + 1} ({own[-1]!r}) does not fit the others. "
                "Give every direction or frequency the same columns."
            )
    shared = np.flatnonzero(~labelled)
    cells = [
        np.tile(body.cells[:, shared], (len(groups), 1)),
        np.array(list(groups)).astype(str).astype(object).repeat(len(body), axis=0),
        np.vstack([body.cells[:, columns] for columns in groups.values()]),
    ]
    long = replace(body, cells=np.hstack(cells), lines=np.tile(body.lines, len(groups)))
    return long.named([*(names[column] for column in shared), *keys, *parts[0]])


def uncounted(name: str) -> str:
    """`Trace 1` and `Trace 2` hold the same thing; `S11` and `S21` do not."""
    return re.sub(r"(?<![\d,\[])(?<![sS])\d+", "", name).casefold()
