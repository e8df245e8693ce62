"""CITIfile. scikit-rf's reader needs a full matrix and a listed axis, which many files lack."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._arrays import FloatArray
from chansounder.storage._readers._arrays import angles_per_sweep, find_angles
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording
from chansounder.storage._readers._traces import assemble, choose_trace
from chansounder.storage._text._decoding import read_any_text
from chansounder.storage._text._headers import FREQUENCY

_PARTS = {
    "RI": ("real", "imag"),
    "MAGANGLE": ("linear", "deg"),
    "DBANGLE": ("db", "deg"),
    "MAG": ("linear",),
    "DB": ("db",),
}
Rows = Iterator[tuple[int, list[str]]]


@dataclass
class _Package:
    sizes: dict[str, int] = field(default_factory=dict)
    formats: dict[str, str] = field(default_factory=dict)
    axes: list[FloatArray] = field(default_factory=list)
    blocks: list[FloatArray] = field(default_factory=list)


def read_citi(path: Path, options: ImportOptions) -> Recording:
    packages = _packages(path)
    traces = {name: package for package in reversed(packages) for name in package.formats}
    if not traces:
        raise InputError(f"{path} has no DATA line. Save it again.")
    name, notes = choose_trace(traces, options.parameter, path)
    package = traces[name]
    index, parts = list(package.formats).index(name), _PARTS[package.formats[name]]
    if index >= len(package.blocks) or package.blocks[index].shape[1] != len(parts):
        raise InputError(f"{path} lacks the values of {name}. If it is cut off, copy it again.")
    columns = dict(zip(parts, package.blocks[index].T, strict=True))
    values, magnitude_only, _ = assemble({p: p for p in parts}, columns.__getitem__, path)
    axes = dict(zip(package.sizes, package.axes, strict=False))
    swept = FREQUENCY.find(list(package.sizes))
    if swept is None:
        raise InputError(f"{path} has no `VAR FREQ` line. Save a frequency sweep.")
    values = np.moveaxis(values.reshape(list(package.sizes.values())), swept, -1)
    return Recording(
        source=path,
        frequency_hz=axes.get(list(package.sizes)[swept]),
        values=values.reshape(-1, values.shape[-1]),
        magnitude_only=magnitude_only,
        angles=angles_per_sweep(find_angles(axes), values.shape[:-1], f"{path} holds {name}"),
        notes=tuple(notes),
    )


def _packages(path: Path) -> list[_Package]:
    lines = enumerate(read_any_text(path)[0].upper().split("\n"), 1)
    rows = ((n, line.split()) for n, line in lines if line.strip()[:1] not in ("", "#", "!"))
    packages = [_Package()]
    for number, (keyword, *rest) in rows:
        if keyword == "CITIFILE":
            packages.append(_Package())
        try:
            _take(packages[-1], keyword, rest, rows, f"{path}, line {number}")
        except InputError:
            raise
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(
                f"{path}, line {number}: this {keyword} is not valid CITI. Correct it."
            ) from error
    return packages


def _take(package: _Package, keyword: str, rest: list[str], rows: Rows, place: str) -> None:
    sizes = list(package.sizes.values())
    if keyword == "VAR":
        package.sizes[rest[0]] = int(rest[2])
        if not 0 < math.prod(package.sizes.values()) <= MOST_VALUES:
            raise InputError(f"{place}: the limit is 1 to {MOST_VALUES:,} values. Split the file.")
    elif keyword == "DATA":
        _PARTS[rest[-1]]
        package.formats["".join(rest[:-1])] = rest[-1]
    elif keyword == "VAR_LIST_BEGIN":
        package.axes.append(_counted(_block(rows, place), sizes[len(package.axes)], place)[:, 0])
    elif keyword == "SEG_LIST_BEGIN":
        segments = _block(rows, place)
        if np.abs(segments[:, 2]).sum() != sizes[len(package.axes)]:
            raise ValueError(keyword)
        package.axes.append(np.hstack([np.linspace(a, b, int(n)) for a, b, n in segments]))
    elif keyword == "BEGIN":
        package.blocks.append(_counted(_block(rows, place), math.prod(sizes), place))


def _block(rows: Rows, place: str) -> FloatArray:
    block: list[list[float]] = []
    for number, cells in rows:
        if cells[0].endswith("END"):
            return np.array(block, ndmin=2)
        try:
            block.append(
                [float(c) for c in " ".join(cells).replace(",", " ").split() if c != "SEG"]
            )
        except ValueError:
            block.append([math.nan])
        if not all(map(math.isfinite, block[-1])) or len(block[-1]) != len(block[0]):
            file = place.rpartition(", line")[0]
            raise InputError(f"{file}, line {number}: a number is missing or wrong. Correct it.")
    raise InputError(f"{place}: this block has no end, so the file is cut off. Copy it again.")


def _counted(block: FloatArray, count: int, place: str) -> FloatArray:
    if len(block) != count:
        raise InputError(f"{place}: this block has {len(block)} of {count} rows. Save it again.")
    return block
