"""Bringing a table of sweeps to long form, with one name of its own for each column."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chansounder import InputError
from chansounder._internal import quoted
from chansounder.storage._readers._traces import group_traces
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._columns import Columns, in_order, mapped
from chansounder.storage._text._headers import FREQUENCY, axis_of
from chansounder.storage._text._table import TextTable
from chansounder.storage._text._wide import as_long_table, uncounted


def with_named_columns(table: TextTable, columns: Columns) -> tuple[TextTable, list[str]]:
    """In long form, and under the names that the user gave."""
    long, notes = as_long_table(table.renamed(in_order(columns)))
    return long.renamed(mapped(columns)), notes


def sweep_tables(table: TextTable, columns: Columns) -> list[tuple[TextTable, list[str]]]:
    """A long table for each frequency axis, with what was assumed."""
    long, notes = with_named_columns(table, columns)
    # Some analysers head both parts of a trace alike.
    twins = len(table.headers) == 3 and long.headers[1:-1] == ("sweep",) != table.headers[1:-1]
    if not columns and len(table) and (not long.has_header or twins):
        long, notes = _with_guessed_names(table)
    return [(_told_apart(part), notes) for part in _by_axis(long)]


def _with_guessed_names(table: TextTable) -> tuple[TextTable, list[str]]:
    width = len(table.headers)
    if (parts := _guess_parts(table) if width in (2, 3) else None) is None:
        in_db = all(cell.startswith("-") for cell in table.cells[:50, 1:].ravel().tolist())
        example = "db" if in_db or width % 2 == 0 else "real,imag"
        more = ",..." * (width > 2 + example.count(","))
        raise InputError(
            f"{table.path} does not say what its {width} columns hold. If it is a measurement, "
            f"name them, as in `--columns frequency,{example}{more}`."
        )
    headers = (table.headers[0] if table.has_header else "frequency", *parts)
    note = f"The columns are taken as {','.join(headers)}. If they are not, give --columns."
    return table.renamed(headers), [note]


def _guess_parts(table: TextTable) -> tuple[str, ...] | None:
    if len(table) < 3 or not all(map(looks_numeric, table.cells[0].tolist())):
        return None
    axis, first, *rest = (table.numbers(index) for index in range(len(table.headers)))
    if np.any(np.diff(axis) <= 0) or axis[0] <= 0:
        return None
    in_db = np.max(first) <= 0 and np.min(first) < -3
    if not rest or not rest[0].any():
        return ("db", "unused")[: 1 + len(rest)] if in_db else None
    if np.ptp(rest[0]) > 90 and (in_db or 0 <= np.min(first) <= np.max(first) <= 3):
        return ("db" if in_db else "linear", "deg")
    alike = 0.2 * np.std(rest[0]) < np.std(first) < 5 * np.std(rest[0])
    return ("real", "imag") if alike and np.min(first) < 0 < np.max(first) else None


def _by_axis(table: TextTable) -> list[TextTable]:
    """Where every trace has a frequency column before it, those that share an axis go together."""
    names = [re.sub(r"(?<=[a-zA-Z]) ?\d+", "", header) for header in table.headers]
    axes = [
        FREQUENCY.match(name) is not None and np.any(cells != cells[:1])
        for name, cells in zip(names, table.cells.T, strict=True)
    ]
    starts = [i for i, is_axis in enumerate(axes[:-1]) if is_axis and not axes[i + 1]]
    if len(starts) < 2:
        return [table]
    headers = [names[i] if i in starts else header for i, header in enumerate(table.headers)]
    groups: list[list[int]] = []
    for start, stop in zip(starts, [*starts[1:], len(table.headers)], strict=False):
        alike = (g for g in groups if np.array_equal(table.cells[:, g[0]], table.cells[:, start]))
        if group := next(alike, None):
            group += range(start + 1, stop)
        else:
            groups.append(list(range(start, stop)))
    parts = []
    for group in groups:
        kept = [*range(starts[0]), *group]
        part = replace(table, headers=tuple(headers[i] for i in kept), cells=table.cells[:, kept])
        parts.append(part.select(np.any(table.cells[:, group] != "", axis=1)))
    return parts


def _told_apart(table: TextTable) -> TextTable:
    """A repeated `Phase` belongs to the trace before it; other repeats get their number."""
    headers, trace = [], ""
    for number, header in enumerate(table.headers, 1):
        (own,) = group_traces([header])
        repeated = table.headers.count(header) > 1 and not axis_of(header)
        name = f"{trace} {header}".strip() if repeated and not own else header
        headers.append(f"{name} (column {number})" if repeated and name in headers else name)
        trace = own if own and not axis_of(header) else trace
    return replace(table, headers=tuple(headers))


def advice_for_alike(headers: Sequence[str]) -> str:
    """How to read columns such as `run1`, `run2` and `run3`, which differ only by a count."""
    for parts in ("db", "real,imag"):
        period, rest = parts.count(",") + 1, [uncounted(header) for header in headers[1:]]
        alike = len(rest) > period and rest == rest[:period] * (len(rest) // period)
        if alike and FREQUENCY.match(headers[0]):
            own = ",".join(re.sub(r"[,=]", " ", name).strip(" _") for name in rest[:period])
            known = all(set(trace) != {"whole"} for trace in group_traces(rest[:period]).values())
            names = quoted(f"{headers[0]},{own if known else parts},...")
            return f" To take every column as a sweep, name them as in `--columns {names}`."
    return ""
