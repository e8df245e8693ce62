"""A session's rigs: given in a file, or learned once from the scans that share them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from chansounder import ChansounderError, Diagnostic, InputError
from chansounder._internal import Failure, attempt, counted, explain
from chansounder.processing.analysis._records import read_record, write_records
from chansounder.processing.analysis._scan import ScanResult, cache_path, listed, setup_name
from chansounder.processing.estimation import Estimate, EstimatorSettings, Rig, learn_rigs
from chansounder.processing.estimation._estimate import estimate_paths, evenly_spread
from chansounder.processing.pipeline._cache import ScanCache, fingerprint, software_fingerprint
from chansounder.processing.pipeline._results import LastRun
from chansounder.processing.pipeline._scans import prepare, suited
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.pipeline._workers import Watcher, run_on_workers
from chansounder.storage import Scan, ScanSummary, Session, read_pattern, read_scan

RIG_NAME = "rig.npz"
_AXES = {"azimuth", "departure_azimuth", "x", "y", "z"}
# Far beyond what is ever learned. They bound the size of a pattern's table.
_MOST_STRETCH, _MOST_LOBES = 10, 1000
Group = Sequence[ScanSummary]
"""Scans of one set-up."""


@dataclass(frozen=True)
class LearnedRig:
    """A cache file."""

    key: str
    rig: Rig | None


@dataclass(frozen=True)
class StoredRigs:
    """Its name and its fields are the file's format."""

    rigs: tuple[Rig, ...]
    format_version: Literal[1] = 1


def save_rigs(path: str | Path, rigs: Iterable[Rig]) -> None:
    """Write rigs to a file that serves as `--rig`.

    Args:
        path: A new file, usually ending in .npz.
        rigs: From `learn_rigs`, or a session's results.
    """
    write_records(Path(path), StoredRigs(tuple(rigs)), overwrite=False)


def load_rigs(source: str | Path) -> tuple[Rig, ...]:
    """Read rigs, to give to `estimate_paths`.

    Args:
        source: A file from `save_rigs`, a session's `results/rig.npz`, or that session's folder.

    Returns:
        A rig for each band and set-up.
    """
    path, remedy = Path(source), "Name a session that was processed, or its results/rig.npz."
    if path.is_dir():
        path = LastRun.read(Session(path)).file(Session(path), RIG_NAME) or path
    if not path.is_file():
        raise InputError(f"There is no rig at {path}. {remedy}")
    if (stored := read_record(path.resolve(), StoredRigs)) is None:
        raise InputError(f"{path} is no rig file, is damaged, or is of a later release. {remedy}")
    if fault := next((fault for rig in stored.rigs for fault in _faults(rig)), None):
        raise InputError(f"{path} is damaged: a rig's {fault} is impossible. Learn it again.")
    return stored.rigs


def _faults(rig: Rig) -> Iterator[str]:
    """What the types allow, and the estimator cannot use."""
    if rig.response is not None and not (_finite(rig.response, 1, "fc") and rig.response.all()):
        yield "response"
    if rig.radius_m is not None and not 0 < rig.radius_m < np.inf:
        yield "radius"
    if not _AXES.issuperset(rig.mirrored):
        yield "reversed axis"
    if not _finite(rig.echo_delays_s):
        yield "echo"
    for own in rig.antennas:
        lobes = np.zeros((1, 1)) if own.lobes is None else own.lobes
        shaped = _finite(lobes, 2, "fc") and lobes.size and max(lobes.shape) <= _MOST_LOBES
        sized = 1 / _MOST_STRETCH < own.stretch < _MOST_STRETCH
        if not (shaped and sized and _finite([own.ahead_m, *own.aperture])):
            yield "antenna"
    if (mast := rig.mast) is not None:
        # Imported late: it loads numba.
        from chansounder.processing.estimation._rig._mast import _SHAPES

        placed = _finite(mast.offset_m) and len(mast.offset_m) == 2
        known = mast.shape in range(len(_SHAPES))
        if not (placed and known and _finite([mast.delay_s, mast.gain, mast.phase_rad])):
            yield "mast"


def _finite(values: Any, dimensions: int = 1, kinds: str = "f") -> bool:
    values = np.asarray(values)
    return values.ndim == dimensions and values.dtype.kind in kinds and np.isfinite(values).all()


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
    scans = (attempt(_read_as_stated, summary) for summary in group)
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


def estimate_scans(
    scans: Iterable[ScanSummary],
    settings: EstimatorSettings | None = None,
    *,
    rig: str | Path | None = None,
    learn_from: Iterable[ScanSummary] | None = None,
    antenna: str | Path | None = None,
    side: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> Iterator[tuple[ScanSummary, Estimate | ChansounderError]]:
    """Learn the rigs, and estimate each scan, as `estimate` does. One that fails costs only itself.

    Args:
        scans: Such as a session's `summaries`.
        settings: The estimator's.
        rig: As for `load_rigs`. The scans that it suits learn none.
        learn_from: The scans that the rigs are learned from, if not `scans`.
        antenna: A pattern file, in place of the scanned antenna's stated pattern.
        side: For lines and planes, the side on which sources lie, in place of the stated one.
        progress: As for `estimate_paths`.

    Yields:
        Each scan with its estimate, or with the reason why it has none.
    """
    settings, scans = settings or EstimatorSettings(), list(scans)
    restate = partial(_restated, antenna and cache(partial(read_pattern, antenna)), side)
    stated = [restate(summary) for summary in scans]
    setups = {*map(setup_name, stated)}
    sources = stated if learn_from is None else map(restate, learn_from)
    rigs, problems = session_rigs(
        (summary for summary in sources if setup_name(summary) in setups),
        settings,
        given_rigs(rig, stated, settings),
        partial(attempt, learn_rig, settings),
    )
    for summary, own in zip(scans, stated, strict=True):
        outcome: Estimate | ChansounderError
        try:
            scan = _read_as_stated(own)
            shared = suited(rigs.get(setup_name(own)), scan)
            outcome = estimate_paths(scan, settings, rig=shared, progress=progress)
            unlearned = (text for text in problems if text.values["band"] == summary.band)
            outcome = replace(outcome, notes=(*unlearned, *outcome.notes))
        except ChansounderError as error:
            outcome = error
        except Exception as error:
            outcome = ChansounderError(f"Cannot estimate {summary.path}. {explain(error)}")
        yield summary, outcome


def _restated(read_antenna: Any, side: str | None, summary: ScanSummary) -> ScanSummary:
    given: dict[str, Any] = {"side": side} if side else {}
    if read_antenna:
        centre_hz = float(summary.frequency_hz.min() + summary.frequency_hz.max()) / 2
        given["antenna"] = read_antenna(frequency_hz=centre_hz)
    return replace(summary, geometry=replace(summary.geometry, **given))


def _read_as_stated(summary: ScanSummary) -> Scan:
    """With the summary's geometry, which the user may have replaced."""
    return replace(read_scan(summary.path), geometry=summary.geometry)
