"""Path tables as CSV."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError, PathTable
from chansounder._arrays import FloatArray, IntArray
from chansounder._units import wrap_azimuth
from chansounder.storage._disk._results import is_session_result
from chansounder.storage._paths._qd import is_qd_file, read_qd
from chansounder.storage._text import _headers
from chansounder.storage._text._decoding import read_start
from chansounder.storage._text._headers import (
    ANGLES,
    DECIBELS,
    HERTZ,
    LEVELS,
    METRES,
    SECONDS,
    Column,
)
from chansounder.storage._text._table import TextTable, parse_table, read_table, write_table

POWER = Column(("power", "path power", "gain", "path gain", "amplitude", "magnitude"), LEVELS, "db")
_TEXTS = ("position", "band", "scenario")
_LABELS = ("cluster", "track")
# By PathTable attribute, in the order written: the header, and what else is taken for it.
_NUMBERS = {
    "delay_s": ("delay_ns", _headers.DELAY),
    "azimuth_rad": ("azimuth_deg", _headers.AZIMUTH),
    "elevation_rad": ("elevation_deg", _headers.ELEVATION),
    "distance_m": ("distance_m", Column(("distance",), METRES, "m")),
    "power_db": ("power_db", POWER),
    "phase_rad": ("phase_deg", _headers.PHASE),
    "departure_azimuth_rad": ("departure_azimuth_deg", _headers.DEPARTURE_AZIMUTH),
    "departure_elevation_rad": ("departure_elevation_deg", _headers.DEPARTURE_ELEVATION),
    **{
        f"{name}_{si}": (f"{name}_{unit}", Column((name,), units, usual))
        for name, si, unit, units, usual in (
            ("delay_std", "s", "ns", SECONDS, None),
            ("azimuth_std", "rad", "deg", ANGLES, "deg"),
            ("elevation_std", "rad", "deg", ANGLES, "deg"),
            ("distance_std", "m", "m", METRES, "m"),
            ("power_std", "db", "db", DECIBELS, "db"),
            ("departure_azimuth_std", "rad", "deg", ANGLES, "deg"),
            ("departure_elevation_std", "rad", "deg", ANGLES, "deg"),
            ("from", "hz", "ghz", HERTZ, None),
            ("to", "hz", "ghz", HERTZ, None),
            ("route", "m", "m", METRES, None),
        )
    },
    "visibility": ("visibility", Column(("visibility",))),
}
_REQUIRED = ("delay_s", "azimuth_rad", "power_db")
_ZENITHS = {"elevation_rad": _headers.ZENITH, "departure_elevation_rad": _headers.DEPARTURE_ZENITH}


def read_paths(path: str | Path, *, link: tuple[int, int] | None = None) -> PathTable:
    """Read a path table from CSV, or from a NIST Q-D file (JSON, or the text that ns-3 reads).

    CSV needs a delay, an azimuth and a power; an empty azimuth is unknown. Columns that are not
    recognised are kept in `extra`. Of a Q-D file's links, the first is read unless `link` gives
    the transmitter's and the receiver's number.
    """
    path = path_file_in(Path(path))
    if is_qd_file(path):
        return read_qd(path, link)
    table = read_table(path, [column for _, column in _NUMBERS.values()])
    used: set[int] = set()
    columns: dict[str, Any] = _read_numbers(table, used)
    for name in (*_TEXTS, *_LABELS):
        if (index := table.find(Column((name, f"{name} id")))) is not None:
            used.add(index)
            columns[name] = table.text(index) if name in _TEXTS else _labels(table, index)
    if "position" not in columns and "route_m" in columns:
        columns["position"] = [f"{m:.15g}m" if m == m else "" for m in columns["route_m"].tolist()]
    phase = np.nan_to_num(columns.pop("phase_rad", 0.0))
    amplitude = 10 ** (columns.pop("power_db") / 20) * np.exp(1j * phase)
    extra: dict[str, Any] = {}
    for index in sorted(set(range(len(table.headers))) - used):
        extra[_unused_name(table.headers[index], extra)] = table.text(index)
    return PathTable(amplitude=amplitude, extra=extra, **columns)


def path_file_in(folder: Path) -> Path:
    """The path list within a session or a Q-D scenario; anything else as it is."""
    places = ["results/paths.csv", "paths.csv"]
    places += [
        f"{f}{n}" for f in ("", "Output/Ns3/QdFiles/") for n in ("qdOutput.json", "Tx0Rx1.txt")
    ]
    return next((folder / place for place in places if (folder / place).is_file()), folder)


def _read_numbers(table: TextTable, used: set[int]) -> dict[str, FloatArray]:
    columns = {}
    for name, (_, column) in _NUMBERS.items():
        zenith = name in _ZENITHS and table.find(column) is None
        column = _ZENITHS[name] if zenith else column
        index = table.require(column) if name in _REQUIRED else table.find(column)
        if index is None:
            continue
        if name not in _REQUIRED and column.units and not column.unit(table.headers[index]):
            continue  # A bare "to" or "route" is more likely the user's own text.
        values = table.values(column, missing_ok=name not in ("delay_s", "power_db"))
        columns[name] = np.pi / 2 - values if zenith else values
        _check_range(table, index, name, columns[name])
        used.add(index)
    return columns


def _check_range(table: TextTable, index: int, name: str, values: FloatArray) -> None:
    if name.endswith("elevation_rad"):
        problem = "is not within 90 deg of level; angles from the zenith go in `zenith_deg`"
        table.refuse(index, np.abs(values) > np.pi / 2 + 1e-6, problem)
    elif name == "distance_m":
        table.refuse(index, values <= 0, "is not positive; a plane wave has an empty cell")
    elif name == "power_db":
        table.refuse(index, values > 1000, "is too large for a power in dB")
    elif name.endswith(("azimuth_rad", "phase_rad", "route_m")):
        table.refuse(index, np.isinf(values), "is not a finite number")


def _labels(table: TextTable, index: int) -> IntArray:
    values = np.nan_to_num(table.numbers(index, missing_ok=True), nan=-1)
    table.refuse(index, (values % 1 != 0) | (np.abs(values) > 2**53), "is not a whole number")
    return values.astype(int)


def _unused_name(name: str, taken: Iterable[str]) -> str:
    while name in taken:
        name += " (more)"
    return name


def write_paths(path: str | Path, paths: PathTable) -> None:
    """Write a path table as CSV. An earlier path table is replaced; other data never is."""
    require_replaceable(Path(path))
    write_table(path, path_columns(paths))


def require_replaceable(path: Path) -> None:
    """Refuse a file that holds numbers, unless it is a path table."""
    if not path.is_file() or is_session_result(path):
        return
    start = read_start(path)
    if re.search("[0-9]", start) and not _heads_paths(start, path):
        raise InputError(
            f"{path} holds something other than a path table, and is never overwritten. "
            "Choose another name."
        )


def _heads_paths(start: str, path: Path) -> bool:
    columns = [_NUMBERS[name][1] for name in _REQUIRED]
    with suppress(InputError):
        headers = parse_table(start.rpartition("\n")[0], path, columns).headers
        return all(column.find(headers) is not None for column in columns)
    return "delay_ns" in start and "power_db" in start


def path_columns(paths: PathTable) -> dict[str, Any]:
    """The columns under their headers, in the units of the file."""
    present = {
        **paths.columns(),
        "power_db": paths.power_db,
        "phase_rad": np.angle(paths.amplitude),
    }
    columns = {name: present[name] for name in _TEXTS[:2]}
    for name, (header, column) in _NUMBERS.items():
        if name in present:
            scale = column.units.get(column.unit(header) or "", 1.0)
            columns[header] = _rounded(header, present[name] / scale)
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
