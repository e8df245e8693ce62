"""Exporting, which joins calibration, estimation and clustering to the writers in storage."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chansounder import ChansounderError, Diagnostic, InputError, PathTable
from chansounder.processing.analysis._failures import Failure, Value, attempt
from chansounder.processing.calibration import calibrate
from chansounder.storage import (
    ImportOptions,
    Scan,
    ScanSummary,
    Session,
    archive_session,
    export_paths,
    export_scans,
    import_scans,
    read_paths,
    read_scan,
)
from chansounder.storage._internal import (
    from_far_end,
    import_options_elsewhere,
    is_archive,
    kind_of,
    path_file_in,
    survey_session,
    unpacked,
    warn,
)


class ExportFormat(NamedTuple):
    content: str
    description: str
    suffixes: tuple[str, ...]
    """Of a single file, the usual one first. A name without one is a folder."""


# Of the formats that share a suffix, the first is taken unless another is named.
EXPORT_FORMATS = {
    "npz": ExportFormat("Sweeps", "NumPy", (".npz",)),
    "mat": ExportFormat("Sweeps", "MATLAB", (".mat",)),
    "csv": ExportFormat("Sweeps", "a long CSV table", (".csv",)),
    "touchstone": ExportFormat("Sweeps", "Touchstone, a file for each", (".s2p",)),
    "paths": ExportFormat("Paths", "a CSV table", (".csv",)),
    "cdl": ExportFormat("Paths", "a clustered delay line", (".csv",)),
    "qd": ExportFormat("Paths", "NIST Q-D", (".json", ".csv")),
    "ns3": ExportFormat("Paths", "a scenario folder for ns-3", ()),
    "sionna": ExportFormat("Paths", "arrays for Sionna", (".npz",)),
    "archive": ExportFormat("A whole session", "a compressed archive", (".zip",)),
}
"""What `export_data` writes, by name: its `content`, a `description`, and its files' `suffixes`."""


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """Which part of the source is written, and how."""

    position: str | None = None
    """Only this position, and not all."""
    band: str | None = None
    """Only this band, and not all."""
    raw: bool = False
    """Sweeps as measured, uncalibrated."""
    frequency_hz: float | None = None
    """The carrier, for ns3 and sionna. A session knows its own."""

    def includes(self, position: str, band: str) -> bool:
        """Whether a scan is among those chosen.

        Args:
            position: Its position's name.
            band: Its band's.

        Returns:
            True if it would be written.
        """
        return self.position in (None, position) and self.band in (None, band)


def export_data(
    source: str | Path,
    output: str | Path,
    format: str | None = None,
    options: ExportOptions | None = None,
) -> list[Diagnostic]:
    """Write sweeps, paths or a whole session, as `export` does. Nothing is overwritten.

    Args:
        source: A session, its archive, a scan file or a path table. Paths are those of the last
            processing; a session that has had none is estimated now.
        output: A new file or folder.
        format: As for `export --format`; by default the one that the suffix of `output` stands for.
        options: Which part is written, and how.

    Returns:
        What was left out or assumed. A scan that cannot be read costs only itself.
    """
    source, output, options = Path(source), Path(output), options or ExportOptions()
    format = _format_for(output, format)
    if format == "archive" and (options.position or options.band):
        raise InputError("An archive holds the whole session. Drop --position and --band.")
    with unpacked(source) if is_archive(source) else nullcontext(source) as source:
        if format == "archive":
            archive_session(source, output)
            return []
        summaries, notes = None, []
        if (source / "scans").is_dir():
            every, damaged = survey_session(Session(source))
            summaries = [
                s for s in every if s.sweeps_done and options.includes(s.position.name, s.band)
            ]
            notes += map(_left_out, damaged.values())
        if EXPORT_FORMATS[format].content == "Paths" or kind_of(source, ImportOptions()) == "paths":
            paths = _paths(source, summaries, options, notes)
            return [
                *notes,
                *_write_paths(paths, summaries or [], output, format, options.frequency_hz),
            ]
        export_scans(_scans(source, summaries, options, notes), output, format)
    if options.raw and format in ("csv", "touchstone"):
        text = "This format has no place for the calibration; npz and mat keep it."
        notes.append(Diagnostic("export-without-calibration", text, "warning"))
    return notes


def _left_out(reason: object) -> Diagnostic:
    return Diagnostic("scan-damaged", f"Left out: {reason}", "warning")


def _format_for(output: Path, given: str | None) -> str:
    fitting = [
        name for name, own in EXPORT_FORMATS.items() if output.suffix.lower() in own.suffixes
    ]
    names: dict[str, list[str]] = {}
    for name, known in EXPORT_FORMATS.items():
        names.setdefault(known.content, []).append(name)
    listed = " ".join(f"{content}: {', '.join(own)}." for content, own in names.items())
    if given is None and not fitting:
        raise InputError(f"The name {output} does not say the format. Give --format. {listed}")
    format = (given or fitting[0]).lower()
    if format not in EXPORT_FORMATS:
        raise InputError(f"There is no format {format!r}. {listed}")
    if fitting and format not in fitting:
        raise InputError(
            f"The format {format} makes no {output.suffix} file. Give `--format {fitting[0]}`, "
            "or another name."
        )
    return format


def _scans(
    source: Path,
    summaries: list[ScanSummary] | None,
    options: ExportOptions,
    notes: list[Diagnostic],
) -> Iterator[Scan]:
    def ready(scan: Scan | ScanSummary) -> Scan:
        scan = read_scan(scan.path) if isinstance(scan, ScanSummary) else scan
        scan, name = scan if options.raw else calibrate(scan), f"{scan.position.name}, {scan.band}"
        said = () if options.raw else scan.metadata.get("motion_notes", ())
        notes.extend(
            Diagnostic(getattr(own, "code", "motion-note"), f"{name}: {own}") for own in said
        )
        return scan

    if summaries is None:
        with import_options_elsewhere():
            found = import_scans(source)
        warn(source, (note for scan in found for note in scan.metadata.get("notes", ())))
        yield from (
            ready(scan) for scan in found if options.includes(scan.position.name, scan.band)
        )
    outcomes = (attempt(ready, summary) for summary in summaries or ())
    yield from _sound(outcomes, notes)


def _sound(outcomes: Iterator[Value | Failure], notes: list[Diagnostic]) -> Iterator[Value]:
    """Those that did not fail. If all did, the first reason is the error."""
    failed, count = [], 0
    for count, outcome in enumerate(outcomes, 1):  # noqa: B007
        if isinstance(outcome, Failure):
            failed.append(outcome.reason)
        else:
            yield outcome
    if failed and len(failed) == count:
        raise InputError(failed[0])
    notes += map(_left_out, failed)


def _paths(
    source: Path,
    summaries: list[ScanSummary] | None,
    options: ExportOptions,
    notes: list[Diagnostic],
) -> PathTable:
    if summaries is not None and path_file_in(source) == source:
        from chansounder.processing.pipeline import estimate_scans

        found = (own for _, own in estimate_scans(summaries))
        tables = (Failure(str(e)) if isinstance(e, ChansounderError) else e.paths for e in found)
        return PathTable.concatenate(_sound(tables, notes))
    paths = read_paths(source)
    names = zip(paths.position.tolist(), paths.band.tolist(), strict=True)
    return paths[[row for row, scan in enumerate(names) if options.includes(*scan)]]


def _write_paths(
    paths: PathTable, scans: list[ScanSummary], output: Path, format: str, carrier_hz: float | None
) -> Iterator[Diagnostic]:
    if format == "cdl" and paths.cluster is None and len(paths):
        from chansounder.processing.clustering import cluster_paths

        paths = cluster_paths(paths)
    if scans:
        carrier_hz = carrier_hz or float(scans[0].frequency_hz[[0, -1]].mean())
    if turned := format != "paths" and bool(scans) and scans[0].geometry.scanned_end == "tx":
        paths, text = (
            from_far_end(paths),
            "The transmitter was scanned, so the measured angles are departures.",
        )
        yield Diagnostic("export-departures", text)
    export_paths(paths, output, format, frequency_hz=carrier_hz)
    if format in ("qd", "ns3") and (turned or paths.departure_azimuth_rad is None):
        text = "Angles that were not measured are written as level, with azimuth 0."
        yield Diagnostic("export-angles-assumed", text)
    for text in dict.fromkeys(s.aperture.layout.ambiguity for s in scans if s.aperture.layout):
        yield from [Diagnostic("directions-folded", text, "warning")] if text else ()
    if format == "sionna" and carrier_hz is None:
        text = "Without --frequency-ghz, the coefficients lack the carrier's phase."
        yield Diagnostic("export-without-carrier", text, "warning")
