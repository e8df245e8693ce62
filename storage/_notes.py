"""Telling the user what a reader assumed or left out."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from chansounder import ChansounderWarning, InputError

_MOST_NAMES = 60
_FLAG = re.compile(r"[ `]--[a-z]")
_IMPORT_FIRST = " (Give that to `import`, which converts this file.)"


def listed(
    names: Iterable[str], most: int = _MOST_NAMES, quote: Callable[[str], str] = repr
) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(quote(str(name)[:80]) for name in distinct[:most]) + more


def warn(path: Path, notes: Iterable[str]) -> None:
    """For the readers whose result has no place for notes."""
    for note in dict.fromkeys(notes):
        advice = _IMPORT_FIRST if _FLAG.search(note) else ""
        warnings.warn(f"{path}: {note}{advice}", ChansounderWarning, stacklevel=3)


@contextmanager
def import_options_elsewhere() -> Iterator[None]:
    """Where a file is read without options, advice to give one must say which command has it."""
    try:
        yield
    except InputError as error:
        if not _FLAG.search(str(error)):
            raise
        raise InputError(f"{error}{_IMPORT_FIRST}") from error


@dataclass
class Account:
    """What a file was read as, and what became of everything in it."""

    format: str
    held: list[str] = field(default_factory=list)
    used: dict[str, str] = field(default_factory=dict)
    """What each name was taken as."""
    assumed: list[str] = field(default_factory=list)

    @property
    def read(self) -> dict[str, str]:
        roles = dict.fromkeys(self.used.values())
        names = {role: [name for name in self.used if self.used[name] == role] for role in roles}
        return {"format": self.format, **{role: listed(own, 16) for role, own in names.items()}}

    @property
    def notes(self) -> list[str]:
        unused = listed(name for name in self.held if name not in self.used)
        return [*dict.fromkeys(self.assumed), *[f"Left out: {unused}."] * bool(unused)]
