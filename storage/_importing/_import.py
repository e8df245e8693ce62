"""Importing whatever the user brings: measurements, a path list or an antenna pattern."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from chansounder import Antenna, Diagnostic, InputError, PathTable
from chansounder._internal import quoted
from chansounder.storage._disk._durable import new_folder
from chansounder.storage._disk._inside import read_hdf5
from chansounder.storage._disk._names import scan_file_name
from chansounder.storage._importing import _understood
from chansounder.storage._importing._folder import natural_order, read_entry
from chansounder.storage._importing._kinds import kind_of
from chansounder.storage._importing._scan_variables import is_named_by_export, stored_text
from chansounder.storage._importing._to_scan import to_scan
from chansounder.storage._importing._understood import ImportReport
from chansounder.storage._paths._path_file import read_path_file, write_paths
from chansounder.storage._patterns._pattern_file import read_pattern_file, write_pattern
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._readers._recording import Recording
from chansounder.storage._sessions import _session
from chansounder.storage._sessions._archive import unpacked
from chansounder.storage._sessions._scan import Scan
from chansounder.storage._sessions._scan_file import read_scan
from chansounder.storage._sessions._session import Session
from chansounder.storage._text._decoding import plain

# More single sweeps than a person would name as positions.
_MANY_FILES = 8
_NO_SCANS = {
    "paths": "a path list. Import it on its own, or give it to `cluster`",
    "pattern": "an antenna pattern. Import it on its own, or give it with --antenna",
    "path loss": "a path-loss table. Fit it with chansounder pathloss {} --frequency-ghz F",
}


def import_files(
    sources: str | Path | Iterable[str | Path],
    output: str | Path | None = None,
    options: ImportOptions | None = None,
    *,
    kind: str | None = None,
    dry_run: bool = False,
    on_read: Callable[[Scan | PathTable | Antenna], object] = lambda item: None,
) -> ImportReport:
    """Make a session of measurements, or a CSV file of a path list or a pattern, as `import` does.

    Args:
        sources: Files or folders; names may hold `*`.
        output: The new session folder or CSV file. Without one, nothing is written.
        options: What the files do not say.
        kind: `scan`, `paths` or `pattern`, where the files do not make that plain.
        dry_run: Write nothing.
        on_read: Is given each scan, path table or antenna that is read.

    Returns:
        What was understood, assumed and written.
    """
    files, options = _in_order(_paths(sources)), options or ImportOptions()
    to_table = str(output).lower().endswith(".csv")
    kind = (kind or ("scan" if files[1:] else kind_of(files[0], options, to_table))).lower()
    if kind not in ("scan", *_NO_SCANS) or (kind != "scan" and files[1:]):
        raise InputError("Give --as scan; or, for one file at a time, --as paths or --as pattern.")
    target = None if output is None or dry_run else Path(output)
    if kind in ("scan", "path loss"):
        made = import_session(files, target, options).scans if target else _read_all(files, options)
        report = _understood.report_scans(made, on_read)
        if len(files) > _MANY_FILES and all(file.suffix.lower() == ".s2p" for file in files):
            text = "Note: each file became a position. For one scan, name their folder."
            note = Diagnostic("names-assumed", text, "warning")
            report = replace(report, notes=(*report.notes, note))
        return replace(report, output=target)
    if target:
        _session.require_unused(target)
        target = target if to_table else target / f"{kind}.csv"
    if options.frequency_hz and not options.pattern_hz:
        options = replace(options, pattern_hz=sum(options.frequency_hz) / 2)
    read: Any = read_path_file if kind == "paths" else read_pattern_file
    item, account = read(files[0], options)
    on_read(item)
    if target:
        (write_paths if kind == "paths" else write_pattern)(target, item)
    return replace(_understood.report_table(kind, item, account), output=target)


def _paths(sources: str | Path | Iterable[str | Path]) -> list[Path]:
    if not (paths := list(map(Path, [sources] if isinstance(sources, str | Path) else sources))):
        raise InputError("There is nothing to import. Name a file or a folder.")
    return paths


def _in_order(sources: list[Path]) -> list[Path]:
    """Windows shells leave `*` to the program, and others sort p10 before p2."""
    expanded = []
    for source in sources:
        matches = [] if source.exists() or not source.name else source.parent.glob(source.name)
        expanded += sorted(matches, key=lambda path: natural_order(path.name)) or [source]
    if list(map(str, expanded)) == sorted(map(str, expanded)):
        expanded.sort(key=lambda path: natural_order(str(path)))
    return expanded


def import_scans(source: str | Path, options: ImportOptions | None = None) -> list[Scan]:
    """Read a file or folder into memory.

    Args:
        source: A file, folder or zip file in any format that is read.
        options: What the files do not say.

    Returns:
        A scan for each position and band. Its `metadata["read"]` says what was taken as what, and
        `metadata["notes"]` what was assumed or left out.
    """
    return list(_read(Path(source), options or ImportOptions()))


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
    with new_folder(Path(output)) as folder:
        _session.write_session(folder, _read_all(_paths(sources), options or ImportOptions()))
    return _session.open_session(output)


def _read_all(paths: list[Path], options: ImportOptions) -> Iterator[Scan]:
    stems = [path.resolve().stem.casefold() for path in paths]
    taken: dict[str, Path] = {}
    for path, stem in zip(paths, stems, strict=True):
        for scan in _read(path, options):
            name = scan.position.name
            if stems.count(stem) > 1:  # Such as p01/scan.mat and p02/scan.mat.
                name = f"{path.resolve().parent.name}-{name}"
                scan = replace(scan, position=replace(scan.position, name=name))
            if (key := scan_file_name(name, scan.band).casefold()) in taken:
                raise InputError(f"{taken[key]} and {path} both give position {name}. Rename one.")
            taken[key] = path
            yield scan


def _read(source: Path, options: ImportOptions) -> Iterator[Scan]:
    if not source.exists():
        raise InputError(f"{source} does not exist. Check the name.")
    if _session.is_archive(source):
        with unpacked(source) as folder:
            yield from _read(folder, options)
    elif any((source / "scans").glob("*.h5")) or _is_scan_file(source):
        if options != ImportOptions():
            raise InputError(f"{source} is copied as it is. For options, export it as npz first.")
        yield from _readable_scans(source) if source.is_dir() else [read_scan(source)]
    else:
        try:
            recordings = read_entry(source, options)
        except InputError:
            if (kind := kind_of(source, options)) in _NO_SCANS:
                raise InputError(f"{source} is {_NO_SCANS[kind].format(quoted(source))}.") from None
            raise
        yield from (to_scan(own, _position_name(own, source), options) for own in recordings)


def _readable_scans(folder: Path) -> Iterator[Scan]:
    """A damaged scan costs only itself, and the others say that it is missing."""
    summaries, damaged = _session.survey_session(_session.open_session(folder))
    if damaged and not summaries:
        raise InputError(next(iter(damaged.values())))
    lost = [Diagnostic("scan-damaged", f"Left out: {why}", "warning") for why in damaged.values()]
    for scan in (read_scan(summary.path) for summary in summaries):
        notes = [*scan.metadata.get("notes", ()), *lost]
        yield replace(scan, metadata={**scan.metadata, "notes": notes}) if lost else scan


def _is_scan_file(path: Path) -> bool:
    with suppress(OSError, KeyError, RuntimeError), read_hdf5(path) as file:
        return "format_version" in file.attrs and "done" in file
    return False


def _position_name(recording: Recording, source: Path) -> str:
    """The source's name, unless that is the one which `export` made from the position's."""
    own, path = stored_text(recording, "position", None), recording.source
    stem = path.resolve().name if path.is_dir() else path.stem
    if own and is_named_by_export(recording, stem):
        return own
    parts = path.relative_to(source).parts
    name = "-".join([*parts, recording.name] if recording.name else [*parts[:-1], stem])
    return plain(name.encode(errors="replace").decode())
