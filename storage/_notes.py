"""Telling the user what a reader took as what, assumed, left out or could not read."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chansounder import ChansounderWarning, Diagnostic, InputError
from chansounder._internal import listed, quoted

_FLAG = re.compile(r"[ `]--[a-z]")
_IMPORT_FIRST = " (Give that to `import`, which converts this file.)"


@dataclass(eq=False)
class Account:
    """What a file was read as, and what became of everything in it."""

    format: str = ""
    held: list[str] = field(default_factory=list)
    """The name of every column, trace and variable."""
    used: dict[str, str] = field(default_factory=dict)
    """What each name was taken as. The others are left out."""
    assumed: list[Diagnostic] = field(default_factory=list)
    source: Path = Path()

    def take(self, role: str, *names: str) -> None:
        self.used = dict.fromkeys(names, role.replace("_", " ")) | self.used

    def taken_as(self, role: str) -> list[str]:
        return [name for name, own in self.used.items() if own == role]

    def release(self, role: str) -> None:
        self.used = {name: r for name, r in self.used.items() if r != role.replace("_", " ")}

    def note(self, code: str, text: str, **values: Any) -> None:
        self.assumed.append(Diagnostic(code, text, **values))

    def doubt(self, code: str, text: str, **values: Any) -> None:
        self.assumed.append(Diagnostic(code, text, "warning", **values))

    def withdraw(self, code: str) -> None:
        """Drop the notes on a guess that an option has since overruled."""
        self.assumed = [note for note in self.assumed if note.code != code]

    def error(self, problem: str) -> InputError:
        """Of a sentence that goes on from the file's name."""
        return InputError(f"{self.source}{'' if problem[0] == ':' else ' '}{problem}")

    def ask_unit(self, name: str, *meanings: str) -> InputError:
        """Where the values do not show their unit. Each meaning is a name that would say it."""
        choices = " or ".join(naming(f"{meaning}={name}") for meaning in meanings)
        return self.error(f": {name!r} has no unit. Give {choices}.")

    @property
    def read(self) -> dict[str, str]:
        names = {role: listed(self.taken_as(role), 16) for role in self.used.values()}
        return {"format": self.format, **names}

    @property
    def notes(self) -> list[Diagnostic]:
        notes = list(dict.fromkeys(self.assumed))
        if unused := [name for name in dict.fromkeys(self.held) if name not in self.used]:
            notes.append(Diagnostic("left-out", f"Left out: {listed(unused)}.", names=unused[:60]))
        return notes


def naming(*items: str) -> str:
    """The option that gives these names, ready to be pasted."""
    return f"`--columns {quoted(','.join(items))}`"


def reworded(note: Diagnostic, text: str) -> Diagnostic:
    return Diagnostic(note.code, text, note.severity, **note.values)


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


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Around a library's reader, which a damaged file makes raise nearly anything."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = getattr(error, "strerror", None) or " ".join(str(error).split())[:100]
        raise InputError(
            f"{path} is not a readable {what} ({reason}). If it is cut off, copy or save it again."
        ) from error
