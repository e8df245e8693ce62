"""results/cache/scans/: each scan's result, with what it was computed from."""

import hashlib
import json
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import chansounder
from chansounder import storage
from chansounder._internal import Failure, attempt
from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.analysis._scan import ScanResult, cache_path
from chansounder.processing.estimation import EstimatorSettings, Rig
from chansounder.storage import ScanSummary
from chansounder.storage._internal import file_digest


def fingerprint(*values: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return hashlib.sha256(json.dumps(values, sort_keys=True, default=plain).encode()).hexdigest()


def corrections_of(rig: Rig | None) -> str:
    """Stands for what a rig does to an estimate, wherever it was learned."""
    return fingerprint(rig and asdict(replace(rig, setup="", band="", positions=(), notes=())))


@cache
def software_fingerprint() -> str:
    """Changes with any edit to the code, since results then may, whatever the version says."""
    files = sorted(Path(chansounder.__file__).parent.glob("*"))
    for folder in (Path(storage.__file__).parent, Path(__file__).parents[1]):
        files += sorted(folder.rglob("*"))
    code = (path for path in files if path.suffix in (".py", ".toml", ".j2", ".css"))
    return fingerprint(chansounder.__version__, *map(file_digest, code))


@dataclass(frozen=True)
class ScanJob:
    path: Path
    estimator: EstimatorSettings
    sub_bands: int | None = None
    rig: Rig | None = None
    software: str = field(default_factory=software_fingerprint)

    @property
    def method(self) -> str:
        """Stands for all that the results depend on, apart from the scan and the rig."""
        return fingerprint(asdict(self.estimator), self.sub_bands, self.software)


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


def stored_entries(summaries: Sequence[ScanSummary]) -> list[Entry]:
    return [entry for summary in summaries if (entry := ScanCache(summary).latest())]
