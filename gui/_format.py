"""Figures, keys and their places, in the user's words."""

import re
from collections.abc import Iterator
from itertools import pairwise

from chansounder._internal import Location, Table

# Longer endings come before those that they end in.
_UNITS = {
    "_dbm_hz": "dBm/Hz", "_deg_s2": "°/s²", "_deg_s": "°/s", "_m_s": "m/s",
    "_mm_s2": "mm/s²", "_mm_s": "mm/s",
    "_ghz": "GHz", "_mhz": "MHz",
    "_hz": "Hz", "_dbm": "dBm", "_dbi": "dBi", "_db": "dB", "_deg": "°", "_m": "m", "_s": "s",
    "_k": "K", "_mm": "mm", "_ms": "ms", "_ns": "ns", "_percent": "%", "_dbsm": "dBsm",
}  # fmt: skip
_WORDS = {
    "if": "IF", "snr": "SNR", "visa": "VISA", "xpr": "XPR", "rcs": "RCS", "hpbw": "beam width",
    "tx": "transmitter", "rx": "receiver", "slant": "polarisation", "driver": "model",
}  # fmt: skip
# `a_b`, `a.b` or `a[1].b`, unless it is quoted or part of a file's name; or a table's `[header]`.
_KEY = re.compile(r"""(?<![\w'"/\\.-])[a-z]+(?:(?:[._][\w-]+|\[\d+\])+(?![\w'"/\\]))|\[[a-z.]+\]""")


def figure(value: float | None, number_format: str, unit: str, scale: float = 1.0) -> str:
    """A dash stands for what is unknown."""
    if value is None or value != value:
        return "—"
    return f"{value * scale:z{number_format}}{'' if unit == '°' else ' '}{unit}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def title_and_unit(key: str) -> tuple[str, str]:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    if key.removesuffix(ending).endswith("_per"):
        ending = ""
    words = [_WORDS.get(word, word) for word in key.removesuffix(ending).split("_")]
    return sentence(" ".join(words)), _UNITS.get(ending, "")


def place_title(location: Location) -> str:
    """Such as "Band 2, Points". What is no key, a name or a misspelling, stays as it is."""
    words, keys = list[str](), set(_keys_of(Table))
    for outer, part in pairwise(("", *location)):
        if isinstance(part, int) or outer == "instruments":
            which = part + 1 if isinstance(part, int) else part
            words[-1] = f"{words[-1].removesuffix('s')} {which}"
        else:
            words.append(title_and_unit(part)[0] if part in keys else part)
    return ", ".join(words).replace("Scan, Far", "Far end")


def reword_keys(text: str) -> str:
    """Name the fields in place of a campaign file's keys. A table's columns keep their names."""
    keys = set(_keys_of(Table))

    def title(match: re.Match[str]) -> str:
        parts = re.findall(r"[\w-]+", match[0])
        place = tuple(int(part) - 1 if part.isdigit() else part for part in parts)
        return f"“{place_title(place)}”" if {parts[0], parts[-1]} <= keys else match[0]

    return text if "column" in text else _KEY.sub(title, text)


def _keys_of(schema: type[Table]) -> Iterator[str]:
    """And of all its descendants, to which each driver adds as it is loaded."""
    yield from schema.model_fields
    for child in schema.__subclasses__():
        yield from _keys_of(child)
