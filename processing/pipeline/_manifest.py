"""The record of the last run: what it was given, which files it wrote, and the paths' labels."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from chansounder import PathTable
from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.pipeline._cache import Entry, ScanCache, read_record, write_record
from chansounder.processing.pipeline._digests import file_digest
from chansounder.processing.pipeline._failures import attempt
from chansounder.processing.pipeline._records import Group, pack_json, unpack_json
from chansounder.processing.pipeline._results import SessionResults
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.pipeline._settings_file import read_settings
from chansounder.storage import Session, open_session


@dataclass(frozen=True, eq=False)
class Manifest:
    key: str
    """Stands for every input and setting. Empty if a stage failed, so that it is tried again."""
    scans: dict[str, list[int]]
    """By each entry's identity: where its rows of `labels` start and stop."""
    files: dict[str, str]
    """The digest of each file, by its name under results/."""
    problems: list[str]
    labels: Group
    """The `cluster` and `track` columns."""
    notes: list[str] = field(default_factory=list)

    @staticmethod
    def read(session: Session) -> "Manifest | None":
        record = read_record(_path(session)) or {}
        try:
            return Manifest(**unpack_json(record["facts"]), labels=record.get("labels", {}))
        except (KeyError, TypeError, ValueError):
            return None

    def write(self, session: Session) -> None:
        facts = {name: value for name, value in vars(self).items() if name != "labels"}
        write_record(_path(session), {"facts": pack_json(facts), "labels": self.labels})

    def intact(self, session: Session) -> list[str]:
        """The files that are still as they were written."""
        folder = session.results_path.resolve()
        return [
            name
            for name, digest in self.files.items()
            if (folder / name).resolve().is_relative_to(folder)
            and attempt(file_digest, folder / name) == digest
        ]

    def remove_files_not_in(self, newer: "Manifest", session: Session) -> None:
        """Results that no longer apply would mislead. Any that the user has edited stay."""
        kept = {name.casefold() for name in newer.files}
        for name in self.intact(session):
            if name.casefold() not in kept:
                with suppress(OSError):
                    (session.results_path / name).unlink()

    def labelled(self, entry: Entry) -> ScanResult:
        if entry.identity not in self.scans:
            return entry.result
        rows = slice(*self.scans[entry.identity])
        columns = {name: column[rows] for name, column in self.labels.items()}
        return replace(entry.result, paths=entry.result.paths.with_columns(**columns))


def _path(session: Session) -> Path:
    return session.results_path / "cache" / "session.npz"


def label_manifest(entries: Sequence[Entry], paths: PathTable) -> Manifest:
    """A manifest that knows only the labels of `paths`, which are the entries' paths in order."""
    stops = np.cumsum([len(entry.result.paths) for entry in entries]).tolist()
    rows = {e.identity: [a, b] for e, a, b in zip(entries, [0, *stops], stops, strict=False)}
    labels = {name: v for name, v in paths.columns().items() if name in ("cluster", "track")}
    return Manifest("", rows, {}, [], labels)


def collect(
    session: Session,
    entries: Sequence[Entry],
    last: Manifest | None,
    settings: ProcessSettings | None,
) -> SessionResults:
    scans = tuple(entry.result if last is None else last.labelled(entry) for entry in entries)
    if settings is not None:
        scans = tuple(replace(scan, threshold_db=settings.threshold_db) for scan in scans)
        settings = replace(settings, workers=None, scheduler=None, force=False)
    report_path = session.results_path / "report.html"
    return SessionResults(
        paths=PathTable.concatenate(scan.paths for scan in scans),
        scans=scans,
        problems=() if last is None else tuple(last.problems),
        report_path=report_path if report_path.is_file() else None,
        reused=len(scans),
        notes=() if last is None else tuple(last.notes),
        settings=settings,
    )


def load_results(session: str | Path | Session) -> SessionResults:
    """What `process_session` or a `BackgroundEstimator` has stored so far.

    Args:
        session: The session, or its folder. No sweep is read, and nothing is estimated.

    Returns:
        The results, without the scans that have changed since.
    """
    session = open_session(session)
    entries = [entry for summary in session.summaries if (entry := ScanCache(summary).latest())]
    return collect(session, entries, Manifest.read(session), read_settings(session))
