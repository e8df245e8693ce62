"""Exporting, which joins calibration, estimation and clustering to the writers in storage."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from chansounder import Diagnostic, InputError, PathTable, processing, storage
from chansounder._internal import Failure, Value, attempt, from_far_end
from chansounder.processing import pipeline
from chansounder.processing.calibration import calibrate
from chansounder.processing.pipeline._export_options import EXPORT_FORMATS, ExportOptions
from chansounder.storage import Scan, ScanSummary
from chansounder.storage._internal import (
    import_options_elsewhere,
    kind_of,
    path_file_in,
    require_carrier,
    session_folder,
    survey_session,
    warn,
)

if TYPE_CHECKING:
    from chansounder.processing.statistics import DenseSummary

_Key = tuple[str, str]
"""A scan's position and band."""


def export_data(
    source: str | Path,
    output: str | Path,
    format: str | None = None,
    options: ExportOptions | None = None,
) -> list[Diagnostic]:
    """Write sweeps, paths or a whole session, as `export` does. Nothing is overwritten.

    Args:
        source: A session, its archive, a scan file or a path table. Paths are those of the last
            processing, with its dense multipath; a scan that it did not see is estimated now.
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
    with session_folder(source) as source:
        if format == "archive":
            storage.archive_session(source, output)
            return []
        export, wants_paths = _Export(source, options), EXPORT_FORMATS[format].content == "Paths"
        if wants_paths or kind_of(source, storage.ImportOptions()) == "paths":
            export.write_paths(output, format)
        elif options.rx_array or options.tx_array or options.time_steps > 1:
            raise InputError("Arrays and time steps need --format sionna or quadriga.")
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
        # A session's own table is exported with that session's dense multipath.
        folder = source.absolute().parent
        is_result = folder.name == "results" and source.match("paths*.csv")
        self._session = session = storage.Session(folder.parent if is_result else source)
        every, damaged = survey_session(session) if (session.path / "scans").is_dir() else ([], {})
        self._every = every
        self._summaries = [own for own in every if own.sweeps_done and options.includes(*_key(own))]
        self.notes = [_left_out(reason) for reason in damaged.values()]

    def scans(self) -> Iterator[Scan]:
        if self._is_session:
            return self._sound(attempt(self._prepared, summary) for summary in self._summaries)
        with import_options_elsewhere():
            found = storage.import_scans(self._source)
        warn(self._source, (note for scan in found for note in scan.metadata.get("notes", ())))
        return (self._prepared(scan) for scan in found if self._options.includes(*_key(scan)))

    def write_paths(self, output: Path, format: str) -> None:
        options, scans, carrier_hz = self._options, self._summaries, self._options.frequency_hz
        if scans and carrier_hz is None:
            carrier_hz = float(scans[0].frequency_hz[[0, -1]].mean())
        rx, tx = (
            storage.read_array(array, require_carrier(carrier_hz)) if array else None
            for array in (options.rx_array, options.tx_array)
        )
        paths = self._paths()
        if format == "cdl" and paths.cluster is None and len(paths):
            paths = processing.cluster_paths(paths)
        scanned_end = options.scanned_end or (scans[0].geometry.scanned_end if scans else "rx")
        if format not in ("paths", "csv") and scanned_end == "tx":
            paths = from_far_end(paths)
            text = "The transmitter was scanned, so the measured angles are departures."
            self.notes.append(Diagnostic("export-departures", text))
        self.notes += storage.export_paths(
            paths,
            output,
            format,
            frequency_hz=carrier_hz,
            rx=rx,
            tx=tx,
            time_s=np.arange(options.time_steps) * options.time_step_s,
            positions=[scan.position for scan in scans],
        )
        ends = (end for scan in scans for end in scan.aperture.ends)
        folds = dict.fromkeys(end.layout.ambiguity for end in ends if end.layout)
        self.notes += [Diagnostic("directions-folded", text, "warning") for text in folds if text]

    def _prepared(self, scan: Scan | ScanSummary) -> Scan:
        scan = storage.read_scan(scan.path) if isinstance(scan, ScanSummary) else scan
        if not self._options.raw:
            scan = calibrate(scan)
            for note in scan.metadata.get("motion_notes", ()):
                text = f"{scan.position.name}, {scan.band}: {note}"
                self.notes.append(Diagnostic("export-motion", text, "warning"))
        return scan

    def _paths(self) -> PathTable:
        """The table's, those of the scans that were measured since, and their dense multipath."""
        # Imported late, here and below: exporting sweeps needs none of the analysis.
        from chansounder.processing.clustering import is_dense
        from chansounder.processing.pipeline._cache import stored_entries
        from chansounder.processing.pipeline._results import LastRun

        last, scans = LastRun.read(self._session), {_key(scan): scan for scan in self._summaries}
        entries = (own for own in stored_entries(self._summaries) if own.identity in last.labels)
        current = {_key(entry.result.summary): entry.result for entry in entries}
        changed = last.changed(self._session, self._summaries) if self._is_session else []
        paths = self._table(last.file(self._session, "paths.csv"), {*map(_key, changed)})
        wants_dense = not (self._options.paths_only or is_dense(paths).any())
        paths = paths[~is_dense(paths)] if self._options.paths_only else paths
        if wants_dense and not self._every and paths.delay_std_s is not None:
            text = "A table of estimated paths lacks the dense multipath. Export its session."
            self.notes.append(Diagnostic("export-without-dense", text, "warning"))
        listed = set(_keys(paths))
        # A position that the user has deleted from the table gets no rays either.
        dense = {key: own.dense for key, own in current.items() if key in listed or not own.paths}
        unknown = (key for key in scans if key not in current)
        # A table that names no position is the user's own, and no scan is missing from it.
        lacks = self._is_session and listed != {("", "")}
        again = [scans[key] for key in unknown if (wants_dense if key in listed else lacks)]
        settings = last.settings(self._session) or pipeline.ProcessSettings()
        for key, found, summary in self._sound(self._estimated(again, settings) if again else ()):
            dense[key] = summary
            if key not in listed:
                paths = PathTable.concatenate([paths, found]).with_columns(cluster=None, track=None)
        return self._whole(paths, dense if wants_dense else {}) if dense else paths

    def _table(self, latest: Path | None, outdated: set[_Key]) -> PathTable:
        """The chosen rows of the source's path table. An unprocessed session has none."""
        path = latest if self._is_session and latest else path_file_in(self._source)
        if self._is_session and path.is_dir():
            return PathTable.concatenate([])
        paths = storage.read_paths(path)
        chosen = (self._options.includes(*key) and key not in outdated for key in _keys(paths))
        return paths[np.fromiter(chosen, bool)]

    def _estimated(
        self, scans: list[ScanSummary], settings: pipeline.ProcessSettings
    ) -> "Iterator[tuple[_Key, PathTable, DenseSummary | None] | Failure]":
        """With the whole session's rig, so that a scan's paths do not depend on what is chosen."""
        from chansounder.processing.statistics import summarise_dense

        for scan, found in pipeline.estimate_scans(
            scans, settings.estimator, rig=settings.rig, learn_from=self._every
        ):
            if isinstance(found, Exception):
                yield Failure(str(found))
                continue
            new = (note for note in found.notes if note not in self.notes)
            self.notes += [note for note in new if note.code == "rig-not-learned"]
            dense = None
            if not self._options.paths_only:
                dense = summarise_dense(calibrate(storage.read_scan(scan.path)), found)
            yield _key(scan), found.paths, dense

    def _whole(self, paths: PathTable, dense: "dict[_Key, DenseSummary | None]") -> PathTable:
        """In the session's order, with rays for the dense multipath."""
        from chansounder.processing.statistics._rays import whole_channel

        parts = []
        for at, band in dict.fromkeys([*map(_key, self._summaries), *_keys(paths)]):
            own = paths[(paths.position == at) & (paths.band == band)]
            if summary := dense.get((at, band)):
                # A scan's rays do not depend on which others are chosen.
                rng = np.random.default_rng([self._options.seed, *f"{at} {band}".encode()])
                own = whole_channel(own, summary, rng).with_columns(position=at, band=band)
            parts.append(own)
        if sum(map(len, parts)) > len(paths):
            text = "Dense multipath is written as rays of random phase; --paths-only leaves it out."
            self.notes.append(Diagnostic("export-dense-rays", text))
        return PathTable.concatenate(parts)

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


def _key(scan: Scan | ScanSummary) -> _Key:
    return scan.position.name, scan.band


def _keys(paths: PathTable) -> Iterator[_Key]:
    return zip(paths.position.tolist(), paths.band.tolist(), strict=True)


def _left_out(reason: str) -> Diagnostic:
    return Diagnostic("scan-damaged", f"Left out: {reason}", "warning")
