"""CITIfile. scikit-rf's reader needs a full matrix and a listed axis, which many files lack."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import ComplexArray, FloatArray
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording
from chansounder.storage._readers._traces import assemble, choose_trace
from chansounder.storage._readers._variables import angle_names, angles_per_sweep, find_angles
from chansounder.storage._text._decoding import read_any_text
from chansounder.storage._text._headers import FREQUENCY

_PARTS = {
    **dict.fromkeys(("RI", "REIM", "REALIMAG"), ("real", "imag")),
    **dict.fromkeys(("MA", "MAGANGLE", "MAG", "LINMAG"), ("linear", "deg")),
    **dict.fromkeys(("DB", "DBANGLE", "LOGMAG"), ("db", "deg")),
}
_MAY_LACK_PHASE = ("MAG", "LINMAG", "DB", "LOGMAG")
Rows = Iterator[tuple[int, list[str]]]


@dataclass
class _Package:
    sizes: dict[str, int] = field(default_factory=dict)
    formats: list[tuple[str, str]] = field(default_factory=list)
    printed: dict[int, list[str]] = field(default_factory=dict)
    axes: list[FloatArray] = field(default_factory=list)
    blocks: list[FloatArray] = field(default_factory=list)


def read_citi(path: Path, options: ImportOptions) -> Recording:
    packages = _packages(path)
    traces: dict[str, tuple[_Package, int]] = {}
    for package in packages:
        for index, (name, _) in enumerate(package.formats):
            again = sum(other.partition(" ")[0] == name for other in traces)
            traces[f"{name} ({again + 1})" if again else name] = package, index
    if not traces:
        raise InputError(f"{path} has no DATA line. Save it again.")
    name, notes = choose_trace(traces, options.parameter, path)
    package, index = traces[name]
    values, magnitude_only = _values(package, index, path)
    names = list(package.sizes)
    if (swept := FREQUENCY.find(names)) is None:
        raise InputError(f"{path} has no `VAR FREQ` line. Save a frequency sweep.")
    if values.size != math.prod(package.sizes.values()):
        raise InputError(f"{path} has a VAR line below its data. Correct it.")
    axes = dict(zip(names, package.axes, strict=False))
    values = np.moveaxis(values.reshape(list(package.sizes.values())), swept, -1)
    return Recording(
        source=path,
        frequency_hz=axes.get(names[swept]),
        values=values.reshape(-1, values.shape[-1]),
        magnitude_only=magnitude_only,
        angles=angles_per_sweep(find_angles(axes), values.shape[:-1], f"{path} holds {name}"),
        notes=tuple(notes),
        format="CITI",
        held=(*names, *traces),
        used={names[swept]: "frequency", **angle_names(axes), name: "response"},
        printed_frequencies=package.printed.get(swept, ()),
    )


def _values(package: _Package, index: int, path: Path) -> tuple[ComplexArray, bool]:
    """A trace's values, and whether they lack phase."""
    name, format = package.formats[index]
    if format not in _PARTS:
        raise InputError(
            f"{path}: {name} is in the format {format[:20]}, which is not read. Save it as RI."
        )
    widths = (1, 2) if format in _MAY_LACK_PHASE else (2,)
    if len(package.blocks) != len(package.formats) or package.blocks[index].shape[1] not in widths:
        raise InputError(f"{path} lacks some values. If it is cut off, copy it again.")
    columns = dict(zip(_PARTS[format], package.blocks[index].T, strict=False))
    if "linear" in columns and np.any(columns["linear"] < 0):
        raise InputError(
            f"{path}: {name} has negative magnitudes. If they are dB, write DB for {format}."
        )
    return assemble({part: part for part in columns}, columns.__getitem__, path)[:2]


def _packages(path: Path) -> list[_Package]:
    lines = (line.strip(' \t",;') for line in read_any_text(path)[0].upper().split("\n"))
    rows = ((n, line.split()) for n, line in enumerate(lines, 1) if line.strip()[:1] not in "#!")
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
        package.formats.append((rest[0] + "".join(rest[1:-1]), rest[1:][-1]))
    elif keyword == "VAR_LIST_BEGIN":
        cells = package.printed[len(package.axes)] = []
        block = _block(rows, place, cells)
        package.axes.append(_counted(block, sizes[len(package.axes)], place)[:, 0])
    elif keyword == "SEG_LIST_BEGIN":
        segments = _block(rows, place)
        if np.abs(segments[:, 2]).sum() != sizes[len(package.axes)]:
            raise ValueError(keyword)
        package.axes.append(np.hstack([np.linspace(a, b, int(n)) for a, b, n in segments]))
    elif keyword == "BEGIN":
        package.blocks.append(_counted(_block(rows, place), math.prod(sizes), place))


def _block(rows: Rows, place: str, first_cells: list[str] | None = None) -> FloatArray:
    block: list[list[float]] = []
    for number, cells in rows:
        if cells[0].endswith("END"):
            return np.array(block, ndmin=2)
        cells = [cell for cell in re.sub('[,;"]', " ", " ".join(cells)).split() if cell != "SEG"]
        if first_cells is not None:
            first_cells += cells[:1]
        try:
            block.append(list(map(float, cells)))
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
