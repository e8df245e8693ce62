"""Sweeps in text tables: an analyser's CSV, a long table of many angles, or a column per angle."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._arrays import FloatArray, IntArray
from chansounder.storage._readers import _traces
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import (
    ANGLE_COLUMNS,
    TIME,
    Recording,
    require_same_axis,
    to_hertz,
)
from chansounder.storage._readers._unnamed_columns import read_wide, with_headers
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._decoding import read_any_text
from chansounder.storage._text._headers import ANGLES, FREQUENCY, METRES, Column, words
from chansounder.storage._text._table import TextTable, parse_table

_COUNTERS = {
    "sweep": Column(("sweep", "snapshot")),
    "repeat": Column(("repeat", "repetition", "rep")),
}
_CONSTANTS = {
    "radius_m": (Column(("radius",), METRES), 1.0),
    "phase_centre_m": (Column(("phase centre",), METRES), 1.0),
    "hpbw_deg": (Column(("hpbw",), ANGLES, "deg"), ANGLES["deg"]),
}
_NAMES = {"position": Column(("position",)), "band": Column(("band",))}
_EXPECTED = (FREQUENCY, TIME, *ANGLE_COLUMNS.values(), *_COUNTERS.values())
_BEGIN = re.compile(r'^"?BEGIN\b.*$', re.MULTILINE | re.IGNORECASE)
_END = re.compile(r'^"?END\b', re.MULTILINE | re.IGNORECASE)


def read_sweep_table(path: Path, options: ImportOptions) -> list[Recording]:
    """One recording, or one for each position and band that the table names."""
    tables = [with_headers(table, options) for table in _side_by_side(_blocks(path))]
    table, notes = _block_with_parameter(tables, options)
    if not len(table):
        raise InputError(f"{path} has no rows of data. Save it again.")
    if not table.has_header:
        return [read_wide(table)]
    named = {k: table.text(i) for k, c in _NAMES.items() if (i := table.find(c)) is not None}
    codes = [np.unique(texts, return_inverse=True)[1] for texts in named.values()]
    recordings = []
    for rows in _groups(codes, len(table)):
        own = table if len(rows) == len(table) else table.select(rows)
        recording = _read_rows(own, options).noting(*notes)
        names = {key: texts[rows[0]] for key, texts in named.items()}
        name = str(names.get("position", "")) if len(rows) < len(table) else None
        recordings.append(replace(recording, name=name, variables={**recording.variables, **names}))
    return recordings


def _blocks(path: Path) -> list[TextTable]:
    """The whole table, or each of the blocks between BEGIN and END that Keysight writes."""
    text, certain = read_any_text(path)
    tables, start = [], 0
    for begin in _BEGIN.finditer(text):
        if (end := _END.search(text, begin.end())) is None:
            raise InputError(
                f"{path}, line {text.rstrip().count(chr(10)) + 1}: the data stops without END, "
                "so the file is cut off. Copy it again."
            )
        # Hand-held analysers name their columns in the comments above a bare BEGIN.
        above = text[start : begin.start()] if words(begin[0]) == ("begin",) else ""
        first_line = text.count("\n", 0, begin.start() - len(above)) + 1
        block = above + text[begin.end() : end.start()]
        tables.append(parse_table(block, path, _EXPECTED, first_line))
        start = end.end()
    return [
        replace(t, encoding_certain=certain) for t in tables or [parse_table(text, path, _EXPECTED)]
    ]


def _side_by_side(blocks: list[TextTable]) -> list[TextTable]:
    """Blocks over the same frequencies as one table, since level and phase may lie in two."""
    first = blocks[0]
    if len(blocks) == 1 or not all(
        np.array_equal(b.cells[:, :1], first.cells[:, :1]) for b in blocks
    ):
        return blocks
    headers = tuple(header for block in blocks for header in block.headers[1:])
    if len(set(headers)) < len(headers):
        return blocks
    cells = np.hstack([first.cells[:, :1], *(block.cells[:, 1:] for block in blocks)])
    return [replace(first, headers=first.headers[:1] + headers, cells=cells)]


def _block_with_parameter(
    tables: list[tuple[TextTable, list[str]]], options: ImportOptions
) -> tuple[TextTable, list[str]]:
    homes = {
        name: pair
        for pair in reversed(tables)
        for name in _traces.group_traces(pair[0].headers)
        if _traces.s_parameter(name)
    }
    if len(tables) == 1 or not homes:
        return tables[0]
    table, notes = homes[_traces.choose_trace(homes, options.parameter, tables[0][0].path)[0]]
    return table, [
        *notes,
        f"Of {len(tables)} blocks, that from line {table.lines[:1].sum()} is taken.",
    ]


def _groups(keys: list[NDArray[Any]], count: int) -> list[IntArray]:
    """The rows that share each combination of keys, in order of first appearance."""
    if not keys:
        return [np.arange(count)]
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return sorted(np.split(order, np.flatnonzero(changes) + 1), key=lambda rows: rows[0])


def _read_rows(table: TextTable, options: ImportOptions) -> Recording:
    swept = FREQUENCY.find(table.headers)
    in_time = swept is None and table.find(TIME) is not None
    axis, notes = np.zeros(len(table)), ()  # type: tuple[FloatArray, tuple[str, ...]]
    if swept is not None:
        axis, notes = to_hertz(table.numbers(swept), table.headers[swept])
    elif in_time:
        axis = table.values(TIME)
    columns = _key_columns(table, one_sweep=len(np.unique(axis)) == len(axis))
    if swept is None and not in_time and not columns:
        table.require(FREQUENCY)
    keys = {key: table.values(column) for key, column in columns.items()}
    taken = [*columns.values(), FREQUENCY, TIME, *_NAMES.values()]
    taken += [column for column, _ in _CONSTANTS.values()]
    used = {column.find(table.headers) for column in taken}
    free = [header for index, header in enumerate(table.headers) if index not in used]
    values, magnitude_only, assumed = _read_trace(table, free, options)
    rows = _rows_by_sweep(table, axis, _groups(list(keys.values()), len(table)))
    first = rows[:, 0]
    return Recording(
        source=table.path,
        values=values[rows],
        frequency_hz=None if swept is None else axis[rows[0]],
        delay_s=axis[rows[0]] if in_time else None,
        time_domain=in_time,
        magnitude_only=magnitude_only,
        angles={key: v[first] for key, v in keys.items() if key in ANGLE_COLUMNS},
        variables={
            **{key: v[first] for key, v in keys.items() if key in _COUNTERS},
            **{
                name: table.select([0]).values(column)[0] / unit
                for name, (column, unit) in _CONSTANTS.items()
                if table.find(column) is not None
            },
        },
        notes=(*notes, *assumed),
        point_lines=table.lines[rows[0]],
        sweep_places=[table.where(row) for row in first],
    )


def _key_columns(table: TextTable, one_sweep: bool) -> dict[str, Column]:
    """The columns that tell sweeps apart."""
    columns = {}
    for key, column in (ANGLE_COLUMNS | _COUNTERS).items():
        index = table.find(column)
        if index is None or np.all(table.cells[:, index] == ""):
            continue
        # In a single sweep, an "angle" that changes with frequency is the phase.
        if not (one_sweep and words(table.headers[index])[0] in ("angle", "phi")) or np.all(
            table.cells[:, index] == table.cells[0, index]
        ):
            columns[key] = column
    return columns


def _read_trace(
    table: TextTable, headers: list[str], options: ImportOptions
) -> tuple[NDArray[Any], bool, list[str]]:
    def load(header: str) -> NDArray[Any]:
        index = table.headers.index(header)
        return _complex_cells(table, index) if _is_complex(table, index) else table.numbers(index)

    usable = {k: t for k, t in _traces.group_traces(headers).items() if _traces.is_usable(t)}
    whole = {k: table.headers.index(t["whole"]) for k, t in usable.items() if set(t) == {"whole"}}
    labelled = [k for k in usable if _traces.s_parameter(k)]
    phased = [k for k, t in usable.items() if _traces.has_phase(t)]
    phased += [k for k, index in whole.items() if _is_complex(table, index)]
    levels = [k for k in usable if k not in whole]
    numeric = [k for k, index in whole.items() if looks_numeric(str(table.cells[0, index]))]
    choices = labelled or phased or levels or (numeric if len(headers) == 1 else [])
    if not choices:
        raise InputError(
            f"{table.path} has no real and imaginary, or dB and degree, columns; "
            f"{table.describe_headers()}. Name them with --columns, as in frequency_hz,real,imag."
        )
    name, notes = _traces.choose_trace(choices, options.parameter, table.path)
    values, magnitude_only, assumed = _traces.assemble(usable[name], load, table.path)
    return values, magnitude_only, notes + assumed


def _is_complex(table: TextTable, index: int) -> bool:
    return any(re.search(r"\d[ij]\)?$", cell) for cell in table.cells[:20, index].tolist())


def _complex_cells(table: TextTable, index: int) -> NDArray[Any]:
    """Cells such as 0.1-0.2i, as MATLAB and NumPy write them."""
    values = np.full(len(table), np.nan, complex)
    for row, cell in enumerate(table.cells[:, index].tolist()):
        try:
            values[row] = complex(cell.replace(" ", "").replace("i", "j").replace("+-", "-"))
        except ValueError:
            break
    table.refuse(index, ~np.isfinite(values), "is not a finite complex number")
    return values


def _rows_by_sweep(table: TextTable, axis: FloatArray, groups: list[IntArray]) -> IntArray:
    """The table's row for every sweep and point, having checked that the sweeps share an axis."""
    if len(groups) == 1:
        return np.array(groups)
    groups = [rows[np.argsort(axis[rows], kind="stable")] for rows in groups]
    usual = sorted(groups, key=len)[len(groups) // 2]
    for rows in groups:
        if len(repeats := np.flatnonzero(np.diff(axis[rows]) == 0)):
            first, again = rows[repeats[0] : repeats[0] + 2]
            raise InputError(
                f"{table.where(again)} repeats the angle and frequency of line "
                f"{table.lines[first]}. Delete one, or number the sweeps in a `repeat` column."
            )
    for rows in groups:
        if not np.array_equal(axis[rows], axis[usual]):
            sweep = Recording(
                source=table.path,
                values=np.empty(0, complex),
                frequency_hz=axis[rows],
                point_lines=table.lines[rows],
            )
            require_same_axis(sweep, axis[usual], f"that from line {table.lines[usual[0]]}")
    return np.array(groups)
