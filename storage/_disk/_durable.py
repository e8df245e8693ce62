"""Writing files so that a kill or a power cut leaves either the whole file or none."""

import errno
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from chansounder import InputError, StorageError

TEMPORARY_SUFFIX = ".partial"


def sync_data(descriptor: int) -> None:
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
def new_file(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary name to write to; it becomes `path` only if the block succeeds."""
    if not overwrite:
        _refuse_existing(path)
    temporary = path.with_name(f".{secrets.token_hex(6)}{TEMPORARY_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if not overwrite:
            _refuse_existing(path)
        temporary.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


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


def write_failure(path: Path, error: OSError) -> StorageError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return StorageError(f"Cannot write {path}: {reason}. Free some space, or check the folder.")


def _refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already, and is never overwritten. Choose another name.")
