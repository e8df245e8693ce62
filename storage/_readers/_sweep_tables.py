"""Sweeps in tables: one row for each frequency, or for each angle and frequency."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray, quoted
from chansounder.storage._notes import listed
from chansounder.storage._readers import _traces
from chansounder.storage._readers._analyser_tables import COUNTERS
from chansounder.storage._readers._frequency_axis import to_hertz
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording, require_same_axis
from chansounder.storage._readers._table_columns import advice_for_alike, sweep_tables
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._headers import (
    ANGLE_COLUMNS,
    ANGLES,
    COORDINATES,
    FREQUENCY,
    METRES,
    TIME,
    Column,
    words,
)
from chansounder.storage._text._table import TextTable

_CONSTANTS = {
    "radius_m": (Column(("radius",), METRES), 1.0),
    "phase_centre_m": (Column(("phase centre",), METRES), 1.0),
    "hpbw_deg": (Column(("hpbw",), ANGLES, "deg"), ANGLES["deg"]),
    "elevation_hpbw_deg": (Column(("elevation hpbw",), ANGLES, "deg"), ANGLES["deg"]),
}
_CONSTANT_TEXTS = {"side": Column(("side",)), "scanned_end": Column(("scanned end",))}
_NAMES = {"position": Column(("position",)), "band": Column(("band",))}
# Without a frequency column, fewer rows at one angle are more likely a mistake than a sweep.
_SHORTEST_BARE_SWEEP = 8


def read_sweep_tables(
    blocks: list[TextTable], format: str, options: ImportOptions
) -> list[Recording]:
    """One recording, or one for each position and band that the table names."""
    tables = [pair for block in blocks for pair in sweep_tables(block, options.columns)]
    table, notes = _table_with_parameter(tables, options)
    if not len(table):
        raise InputError(f"{table.path} has no rows of data. Save it again.")
    held = [*table.headers, *table.unread()]
    for other, _ in tables:
        if other is not table and len(other):
            held += (f"{name}, from line {other.lines[0]}" for name in other.headers)
    found = {key: i for key, column in _NAMES.items() if (i := table.find(column)) is not None}
    named = {key: table.text(index) for key, index in found.items()}
    codes = [np.unique(texts, return_inverse=True)[1] for texts in named.values()]
    recordings = []
    for rows in _groups(codes, len(table)):
        recording = _read_rows(table if len(rows) == len(table) else table.select(rows), options)
        names = {key: texts[rows[0]] for key, texts in named.items()}
        recordings.append(
            replace(
                recording.using("description", *(table.headers[i] for i in found.values())),
                name=str(names.get("position", "")) if len(rows) < len(table) else None,
                variables={**recording.variables, **names},
                format=format,
                held=tuple(held),
            ).noting(*notes)
        )
    return recordings


def _table_with_parameter(
    tables: list[tuple[TextTable, list[str]]], options: ImportOptions
) -> tuple[TextTable, list[str]]:
    homes: dict[str, tuple[TextTable, list[str]]] = {}
    for table, notes in tables:
        for name in filter(_traces.s_parameter, _traces.group_traces(table.headers)):
            again = f" from line {table.lines[:1].sum()}" * (name in homes)
            homes[name + again] = table, notes
    if len(tables) == 1 or not homes:
        return tables[0]
    return homes[_traces.choose_trace(homes, options.parameter, tables[0][0].path)[0]]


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
    keys = {key: table.values(column) for key, column in columns.items()}
    if placed := _coordinate_columns(table, [axis, *keys.values()]):
        columns |= placed
        keys |= {key: table.values(column) for key, column in placed.items()}
    groups = _groups(list(keys.values()), len(table))
    if swept is None and not in_time:
        if not columns and options.frequency_hz is None:
            table.require(FREQUENCY)
        if min(map(len, groups)) >= _SHORTEST_BARE_SWEEP:
            axis[np.hstack(groups)] = np.hstack([np.arange(len(rows)) for rows in groups])
    roles = {"delay" if in_time else "frequency": TIME if in_time else FREQUENCY, **columns}
    used = {
        table.headers[index]: "elements" if role in placed else role.replace("_", " ")
        for role, column in roles.items()
        if (index := column.find(table.headers)) is not None
    }
    constants = _constants(table)
    taken = [TIME, *_NAMES.values(), *(column for column, _ in _CONSTANTS.values())]
    free = [h for h in table.headers if h not in used and not any(c.match(h) for c in taken)]
    trace, chosen = _choose_trace(table, free, options)
    values, magnitude_only, assumed = _traces.assemble(trace, partial(_load, table), table.path)
    rows = _rows_by_sweep(table, axis, groups, bool(placed))
    first = rows[:, 0]
    recording = Recording(
        source=table.path,
        values=values[rows],
        frequency_hz=None if swept is None else axis[rows[0]],
        delay_s=axis[rows[0]] if in_time else None,
        time_domain=in_time,
        magnitude_only=magnitude_only,
        angles={key: v[first] for key, v in keys.items() if key in ANGLE_COLUMNS},
        coordinates={key: keys[key][first] for key in placed},
        variables={
            **{key: v[first] for key, v in keys.items() if key in COUNTERS},
            **{name: value for name, (_, value) in constants.items()},
        },
        notes=(*notes, *chosen, *assumed),
        used=used | dict.fromkeys(_traces.parts_of(trace), "response"),
        printed_frequencies=() if swept is None else table.cells[rows[0], swept].tolist(),
        point_lines=table.lines[rows[0]],
        sweep_places=[table.where(row) for row in first],
    )
    return recording.using("description", *(header for header, _ in constants.values()))


def _constants(table: TextTable) -> dict[str, tuple[str, float | str]]:
    """The header and the value of each column that describes the whole scan."""
    constants: dict[str, tuple[str, float | str]] = {}
    for name, (column, unit) in _CONSTANTS.items():
        if (index := table.find(column)) is not None:
            cells = table.cells[:, index]
            table.refuse(index, (cells != cells[0]) & (cells != ""), "differs from the first row's")
            constants[name] = table.headers[index], table.select([0]).values(column)[0] / unit
    for name, column in _CONSTANT_TEXTS.items():
        if (index := table.find(column)) is not None and len(set(texts := table.text(index))) == 1:
            constants[name] = table.headers[index], str(texts[0])
    return constants


def _coordinate_columns(table: TextTable, keys: list[FloatArray]) -> dict[str, Column]:
    """Those without a unit count, and so are refused, only if nothing else tells rows apart."""
    found = {
        axis: (column, table.headers[index])
        for axis, column in COORDINATES.items()
        if (index := table.find(column)) is not None and np.any(table.cells[:, index] != "")
    }
    if not found or len(np.unique(keys[0])) == len(table):
        return {}
    bare = {axis: header for axis, (column, header) in found.items() if not column.unit(header)}
    if bare and len(_groups(keys, len(table))) < len(table):
        example = quoted(",".join(f"{axis}_mm={header}" for axis, header in bare.items()))
        raise InputError(
            f"{table.path}: the coordinates {listed(bare.values())} have no unit. Put it in the "
            f"header, or give it as in `--columns {example}`."
        )
    return {} if bare else {axis: column for axis, (column, _) in found.items()}


def _key_columns(table: TextTable, one_sweep: bool) -> dict[str, Column]:
    """The columns that tell sweeps apart."""
    columns = {}
    for key, column in (ANGLE_COLUMNS | COUNTERS).items():
        index = table.find(column)
        if index is None or np.all(table.cells[:, index] == ""):
            continue
        # In a single sweep, an "angle" that changes with frequency is the phase.
        if not (one_sweep and words(table.headers[index])[0] in ("angle", "phi")) or np.all(
            table.cells[:, index] == table.cells[0, index]
        ):
            columns[key] = column
    return columns


def _choose_trace(
    table: TextTable, headers: list[str], options: ImportOptions
) -> tuple[_traces.Trace, list[str]]:
    usable = {k: t for k, t in _traces.group_traces(headers).items() if _traces.is_usable(t)}
    # An analyser fills the traces that are switched off with zeros.
    usable = {
        k: t for k, t in usable.items() if _traces.s_parameter(k) or not _is_blank(table, t)
    } or usable
    advice = advice_for_alike(table.headers)
    whole = {k: table.headers.index(t["whole"]) for k, t in usable.items() if set(t) == {"whole"}}
    phased = [k for k, t in usable.items() if _traces.has_phase(t)]
    phased += [k for k, index in whole.items() if _is_complex(table, index)]
    levels = [k for k in usable if k not in whole]
    labelled = [k for k in dict.fromkeys([*phased, *levels, *whole]) if _traces.s_parameter(k)]
    numeric = [k for k, index in whole.items() if looks_numeric(str(table.cells[0, index]))]
    choices = labelled or phased or levels or (numeric if len(headers) == 1 else [])
    if options.parameter and not _traces.s_parameter(options.parameter):
        choices = list(usable)
    if not choices:
        raise InputError(
            f"{table.path} has no real and imaginary, or dB and degree, columns; "
            f"{table.describe_headers()}. Name them with --columns, as in real=2,imag=3 or db=2."
            + advice
        )
    if len(choices) > 1 and not (labelled or options.parameter):
        names = [_traces.parts_of(usable[key])[0] for key in choices]
        raise InputError(
            f"{table.path} has several traces ({listed(names, 12)}). Choose one, as in "
            f"`--parameter {quoted(names[0])}`.{advice}"
        )
    # A trace may also be asked for by a column's whole name.
    (wanted,) = _traces.group_traces([options.parameter or ""])
    name, notes = _traces.choose_trace(
        choices,
        options.parameter and (wanted if wanted in choices else options.parameter),
        table.path,
    )
    return usable[name], notes + [advice.strip()] * bool(advice and len(choices) > 1)


def _is_blank(table: TextTable, trace: _traces.Trace) -> bool:
    columns = [table.headers.index(header) for header in trace.values()]
    return not any(cell.strip("+-0.,eE") for column in columns for cell in table.cells[:, column])


def _load(table: TextTable, header: str) -> NDArray[Any]:
    index = table.headers.index(header)
    return _complex_cells(table, index) if _is_complex(table, index) else table.numbers(index)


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


def _rows_by_sweep(
    table: TextTable, axis: FloatArray, groups: list[IntArray], placed: bool
) -> IntArray:
    """The table's row for every sweep and point, having checked that the sweeps share an axis."""
    if len(groups) == 1:
        return np.array(groups)
    groups = [rows[np.argsort(axis[rows], kind="stable")] for rows in groups]
    usual = sorted(groups, key=len)[len(groups) // 2]
    for rows in groups:
        if len(repeats := np.flatnonzero(np.diff(axis[rows]) == 0)):
            first, again = rows[repeats[0] : repeats[0] + 2]
            raise InputError(
                f"{table.where(again)} repeats the {'place' if placed else 'angle'} and "
                f"frequency of line {table.lines[first]}. Delete one, or number the sweeps in a "
                "`repeat` column."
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
