"""A compressed copy of a session."""

import io
import os
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from chansounder import ChansounderWarning, InputError
from chansounder._internal import counted
from chansounder.storage._disk._durable import TEMPORARY_SUFFIX, new_file
from chansounder.storage._disk._folders import new_folder
from chansounder.storage._disk._inside import inside, is_sole_file, read_hdf5
from chansounder.storage._disk._results import RESULT_MARKS
from chansounder.storage._sessions._scan_file import open_scan_file
from chansounder.storage._sessions._session import Session, open_session


def archive_session(session: "str | Path | Session", output: str | Path) -> None:
    """Copy a session with its scans compressed. The copy cannot be resumed.

    Links, and HDF5 files that point at other files, are left out, each with a warning. If that
    costs a scan, the rest is written and `InputError` is raised.

    Args:
        session: The session, or its folder.
        output: A new folder, or a new file whose name ends in `.zip`.
    """
    session, output = open_session(session), Path(output)
    if output.resolve().is_relative_to(session.path.resolve()):
        raise InputError(f"{output} lies within the session. Put the archive somewhere else.")
    with _new_zip(output) if output.suffix.lower() == ".zip" else new_folder(output) as folder:
        lost = _copy(session, folder)
    # Someone may delete the session once its archive has been made without an error.
    if lost:
        raise InputError(f"{output} was written, but lacks {counted(len(lost), 'scan')}. {lost[0]}")


@contextmanager
def _new_zip(output: Path) -> Iterator[Path]:
    with (
        new_file(output) as temporary,
        tempfile.TemporaryDirectory(TEMPORARY_SUFFIX, ".", temporary.parent) as scratch,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive,
    ):
        yield Path(scratch)
        for path in sorted(Path(scratch).rglob("*")):
            archive.write(path, output.stem / path.relative_to(scratch))


def _copy(session: Session, folder: Path) -> list[str]:
    """Returns the reason for each scan that is left out."""
    scans, lost = {summary.path for summary in session.summaries}, []
    for parent, folders, files in os.walk(session.path):
        folders[:] = [name for name in folders if name == RESULT_MARKS or name[0] != "."]
        for path in (Path(parent, name) for name in (*folders, *files) if name[0] != "."):
            place = path.relative_to(session.path)
            try:
                if inside(session.path, place).is_file():
                    (folder / place).parent.mkdir(parents=True, exist_ok=True)
                    (_compress if path in scans else _copy_sole)(path, folder / place)
            except InputError as error:
                if place.match("scans/*.h5"):
                    lost.append(str(error))
                else:
                    warnings.warn(f"Left out: {error}", ChansounderWarning, stacklevel=3)
    (folder / "scans").mkdir(exist_ok=True)
    return lost


def _copy_sole(path: Path, target: Path) -> None:
    if not is_sole_file(path):
        raise InputError(f"{path} is a hard link, and may be a file from elsewhere. Copy it anew.")
    # HDF5 that points at other files is not passed on. Anything else, damaged or not, is.
    with suppress(OSError, RuntimeError, KeyError):
        read_hdf5(path).close()
    shutil.copy2(path, target)


def _compress(path: Path, target: Path) -> None:
    with open_scan_file(path) as original:
        # `done` comes first, in case the scan is being measured.
        rows = {n: original[n][()] for n in ("done", "s21", "feedback") if n in original}
        with h5py.File(image := io.BytesIO(), "w") as copy:
            copy.attrs.update(original.attrs)
            for name in original:
                if name in rows:
                    copy.create_dataset(name, data=rows[name], compression="gzip", shuffle=True)
                else:
                    original.copy(name, copy)
    target.write_bytes(image.getbuffer())
