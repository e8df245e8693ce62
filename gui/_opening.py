"""Telling what the user has opened or dropped. This runs on a worker thread."""

import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath

from chansounder import InputError


def identify(paths: Sequence[Path]) -> tuple[str, Sequence[Path]]:
    """A "campaign", a "session" or its "archive"; or else "files", which are offered for import."""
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
        if path.suffix.lower() == ".zip":
            with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
                if any(PurePosixPath(name).match("scans/*.h5") for name in archive.namelist()):
                    return "archive", paths
    return "files", paths
