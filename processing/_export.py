"""Exporting, which joins calibration, estimation and clustering to the writers in storage."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from chansounder import Diagnostic, InputError, PathTable, processing, storage
from chansounder.processing import pipeline
from chansounder.processing.analysis._failures import Failure, Value, attempt
from chansounder.processing.calibration import calibrate
from chansounder.storage import Scan, ScanSummary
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
            storage.archive_session(source, output)
            return []
        export, wants_paths = _Export(source, options), EXPORT_FORMATS[format].content == "Paths"
        if wants_paths or kind_of(source, storage.ImportOptions()) == "paths":
            export.write_paths(output, format)
        else:
            storage.export_scans(export.scans(), output, format)
    if options.raw and format in ("csv", "touchstone"):
        text = "This format has no place for the calibration; npz and mat keep it."
        export.notes.append(Diagnostic("export-without-calibration", text, "warning"))
    return export.notes


def _format_for(output: Path, given: str | None) -> str:
    suffix = output.suffix.lower()
    fitting = [name for name, known in EXPORT_FORMATS.items() if suffix in known.suffixes]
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


class _Export:
    """The chosen part of a source, with notes on what is left out or assumed."""

    def __init__(self, source: Path, options: ExportOptions) -> None:
        self._source, self._options, self._is_session = source, options, (source / "scans").is_dir()
        every, damaged = survey_session(storage.Session(source)) if self._is_session else ([], {})
        self._every = every
        self._summaries = [scan for scan in every if scan.sweeps_done and self._is_chosen(scan)]
        self.notes = [_left_out(reason) for reason in damaged.values()]

    def scans(self) -> Iterator[Scan]:
        if self._is_session:
            return self._sound(attempt(self._prepared, summary) for summary in self._summaries)
        with import_options_elsewhere():
            found = storage.import_scans(self._source)
        warn(self._source, (note for scan in found for note in scan.metadata.get("notes", ())))
        return (self._prepared(scan) for scan in found if self._is_chosen(scan))

    def write_paths(self, output: Path, format: str) -> None:
        paths, scans, carrier_hz = self._paths(), self._summaries, self._options.frequency_hz
        if format == "cdl" and paths.cluster is None and len(paths):
            paths = processing.cluster_paths(paths)
        if scans:
            carrier_hz = carrier_hz or float(scans[0].frequency_hz[[0, -1]].mean())
        if turned := format != "paths" and scans and scans[0].geometry.scanned_end == "tx":
            paths = from_far_end(paths)
            text = "The transmitter was scanned, so the measured angles are departures."
            self.notes.append(Diagnostic("export-departures", text))
        storage.export_paths(paths, output, format, frequency_hz=carrier_hz)
        if format in ("qd", "ns3") and (turned or paths.departure_azimuth_rad is None):
            text = "Angles that were not measured are written as level, with azimuth 0."
            self.notes.append(Diagnostic("export-angles-assumed", text))
        folds = dict.fromkeys(s.aperture.layout.ambiguity for s in scans if s.aperture.layout)
        self.notes += [Diagnostic("directions-folded", text, "warning") for text in folds if text]
        if format == "sionna" and carrier_hz is None:
            text = "Without --frequency-ghz, the coefficients lack the carrier's phase."
            self.notes.append(Diagnostic("export-without-carrier", text, "warning"))

    def _is_chosen(self, scan: Scan | ScanSummary) -> bool:
        return self._options.includes(scan.position.name, scan.band)

    def _prepared(self, scan: Scan | ScanSummary) -> Scan:
        scan = storage.read_scan(scan.path) if isinstance(scan, ScanSummary) else scan
        if not self._options.raw:
            scan = calibrate(scan)
            for note in scan.metadata.get("motion_notes", ()):
                text = f"{scan.position.name}, {scan.band}: {note}"
                self.notes.append(Diagnostic("export-motion", text, "warning"))
        return scan

    def _paths(self) -> PathTable:
        if self._is_session and path_file_in(self._source) == self._source:
            return PathTable.concatenate(self._sound(self._estimated()))
        # Imported late: exporting sweeps needs none of the analysis.
        from chansounder.processing.pipeline._cache import latest_result

        fresh = latest_result(self._source, "paths.csv") if self._is_session else self._source
        paths = storage.read_paths(fresh if fresh.exists() else self._source)
        scans = zip(paths.position.tolist(), paths.band.tolist(), strict=True)
        return paths[[row for row, scan in enumerate(scans) if self._options.includes(*scan)]]

    def _estimated(self) -> Iterator[PathTable | Failure]:
        """With the whole session's rig, so that a scan's paths do not depend on what is chosen."""
        for _, found in pipeline.estimate_scans(self._summaries, learn_from=self._every):
            if isinstance(found, Exception):
                yield Failure(str(found))
            else:
                new = (note for note in found.notes if note not in self.notes)
                self.notes += [note for note in new if note.code == "rig-not-learned"]
                yield found.paths

    def _sound(self, outcomes: Iterable[Value | Failure]) -> Iterator[Value]:
        """Those that did not fail. If all did, the first reason is the error."""
        failed = []
        for outcome in outcomes:
            if isinstance(outcome, Failure):
                failed.append(outcome.reason)
            else:
                yield outcome
        if failed and len(failed) == len(self._summaries):
            raise InputError(failed[0])
        self.notes += map(_left_out, failed)


def _left_out(reason: str) -> Diagnostic:
    return Diagnostic("scan-damaged", f"Left out: {reason}", "warning")
