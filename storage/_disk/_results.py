"""A file is replaced only if we wrote it, under that name, and nobody has changed it since.

What a file holds cannot show that: a user's own path table looks like ours. So each output leaves
a mark, an empty file named by a digest of the output's name, kind and content. The marks of a
session's results travel with them; all others are kept in the user's own folder.
"""

import hashlib
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from chansounder import Diagnostic, InputError
from chansounder.storage._disk._durable import TEMPORARY_SUFFIX, FileInUseError, new_file
from chansounder.storage._disk._inside import inside

RESULT_MARKS = ".written"
_SESSION_FILES = ("campaign.toml", "session.json", "session.log")


def user_folder() -> Path:
    """What this user has written and agreed to on this computer."""
    return Path(os.environ.get("CHANSOUNDER_HOME") or Path.home() / ".chansounder")


def require_replaceable(path: Path, kind: str) -> None:
    """Refuse what `new_result` would, so that a command can say so before its work."""
    # Scripts make an empty file to reserve a temporary name.
    free = not os.path.lexists(path) or (path.is_file() and not path.lstat().st_size)
    if not free and not os.path.lexists(_mark(path, *_user_marks(path, kind))):
        raise InputError(
            f"{path} is not an earlier {kind} as chansounder wrote it, so it is never overwritten. "
            "Choose another name, or delete it."
        )


@contextmanager
def new_result(path: Path, kind: str = "result", *, agreed: bool = False) -> Iterator[Path]:
    """Yield a temporary name that becomes `path`, in place of our earlier output of this kind.

    `agreed` says that the user has just chosen to replace whatever is there, as in a file dialog.
    A session's measurement is refused even then.
    """
    if not (agreed and path.is_file() and not _is_measurement(path)):
        require_replaceable(path, kind)
    with _marked_file(path, *_user_marks(path, kind)) as temporary:
        yield temporary


def store_result(
    folder: Path, name: str, write: Callable[[Path], object]
) -> tuple[Path, Diagnostic | None]:
    """Write `name` under a session's results; or beside it, if the user has changed or opened it.

    Returns where it went and, if that is beside it, why.
    """
    path = inside(folder.parent, Path(folder.name, name).parent) / Path(name).name
    marks = inside(folder, RESULT_MARKS)
    code, reason = "result-edited", "was changed since it was written"
    is_marked = os.path.lexists(_mark(path, marks, name))
    if is_marked or not os.path.lexists(path) or _is_listed(path, folder):
        try:
            with _marked_file(path, marks, name) as temporary:
                write(temporary)
            return path, None
        except FileInUseError:
            if not path.exists():
                raise
            code, reason = "result-in-use", "is open in another program"
    beside, _ = store_result(folder, Path(name).with_stem(f"{path.stem}.new").as_posix(), write)
    text = f"{name} {reason}, and stays as it is. The new one is {beside.name}, beside it."
    return beside, Diagnostic(code, text, "warning", file=name, new_file=beside.name)


@contextmanager
def _marked_file(path: Path, marks: Path, label: str) -> Iterator[Path]:
    """The new mark is made before the file and the old one removed after, in case of a kill."""
    old = _mark(path, marks, label)
    with new_file(path, overwrite=True) as temporary:
        yield temporary
        new = _mark(temporary, marks, label)
        # Without its mark, a file is merely not replaced later.
        with suppress(OSError):
            if path.suffix != TEMPORARY_SUFFIX:
                marks.mkdir(parents=True, exist_ok=True)
                new.touch(exist_ok=False)
    if old != new:
        with suppress(OSError):
            old.unlink()


def _user_marks(path: Path, kind: str) -> tuple[Path, str]:
    place = os.path.normcase(Path(os.path.realpath(path.parent), path.name))
    return user_folder() / "written", f"{kind} {place}"


def _mark(path: Path, marks: Path, label: str) -> Path:
    return marks / hashlib.sha256(os.fsencode(_digest(path) + label)).hexdigest()[:32]


def _digest(path: Path) -> str:
    """Of a link, or of what cannot be read, a value that matches no other."""
    with suppress(OSError):
        if not path.is_symlink() and path.is_file():
            return file_digest(path)
    return secrets.token_hex()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_listed(path: Path, folder: Path) -> bool:
    """Releases that left no marks listed their results' digests, as plain text, in the cache."""
    listing = inside(folder, "cache/session.npz")
    return listing.is_file() and _digest(path).encode() in listing.read_bytes()


def _is_measurement(path: Path) -> bool:
    in_session = path.name in _SESSION_FILES and (path.parent / "scans").is_dir()
    return in_session or path.suffix.lower() == ".h5"
