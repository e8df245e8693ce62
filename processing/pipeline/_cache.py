"""results/cache/: what was computed, with what it was computed from. It is safe to delete."""

import hashlib
import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from chansounder import Diagnostic, PathTable
from chansounder.processing.analysis._failures import Failure, attempt
from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.analysis._scan import ScanResult, cache_path
from chansounder.processing.estimation import Rig
from chansounder.processing.pipeline._results import SessionResults
from chansounder.processing.pipeline._settings import SETTINGS_NAME, ProcessSettings, read_settings
from chansounder.storage import ScanSummary, Session, open_session
from chansounder.storage._internal import inside


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*values: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return hashlib.sha256(json.dumps(values, sort_keys=True, default=plain).encode()).hexdigest()


def corrections_of(rig: Rig | None) -> str:
    """Stands for what a rig does to an estimate, wherever it was learned."""
    return fingerprint(rig and asdict(replace(rig, setup="", band="", positions=(), notes=())))


@dataclass(frozen=True)
class Source:
    """What a scan's records were computed from."""

    digest: str
    method: str
    """Stands for the settings and the software."""
    problems: tuple[str, ...] = ()
    corrections: str = ""
    """Stands for the rig that the scan was given, or that it learned."""
    alone: bool = True
    """Whether it was given none."""

    def agrees_with(self, rig: Rig | None) -> bool:
        return self.alone if rig is None else self.corrections == corrections_of(rig)


@dataclass(frozen=True)
class Stamp:
    """Spares reading a scan for its digest. Copying a session changes its files' dates."""

    status: tuple[int, ...]
    digest: str


@dataclass(frozen=True, eq=False)
class Entry:
    source: Source
    result: ScanResult

    @property
    def identity(self) -> str:
        """Equal for equal inputs, settings and software."""
        return fingerprint(self.result.summary.path.name, asdict(self.source))


class ScanCache:
    """One scan's cache file. Make this before the scan is read, so that later changes show."""

    def __init__(self, summary: ScanSummary) -> None:
        self._summary, self._path = summary, cache_path(summary.path)
        self._stamp_path = self._path.with_suffix(".stamp")
        status = summary.path.stat()
        self._status = status.st_size, status.st_mtime_ns, status.st_ctime_ns, summary.sweeps_done
        stamp = read_record(self._stamp_path, Stamp)
        self._digest = stamp.digest if stamp and stamp.status == self._status else None

    @cached_property
    def digest(self) -> str | Failure:
        return self._digest or attempt(file_digest, self._summary.path)

    def store(self, records: Sequence[Any]) -> Entry:
        """As `run_scan_job` gives them."""
        source, result, *more = records
        write_records(self._path, source, replace(result, summary=None), *more)
        write_records(self._stamp_path, Stamp(self._status, source.digest))
        return Entry(source, replace(result, summary=self._summary))

    def up_to_date(self, method: str) -> Entry | None:
        """The entry, if it is whole and computing it again would give the same."""
        entry = self.latest()
        if entry is None or entry.source.problems or entry.source.method != method:
            return None
        if self._digest is None:
            write_records(self._stamp_path, Stamp(self._status, entry.source.digest))
        with zipfile.ZipFile(self._path) as file:
            return None if attempt(file.testzip) else entry

    def latest(self) -> Entry | None:
        """The entry, whatever settings made it, if the scan has not changed since."""
        source = read_record(self._path, Source)
        if source and source.digest == self.digest:
            result = read_record(self._path, ScanResult, summary=self._summary)
            return Entry(source, result) if result else None
        return None


@dataclass(eq=False)
class LastRun:
    key: str = ""
    """Stands for every input and setting. Empty if a stage failed, so that it is tried again."""
    labels: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    """The `cluster` and `track` columns, by each entry's identity."""
    files: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By each result's usual name under results/: the name that it got, and its digest."""
    problems: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    rigs: tuple[Rig, ...] = ()

    @staticmethod
    def path(session: Session) -> Path:
        return inside(session.results_path, "cache") / "session.npz"

    @staticmethod
    def read(session: Session) -> "LastRun":
        return read_record(LastRun.path(session), LastRun) or LastRun()

    def file(self, session: Session, usual_name: str) -> Path | None:
        path = attempt(inside, session.results_path, self.files.get(usual_name, [usual_name])[0])
        return None if isinstance(path, Failure) or not path.is_file() else path

    def intact(self, session: Session) -> list[Path]:
        """The files that are still as they were written."""
        found = ((self.file(session, name), digest) for name, (_, digest) in self.files.items())
        return [path for path, digest in found if path and attempt(file_digest, path) == digest]

    def results(
        self, session: Session, entries: Sequence[Entry], settings: ProcessSettings | None
    ) -> SessionResults:
        scans = []
        for entry in entries:
            paths = entry.result.paths.with_columns(**self.labels.get(entry.identity, {}))
            threshold_db = settings.threshold_db if settings else None
            scans.append(replace(entry.result, paths=paths, threshold_db=threshold_db))
        return SessionResults(
            paths=PathTable.concatenate(scan.paths for scan in scans),
            scans=tuple(scans),
            rigs=self.rigs,
            problems=tuple(self.problems),
            report_path=self.file(session, "report.html"),
            reused=len(scans),
            notes=tuple(self.notes),
            settings=settings and replace(settings, workers=None, scheduler=None, force=False),
        )


def latest_result(session: Path, name: str) -> Path:
    """Where the last run put a result: beside its usual name, if the user had edited that file."""
    held = Session(session)
    return LastRun.read(held).file(held, name) or inside(session, f"results/{name}")


def load_results(session: str | Path | Session) -> SessionResults:
    """What `process_session` or a `BackgroundEstimator` has stored so far.

    Args:
        session: The session, or its folder. No sweep is read, and nothing is estimated.

    Returns:
        The results, without the scans that have changed since.
    """
    session = open_session(session)
    entries = [entry for summary in session.summaries if (entry := ScanCache(summary).latest())]
    last = LastRun.read(session)
    return last.results(session, entries, read_settings(session, last.file(session, SETTINGS_NAME)))
