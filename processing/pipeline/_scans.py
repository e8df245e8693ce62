"""The first stage: bringing every scan's cached result up to date."""

from collections.abc import Mapping, Sequence
from contextlib import closing

from chansounder import Diagnostic
from chansounder._internal import counted
from chansounder.processing.analysis._failures import Failure, attempt
from chansounder.processing.analysis._scan import scan_title, setup_name
from chansounder.processing.estimation import Rig
from chansounder.processing.pipeline._cache import Entry, ScanCache
from chansounder.processing.pipeline._dask import Outcomes, run_on_cluster
from chansounder.processing.pipeline._local import run_on_workers, usable_cores
from chansounder.processing.pipeline._results import Watcher
from chansounder.processing.pipeline._scan_job import ScanJob, run_scan_job
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import ScanSummary

# For one scan up to this size, starting a process would take longer than the work.
_SMALL_JOB_BYTES = 30e6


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


def _run(jobs: Sequence[ScanJob], settings: ProcessSettings, watcher: Watcher) -> Outcomes:
    small = len(jobs) == 1 and jobs[0].path.stat().st_size < _SMALL_JOB_BYTES
    if jobs and settings.scheduler is not None:
        return run_on_cluster(run_scan_job, jobs, watcher, settings.scheduler)
    if settings.workers == 0 or (settings.workers is None and small):
        return ((job, attempt(run_scan_job, job)) for job in jobs)
    return run_on_workers(run_scan_job, jobs, watcher.check, settings.workers or usable_cores())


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
