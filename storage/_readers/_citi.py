"""CITI files as named arrays.

scikit-rf's reader needs a full matrix and a listed axis, which many files lack.
"""

import math
import re

import numpy as np

from chansounder.storage._notes import reading
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import MOST_VALUES, Recording
from chansounder.storage._readers._traces import choose_trace
from chansounder.storage._text._decoding import read_text
from chansounder.storage._text._headers import FREQUENCY

_CITI_PARTS = {
    **dict.fromkeys(("RI", "REIM", "REALIMAG"), ("real", "imag")),
    **dict.fromkeys(("MA", "MAGANGLE", "MAG", "LINMAG"), ("linear", "deg")),
    **dict.fromkeys(("DB", "DBANGLE", "LOGMAG"), ("db", "deg")),
}
_CITI_DATA = re.compile(r"^DATA\s+(.*\S)[ \t]+(\w+)$", re.MULTILINE)
_CITI_BLOCK = re.compile(r"^(|VAR_LIST_|SEG_LIST_)BEGIN\b(.*?)^\1END\b", re.MULTILINE | re.DOTALL)


def load_citi(recording: Recording, options: ImportOptions) -> list[Recording]:
    """One trace, with the frequencies along its last axis."""
    text = re.sub(r'(?m)^[ \t"]*([#!].*)?|[ \t",;]+$', "", read_text(recording.source).upper())
    traces: dict[str, tuple[str, int, str]] = {}
    for package in text.split("CITIFILE"):
        for index, (name, format) in enumerate(_CITI_DATA.findall(package)):
            again = sum(other.partition(" (")[0] == name for other in traces)
            traces[f"{name} ({again + 1})" if again else name] = package, index, format
    if not traces:
        raise recording.error("has no DATA line. Save it again.")
    package, index, format = traces[name := choose_trace(traces, options.parameter, recording)]
    if format not in _CITI_PARTS:
        raise recording.error(f": {name} is in the format {format}, which is not read. Save RI.")
    sizes = {
        key: int(n) for key, n in re.findall(r"(?m)^VAR\s+(\S+)\s+\S+\s+(\d{1,18})\b", package)
    }
    if (swept := FREQUENCY.find(list(sizes))) is None:
        raise recording.error("has no `VAR FREQ` line. Save a frequency sweep.")
    if not 0 < math.prod(sizes.values()) <= MOST_VALUES:
        raise recording.error(f": the limit is 1 to {MOST_VALUES:,} values. Split the file.")
    with reading(recording.source, "CITI file"):
        blocks = _CITI_BLOCK.findall(package)
        data, lists = [text for kind, text in blocks if not kind], [b for b in blocks if b[0]]
        if len(data) != len(_CITI_DATA.findall(package)):
            raise ValueError("a DATA line lacks its block from BEGIN to END")
        parts = _citi_cells(data[index]).astype(float).T
        widths = (1, 2) if format in ("MAG", "LINMAG", "DB", "LOGMAG") else (2,)
        if len(parts) not in widths or parts.shape[1] != math.prod(sizes.values()):
            raise ValueError(f"{name} lacks some values")
        for key, (kind, block) in zip(sizes, lists, strict=False):
            cells = _citi_axis(kind, block, sizes[key])
            is_swept = FREQUENCY.match(key)
            recording.variables["FREQ (Hz)" if is_swept else key] = cells.astype(float)
            recording.printed_axis = cells.astype(str) if is_swept else recording.printed_axis
    for part, values in zip(_CITI_PARTS[format], parts, strict=False):
        recording.variables[f"{name} {part}"] = np.moveaxis(
            values.reshape(*sizes.values()), swept, -1
        )
    recording.format = "CITI"
    recording.held = [*recording.variables, *(other for other in traces if other != name)]
    return [recording]


def _citi_cells(block: str) -> np.ndarray:
    return np.array([line.split() for line in re.sub('[,;"]|SEG', " ", block).split("\n") if line])


def _citi_axis(kind: str, block: str, size: int) -> np.ndarray:
    cells = _citi_cells(block)
    segments = cells.astype(float) if kind == "SEG_LIST_" else None
    if (len(cells) if segments is None else np.abs(segments[:, 2]).sum()) != size:
        raise ValueError(f"a list does not have its {size} values")
    if segments is None:
        return cells[:, 0]
    return np.hstack([np.linspace(start, stop, int(count)) for start, stop, count in segments])
