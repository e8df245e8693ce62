"""Telling measurements from the other files that people bring to `import`."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from chansounder import InputError
from chansounder._internal import is_evenly_spaced, quoted
from chansounder.storage._formats import format_of
from chansounder.storage._paths._path_file import path_file_in
from chansounder.storage._paths._qd import is_qd_file
from chansounder.storage._readers._array_files import load_variables
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._traces import s_parameter
from chansounder.storage._readers._variables import leaf, without_indices
from chansounder.storage._text._columns import in_order, pairs
from chansounder.storage._text._decoding import read_start
from chansounder.storage._text._headers import (
    ANGLE_COLUMNS,
    DELAY,
    DISTANCE,
    FREQUENCY,
    LOSS,
    POWER,
    Column,
    words,
)
from chansounder.storage._text._labels import split_labels
from chansounder.storage._text._table import parse_table, read_table

Kind = Literal["measurement", "paths", "pattern", "path loss"]

_GAIN = Column(("gain", "realized gain", "realised gain"), {"db": 1.0, "lin": 1.0, "linear": 1.0})
_COLUMNS = (FREQUENCY, DELAY, POWER, DISTANCE, LOSS, _GAIN, *ANGLE_COLUMNS.values())
_OF_SAMPLED_DATA = ("frequency_hz", "carrier_hz", "sample_rate_hz", "chip_rate_hz", "speed_m_s")
# Larger array files are taken for measurements unless the user says otherwise, and loaded once.
_LARGEST_INSPECTED_BYTES = 50e6


def kind_of(path: Path, options: ImportOptions, to_table: bool = False) -> Kind:
    """`to_table` says that the user expects a table from it, and no session."""
    if path.is_dir():
        return "paths" if is_qd_file(path_file_in(path)) else "measurement"
    if not path.is_file() or path.suffix.lower() == ".zip":
        return "measurement"
    format = format_of(path)
    if format == "msi" or (format == "table" and not options.columns and is_qd_file(path)):
        return "pattern" if format == "msi" else "paths"
    names = in_order(options.columns) or _names(path, format, options)
    if names is None:
        return "measurement"
    names += [new for new, _ in pairs(options.columns)]
    frequency, delay, power, distance, loss, gain, *angles = (
        column.find(names) is not None for column in _COLUMNS
    )
    if to_table and any(angles) and not delay:
        return "pattern"
    if any(getattr(options, name) is not None for name in _OF_SAMPLED_DATA):
        return "measurement"
    if (
        delay
        and not frequency
        and (to_table or format == "arrays" or (any(angles) and (power or loss)))
    ):
        return "paths"
    if distance and loss:
        return "path loss"
    absolute = any({"dbi", "dbd", "directivity"} & set(words(name)) for name in names)
    swept = any(s_parameter(name) or "imag" in words(name) for name in names)
    is_gain = any(angles) and not swept and (absolute or (gain and not frequency))
    return "pattern" if is_gain or (to_table and not frequency) else "measurement"


def _names(path: Path, format: str, options: ImportOptions) -> list[str] | None:
    """Of the columns, or of the variables that hold several values; None for plain sweeps."""
    with suppress(InputError):
        if format == "arrays" and path.stat().st_size < _LARGEST_INSPECTED_BYTES:
            return _array_names(path)
        if format == "workbook":
            return _with_labels(read_table(path, _COLUMNS, options.sheet).headers)
        if format == "table":
            start = read_start(path, 200_000)
            start = start if path.stat().st_size <= 200_000 else start.rpartition("\n")[0]
            table = parse_table(start, path, _COLUMNS)
            return _with_labels(table.headers) + table.cells[:1, :1].ravel().tolist()
    return None


def _with_labels(headers: tuple[str, ...]) -> list[str]:
    return [name for labels, rest in split_labels(headers) for name in (rest, *labels)]


def _array_names(path: Path) -> list[str] | None:
    names = []
    variables = load_variables(path, stack=False)
    largest = max((values.size for values in variables.values()), default=0)
    for name, values in variables.items():
        own = leaf(without_indices(name))
        if values.dtype.kind == "c" and values.size == largest:
            names.append("imag")  # A gain beside it is then only that of the antenna.
        is_axis = values.ndim == 1 and values.dtype.kind in "iuf" and values.size >= 8
        if DELAY.match(own) and is_axis and is_evenly_spaced(values.astype(float), tolerance=0.1):
            return None  # Impulse responses.
        if values.size > 1 or ("{" in name and not FREQUENCY.match(own)) or own in ("tau", "a"):
            names.append(own)
    return list(dict.fromkeys(names))


def require_measurement(path: Path, options: ImportOptions) -> None:
    uses = {
        "paths": "a path list. Import it on its own, or give it to `cluster`",
        "pattern": "an antenna pattern. Import it on its own, or give it with --antenna",
        "path loss": "a path-loss table, which needs no import. "
        f"Fit it with chansounder pathloss {quoted(path)} --frequency-ghz F",
    }
    if (kind := kind_of(path, options)) != "measurement":
        raise InputError(f"{path} is {uses[kind]}.")
