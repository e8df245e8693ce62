"""Results may be written over; measurements never are."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from chansounder import InputError
from chansounder.storage._disk._durable import FileInUseError, new_file
from chansounder.storage._text._decoding import read_start

_MEASUREMENT_SUFFIX = re.compile(
    r"\.(h5|hdf5|mat|npz|npy|s\d+p|ts|citi?|cti|mdi?f|wav|xlsx|msi)", re.IGNORECASE
)
_SWEEP_TEXT = re.compile(
    r"^BEGIN CH\d|^CITIFILE|^(?=.{0,200}freq).{0,200}(s\d\d|\breal|\bimag)",
    re.IGNORECASE | re.MULTILINE,
)


def new_result(path: Path) -> AbstractContextManager[Path]:
    """Yield a temporary name that replaces `path` in one step, unless that is a measurement."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Name a file to write.")
    if path.exists() and _is_measurement(path):
        raise InputError(
            f"{path} holds a measurement, and is never overwritten. Choose another name."
        )
    return new_file(path, overwrite=True)


def write_result(path: Path, write: Callable[[Path], object]) -> Path:
    """Replace a session's result, or write beside it while Excel or a viewer holds it.

    Returns where it went.
    """
    try:
        with new_file(path, overwrite=True) as temporary:
            write(temporary)
    except FileInUseError:
        if not path.exists():
            raise
        return write_result(path.with_stem(f"{path.stem}.new"), write)
    return path


def is_session_result(path: Path) -> bool:
    """Whether a file lies in a session's `results`; labs name their own folders so too."""
    parents = path.resolve().parents
    return any(p.name == "results" and (p.parent / "scans").is_dir() for p in parents)


def _is_measurement(path: Path) -> bool:
    if _MEASUREMENT_SUFFIX.fullmatch(path.suffix):
        return True
    if path.name in ("campaign.toml", "session.log") and (path.parent / "scans").is_dir():
        return True
    if path.suffix.lower() not in (".csv", ".txt", ".dat") or is_session_result(path):
        return False
    start = read_start(path, 4096)
    return "power_db" not in start and bool(_SWEEP_TEXT.search(start))
