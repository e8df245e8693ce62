"""The first stage: each scan's paths, and all that the report needs of its sweeps."""

import getpass
import os
import tempfile
from collections.abc import Generator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from chansounder import Diagnostic
from chansounder._internal import Failure, attempt, counted
from chansounder.processing.analysis._pictures._scan import picture_fit
from chansounder.processing.analysis._scan import (
    Residual,
    SweepQuality,
    scan_result,
    scan_title,
    setup_name,
)
from chansounder.processing.analysis._two_ends import analyse_matrix, analyse_time
from chansounder.processing.calibration import calibrate, fibre_drift_s
from chansounder.processing.estimation import Estimate, Rig
from chansounder.processing.estimation._estimate import FEWEST_FREQUENCIES, estimate_paths
from chansounder.processing.pipeline import _cache
from chansounder.processing.pipeline._cache import Entry, ScanCache, ScanJob
from chansounder.processing.pipeline._dask import run_on_cluster
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.pipeline._workers import Watcher, run_on_workers
from chansounder.storage import Scan, ScanSummary, read_scan
from chansounder.storage._internal import summarise_scan

# For one scan up to this size, starting a process would take longer than the work.
_SMALL_JOB_BYTES = 30e6
# Several times what compiling takes. A holder of low priority must not stall others for longer.
_LONGEST_COMPILATION_S = 60


def update_scans(
    caches: Mapping[ScanSummary, ScanCache],
    rigs: Mapping[str, Rig],
    settings: ProcessSettings,
    watcher: Watcher,
) -> tuple[list[Entry], list[Diagnostic], int]:
    """The entries, the problems, and how many entries were up to date."""
    scans = {summary.path.absolute(): summary for summary in caches}
    jobs = [
        ScanJob(path, settings.estimator, settings.sub_bands, rigs.get(setup_name(summary)))
        for path, summary in scans.items()
    ]
    found: dict[ScanSummary, Entry | Failure] = {}

    def note(job: ScanJob, outcome: Entry | Failure, state: str) -> None:
        found[scans[job.path]] = outcome
        watcher.tell("scans", len(found), len(scans), f"{scan_title(scans[job.path])}: {state}")

    watcher.tell("scans", 0, len(scans))
    for job in () if settings.force else jobs:
        entry = caches[scans[job.path]].up_to_date(job.method)
        if entry and entry.source.agrees_with(job.rig):
            note(job, entry, "up to date")
    reused, jobs = len(found), [job for job in jobs if scans[job.path] not in found]
    with closing(_run(jobs, settings, watcher)) as outcomes:
        for job, records in outcomes:
            cache = caches[scans[job.path]]
            outcome = records if isinstance(records, Failure) else cache.store(records)
            note(job, outcome, _state(outcome))
    ordered = {summary.path.name: found[summary] for summary in caches}
    return [own for own in ordered.values() if isinstance(own, Entry)], _problems(ordered), reused


def _run(jobs: Sequence[ScanJob], settings: ProcessSettings, watcher: Watcher) -> Generator:
    if jobs and settings.scheduler is not None:
        return run_on_cluster(run_scan_job, jobs, watcher, settings.scheduler)
    small = len(jobs) == 1 and jobs[0].path.stat().st_size < _SMALL_JOB_BYTES
    workers = 0 if settings.workers is None and small else settings.workers
    return run_on_workers(run_scan_job, jobs, watcher, workers)


def _state(outcome: Entry | Failure) -> str:
    if isinstance(outcome, Failure):
        return "failed"
    if (result := outcome.result).explained is None:
        return f"gain {result.gain_db:.1f} dB"
    return f"{counted(len(result.paths), 'path')}, {result.explained:.1%} of the power"


def _problems(outcomes: dict[str, Entry | Failure]) -> list[Diagnostic]:
    """Scans that failed in the same way share a sentence."""
    files: dict[tuple[str, str], list[str]] = {}
    for name, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            files.setdefault(("scan-failed", f"left out. {outcome.reason}"), []).append(name)
        for problem in () if isinstance(outcome, Failure) else outcome.source.problems:
            files.setdefault(("stage-failed", problem), []).append(name)
    return [
        Diagnostic(code, f"{', '.join(names)}: {problem}", "warning", files=names)
        for (code, problem), names in files.items()
    ]


def run_scan_job(job: ScanJob) -> list[Any]:
    """The scan's `Source`, its `ScanResult`, and its further records."""
    # The digest comes first: if a sweep is added meanwhile, the result counts as out of date.
    digest, raw = _cache.file_digest(job.path), read_scan(job.path)
    scan = calibrate(raw, compensate_fibre=job.estimator.compensate_fibre)
    estimate, problems, quality = None, [], attempt(_quality, raw)
    if not scan.magnitude_only and len(scan.frequency_hz) >= FEWEST_FREQUENCIES:
        prepare()
        estimate = estimate_paths(raw, job.estimator, rig=suited(job.rig, raw))
    del raw  # Each copy of a long scan's sweeps counts.
    records: list[Any] = []
    for name, outcome in {
        "quality": quality,
        "pictures": attempt(picture_fit, scan, estimate),
        "matrix": attempt(analyse_matrix, scan, estimate),
        "time": attempt(analyse_time, scan, estimate),
        "stationarity": attempt(_stationarity, scan, estimate, job),
    }.items():
        if isinstance(outcome, Failure):
            problems.append(f"the {name} analysis failed. {outcome.reason}")
        elif outcome is not None:
            records.append(outcome)
    result = scan_result(summarise_scan(job.path), scan, estimate)
    records += [Residual(estimate.residual.astype(np.complex64))] if estimate else []
    corrections = _cache.corrections_of(job.rig or result.rig)
    source = _cache.Source(digest, job.method, tuple(problems), corrections, alone=job.rig is None)
    return [source, result, *records]


def suited(rig: Rig | None, scan: Scan) -> Rig | None:
    """A scan that was cut short may resolve less than was planned, and then learns alone."""
    return rig if rig and rig.suits(scan) else None


def _quality(scan: Scan) -> SweepQuality:
    columns = scan.time_s, scan.snr_db, fibre_drift_s(scan)
    time_s, snr_db, drift_s = (column[scan.done] for column in columns)
    return SweepQuality(time_s, snr_db, drift_s, int(scan.retries[scan.done].sum()))


def _stationarity(scan: Scan, estimate: Estimate | None, job: ScanJob) -> Any:
    # Imported late: it brings the models and the clustering, which load slowly.
    from chansounder.processing.analysis._stationarity import analyse_scan

    return analyse_scan(scan, job.estimator, job.sub_bands, estimate)


@cache
def prepare() -> None:
    """Load the estimator's kernels. One process at a time, so that only the first compiles them."""
    from chansounder.processing.estimation._estimate import warm_up

    with ExitStack() as held:
        with suppress(OSError, KeyError, NotImplementedError):  # The lock only saves time.
            cache_owner = _cache.fingerprint(
                getpass.getuser(), __file__, os.getenv("NUMBA_CACHE_DIR")
            )
            name = f"chansounder-{cache_owner[:16]}.lock"
            held.enter_context(FileLock(Path(tempfile.gettempdir(), name), _LONGEST_COMPILATION_S))
        warm_up()
