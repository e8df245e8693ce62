"""The names that a user gives to columns or fields, with --columns."""

import re
from collections.abc import Iterable, Sequence
from itertools import cycle, islice
from pathlib import Path

from chansounder import InputError
from chansounder._internal import listed
from chansounder.storage._text._headers import KNOWN_UNITS, words

Columns = Sequence[str] | None
"""A name for every column in order; items such as `delay_ns=tau` and `distance_m=4`; or both."""


def in_order(columns: Columns) -> list[str]:
    return [item for item in columns or () if "=" not in item]


def pairs(columns: Columns) -> list[tuple[str, str]]:
    """Each new name, with the file's name or number for it."""
    items = (item.strip() for item in columns or () if "=" in item)
    split = [re.split(r"\s*=\s*", item, maxsplit=1) for item in items]
    if not all(map(all, split)):
        raise InputError("An item of --columns lacks a name. Write NEW=OLD, as in delay_ns=tau.")
    return [(old, new) if new.isdecimal() else (new, old) for new, old in split]


def renamed(headers: Sequence[str], columns: Columns, path: Path) -> tuple[str, ...]:
    if names := in_order(columns):
        headers = _for_each_column(len(headers), names, path)
    chosen = {}
    for new, old in pairs(columns):
        if _index(headers, old) is None and _index(headers, new) is not None:
            new, old = old, new
        if (index := _index(headers, old)) is None:
            raise InputError(
                f"{path} has no column {old!r}. In --columns, use a number from 1 to "
                f"{len(headers)}, or one of {listed(headers, 12)}."
            )
        chosen[index] = new
    return tuple(chosen.get(i) or giving_way(old, chosen.values()) for i, old in enumerate(headers))


def giving_way(name: str, given: Iterable[str]) -> str:
    """A name that cannot be taken for a quantity which the user has put elsewhere."""
    stem, *others = (set(words(text)) - KNOWN_UNITS for text in (name, *given))
    return f"{name} (replaced)" if stem and stem in others else name


def _index(headers: Sequence[str], name: str) -> int | None:
    for same in (str, words):
        if same(name) in (spelt := list(map(same, headers))):
            return spelt.index(same(name))
    return int(name) - 1 if name.isdecimal() and 0 < int(name[:9]) <= len(headers) else None


def _for_each_column(width: int, names: list[str], path: Path) -> tuple[str, ...]:
    if names[-1:] == ["..."] and len(names) > 2 and (width - 1) % (len(names) - 2) == 0:
        names = [names[0], *islice(cycle(names[1:-1]), width - 1)]
    if len(names) != width or "..." in names:
        raise InputError(
            f"{path} has {width} columns. Give --columns as many names, or number those that "
            "matter, as in NAME=1,NAME=3."
        )
    return tuple(name.strip("-_") or f"column {i + 1}" for i, name in enumerate(names))
