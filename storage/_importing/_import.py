"""Making scans and sessions from other programs' files."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from chansounder import InputError
from chansounder.storage._disk._folders import new_folder, unpacked
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._importing._folder import read_folder
from chansounder.storage._importing._kinds import require_measurement
from chansounder.storage._importing._scan_variables import StoredVariables
from chansounder.storage._importing._to_scan import to_scan
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._readers._sweep import read_recordings
from chansounder.storage._sessions._scan import Scan
from chansounder.storage._sessions._scan_file import read_hdf5, read_scan
from chansounder.storage._sessions._session import Session, is_archive, open_session, write_session
from chansounder.storage._text._decoding import plain


def import_scans(source: str | Path, options: ImportOptions | None = None) -> list[Scan]:
    """Read a file or folder into memory.

    Args:
        source: A file, folder or zip file in any format that is read.
        options: What the files do not say.

    Returns:
        A scan for each position and band. Its `metadata["read"]` says what was taken as what, and
        `metadata["notes"]` what was assumed or left out.
    """
    return list(read_source(Path(source), options or ImportOptions()))


def import_session(
    sources: str | Path | Iterable[str | Path],
    output: str | Path,
    options: ImportOptions | None = None,
) -> Session:
    """Make a new session with one position per source, named after it. A failure leaves nothing.

    Args:
        sources: Files or folders.
        output: A new or empty folder.
        options: What the files do not say.

    Returns:
        The session.
    """
    paths = [Path(s) for s in ([sources] if isinstance(sources, str | Path) else sources)]
    if not paths:
        raise InputError("There is nothing to import. Name a file or a folder.")
    with new_folder(Path(output)) as folder:
        write_session(folder, read_sources(paths, options or ImportOptions()))
    return open_session(output)


def read_sources(paths: list[Path], options: ImportOptions) -> Iterator[Scan]:
    stems = [path.resolve().stem.casefold() for path in paths]
    taken: dict[str, Path] = {}
    for path, stem in zip(paths, stems, strict=True):
        for scan in read_source(path, options):
            if stems.count(stem) > 1:  # Such as p01/scan.mat and p02/scan.mat.
                name = f"{path.resolve().parent.name}-{scan.position.name}"
                scan = replace(scan, position=replace(scan.position, name=name))
            key = scan_file_name(scan.position.name, scan.band).casefold()
            if key in taken:
                raise InputError(
                    f"{taken[key]} and {path} both give position {scan.position.name!r}. "
                    "Rename one, or leave it out."
                )
            taken[key] = path
            yield scan


def read_source(source: Path, options: ImportOptions) -> Iterator[Scan]:
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the name.")
    if is_archive(source):
        with unpacked(source) as folder:
            yield from read_source(folder, options)
    elif any((source / "scans").glob("*.h5")):
        session = open_session(source)
        for reason in session.damaged.values():
            raise InputError(reason)
        yield from session.scans
    elif _is_scan_file(source):
        yield read_scan(source)
    elif source.is_dir():
        for recording in read_folder(source, options):
            yield to_scan(recording, _position_name(recording, source), options)
    else:
        try:
            recordings = read_recordings(source, options)
        except InputError:
            require_measurement(source, options)
            raise
        for recording in recordings:
            yield to_scan(recording, _position_name(recording, source), options)


def _is_scan_file(path: Path) -> bool:
    with suppress(OSError, KeyError, RuntimeError), read_hdf5(path) as file:
        return "format_version" in file.attrs and "done" in file
    return False


def _position_name(recording: Recording, source: Path) -> str:
    """The source's name, unless that is the one which `export` made from the position's."""
    stored = StoredVariables(recording.variables, recording.source)
    own, path = stored.text("position"), recording.source
    stem = path.resolve().name if path.is_dir() else path.stem
    if own and stored.names_file(stem):
        return own
    parts = path.relative_to(source).parts
    name = "-".join([*parts, recording.name] if recording.name else [*parts[:-1], stem])
    return plain(name.encode(errors="replace").decode())
