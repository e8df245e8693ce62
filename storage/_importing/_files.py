"""Importing whatever the user brings: measurements, a path list or an antenna pattern."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from chansounder import Antenna, InputError, PathTable
from chansounder.storage._importing._folder import natural_order
from chansounder.storage._importing._import import import_session, read_sources
from chansounder.storage._importing._kinds import kind_of
from chansounder.storage._importing._understood import (
    ImportReport,
    report_paths,
    report_pattern,
    report_scans,
)
from chansounder.storage._paths._path_file import read_path_file, write_paths
from chansounder.storage._patterns._pattern_file import read_pattern_file, write_pattern
from chansounder.storage._readers._import_options import ImportOptions
from chansounder.storage._sessions._scan import Scan
from chansounder.storage._sessions._session import require_unused

IMPORT_KINDS = ("scan", "paths", "pattern")
# More single sweeps than a person would name as positions.
_MANY_FILES = 8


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
    given = [sources] if isinstance(sources, str | Path) else sources
    files, options = _in_order([Path(source) for source in given]), options or ImportOptions()
    if not files:
        raise InputError("There is nothing to import. Name a file or a folder.")
    target = None if output is None else Path(output)
    kind, target = _kind(kind, files, target, options), None if dry_run else target
    if kind == "paths":
        target = _csv_name(target, "paths.csv")
        paths, account = read_path_file(files[0], options)
        on_read(paths)
        if target:
            write_paths(target, paths)
        return replace(report_paths(paths, account), output=target)
    if kind == "pattern":
        target = _csv_name(target, "pattern.csv")
        if options.frequency_hz and not options.pattern_hz:
            options = replace(options, pattern_hz=sum(options.frequency_hz) / 2)
        antenna, account = read_pattern_file(files[0], options)
        on_read(antenna)
        if target:
            write_pattern(target, antenna)
        return replace(report_pattern(antenna, account), output=target)
    scans = import_session(files, target, options).scans if target else read_sources(files, options)
    report = report_scans(_shown(scans, on_read))
    if len(files) > _MANY_FILES and all(file.suffix.lower() == ".s2p" for file in files):
        note = "Note: each file became a position. For one scan, name their folder."
        report = replace(report, notes=(*report.notes, note))
    return replace(report, output=target)


def _shown(scans: Iterable[Scan], on_read: Callable[[Scan], object]) -> Iterator[Scan]:
    for scan in scans:
        on_read(scan)
        yield scan


def _kind(
    given: str | None, sources: list[Path], output: Path | None, options: ImportOptions
) -> str:
    if given is None:
        to_table = output is not None and output.suffix.lower() == ".csv"
        return kind_of(sources[0], options, to_table) if len(sources) == 1 else "scan"
    if given.lower() not in IMPORT_KINDS:
        raise InputError(f"There is no kind {given!r}. Give --as scan, paths or pattern.")
    if given.lower() != "scan" and len(sources) > 1:
        raise InputError(f"--as {given} converts one file. Import each on its own.")
    return given.lower()


def _in_order(sources: list[Path]) -> list[Path]:
    """Windows shells leave `*` to the program, and others sort p10 before p2."""
    expanded = []
    for source in sources:
        matches = [] if source.exists() or not source.name else source.parent.glob(source.name)
        expanded += sorted(matches, key=lambda path: natural_order(path.name)) or [source]
    if len(expanded) > 1 and list(map(str, expanded)) == sorted(map(str, expanded)):
        expanded.sort(key=lambda path: natural_order(str(path)))
    return expanded


def _csv_name(output: Path | None, usual: str) -> Path | None:
    if output is None:
        return None
    require_unused(output)
    return output if output.suffix.lower() == ".csv" else output / usual
