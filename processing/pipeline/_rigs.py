"""A session's rigs: given in a file, or learned once from the scans that share them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from chansounder import Diagnostic, InputError
from chansounder._internal import Failure, attempt, counted
from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.analysis._scan import ScanResult, cache_path, listed, setup_name
from chansounder.processing.estimation import EstimatorSettings, Rig, learn_rigs
from chansounder.processing.estimation._session import evenly_spread
from chansounder.processing.pipeline._cache import ScanCache, fingerprint, software_fingerprint
from chansounder.processing.pipeline._rig_file import load_rigs
from chansounder.processing.pipeline._scans import prepare
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.pipeline._workers import Watcher, run_on_workers
from chansounder.storage import Scan, ScanSummary, read_scan

Group = Sequence[ScanSummary]
"""Scans of one set-up."""


@dataclass(frozen=True)
class LearnedRig:
    """A cache file."""

    key: str
    rig: Rig | None


def session_rigs(
    scans: Iterable[ScanSummary],
    settings: EstimatorSettings,
    given: Mapping[str, Rig],
    learn: Callable[[Group], Rig | Failure | None],
) -> tuple[dict[str, Rig], list[Diagnostic]]:
    """The rigs by their set-ups, and why any is missing. What is not `given` is learned."""
    rigs, problems = dict(given), []
    for setup, group in _by_setup(scans).items() if settings.learns_rig else ():
        if setup in rigs or len(group) < 2:
            continue
        if isinstance(outcome := learn(evenly_spread(group)), Failure):
            band = group[0].band
            text = f"The rig of {band} was not learned, so each scan learns alone. {outcome.reason}"
            problems.append(Diagnostic("rig-not-learned", text, "warning", band=band))
        elif outcome is not None:
            rigs[setup] = outcome
    return rigs, problems


def learn_rig(settings: EstimatorSettings, group: Group) -> Rig | None:
    """A scan that cannot be read is passed over here, and named when it is estimated."""
    prepare()
    scans = (attempt(read_as_stated, summary) for summary in group)
    rigs = learn_rigs((scan for scan in scans if not isinstance(scan, Failure)), settings)
    return max(rigs, key=lambda rig: len(rig.positions), default=None)


def learn_and_keep(
    caches: Mapping[ScanSummary, ScanCache],
    settings: ProcessSettings,
    watcher: Watcher,
    group: Group,
) -> Rig | Failure | None:
    """From the cache, or else on this computer: a cluster would have to be sent every scan."""
    digests = [caches[summary].digest for summary in group]
    key = fingerprint(digests, asdict(settings.estimator), software_fingerprint())
    path = cache_path(group[0].path).parent.with_name(f"rig-{setup_name(group[0])}.npz")
    if not settings.force and (kept := read_record(path, LearnedRig)) and kept.key == key:
        return kept.rig
    text = f"Learning the rig of {group[0].band} from {counted(len(group), 'scan')}"
    watcher.tell("scans", 0, len(caches), text)
    work = partial(learn_rig, settings.estimator)
    ((_, outcome),) = run_on_workers(work, [group], watcher, settings.workers)
    if not isinstance(outcome, Failure):
        write_records(path, LearnedRig(key, outcome))
    return outcome


def lone_rigs(results: Sequence[ScanResult]) -> dict[str, Rig]:
    """What each scan learned that has a set-up to itself."""
    rigs = {result.summary: result.rig for result in results}
    groups = _by_setup(rigs).items()
    return {setup: rig for setup, (one, *more) in groups if not more and (rig := rigs[one])}


def _by_setup(scans: Iterable[ScanSummary]) -> dict[str, list[ScanSummary]]:
    groups: dict[str, list[ScanSummary]] = {}
    for scan in scans:
        if scan.sweeps_done and scan.aperture.resolves_direction:
            groups.setdefault(setup_name(scan), []).append(scan)
    return groups


def given_rigs(
    source: str | Path | None, scans: Iterable[ScanSummary], settings: EstimatorSettings
) -> dict[str, Rig]:
    """Those of `--rig` that suit a scan, by their set-ups."""
    if source is None:
        return {}
    if not settings.learns_rig:
        flag = "--plain" if settings.plain else f"--method {settings.method}"
        raise InputError(f"With {flag} no rig is corrected. Drop that, or --rig.")
    every, groups = load_rigs(source), _by_setup(scans)
    if not (rigs := {rig.setup: rig for rig in every if rig.setup in groups}):
        cause = "they have other frequencies, or another stated antenna, radius or scanned end"
        raise InputError(
            f"The rig in {source} (of {listed([rig.band for rig in every]) or 'no band'}) suits "
            f"none of these scans: {cause if groups else 'they resolve no direction'}. Drop --rig."
        )
    for setup, rig in rigs.items():
        if rig.response is not None and len(rig.response) != len(groups[setup][0].frequency_hz):
            raise InputError(
                f"{source} is damaged: a rig's response has not one value for each frequency. "
                "Learn it again."
            )
    return rigs


def read_as_stated(summary: ScanSummary) -> Scan:
    """With the summary's geometry, which the user may have replaced."""
    return replace(read_scan(summary.path), geometry=summary.geometry)
