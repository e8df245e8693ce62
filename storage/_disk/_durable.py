"""Writing files and folders so that a kill or a power cut leaves either the whole or nothing."""

import errno
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from chansounder import InputError, StorageError

T = TypeVar("T")
TEMPORARY_SUFFIX = ".partial"
LOCK_NAME = "session.lock"
_SIDE_FILES = (LOCK_NAME, ".DS_Store", "Thumbs.db", "desktop.ini")
_TRANSCRIPT_OR_SELF_TEST = re.compile(rb"\d{4}-[-\dT:.+]+ [^\n]+? open ['\"]|Self-test of ")
# A virus scanner or a sync client lets go of a file within this time; a person does not.
_PATIENCE_S = 2.0
_NO_SPACE = "Free some space, or choose another disk"
_NO_RIGHT = "Check the permissions, or choose another folder"
_REMEDIES = {
    errno.ENOSPC: _NO_SPACE,
    errno.EDQUOT: _NO_SPACE,
    errno.EFBIG: "This disk or account takes no file so large. Choose another disk",
    errno.EACCES: _NO_RIGHT,
    errno.EPERM: _NO_RIGHT,
    errno.EROFS: _NO_RIGHT,
    errno.ENOLCK: "This drive has no file locks. Choose a local disk",
    errno.ENAMETOOLONG: "Choose a shorter path",
}


class FileInUseError(StorageError):
    """Another program holds a file, as Windows and its shared drives let it."""


def sync_data(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # There fsync stops at the drive's cache. Some network drives refuse the full one.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    getattr(os, "fdatasync", os.fsync)(descriptor)


def sync_folder(folder: Path) -> None:
    """Make a rename durable. Windows cannot open a folder, and has no need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_failure(path, error) from error


@contextmanager
def new_file(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary name to write to; it becomes `path` only if the block succeeds."""
    if not overwrite:
        refuse_existing(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with _temporary(path.parent) as temporary:
            yield temporary
            with temporary.open("rb+") as file:
                sync_data(file.fileno())
            if not overwrite:
                refuse_existing(path)
            patiently(lambda: temporary.replace(path), path)
    sync_folder(path.parent)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary folder, whose content becomes that of `path` only if the block succeeds."""
    require_unused(path)
    home = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
    with writing(path), _temporary(home) as temporary:
        temporary.mkdir()
        yield temporary
        require_unused(path)
        items = temporary.iterdir()
        moves = {item: path / item.name for item in items} if path.exists() else {temporary: path}
        for target in moves.values():
            refuse_existing(target)
        path.parent.mkdir(parents=True, exist_ok=True)
        for item, target in moves.items():
            item.rename(target)
    sync_folder(path.parent)


@contextmanager
def _temporary(folder: Path) -> Iterator[Path]:
    """A new name. Whatever still has it at the end is deleted."""
    path = folder / f".{secrets.token_hex(6)}{TEMPORARY_SUFFIX}"
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            path.unlink()


def try_for_space(path: Path, size: int) -> None:
    """Raise OSError now if a file of this size will not fit. HDF5 copes badly with a full disk."""
    with path.open("xb") as file:
        file.truncate(size)
        try:
            # Windows has allocated the space already; elsewhere the file is still only a hole.
            if sys.platform == "linux":
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
    path.unlink()


def patiently(action: Callable[[], T], path: Path) -> T:
    """Do something to a file, riding out another program's brief hold on it."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return action()
        except OSError as error:
            if not is_in_use(path, error) or time.monotonic() >= deadline:
                raise
        time.sleep(0.05)


def is_in_use(path: Path, error: OSError) -> bool:
    """Windows reports a lock as a lack of permission, although the permissions are there."""
    if getattr(error, "winerror", None) in (32, 33) or error.errno in (errno.EBUSY, errno.EAGAIN):
        return True
    allowed = path.is_file() and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    return error.errno == errno.EACCES and allowed


def write_failure(path: Path, error: OSError) -> StorageError:
    if is_in_use(path, error):
        return FileInUseError(f"Cannot write {path}: another program holds it. Close it there.")
    reason = os.strerror(error.errno) if error.errno else str(error)
    remedy = _REMEDIES.get(error.errno or 0, "Check the folder, and that its drive is connected")
    return StorageError(f"Cannot write {path}: {reason}. {remedy}.")


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists already, and is never overwritten. Choose another name.")


def require_unused(folder: Path, besides: Collection[str] = ()) -> None:
    """Refuse anything but a new or empty folder. Side files and the names given do not count."""
    with writing(folder):
        held = folder.iterdir() if folder.is_dir() else ()
        used = folder.exists() != folder.is_dir() or not all(
            p.name in besides or _is_side_file(p) for p in held
        )
    if used:
        resumable = (folder / "campaign.toml").is_file() and (folder / "scans").is_dir()
        remedy = f", or continue it with `chansounder resume {folder}`" if resumable else ""
        raise InputError(
            f"{folder} exists already, and is never overwritten. Choose a new folder{remedy}."
        )


def _is_side_file(path: Path) -> bool:
    """What a kill left half-written, a transcript, a self-test, a lock, or a file manager's own."""
    is_log = path.suffix == ".log" and path.name != "session.log"
    if is_log or path.suffix == TEMPORARY_SUFFIX or path.name in _SIDE_FILES:
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _TRANSCRIPT_OR_SELF_TEST.match(file.read(300)) is not None
