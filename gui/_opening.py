"""Telling what the user has opened or dropped. No Qt here: this runs on a worker thread."""

import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Literal

from chansounder import InputError


@dataclass(frozen=True)
class Opening:
    kind: Literal["campaign", "session", "archive", "files"]
    paths: Sequence[Path]


def identify(paths: Sequence[Path]) -> Opening:
    """What is none of our own is offered for import."""
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} is no longer there. Open it from where it is now.")
    path = paths[0].absolute()
    if len(paths) == 1:
        if path.suffix.lower() == ".toml":
            return Opening("campaign", paths)
        if (path / "scans").is_dir():
            return Opening("session", paths)
        if path.suffix == ".h5" and path.parent.name == "scans":
            return Opening("session", [path.parents[1]])
        if _holds_session(path):
            return Opening("archive", paths)
    return Opening("files", paths)


def _holds_session(path: Path) -> bool:
    if path.suffix.lower() == ".zip":
        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
            return any(PurePosixPath(name).match("scans/*.h5") for name in archive.namelist())
    return False
