"""A session may come from anyone, so no name or link in it may lead to a file outside it."""

import os
import stat
from pathlib import Path, PureWindowsPath

import h5py

from chansounder import InputError
from chansounder.storage._disk._durable import writing

_WINDOWS_JUNCTION = 0xA0000003  # Its reparse tag, which `stat` names only on Windows.


def inside(folder: Path, name: str | Path) -> Path:
    """`folder / name`, unless it leads out of the folder, through a link, or to a device or a pipe.

    The file need not exist. Even a link within the folder is refused: it could point a log at a
    scan.
    """
    # Judged by its spelling first: on Windows, a look at \\host\share already logs in there.
    spelt = PureWindowsPath(name)
    if spelt.anchor or ".." in spelt.parts or "\0" in str(name):
        raise InputError(
            f"{folder} names {str(name)!r}, which lies outside it and is not used. "
            "Copy that file into the folder, and name the copy."
        )
    path = folder
    for part in Path(name).parts:
        path /= part
        try:
            status = path.lstat()
        except OSError:
            break
        plain = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
        if not plain or getattr(status, "st_reparse_tag", 0) == _WINDOWS_JUNCTION:
            raise InputError(
                f"{path} is a link or a device, and those in a session are never followed. "
                "Delete it, or put a copy of the real thing in its place."
            )
    return folder / name


def session_around(folder: Path) -> Path | None:
    """The session that a folder is or lies in. Labs have folders of their own called `scans`."""
    for place in (folder := folder.resolve(), *folder.parents):
        described = any(os.path.lexists(place / name) for name in ("campaign.toml", "results"))
        if (place / "scans").is_dir() and (
            os.path.lexists(place / "session.json") or (described and any(place.glob("scans/*.h5")))
        ):
            return place
    return None


def named_file(folder: Path, name: str | Path) -> Path:
    """What a file in `folder` means by `name`. One in a session can name only the session's."""
    if (session := session_around(folder)) is None:
        return folder / name
    path = Path(os.path.normpath(folder.resolve() / name))
    # On Windows, what `C:x` means depends on the drive that the session lies on.
    within = path.is_relative_to(session) and (Path(name).root or not Path(name).drive)
    return inside(session, path.relative_to(session) if within else name)


def is_sole_file(path: Path) -> bool:
    """Whether it is a plain file that has no other name, and so cannot also lie somewhere else."""
    status = path.lstat()
    return stat.S_ISREG(status.st_mode) and status.st_nlink <= 1


def unlinked(path: Path) -> Path:
    """For a log or a lock, which is written in place: a link of that name is first moved aside."""
    with writing(path):
        if os.path.lexists(path) and not is_sole_file(path):
            path.replace(path.with_name(f"{path.name}.{path.lstat().st_ino}.link"))
    return path


def read_hdf5(path: Path) -> h5py.File:
    """Open a file for reading, unless any part of it would be fetched from another file."""
    try:
        # Without HDF5's lock, which network drives refuse, and which on Windows stops our writer.
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        # The user's own script has it open, and within one process the flags must agree.
        if "locking" not in str(error):
            raise
        file = h5py.File(path, "r")
    links: list[tuple[bytes, int]] = []
    try:
        file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
        for name, kind in links:
            if _leads_out(file, name, kind):
                raise InputError(
                    f"{path} takes {name.decode(errors='replace')!r} from another file, which is "
                    "never followed. Ask for a copy that holds its own data."
                )
    except BaseException:
        file.close()
        raise
    return file


def _leads_out(file: h5py.File, name: bytes, kind: int) -> bool:
    # A soft link can leave the file only by way of an external one.
    if kind != h5py.h5l.TYPE_HARD:
        return bool(kind != h5py.h5l.TYPE_SOFT)
    item = h5py.h5o.open(file.id, name)
    if not isinstance(item, h5py.h5d.DatasetID):
        return False
    storage = item.get_create_plist()
    return bool(storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL)
