"""Telling measurements from the other files that people bring to `import`."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from chansounder import InputError
from chansounder.storage._paths._path_file import POWER, path_file_in
from chansounder.storage._paths._qd import is_qd_file
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import ANGLE_COLUMNS
from chansounder.storage._readers._variables import ARRAY_SUFFIXES
from chansounder.storage._text import _headers
from chansounder.storage._text._decoding import read_start
from chansounder.storage._text._headers import Column
from chansounder.storage._text._table import parse_table

Kind = Literal["measurement", "paths", "pattern", "path loss"]

MSI_START = re.compile(r"^\s*(HORIZONTAL|VERTICAL)[ \t]+\d+\s*$", re.MULTILINE | re.IGNORECASE)
_DISTANCE = Column(("distance", "d", "dist", "range"), _headers.METRES, "m")
_LOSS = Column(("path loss", "pl", "loss"), _headers.DECIBELS, "db")
_GAIN = Column(("gain", "directivity", "realized gain"), dict.fromkeys(("db", "dbi", "dbd"), 1.0))
_COLUMNS = (_headers.FREQUENCY, _headers.DELAY, POWER, _DISTANCE, _LOSS, _GAIN)


def kind_of(path: Path, options: ImportOptions) -> Kind:
    if path.is_dir():
        return "paths" if is_qd_file(path_file_in(path)) else "measurement"
    if not path.is_file() or path.suffix.lower() in (*ARRAY_SUFFIXES, ".zip") or options.columns:
        return "measurement"
    if is_qd_file(path):
        return "paths"
    start = read_start(path).rpartition("\n")[0]
    if MSI_START.search(start):
        return "pattern"
    with suppress(InputError):
        table = parse_table(start, path, [*_COLUMNS, *ANGLE_COLUMNS.values()])
        frequency, delay, power, distance, loss, gain, *angles = (
            column.find(table.headers) is not None
            for column in (*_COLUMNS, *ANGLE_COLUMNS.values())
        )
        if distance and loss:
            return "path loss"
        sampled = options.carrier_hz is not None or options.frequency_hz or frequency
        if not sampled and any(angles) and (power if delay else gain):
            return "paths" if delay else "pattern"
    return "measurement"


def require_measurement(path: Path, options: ImportOptions) -> None:
    uses = {
        "paths": "a path list. Import it on its own, or give it to `chansounder cluster`",
        "pattern": "an antenna pattern. Give it with --antenna, beside the scan that it belongs to",
        "path loss": "a path-loss table, which needs no import. "
        f"Fit it with `chansounder pathloss {path} --frequency-ghz F`",
    }
    if (kind := kind_of(path, options)) != "measurement":
        raise InputError(f"{path} is {uses[kind]}.")
