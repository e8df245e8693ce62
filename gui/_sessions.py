"""What is on the disk: what the user has opened, and how sessions stand. For worker threads."""

import os
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from chansounder import ChansounderError, InputError, StorageError
from chansounder._internal import counted
from chansounder.acquisition import run_status, session_info
from chansounder.acquisition._internal import read_state
from chansounder.storage import Session
from chansounder.storage._internal import session_around

# The state of each takes a look into all its scans.
_MOST_LISTED = 40


class Listed(NamedTuple):
    changed_s: float
    path: Path
    state: str
    offers: tuple[str, ...] = ()
    """What can be done with it, besides opening it."""


class Crash(NamedTuple):
    time_s: float
    session: Path
    simulated: bool

    @property
    def mark(self) -> str:
        """Tells it from a later crash of the same session."""
        return f"{self.session} {self.time_s}"


def identify(paths: Sequence[Path]) -> tuple[str, Sequence[Path]]:
    """A "campaign", a "session", its "archive", or several "sessions"; else "files" to import."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} is no longer there. Open it from where it is now.")
    path = paths[0].absolute()
    if len(paths) == 1:
        if path.suffix.lower() == ".toml":
            return "campaign", paths
        if (path / "scans").is_dir():
            return "session", paths
        if path.suffix == ".h5" and path.parent.name == "scans":
            return "session", [path.parents[1]]
        if path.is_dir() and (around := session_around(path)):
            return "session", [around]
        if sessions_in(path):
            return "sessions", [path]
        if path.suffix.lower() == ".zip":
            with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
                if any(PurePosixPath(name).match("scans/*.h5") for name in archive.namelist()):
                    return "archive", paths
    return "files", paths


def sessions_in(folder: Path) -> list[Path]:
    with suppress(OSError):
        return list(filter(_is_session, folder.absolute().iterdir()))
    return []


def _is_session(path: Path) -> bool:
    """Labs have folders of their own called `scans`."""
    return os.path.lexists(path / "session.json") or any(path.glob("scans/*.h5"))


def find_crashes(recent: Iterable[Path], folder: Path) -> list[Crash]:
    crashes = []
    for path in {*recent, *sessions_in(folder)}:
        with suppress(ChansounderError, OSError):
            if run_status(session := Session(path)) == "cut-off":
                time_s = (path / "session.log").stat().st_mtime
                crashes.append(Crash(time_s, path, read_state(session).simulated))
    return crashes


def list_newest(recent: Iterable[Path], folder: Path) -> list[Listed]:
    """These files and sessions, and the folder's sessions."""
    changed_s = {}
    for path in {*recent, *sessions_in(folder)}:
        parts = filter(Path.exists, (path / "scans", path / "session.log", path / "results"))
        with suppress(OSError):
            changed_s[path] = max(own.stat().st_mtime for own in (path, *parts))
    newest = sorted(changed_s, key=changed_s.__getitem__, reverse=True)[:_MOST_LISTED]
    return [Listed(changed_s[path], path, *_state(path, changed_s[path])) for path in newest]


@lru_cache(4 * _MOST_LISTED)
def _state(path: Path, changed_s: float) -> tuple[str, tuple[str, ...]]:
    """In words, and what it offers. The time keeps the cache true."""
    if path.is_file():
        return "Campaign" if path.suffix.lower() == ".toml" else "Archive", ()
    session, measured = Session(path), (path / "session.json").is_file()
    try:
        if run_status(session) != "ended":
            return "Being measured, or cut off", ("Resume", "Its campaign")
        facts = session_info(path)
        origin = "simulated" if measured and read_state(session).simulated else ""
    except (InputError, StorageError):
        return "Cannot be read", ()
    sweeps = f"{facts['sweeps_done']} of {facts['sweeps']} sweeps"
    if not facts["complete"]:
        state, more = f"Unfinished: {sweeps}", ["Resume"]
    elif facts["sweeps_done"] < facts["sweeps"]:
        state, more = f"Complete to its depth: {sweeps}", ["Take the rest"]
    else:
        state, more = f"Complete: {counted(len(facts['scans']), 'scan')}", []
    marks = (
        "damaged" if facts["damaged"] else "",
        origin if measured else "imported",
        "processed" if (path / "results" / "report.html").is_file() else "",
    )
    offers = ("Replay", "Its campaign", *more) if measured else ("Replay",)
    return ", ".join([state, *filter(None, marks)]), offers
