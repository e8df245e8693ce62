"""A compressed copy of a session, and zip files as folders."""

import io
import os
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import h5py

from chansounder import ChansounderWarning, InputError
from chansounder._internal import counted
from chansounder.storage._disk._durable import TEMPORARY_SUFFIX, new_file, new_folder
from chansounder.storage._disk._inside import inside, is_sole_file, read_hdf5
from chansounder.storage._disk._results import RESULT_MARKS
from chansounder.storage._sessions._scan_file import open_scan_file
from chansounder.storage._sessions._session import Session, is_archive, open_session

# Beyond any session, so that only a damaged or malicious archive is refused.
_LARGEST_ZIP_GB = 50
_MOST_ZIP_MEMBERS = 100_000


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


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A zip file's content in a temporary folder; if that is a single folder, the folder."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch, path.stem)
        folder.mkdir()
        try:
            with zipfile.ZipFile(path) as archive:
                sizes = [member.file_size for member in archive.infolist()]
                room = min(_LARGEST_ZIP_GB * 1e9, shutil.disk_usage(scratch).free / 2)
                if sum(sizes) > room or len(sizes) > _MOST_ZIP_MEMBERS:
                    raise InputError(f"{path} is too large to unpack here. Unpack it yourself.")
                archive.extractall(folder)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise InputError(f"{path} cannot be unpacked ({error}). Copy it again.") from error
        with suppress(ValueError):
            (only,) = (item for item in folder.iterdir() if item.name != "__MACOSX")
            folder = only if only.is_dir() and only.name != "scans" else folder
        yield folder


@contextmanager
def session_folder(path: Path) -> Iterator[Path]:
    """A session's own folder, or a temporary copy of it if it is an archive."""
    with unpacked(path) if is_archive(path) else nullcontext(path) as folder:
        if folder != path and not (folder / "scans").is_dir():
            raise InputError(f"{path} holds no session. To make one of its files, use `import`.")
        yield folder
