"""The command `export`, which joins calibration and clustering to the writers in storage."""

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chansounder import InputError, PathTable
from chansounder.cli._console import err, out

if TYPE_CHECKING:
    from chansounder.storage import Scan, ScanSummary

_FORMATS = (
    "Sweeps: npz, mat, csv, touchstone. Paths: paths (CSV), qd, ns3, cdl, sionna. "
    "A whole session: archive."
)
# The formats that a suffix can stand for, the usual one first.
_SUFFIXES = {
    ".mat": ("mat",),
    ".npz": ("npz", "sionna"),
    ".s2p": ("touchstone",),
    ".csv": ("csv", "paths", "cdl", "qd"),
    ".json": ("qd",),
    ".zip": ("archive",),
}
_Choice = tuple[str | None, str | None]


def export(
    source: Annotated[
        Path, typer.Argument(help="A session or its archive, a scan file or a path table.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="A new file or folder.")],
    format: Annotated[
        str | None, typer.Option("--format", "-f", help=f"{_FORMATS} Unless the suffix says it.")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Sweeps as measured, uncalibrated.")] = False,
    position: Annotated[str | None, typer.Option(help="Only this position.")] = None,
    band: Annotated[str | None, typer.Option(help="Only this band.")] = None,
    frequency_ghz: Annotated[
        float | None, typer.Option(help="Carrier for ns3 and sionna; a session knows its own.")
    ] = None,
) -> None:
    """Write sweeps, paths or a whole session in a format that other programs read."""
    from chansounder.storage import ImportOptions, archive_session, export_scans
    from chansounder.storage._disk._folders import unpacked
    from chansounder.storage._importing._kinds import kind_of
    from chansounder.storage._sessions._session import is_archive
    from chansounder.storage._writers._channels import PATH_FORMATS
    from chansounder.storage._writers._scans import SCAN_FORMATS

    format = _format_for(output, format, (*SCAN_FORMATS, *PATH_FORMATS, "archive"))
    if format == "archive" and (position or band):
        raise InputError("An archive holds the whole session. Drop --position and --band.")
    with unpacked(source) if is_archive(source) else nullcontext(source) as source:
        if format == "archive":
            archive_session(source, output)
        elif format in PATH_FORMATS or kind_of(source, ImportOptions()) == "paths":
            carrier_hz = None if frequency_ghz is None else frequency_ghz * 1e9
            _export_paths(source, output, format, (position, band), carrier_hz)
        else:
            export_scans(_scans(source, (position, band), raw), output, format)
            if raw and format in ("csv", "touchstone"):
                err.print(
                    "Note: this format has no place for the calibration; npz and mat keep it."
                )
    out.print(f"Wrote {'the folder ' if output.is_dir() else ''}{output}.")


def _format_for(output: Path, given: str | None, known: tuple[str, ...]) -> str:
    fitting = _SUFFIXES.get(output.suffix.lower(), known)
    if given is None and fitting is known:
        raise InputError(f"The name {output} does not say the format. Give --format. {_FORMATS}")
    format = (given or fitting[0]).lower()
    if format not in known:
        raise InputError(f"There is no format {format!r}. {_FORMATS}")
    if format not in fitting:
        raise InputError(
            f"The format {format} makes no {output.suffix} file. Give `--format {fitting[0]}`, "
            "or another name."
        )
    return format


def _is_chosen(position: str, band: str, choice: _Choice) -> bool:
    return choice[0] in (None, position) and choice[1] in (None, band)


def _summaries(source: Path, choice: _Choice) -> "list[ScanSummary] | None":
    """The chosen scans that have begun, or None if the source is not a session."""
    from chansounder.storage import Session

    if not (source / "scans").is_dir():
        return None
    session = Session(source)
    for reason in session.damaged.values():
        err.print(f"Left out: {reason}")
    begun = (summary for summary in session.summaries if summary.sweeps_done)
    return [s for s in begun if _is_chosen(s.position.name, s.band, choice)]


def _scans(source: Path, choice: _Choice, raw: bool) -> "Iterable[Scan]":
    from chansounder.processing.calibration import calibrate
    from chansounder.storage import import_scans, read_scan
    from chansounder.storage._notes import import_options_elsewhere, warn

    if (summaries := _summaries(source, choice)) is not None:
        scans = (read_scan(summary.path) for summary in summaries)
    else:
        with import_options_elsewhere():
            found = import_scans(source)
        warn(source, (note for scan in found for note in scan.metadata.get("notes", ())))
        scans = (scan for scan in found if _is_chosen(scan.position.name, scan.band, choice))
    return scans if raw else map(calibrate, scans)


def _export_paths(
    source: Path, output: Path, format: str, choice: _Choice, carrier_hz: float | None
) -> None:
    from chansounder.storage import export_paths
    from chansounder.storage._writers._channels import from_far_end

    paths, summaries = _paths(source, choice), _summaries(source, choice)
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
    if format == "sionna" and carrier_hz is None:
        notes.append("Without --frequency-ghz, the coefficients lack the carrier's phase.")
    for note in notes:
        err.print(f"Note: {note}")


def _paths(source: Path, choice: _Choice) -> PathTable:
    """From a table or a processed session; a session that is not processed is estimated now."""
    from chansounder.storage import read_paths
    from chansounder.storage._paths._path_file import path_file_in

    if (source / "scans").is_dir() and path_file_in(source) == source:
        from chansounder.processing.estimation import estimate_paths

        return PathTable.concatenate(estimate_paths(s).paths for s in _scans(source, choice, True))
    paths = read_paths(source)
    chosen = (rows for *scan, rows in paths.scan_rows() if _is_chosen(scan[0], scan[1], choice))
    return paths[sorted(row for rows in chosen for row in rows.tolist())]
