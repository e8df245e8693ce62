"""MDIF: blocks of network data, each under the values of its variables."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from chansounder import InputError
from chansounder.storage._readers._touchstone import option_line
from chansounder.storage._readers._traces import s_parameter
from chansounder.storage._text._cells import decimal_marks
from chansounder.storage._text._decoding import read_any_text
from chansounder.storage._text._headers import ANGLE_COLUMNS, FREQUENCY, axis_of
from chansounder.storage._text._table import TextTable

_PARTS = {"ri": ("real", "imag"), "ma": ("linear", "deg"), "db": ("db", "deg")}
_TYPED = re.compile(r"(.*?)(?:\((int|integer|real|string|complex|[0-3])\))?", re.IGNORECASE)
_HALF = re.compile(r"n(\d+_\d+|\d\d)([xy])", re.IGNORECASE)
_VARIABLE = re.compile(r"VAR\s+([^=]+?)\s*=\s*(.*)", re.IGNORECASE)
_TWO_PORT = ["F", "S11", "S21", "S12", "S22"]


@dataclass
class _Block:
    name: str
    line: int
    variables: dict[str, str]
    options: str = ""
    names: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def read_mdif(path: Path) -> TextTable:
    """One long table. Angles tell sweeps apart, and other variables that change, positions."""
    blocks = [(block, _headers(block, path)) for block in _blocks(path)]
    headers = next((own for _, own in blocks if any(map(s_parameter, own))), None)
    if headers is None:
        raise InputError(f"{path} is MDIF without S-parameters, which is not read. Save those.")
    taken = [block for block, own in blocks if own == headers]
    names = list(dict.fromkeys(name for block in taken for name in block.variables))
    angles = [name for name in names if axis_of(name) in ANGLE_COLUMNS]
    places = [n for n in names if n not in angles and len({b.variables.get(n) for b in taken}) > 1]
    parts = []
    for number, block in enumerate(taken):
        if not block.cells or len(block.cells) % len(headers):
            raise InputError(
                f"{path}, line {block.line}: this block does not have {len(headers)} numbers for "
                "each frequency. Correct it."
            )
        own = [re.sub(r"(?i)\s*deg\w*$", "", block.variables.get(name, "")) for name in angles]
        own += [" ".join(f"{n}={block.variables.get(n, '')}" for n in places)] * bool(places)
        own += [str(number)] * (len(taken) > 1)
        rows = np.array(block.cells, StringDType()).reshape(-1, len(headers))
        parts.append(np.hstack([rows, np.tile(np.array(own, StringDType()), (len(rows), 1))]))
    table = TextTable(
        path,
        (*headers, *angles, *["position"] * bool(places), *["sweep"] * (len(taken) > 1)),
        np.vstack(parts),
        np.hstack([block.lines[:: len(headers)] for block in taken]),
        decimal_marks=frozenset(decimal_marks(taken[0].cells[:1000]) or "."),
    )
    others = [f"{b.name}, from line {b.line}" for b, own in blocks if own != headers]
    constant = [f"VAR {name}" for name in names if name not in (*angles, *places)]
    return replace(table, left_out=(*constant, *others))


def _blocks(path: Path) -> Iterator[_Block]:
    variables: dict[str, str] = {}
    block, number, in_names = None, 0, False
    for number, whole in enumerate(read_any_text(path)[0].rstrip().split("\n"), 1):
        keyword, *rest = (line := whole.partition("!")[0].strip()).split() or ["REM"]
        if match := _VARIABLE.fullmatch(line):
            name = _TYPED.fullmatch(match[1].replace(" (", "("))[1]  # type: ignore[index]
            (block.variables if block else variables)[name] = match[2].strip('"')
        elif keyword.upper() == "BEGIN" and block is None:
            block = _Block(" ".join(rest), number, dict(variables))
        elif block is None or keyword.upper() == "REM":
            continue
        elif keyword.upper() == "END":
            yield block
            block = None
        elif line.startswith("#"):
            block.options = line
        elif line.startswith("%") or (in_names and line[0].isalpha()):
            block.names += line.strip("%\\").split()
            in_names = True
        else:
            cells, in_names = (line.replace(",", " ") if "." in line else line).split(), False
            block.cells += cells
            block.lines += [number] * len(cells)
    if block is not None:
        raise InputError(
            f"{path}, line {number}: the data stops without END, so the file is cut off. "
            "Copy it again."
        )


def _headers(block: _Block, path: Path) -> list[str]:
    """A name for each number of a row. The default is hertz, and real and imaginary parts."""
    if block.name.upper() != "ACDATA" and not any(map(s_parameter, map(_halves_as_s, block.names))):
        return []
    # The older form is `# AC ( GHz S MA R 50 FC 1 0 )`; FC describes a frequency conversion.
    options = re.sub(r"(?i)\bAC\b|[()]|\bFC\b.*", " ", block.options or "# Hz S RI")
    unit, kind, form = option_line(options, f"{path}, block from line {block.line}").split()[:3]
    if kind != "s":
        return []
    headers = []
    for written in block.names or _TWO_PORT:
        name, declared = _TYPED.fullmatch(written).groups()  # type: ignore[union-attr]
        if half := _HALF.fullmatch(name):
            headers.append(f"{_halves_as_s(name)} {_PARTS[form][half[2].lower() == 'y']}")
        elif FREQUENCY.match(name):
            headers.append(name if FREQUENCY.unit(name) else f"{name} ({unit})")
        elif (declared or "").lower() in ("complex", "3") or (not declared and _is_bare(name)):
            headers += (f"{name} {part}" for part in _PARTS[form])
        else:
            headers.append(name)
    return headers


def _halves_as_s(name: str) -> str:
    return _HALF.sub(r"S\1", name)


def _is_bare(name: str) -> bool:
    return bool(re.fullmatch(r"(?i)s[\d_,\[\]()]+", name))
