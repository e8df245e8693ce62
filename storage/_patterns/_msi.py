"""MSI (Planet) antenna files: a gain, and the attenuation along two cuts."""

import re
from pathlib import Path

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.storage._text._cells import to_number
from chansounder.storage._text._decoding import read_any_text

DIPOLE_GAIN_DBI = 2.15

Cut = tuple[FloatArray, FloatArray]
"""Angles in degrees, and the level at each in dB."""


def read_msi(path: Path) -> tuple[float, Cut, Cut]:
    """The gain in dBi, and the cuts against our azimuth and elevation."""
    gain_dbi, section = 0.0, ""
    cuts: dict[str, list[list[float]]] = {}
    declared: dict[str, tuple[float, str]] = {}
    for number, line in enumerate(read_any_text(path, limit_mb=20)[0].upper().split("\n"), 1):
        cells, place = line.replace(";", " ").split(), f"{path}, line {number}"
        if cells[:1] == ["GAIN"]:
            value = _numbers(re.sub("DB[ID]?|[()]", " ", line).split()[1:], 1, place)[0]
            gain_dbi = value + (0.0 if "DBI" in line else DIPOLE_GAIN_DBI)
        elif cells[:1] in (["HORIZONTAL"], ["VERTICAL"]):
            section = cells[0]
            cuts[section], declared[section] = [], (_numbers(cells[1:], 1, place)[0], place)
        elif cells and section and len(cuts[section]) < declared[section][0]:
            cuts[section].append(_numbers(cells, 2, place))
    for section in ("HORIZONTAL", "VERTICAL"):
        count, place = declared.get(section, (360, str(path)))
        if (found := len(cuts.get(section, ()))) != count or found < 2:
            raise InputError(
                f"{place}: the {section} cut has {found} of {count:g} rows. "
                "If the file is cut off, copy it again."
            )
    # MSI counts azimuth clockwise, and elevation downwards. Some makers write losses as negative.
    horizontal, vertical = (np.array(cuts[name]).T for name in ("HORIZONTAL", "VERTICAL"))
    return gain_dbi, (-horizontal[0], -abs(horizontal[1])), (-vertical[0], -abs(vertical[1]))


def _numbers(cells: list[str], count: int, place: str) -> list[float]:
    try:
        values = [to_number(cell, "," if "," in cell else ".") for cell in cells]
    except ValueError:
        values = []
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(f"{place}: {count} number(s) are expected here. Correct the line.")
    return values
