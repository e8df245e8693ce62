"""Tables whose columns have no names that say what they hold."""

from dataclasses import replace

import numpy as np

from chansounder import InputError
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording, to_hertz
from chansounder.storage._readers._traces import assemble
from chansounder.storage._text._cells import looks_numeric
from chansounder.storage._text._headers import FREQUENCY
from chansounder.storage._text._table import TextTable


def with_headers(table: TextTable, options: ImportOptions) -> tuple[TextTable, list[str]]:
    """The table under the headers that the user gave, or that its values leave no doubt about."""
    width = len(table.headers)
    if options.columns is not None:
        if len(options.columns) != width:
            raise InputError(f"{table.path} has {width} columns. Give --columns as many names.")
        return replace(table, headers=options.columns, has_header=True), []
    unnamed = not table.has_header or (width == 3 and table.headers[1] == table.headers[2])
    if not unnamed or not len(table) or _is_wide(table):
        return table, []
    parts = _guess_parts(table) if width in (2, 3) else None
    if parts is None:
        raise InputError(
            f"{table.path} does not say what its {width} columns hold. If it is a measurement, "
            "name them with --columns, as in frequency_hz,real,imag."
        )
    headers = (table.headers[0] if table.has_header else "frequency", *parts)
    note = f"The columns are taken as {','.join(headers)}. If they are not, give --columns."
    return replace(table, headers=headers, has_header=True), [note]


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


def _is_wide(table: TextTable) -> bool:
    return not table.has_header and bool(FREQUENCY.match(str(table.cells[0, 0])))


def read_wide(table: TextTable) -> Recording:
    """Levels in one column per azimuth, under a header such as `frequency_ghz,0,10,20`."""
    head, body, columns = table.select([0]), table.select(slice(1, None)), len(table.headers)
    frequency_hz, notes = to_hertz(body.numbers(0), str(table.cells[0, 0]))
    levels = np.array([body.numbers(index) for index in range(1, columns)])
    values, _, assumed = assemble({"level": "the level"}, lambda _: levels, table.path)
    return Recording(
        source=table.path,
        values=values,
        frequency_hz=frequency_hz,
        magnitude_only=True,
        angles={"azimuth": np.radians([head.numbers(index)[0] for index in range(1, columns)])},
        notes=(*notes, *assumed, "The column headers are taken as azimuths in degrees."),
        point_lines=body.lines,
    )
