"""The stages of `process`, in order. What they read is checked before the long work."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chansounder import Diagnostic, InputError
from chansounder._internal import attempt, suggest
from chansounder.processing.analysis._records import write_records
from chansounder.processing.pipeline import _rigs
from chansounder.processing.pipeline._cache import (
    ScanCache,
    file_digest,
    fingerprint,
    stored_entries,
)
from chansounder.processing.pipeline._results import LastRun, SessionResults
from chansounder.processing.pipeline._scans import update_scans
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.processing.pipeline._settings_file import settings_record
from chansounder.processing.pipeline._workers import Progress, Watcher
from chansounder.storage import ScanSummary, Session, open_session
from chansounder.storage._internal import named_file, read_toml, survey_session

if TYPE_CHECKING:
    from chansounder.processing.analysis._session import SessionAnalysis


def process_session(
    session: str | Path | Session,
    settings: ProcessSettings | None = None,
    *,
    progress: Callable[[Progress], object] | None = None,
    cancel: threading.Event | None = None,
) -> SessionResults:
    """Run every stage that applies, and write the results and report under `results/`.

    Work whose inputs and settings are unchanged is skipped.

    Args:
        session: The session, or its folder.
        settings: What to compute, and where.
        progress: Is called after each step, in the caller's thread.
        cancel: Setting it from another thread raises `ProcessingCancelled` here.

    Returns:
        The results. A scan or stage that fails is named in their `problems` and in the report, and
        the rest goes on.
    """
    session, settings = open_session(session), settings or ProcessSettings()
    watcher, last = Watcher(progress, cancel), LastRun.read(session)
    inputs = _inputs(session, settings)
    summaries, problems, room_path = inputs["summaries"], inputs["problems"], inputs["room_path"]
    _check_choices(settings, summaries, room_path)
    caches = {summary: ScanCache(summary) for summary in summaries if summary.sweeps_done}
    if not caches and not problems:
        raise InputError(f"{session.path} holds no measured sweeps yet. Measure or import some.")
    given = _rigs.given_rigs(settings.rig, caches, settings.estimator)
    learn = partial(_rigs.learn_and_keep, caches, settings, watcher)
    rigs, unlearned = _rigs.session_rigs(caches, settings.estimator, given, learn)
    entries, failed, reused = update_scans(caches, rigs, settings, watcher)
    problems += failed + unlearned
    if not entries:
        more = f" ({len(problems) - 1} more after this one.)" if problems[1:] else ""
        raise InputError(f"No scan of {session.path} could be processed.\n{problems[0]}{more}")
    if settings.estimator.learns_rig:
        rigs = _rigs.lone_rigs([entry.result for entry in entries]) | rigs
    digests = {entry.result.summary.path.name: entry.source.digest for entry in entries}
    inputs["settings"]["scans_sha256"] = digests
    title = str(inputs["campaign"].get("name") or session.path.resolve().name)
    key = fingerprint(
        [entry.identity for entry in entries],
        [(summary.path.name, summary.sweeps_done) for summary in summaries],
        [inputs["settings"] | {"processed_utc": None}, title, inputs["campaign"], problems],
        [asdict(rig) for rig in rigs.values()],
        room_path and attempt(_room_digests, room_path),
    )
    if settings.force or last.key != key or len(last.intact(session)) < len(last.files):
        # Imported late: a run that finds everything up to date needs no statistics.
        from chansounder.processing.pipeline._stages import run_stages

        earlier, last = last, LastRun(rigs=tuple(rigs.values()), given_setups=tuple(given))
        run_stages(last, last.analysis(inputs, entries, settings), entries, title, watcher)
        last.key = key if last.problems == problems and not last.notes else ""
        _remove_outdated(session, earlier, last)
        write_records(LastRun.path(session), last)
    return replace(last.results(session, entries, settings), reused=reused)


def load_analysis(session: str | Path | Session) -> "SessionAnalysis":
    """What the report is drawn from, as far as it is stored.

    Args:
        session: The session, or its folder. No sweep is read, and nothing is estimated or written.

    Returns:
        The analysis of the scans that `load_results` gives, with the last run's settings.
    """
    session = open_session(session)
    last = LastRun.read(session)
    settings = last.settings(session) or ProcessSettings()
    inputs = _inputs(session, settings)
    return last.analysis(inputs, stored_entries(inputs["summaries"]), settings)


def _inputs(session: Session, settings: ProcessSettings) -> dict[str, Any]:
    """The fields of `SessionAnalysis` that are known before any scan is estimated."""
    summaries, damaged = survey_session(session)
    problems = [
        Diagnostic("scan-damaged", f"{path.name}: left out. {reason}", "warning", file=path.name)
        for path, reason in damaged.items()
    ]
    campaign: dict[str, Any] = {}
    room_path = None if settings.room is None else Path(settings.room)
    try:
        campaign = read_toml(session.campaign_path) if session.campaign_path.exists() else {}
        match campaign:
            case {"simulation": {"room": str(room)}}:
                room_path = room_path or named_file(session.path, room)
    except InputError as error:
        text = f"The {'room' if campaign else 'campaign'} file was left out. {error}"
        problems.append(Diagnostic("session-damaged", text, "warning"))
    return {
        "session": session,
        "summaries": summaries,
        "campaign": campaign,
        "room_path": room_path,
        "settings": settings_record(session, settings, room_path),
        "problems": problems,
    }


def _check_choices(
    settings: ProcessSettings, summaries: Sequence[ScanSummary], room_path: Path | None
) -> None:
    choices = [("position", name, [s.position.name for s in summaries]) for name in settings.detail]
    if (settings.cluster_method, settings.track_method) != ("auto", "auto"):
        from chansounder.processing.clustering import CLUSTER_METHODS
        from chansounder.processing.tracking import TRACK_METHODS

        choices.append(("clustering method", settings.cluster_method, list(CLUSTER_METHODS)))
        choices.append(("tracking method", settings.track_method, list(TRACK_METHODS)))
    for kind, choice, known in choices:
        if choice not in known:
            hint = suggest(choice, [*dict.fromkeys(known)])
            raise InputError(f"There is no {kind} {choice!r}. {hint}")
    if settings.room is not None:
        _room_digests(Path(settings.room))
    if settings.fit_materials and room_path is None:
        raise InputError("--fit-materials needs a room. Name its file with --room.")


def _room_digests(room_path: Path) -> list[str]:
    from chansounder.processing.raytracing import load_room

    return [file_digest(Path(file)) for file in [room_path, *load_room(room_path).files]]


def _remove_outdated(session: Session, earlier: LastRun, last: LastRun) -> None:
    """Results that no longer apply would mislead. Any that the user has edited stay."""
    kept = {(session.results_path / name).as_posix().casefold() for name, _ in last.files.values()}
    for path in earlier.intact(session):
        if path.as_posix().casefold() not in kept:
            with suppress(OSError):
                path.unlink()
                path.parent.rmdir()  # Only if that was its last file.
