"""A compressed copy of a session."""

import shutil
import tempfile
import zipfile
from pathlib import Path

import h5py

from chansounder import InputError
from chansounder.storage._disk._durable import TEMPORARY_SUFFIX, new_file
from chansounder.storage._disk._folders import new_folder
from chansounder.storage._sessions._scan_file import (
    ScanSummary,
    open_scan_file,
    read_scan,
    write_scan,
)
from chansounder.storage._sessions._session import Session, open_session


def archive_session(session: "str | Path | Session", output: str | Path) -> None:
    """Copy a session with its scans compressed. The copy cannot be resumed.

    Args:
        session: The session, or its folder.
        output: A new folder, or a new file whose name ends in `.zip`.
    """
    session, output = open_session(session), Path(output)
    if output.resolve().is_relative_to(session.path.resolve()):
        raise InputError(f"{output} lies within the session. Put the archive somewhere else.")
    if output.suffix.lower() != ".zip":
        with new_folder(output) as folder:
            _copy(session, folder)
        return
    with (
        new_file(output) as temporary,
        tempfile.TemporaryDirectory(TEMPORARY_SUFFIX, ".", temporary.parent) as scratch,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        _copy(session, Path(scratch))
        for path in sorted(Path(scratch).rglob("*")):
            archive.write(path, output.stem / path.relative_to(scratch))


def _copy(session: Session, folder: Path) -> None:
    scans = {summary.path: summary for summary in session.summaries}
    for path in sorted(session.path.rglob("*")):
        place = path.relative_to(session.path)
        if path.is_file() and not any(part.startswith(".") for part in place.parts):
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            if path in scans:
                _compress(scans[path], folder / place)
            else:
                shutil.copy2(path, folder / place)


def _compress(summary: ScanSummary, target: Path) -> None:
    write_scan(target, read_scan(summary.path), order=summary.order, compress=True)
    # A Scan does not carry the closing sweep, nor when and by what the file was made.
    with open_scan_file(summary.path) as original, h5py.File(target, "r+", locking=False) as copy:
        copy.attrs.update(original.attrs)
        for name, dataset in original["closing"].items():
            copy["closing"][name][...] = dataset[()]
        for name in set(original) - set(copy):
            original.copy(name, copy)
