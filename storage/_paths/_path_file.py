"""Path tables as CSV."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError, PathTable
from chansounder._internal import (
    POLARISATIONS,
    FloatArray,
    IntArray,
    TextArray,
    listed,
    power_to_db,
    wrap_azimuth,
)
from chansounder.storage._disk._inside import inside
from chansounder.storage._formats import format_of
from chansounder.storage._notes import Account, import_options_elsewhere, naming, warn
from chansounder.storage._paths._qd import is_qd_file, read_qd
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._text import _headers
from chansounder.storage._text._cells import is_missing, looks_numeric
from chansounder.storage._text._headers import DECIBELS, HERTZ, LOSS, METRES, POWER, Column, words
from chansounder.storage._text._table import TextTable, read_table, write_table


def _angles(*names: str) -> dict[str, tuple[str, Column]]:
    columns = (_headers.AXES.get(name) or _headers.angle_column(name) for name in names)
    return {f"{n}_rad": (f"{n}_deg", column) for n, column in zip(names, columns, strict=True)}


_QD_FILES = ("qdOutput.json", "Tx0Rx1.txt")
_TEXTS = ("position", "band", "scenario")
_LABELS = ("cluster", "track")
_LEVELS = ("power_db", "phase_rad", "xpr", *POLARISATIONS)
# By PathTable attribute, in the order written: the header, and what else is taken for it.
_NUMBERS = {
    "delay_s": ("delay_ns", _headers.DELAY),
    **_angles("azimuth", "elevation"),
    "distance_m": ("distance_m", Column(("distance",), METRES, "m")),
    "power_db": ("power_db", POWER),
    **_angles("phase", "departure_azimuth", "departure_elevation"),
    "departure_distance_m": ("departure_distance_m", Column(("departure distance",), METRES)),
    "time_s": ("time_s", Column(("time",), _headers.CLOCK)),
    "doppler_hz": ("doppler_hz", Column(("doppler", "doppler shift"), HERTZ)),
    **{
        f"{entry}_{own}": (f"{entry}_{unit}", Column((entry,), units))
        for entry in POLARISATIONS
        for own, unit, units in (("db", "db", DECIBELS), ("rad", "deg", _headers.ANGLES))
    },
    "xpr_db": ("xpr_db", Column(("xpr",), DECIBELS)),
    "delay_std_s": ("delay_std_ns", Column(("delay std",), _headers.SECONDS)),
    **_angles("azimuth_std", "elevation_std"),
    "distance_std_m": ("distance_std_m", Column(("distance std",), METRES, "m")),
    "power_std_db": ("power_std_db", Column(("power std",), DECIBELS, "db")),
    **_angles("departure_azimuth_std", "departure_elevation_std"),
    "doppler_std_hz": ("doppler_std_hz", Column(("doppler std",), HERTZ)),
    "from_hz": ("from_ghz", Column(("from",), HERTZ)),
    "to_hz": ("to_ghz", Column(("to",), HERTZ)),
    "route_m": ("route_m", Column(("route",), METRES)),
    "visibility": ("visibility", Column(("visibility",))),
}
_REQUIRED = ("delay_s", "azimuth_rad", "power_db")
# People have columns of their own under these headers. One that does not fit stays theirs.
_MAY_BE_OWN = ("time", "doppler", "departure_distance", "xpr", *POLARISATIONS)
# What rounding to whole decibels can put between a matrix and its path's power.
_ROUNDING_DB = 1.0
_INSTEAD = {
    "elevation_rad": _headers.AXES["zenith"],
    "departure_elevation_rad": _headers.AXES["departure_zenith"],
    "power_db": LOSS,
}


def read_paths(
    path: str | Path, *, link: tuple[int, int] | None = None, columns: Sequence[str] | None = None
) -> PathTable:
    """Read a path table from CSV, a workbook, an array file, or a NIST Q-D file.

    What is assumed or left out is told in a warning.

    Args:
        path: A table needs a delay, an azimuth and a power; an empty azimuth is unknown.
        link: The transmitter's and the receiver's number in a Q-D file; by default its first link.
        columns: Names for the columns, in order or as items such as `delay_ns=tau`.

    Returns:
        The paths. Columns that are not recognised are kept in `extra`.
    """
    options = ImportOptions(columns=tuple(columns) if columns else None, link=link)
    with nullcontext() if columns else import_options_elsewhere():
        paths, account = read_path_file(Path(path), options)
    warn(Path(path), account.notes)
    return paths


def read_path_file(path: Path, options: ImportOptions) -> tuple[PathTable, Account]:
    path = path_file_in(path)
    account = Account(format_of(path), source=path)
    if account.format == "arrays":
        from chansounder.storage._paths._path_arrays import read_path_arrays

        table = read_path_arrays(account, options)
    elif not options.columns and is_qd_file(path):
        return read_qd(path, options.link)
    else:
        expected = [column for _, column in _NUMBERS.values()]
        table = read_table(path, expected, options.sheet).renamed(options.columns)
    account.held += table.unread()
    columns: dict[str, Any] = _read_numbers(table, account)
    extra: dict[str, Any] = {}
    for name in (*_TEXTS, *_LABELS):
        if (index := table.find(Column((name, f"{name} id")))) is not None:
            account.used[table.headers[index]] = name
            columns[name] = table.text(index) if name in _TEXTS else _labels(table, index)
            if columns[name] is None:
                extra[f"{name}_name"] = texts = table.text(index)
                columns[name] = _numbered(texts)
                account.note("labels-numbered", f"Each {name} is numbered; see `{name}_name`.")
    if "position" not in columns and "route_m" in columns:
        columns["position"] = [f"{m:.15g}m" if m == m else "" for m in columns["route_m"].tolist()]
    if 0 < (blank := np.sum(columns.get("position", ()) == "")) < len(table):
        text = f"{blank} paths have no position. If they share the one above, fill it in."
        account.doubt("position-missing", text)
    if options.clockwise:
        columns |= {n: -v for n, v in columns.items() if n.endswith("azimuth_rad")}
    columns = _with_amplitudes(columns, table, account)
    times = len(np.unique(columns.get("time_s", [])))
    if "doppler_hz" not in columns and times == len(table) > len(set(columns.get("position", "-"))):
        del columns["time_s"]
        _keep_as_text(["time_s"], "no two paths share a time, so it marks no windows", account)
    for index, header in enumerate(table.headers):
        if account.used.setdefault(header, "kept") == "kept":
            extra[_unused_name(header, extra)] = table.text(index)
    return PathTable(extra=extra, **columns), account


def _with_amplitudes(columns: dict[str, Any], table: TextTable, account: Account) -> dict[str, Any]:
    """The levels and phases as complex numbers: each path's, and those of its matrix."""
    levels = {name: columns.pop(name) for name in list(columns) if name.startswith(_LEVELS)}
    matrix = np.full((len(table), 4), np.nan, complex)
    for index, name in enumerate(POLARISATIONS):
        # An entry without a phase has the path's, as on a line of sight.
        usual = np.nan_to_num(levels.get("phase_rad", 0.0)) + np.pi * (name == "hh")
        phase = np.where(np.isnan(own := levels.get(f"{name}_rad", np.nan)), usual, own)
        matrix[:, index] = 10 ** (levels.get(f"{name}_db", np.nan) / 20) * np.exp(1j * phase)
    whole = PathTable(delay_s=columns["delay_s"], amplitude=matrix[:, 0]).with_matrix(matrix)
    if "power_db" not in levels and np.isnan(whole.amplitude).any():
        table.require(POWER)
    power_db = levels.get("power_db", whole.power_db)
    phase = levels.get("phase_rad", np.angle(whole.amplitude))
    polarised = [name for name in levels if name.startswith((*POLARISATIONS, "xpr"))]
    if not any(f"{name}_db" in levels for name in POLARISATIONS):
        _keep_as_text(polarised, "a polarisation needs vv_db, vh_db, hv_db or hh_db", account)
    elif np.any(np.abs(whole.power_db - power_db) > _ROUNDING_DB):
        reason = "the power is not half the sum of the four. To use them, delete the power"
        _keep_as_text(polarised, reason, account)
    else:
        columns = columns | dict(zip(POLARISATIONS, matrix.T, strict=True))
    return columns | {"amplitude": 10 ** (power_db / 20) * np.exp(1j * np.nan_to_num(phase))}


def _keep_as_text(names: list[str], reason: str, account: Account) -> None:
    columns = [_NUMBERS[name][1] for name in names]
    if headers := [header for header in account.used if any(c.match(header) for c in columns)]:
        account.used |= dict.fromkeys(headers, "kept")
        account.note("kept-as-text", f"Kept as text, and not used: {listed(headers)}; {reason}.")


def path_file_in(folder: Path) -> Path:
    """The path list within a session or a Q-D scenario; anything else as it is."""
    places = ["results/paths.csv", "paths.csv"]
    places += [top + name for top in ("", "Output/Ns3/QdFiles/") for name in _QD_FILES]
    held = (inside(folder, place) for place in places if folder.is_dir())
    return next((path for path in held if path.is_file()), folder)


def _read_numbers(table: TextTable, account: Account) -> dict[str, FloatArray]:
    found, columns = {}, {}
    for name, (_, usual) in _NUMBERS.items():
        column = _INSTEAD[name] if name in _INSTEAD and table.find(usual) is None else usual
        if (index := column.find(table.headers)) is not None:
            # A bare "to" or "route" is more likely the user's own text.
            if name in _REQUIRED or not column.units or column.unit(table.headers[index]):
                found[name] = index, column
        elif name == "azimuth_rad" and account.format == "arrays":
            account.note("no-azimuths", "There are no azimuths; see --columns azimuth_deg=X.")
        elif name in _REQUIRED[:2]:
            table.require(usual)
    in_si = _bare_si_columns(table, found, account)
    for name, (index, column) in found.items():
        account.take(column.names[0], table.headers[index])
        try:
            columns[name] = _values(table, name, column, name in in_si, account)
        except InputError:
            if not name.startswith(_MAY_BE_OWN):
                raise
            _keep_as_text([name], "not every cell is a valid number", account)
    return columns


def _values(
    table: TextTable, name: str, column: Column, in_si: bool, account: Account
) -> FloatArray:
    index, may_lack = table.require(column), name not in ("delay_s", "power_db")
    values = table.numbers(index, may_lack) if in_si else table.values(column, may_lack)
    if column is POWER:
        values = _in_decibels(table, index, account)
    elif column is LOSS and len(values) and values.max() < 0:
        remedy = naming(f"power_db={table.headers[index]}")
        raise account.error(f": every loss is negative. If it is a gain, give {remedy}.")
    elif column is _INSTEAD.get(name):
        values = -values if column is LOSS else np.pi / 2 - values
    _check_range(table, index, name, values)
    return values


def _bare_si_columns(
    table: TextTable, found: dict[str, tuple[int, Column]], account: Account
) -> list[str]:
    """Those without a unit that are too small to be anything but seconds or radians."""
    bare = {name: i for name, (i, column) in found.items() if column.lacks_unit(table.headers[i])}
    in_si = []
    for ending in ("delay_s", ("azimuth_rad", "elevation_rad"), "phase_rad"):
        names = [name for name in bare if name.endswith(ending)]
        values = np.hstack([[], *(table.numbers(bare[name], True) for name in names)])
        is_delay, largest = ending == "delay_s", np.abs(values).max(initial=0)
        is_short = 0 < largest < _headers.LONGEST_DELAY_S
        if is_short if is_delay else _headers.look_like_radians(values):
            headers = listed(table.headers[bare[name]] for name in names)
            unit = "seconds" if is_delay else "radians"
            account.doubt("unit-assumed", f"{headers}: small and unitless, so taken as {unit}.")
            in_si += names
    return in_si


def _in_decibels(table: TextTable, index: int, account: Account) -> FloatArray:
    """From dB, or from a linear amplitude or power."""
    values, header = table.numbers(index), table.headers[index]
    unit = (POWER.match(header) or (0, ""))[1]
    what = "amplitude" if words(header)[0].startswith(("amp", "mag")) else "power"
    # Levels in dB reach well below zero, unless none is positive.
    if not unit and np.any(values > 0) and values.min() > -3:
        if values.min() < 0 or values.max() > 1:
            raise account.ask_unit(header, f"{what}_db", f"{what}_linear")
        unit, text = "linear", f"{header!r} has no unit, and is taken as linear {what}."
        account.doubt("unit-assumed", f"{text} If it is not, give {naming(f'{what}_db={header}')}.")
    if not unit or unit in _headers.LEVELS:
        return values
    table.refuse(index, values <= 0, f"is not positive, as a linear {what} must be")
    return power_to_db(values) * (2 if what == "amplitude" else 1)


def _check_range(table: TextTable, index: int, name: str, values: FloatArray) -> None:
    if name.endswith("elevation_rad"):
        unit = "rad" if "rad" in words(table.headers[index]) else "deg"
        zenith = naming(f"{name.removesuffix('elevation_rad')}zenith_{unit}={table.headers[index]}")
        problem = f"is not within 90 deg of level; for a zenith angle, give {zenith}"
        table.refuse(index, np.abs(values) > np.pi / 2 + 1e-6, problem)
    elif name.endswith("distance_m"):
        table.refuse(index, values <= 0, "is not positive; leave the cell empty if it is not known")
    elif name.startswith(("power_db", *POLARISATIONS)) and name.endswith("_db"):
        table.refuse(index, values > 1000, "is too large for a power in dB")
    elif name in ("route_m", "time_s", "doppler_hz") or ("_rad" in name and "std" not in name):
        table.refuse(index, np.isinf(values), "is not a finite number")


def _labels(table: TextTable, index: int) -> IntArray | None:
    """None where the labels are names."""
    if not all(looks_numeric(c) or is_missing(c) for c in set(table.cells[:, index].tolist())):
        return None
    values = np.nan_to_num(table.numbers(index, missing_ok=True), nan=-1)
    table.refuse(index, (values % 1 != 0) | (np.abs(values) > 2**53), "is not a whole number")
    return values.astype(int)


def _numbered(names: TextArray) -> IntArray:
    folded = [name.casefold() for name in names.tolist()]
    known = dict.fromkeys(name for name in folded if not is_missing(name))
    numbers = {name: number for number, name in enumerate(known)}
    return np.array([numbers.get(name, -1) for name in folded])


def _unused_name(name: str, taken: Iterable[str]) -> str:
    while name in taken:
        name += " (more)"
    return name


def write_paths(path: str | Path, paths: PathTable, *, overwrite: bool = False) -> None:
    """Write a path table as CSV.

    Args:
        path: The file. A path table that chansounder wrote there is replaced, unless it was edited.
        paths: Their order is kept.
        overwrite: Replace any other file too, except a session's measurements.
    """
    write_table(path, path_columns(paths), "path table", overwrite=overwrite)


def path_columns(paths: PathTable) -> dict[str, Any]:
    """The columns under their headers, in the units of the file."""
    present: dict[str, Any] = paths.columns()
    present |= {"power_db": paths.power_db, "phase_rad": np.angle(paths.amplitude)}
    if (matrix := paths.matrix) is not None:
        present["xpr_db"] = paths.xpr_db
        for name, entry in zip(POLARISATIONS, matrix.reshape(-1, 4).T, strict=True):
            present |= {f"{name}_db": power_to_db(abs(entry) ** 2), f"{name}_rad": np.angle(entry)}
    columns = {name: present[name] for name in _TEXTS[:2]}
    for name, (header, column) in _NUMBERS.items():
        if name in present:
            columns[header] = _rounded(header, present[name] / column.scale(header))
    columns.update({name: present[name] for name in (*_TEXTS[2:], *_LABELS) if name in present})
    for name, text in paths.extra.items():
        columns[_unused_name(name, columns)] = text
    return columns


def _rounded(header: str, values: FloatArray) -> FloatArray:
    """Without the last-digit noise of changing units, so that 12.5 stays 12.5."""
    if header.endswith(("_deg", "_db")) and "std" not in header:
        values = np.round(values, 11) + 0.0
        return wrap_azimuth(values, 360) if "azimuth" in header else values
    return np.array([float(f"{value:.15g}") for value in values.tolist()])
