"""A table's columns as named arrays: plain tables, and analysers' CSV with its blocks."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np

from chansounder import InputError
from chansounder.storage._notes import Account, naming
from chansounder.storage._readers import _states
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._interpret import choose_response
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._rows import group_rows
from chansounder.storage._readers._states import CONSTANTS, state_of
from chansounder.storage._readers._traces import group_traces, parts_of
from chansounder.storage._readers._variables import Variables
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._headers import ANGLE_COLUMNS, FREQUENCY, TIME, axis_of
from chansounder.storage._text._table import TextTable, read_grid, table_in
from chansounder.storage._text._wide import as_long_table

_EXPECTED = (FREQUENCY, TIME, *_states.TURNS.values(), *_states.COUNTERS.values())


def load_table(recording: Recording, options: ImportOptions) -> list[Recording]:
    """The whole table, or each of the blocks between BEGIN and END."""
    grid = read_grid(recording.source, _EXPECTED, options.sheet)
    worded = np.flatnonzero(grid.cells[:, 0] >= "B")
    firsts = zip(worded.tolist(), grid.cells[worded, 0].tolist(), strict=True)
    marks = {row: t.upper() for row, t in firsts if re.fullmatch(r"(?i)(BEGIN|END)( +\w+)?", t)}
    begins = [row for row, mark in marks.items() if mark.startswith("BEGIN")]
    recording.format, tables, start = "Keysight CSV" if begins else "table", [], 0
    for begin in (*begins,) or (None,):
        end = next((row for row in marks if begin is not None and row > begin), len(grid))
        if begin is not None and not marks.get(end, "").startswith("END"):
            last = np.flatnonzero(np.any(grid.cells[:end] != "", axis=1))[-1]
            problem = "the data stops without END, so the file is cut off. Copy it again."
            raise InputError(f"{grid.where(last)}: {problem}")
        # A bare BEGIN may have its columns' names in the line above it.
        top = start if begin is None else max(start, begin - (marks[begin] == "BEGIN"))
        rows = np.setdiff1d(np.arange(top, end), begins, True) if begins else slice(None)
        table = table_in(grid.select(rows), _EXPECTED)
        comments = "\n".join(map(",".join, grid.cells[start : begin or 500].tolist()))
        for dialect, names_in in (("FieldFox CSV", _fieldfox), ("Anritsu CSV", _anritsu)):
            if names := names_in(table.headers, comments):
                table, recording.format = table.named(names), dialect
        tables.append(table)
        recording.held += _numbers_outside(grid.select(slice(start, top)))
        start = end + 1
    recording.held += _numbers_outside(grid.select(slice(start, None)))
    return from_tables(tables, recording, options)


def _numbers_outside(rows: TextTable) -> list[str]:
    numeric = rows.lines[[all(map(looks_numeric, row[:2])) for row in rows.cells]]
    return [f"numbers outside BEGIN and END, from line {line}" for line in numeric][:1]


def _comment(comments: str, key: str) -> list[str]:
    """The cells that follow a key in the last comment that has it."""
    lines = re.findall(rf"(?im)^! *{key}(.*)$", comments)
    return [cell.strip() for line in lines[-1:] for cell in line.split(",") if cell.strip()]


def _fieldfox(headers: Sequence[str], comments: str) -> list[str]:
    """The columns' names from `! DATA Freq,S21`, `! FREQ UNIT Hz` and `! DATA UNIT dB`."""
    names, units = _comment(comments, r"DATA +(?! |UNIT\b)"), _comment(comments, r"DATA +UNIT\b")
    if len(names) != len(headers) or not units:
        return []
    units = [*(_comment(comments, r"(?!DATA)\w+ +UNIT\b") or [""])[:1], *units * len(names)]
    # One unit is stated for all traces, so a name such as `S21 Phase` knows better.
    parts = (part for name in names for own in group_traces([name]).values() for part in own)
    meant = (
        {"whole": u, "level": u, "phase": "deg"}.get(p) for p, u in zip(parts, units, strict=False)
    )
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, meant, strict=True)]


def _anritsu(headers: Sequence[str], comments: str) -> list[str]:
    """`FREQ2.GHZ,LOGMAG2,PHASE2.DEG` belong to the second trace of the `!PARAMETER:` row."""
    numbers = sorted(re.findall(r"(?i)\bfreq(\d{1,3})\.\w", " ".join(headers)), key=int)
    labels = _comment(comments, "PARAMETERS? *:")
    traces = dict(zip(numbers, labels if len(labels) == len(numbers) else (), strict=False))
    owners = (traces.get("".join(re.findall(r"\d+", header)), "") for header in headers)
    named = (f"{owner} {header}".strip() for owner, header in zip(owners, headers, strict=True))
    return [re.sub(r"(?i).*\b(freq)\d+", r"\1", name) for name in named] if numbers else []


def from_tables(
    blocks: list[TextTable], recording: Recording, options: ImportOptions
) -> list[Recording]:
    """One recording for each position and band, from the table that holds the response."""
    parts = [part for block in blocks for part in _by_axis(_named(block, options, recording))]
    tables = list(map(_told_apart, _side_by_side(parts) if parts[1:] else parts))
    table = tables[0]
    if len(tables) > 1:
        every = dict(column for own in tables for column in _columns(own, recording).items())
        name = parts_of(choose_response(every, options, recording))[0]
        table = next(own for own in tables if name in own.headers)
    recording.held += (name for own in tables for name in (*own.headers, *own.unread()))
    names = table.find_all({key: CONSTANTS[key] for key in ("position", "band")})
    keys = [np.unique(table.text(index), return_inverse=True)[1] for index in names.values()]
    groups, recordings = group_rows(keys, len(table)), []
    for own in map(table.select, groups) if groups[1:] else [table]:
        recordings.append(scan := deepcopy(recording))
        scan.variables, scan.point_lines = _columns(own, scan), own.lines
        if (swept := FREQUENCY.find(own.headers)) is not None:
            scan.printed_axis = own.cells[:, swept]
        if groups[1:] and "position" in names:
            scan.name = str(scan.stored("position", None))
    return recordings


def _columns(table: TextTable, recording: Recording) -> Variables:
    columns, recording.faults = {}, {}
    for index, header in enumerate(table.headers):
        try:
            values = _column(table, index)
        except InputError as fault:
            recording.faults[header], values = fault, np.full(len(table), np.nan)
        if values is not None:
            columns[header] = values
    return columns


def _column(table: TextTable, index: int) -> np.ndarray | None:
    """Its numbers, or text that may tell sweeps apart; one value, if it describes the scan."""
    header, cells = table.headers[index], table.cells[:, index]
    top = cells[:20].tolist()
    if not any(cells):
        return None
    for key, column in CONSTANTS.items():
        describes = column.unit(header) if column.units else column.match(header)
        if describes and np.all((cells == cells[0]) | (cells == "")):
            first = table.select([0])
            return (first.numbers if column.units or "gain" in key else first.text)(index).squeeze()
    if re.search(r"\d[ij]\b", " ".join(top)):
        values = np.array(list(map(_complex, cells)))
        table.refuse(index, ~np.isfinite(values), "is not a finite complex number")
        return values
    if state_of(header) not in ANGLE_COLUMNS and not any(map(looks_numeric, top)):
        if state_of(header) or _states.POLARISED.search(header) or _states.TIMED.search(header):
            return table.text(index)
        if not re.search(r"\d", "".join(top)):
            return None
    return table.numbers(index)


def _complex(cell: str) -> complex:
    """Such as 0.1-0.2i, as MATLAB and NumPy write it."""
    with suppress(ValueError):
        return complex(cell.translate(str.maketrans("i,", "j.", " ")).replace("+-", "-"))
    return complex("nan")


def _named(table: TextTable, options: ImportOptions, account: Account) -> TextTable:
    """In long form, with names. A bare sweep gets them only where its values leave no choice."""
    if not len(table):
        raise account.error("has no rows of data. Save it again.")
    long, width = as_long_table(table, options.columns, account), len(table.headers)
    # Some analysers head both parts of a trace alike.
    twins = width == 3 and table.headers[1] == table.headers[2]
    if options.columns or (long.has_header and not twins):
        return long
    parts: tuple[str, ...] = ()
    if width in (2, 3) and len(table) > 2 and all(map(looks_numeric, table.cells[0].tolist())):
        axis, first, *rest = map(table.numbers, range(width))
        second = rest[0] if rest else 0 * first
        if first.max() <= 0 and first.min() < -3 and (np.ptp(second) > 90 or not second.any()):
            parts = ("db", "deg" if second.any() else "unused")[: width - 1]
        elif first.min() < 0 < first.max() and 0.2 < second.std() / first.std() < 5:
            parts = ("real", "imag")
        parts = parts if np.all(np.diff(axis, prepend=0.0) > 0) else ()
    if not parts:
        in_db = all(cell.startswith("-") for cell in table.cells[:50, 1:].ravel().tolist())
        example = ["frequency", *(["db"] if in_db or width % 2 == 0 else ["real", "imag"])]
        raise account.error(
            f"does not say what its {width} columns hold. If it is a measurement, name them, as "
            f"in {naming(*example, *(['...'] if width > len(example) else []))}."
        )
    headers = (table.headers[0] if table.has_header else "frequency", *parts)
    text = f"The columns are taken as {','.join(headers)}. If they are not, give --columns."
    account.doubt("columns-assumed", text)
    return table.named(headers)


def _by_axis(table: TextTable) -> list[TextTable]:
    """A table for each frequency column, where every trace has its own before it."""
    names = [re.sub(r"(?<=[a-zA-Z]) ?\d+", "", header) for header in table.headers]
    axes = [i for i, name in enumerate(names) if FREQUENCY.match(name)]
    axes = [i for i in axes if np.any(table.cells[:, i] != table.cells[:1, i])]
    starts = [i for i in axes if i + 1 not in (*axes, len(names))]
    parts = []
    for start, stop in pairwise([*starts, len(names)]) if len(starts) > 1 else ():
        kept = [start, *range(starts[0]), *range(start + 1, stop)]
        headers = (names[start], *(table.headers[i] for i in kept[1:]))
        part = replace(table, headers=headers, cells=table.cells[:, kept])
        parts.append(part.select(np.any(table.cells[:, start:stop] != "", axis=1)))
    return parts or [table]


def _side_by_side(tables: list[TextTable]) -> list[TextTable]:
    """Those over the same frequencies as one, since level and phase may lie in two."""
    joined: dict[tuple[str, ...], TextTable] = {}
    seen: set[str] = set()
    for table in tables:
        shared = np.array([bool(FREQUENCY.match(name) or state_of(name)) for name in table.headers])
        names = np.array(table.headers, object)
        names[np.isin(names, list(seen)) & ~shared] += f" from line {table.lines[:1].sum()}"
        seen.update(table.headers)
        key = (*names[shared], *table.cells[:, shared].flat, str(len(table)))
        if (first := joined.get(key)) is None:
            joined[key] = table.named(names.tolist())
        else:
            cells = np.hstack([first.cells, table.cells[:, ~shared]])
            joined[key] = replace(first, cells=cells).named([*first.headers, *names[~shared]])
    return list(joined.values())


def _told_apart(table: TextTable) -> TextTable:
    """A repeated `Phase` belongs to the trace before it; other repeats get their number."""
    headers, trace = [], ""
    for number, header in enumerate(table.headers, 1):
        (own,) = group_traces([header])
        repeated = table.headers.count(header) > 1
        if repeated and state_of(header):
            raise InputError(f"{table.path} has two columns {header!r}. Rename one.")
        name = f"{trace} {header}".strip() if repeated and not own else header
        headers.append(f"{name} (column {number})" if name in headers else name)
        trace = own if own and not axis_of(header) else trace
    return table.named([header.replace(".", " ") for header in headers])  # A dot marks a struct.
