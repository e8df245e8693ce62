"""Exporting, which joins calibration, estimation and clustering to the writers in storage."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chansounder import InputError, PathTable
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


def is_chosen(options: ExportOptions, position: str, band: str) -> bool:
    return options.position in (None, position) and options.band in (None, band)


def export_data(
    source: str | Path,
    output: str | Path,
    format: str | None = None,
    options: ExportOptions | None = None,
) -> list[str]:
    """Write sweeps, paths or a whole session, as `export` does. Nothing is overwritten.

    Args:
        source: A session, its archive, a scan file or a path table. Paths are those of the last
            processing; a session that has had none is estimated now.
        output: A new file or folder.
        format: As for `export --format`; by default the one that the suffix of `output` stands for.
        options: Which part is written, and how.

    Returns:
        Notes on what was left out or assumed.
    """
    source, output, options = Path(source), Path(output), options or ExportOptions()
    format = _format_for(output, format)
    if format == "archive" and (options.position or options.band):
        raise InputError("An archive holds the whole session. Drop --position and --band.")
    with unpacked(source) if is_archive(source) else nullcontext(source) as source:
        if format == "archive":
            archive_session(source, output)
            return []
        summaries, notes = _survey(source, options)
        if EXPORT_FORMATS[format].content == "Paths" or kind_of(source, ImportOptions()) == "paths":
            paths = _paths(source, summaries, options)
            return notes + _write_paths(paths, summaries, output, format, options.frequency_hz)
        scans = _scans(source, summaries, options)
        export_scans(scans if options.raw else _calibrated(scans, notes), output, format)
    if options.raw and format in ("csv", "touchstone"):
        notes.append("this format has no place for the calibration; npz and mat keep it.")
    return notes


def _calibrated(scans: Iterable[Scan], notes: list[str]) -> Iterator[Scan]:
    for scan in map(calibrate, scans):
        name = f"{scan.position.name}, {scan.band}"
        notes += [f"{name}: {note}" for note in scan.metadata.get("motion_notes", ())]
        yield scan


def _format_for(output: Path, given: str | None) -> str:
    suffix = output.suffix.lower()
    fitting = [name for name, known in EXPORT_FORMATS.items() if suffix in known.suffixes]
    if given is None and not fitting:
        raise InputError(f"The name {output} does not say the format. Give --format. {_listed()}")
    format = (given or fitting[0]).lower()
    if format not in EXPORT_FORMATS:
        raise InputError(f"There is no format {format!r}. {_listed()}")
    if fitting and format not in fitting:
        raise InputError(
            f"The format {format} makes no {output.suffix} file. Give `--format {fitting[0]}`, "
            "or another name."
        )
    return format


def _listed() -> str:
    names: dict[str, list[str]] = {}
    for name, known in EXPORT_FORMATS.items():
        names.setdefault(known.content, []).append(name)
    return " ".join(f"{content}: {', '.join(own)}." for content, own in names.items())


def _survey(source: Path, options: ExportOptions) -> tuple[list[ScanSummary] | None, list[str]]:
    """The chosen scans that have begun, or None if the source is not a session; and notes."""
    if not (source / "scans").is_dir():
        return None, []
    summaries, damaged = survey_session(Session(source))
    chosen = [s for s in summaries if s.sweeps_done and is_chosen(options, s.position.name, s.band)]
    return chosen, [f"Left out: {reason}" for reason in damaged.values()]


def _scans(
    source: Path, summaries: list[ScanSummary] | None, options: ExportOptions
) -> Iterable[Scan]:
    if summaries is not None:
        return (read_scan(summary.path) for summary in summaries)
    with import_options_elsewhere():
        found = import_scans(source)
    warn(source, (note for scan in found for note in scan.metadata.get("notes", ())))
    return (scan for scan in found if is_chosen(options, scan.position.name, scan.band))


def _paths(source: Path, summaries: list[ScanSummary] | None, options: ExportOptions) -> PathTable:
    if summaries is not None and path_file_in(source) == source:
        from chansounder.processing.estimation import estimate_paths

        scans = _scans(source, summaries, options)
        return PathTable.concatenate(estimate_paths(scan).paths for scan in scans)
    paths = read_paths(source)
    chosen = (
        rows for position, band, rows in paths.scan_rows() if is_chosen(options, position, band)
    )
    return paths[sorted(row for rows in chosen for row in rows.tolist())]


def _write_paths(
    paths: PathTable,
    summaries: list[ScanSummary] | None,
    output: Path,
    format: str,
    carrier_hz: float | None,
) -> list[str]:
    if format == "cdl" and paths.cluster is None and len(paths):
        from chansounder.processing.clustering import cluster_paths

        paths = cluster_paths(paths)
    notes = []
    if summaries and format != "paths":
        carrier_hz = carrier_hz or float(summaries[0].frequency_hz[[0, -1]].mean())
        if summaries[0].geometry.scanned_end == "tx":
            paths = from_far_end(paths)
            notes.append("The transmitter was scanned, so the measured angles are departures.")
    export_paths(paths, output, format, frequency_hz=carrier_hz)
    if format in ("qd", "ns3") and (notes or paths.departure_azimuth_rad is None):
        notes.append("Angles that were not measured are written as level, with azimuth 0.")
    layouts = (summary.aperture.layout for summary in summaries or ())
    notes += dict.fromkeys(layout.ambiguity for layout in layouts if layout and layout.ambiguity)
    if format == "sionna" and carrier_hz is None:
        notes.append("Without --frequency-ghz, the coefficients lack the carrier's phase.")
    return notes
