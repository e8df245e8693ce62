"""results/cache/: what was computed, with what it was computed from. It is safe to delete."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chansounder.processing.analysis._scan import ScanResult
from chansounder.processing.pipeline._digests import file_digest, fingerprint
from chansounder.processing.pipeline._records import (
    RESULT_GROUPS,
    Group,
    Record,
    pack_json,
    unpack_json,
    unpack_result,
)
from chansounder.processing.pipeline._scan_job import ScanSettings
from chansounder.storage import ScanSummary
from chansounder.storage._internal import new_file

FORMAT_VERSION = 1


def write_record(path: Path, record: Record) -> None:
    arrays: dict[str, Any] = {
        f"{group}/{name}": array for group in record for name, array in record[group].items()
    }
    with new_file(path, overwrite=True) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)


def read_record(path: Path, groups: Collection[str] | None = None) -> Record | None:
    """None for a file that is absent, damaged, or of another version."""
    record: Record = {}
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if arrays["format_version"] != FORMAT_VERSION:
                return None
            for key in arrays.files:
                group, _, name = key.partition("/")
                if name and (groups is None or group in groups):
                    record.setdefault(group, {})[name] = arrays[key]
    except Exception:  # Damage shows up as nearly any error of zipfile or numpy.
        return None
    return record


@dataclass(frozen=True, eq=False)
class Entry:
    result: ScanResult
    identity: str
    """Equal for equal inputs, settings and software."""
    problems: tuple[str, ...]


class ScanCache:
    """One scan's cache file. Make this before the scan is read, so that later changes show."""

    def __init__(self, summary: ScanSummary) -> None:
        self.summary = summary
        self.path = cache_path(summary.path)
        status = summary.path.stat()
        self._stamp = [status.st_size, status.st_mtime_ns, status.st_ctime_ns, summary.sweeps_done]

    def store(self, record: Record, settings: ScanSettings) -> Entry:
        source = {"stamp": self._stamp, "method": _method(settings)}
        record = {**record, "source": pack_json(source)}
        write_record(self.path, record)
        return self._entry(record)

    def up_to_date(self, settings: ScanSettings) -> Entry | None:
        """The entry, if it is whole and computing it again would give the same."""
        record = read_record(self.path)
        entry = self._checked(record)
        if record is None or entry is None or entry.problems:
            return None
        source = unpack_json(record["source"])
        if source["method"] != _method(settings):
            return None
        return entry if source["stamp"] == self._stamp else self.store(record, settings)

    def latest(self) -> Entry | None:
        """The entry, whatever settings made it, if the scan has not changed since."""
        return self._checked(read_record(self.path, ("source", *RESULT_GROUPS)))

    def _checked(self, record: Record | None) -> Entry | None:
        if record is None:
            return None
        try:
            # Copying a session changes its files' dates. Only then is the content compared.
            if unpack_json(record["source"])["stamp"] == self._stamp or (
                unpack_json(record["facts"])["digest"] == file_digest(self.summary.path)
            ):
                return self._entry(record)
        except (KeyError, TypeError, ValueError, OSError):
            pass
        return None

    def _entry(self, record: Record) -> Entry:
        facts, source = unpack_json(record["facts"]), unpack_json(record["source"])
        return Entry(
            unpack_result(record, self.summary),
            fingerprint(self.summary.path.name, facts["digest"], source["method"]),
            tuple(facts["problems"]),
        )


def _method(settings: ScanSettings) -> str:
    return fingerprint(asdict(settings))


def cache_path(scan_path: Path) -> Path:
    return scan_path.parent.parent / "results" / "cache" / "scans" / f"{scan_path.stem}.npz"


class CachedGroups(Mapping[Path, Group]):
    """One group of each scan's record, read when asked for: a campaign's pictures are large."""

    def __init__(self, scan_paths: Collection[Path], group: str) -> None:
        self._scan_paths, self._group = scan_paths, group

    def __getitem__(self, scan_path: Path) -> Group:
        return (read_record(cache_path(scan_path), [self._group]) or {}).get(self._group, {})

    def __iter__(self) -> Iterator[Path]:
        return iter(self._scan_paths)

    def __len__(self) -> int:
        return len(self._scan_paths)
