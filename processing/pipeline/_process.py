"""The stages of `process`, in order."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from chansounder import ChansounderError, InputError
from chansounder._settings import suggest
from chansounder.processing.pipeline._digests import file_digest, fingerprint, software_fingerprint
from chansounder.processing.pipeline._failures import Failure, attempt
from chansounder.processing.pipeline._manifest import Manifest, collect
from chansounder.processing.pipeline._results import Progress, SessionResults
from chansounder.processing.pipeline._scans import Watcher, update_scans
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import ScanSummary, Session, open_session
from chansounder.storage._text._toml import read_toml


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that a run reads, apart from the sweeps."""

    session: Session
    settings: ProcessSettings
    summaries: Sequence[ScanSummary]
    campaign: Mapping[str, Any]
    room_path: Path | None
    problems: Sequence[str]

    @property
    def title(self) -> str:
        return str(self.campaign.get("name") or self.session.path.resolve().name)


def process_session(
    session: str | Path | Session,
    settings: ProcessSettings | None = None,
    *,
    progress: Callable[[Progress], object] | None = None,
    cancel: threading.Event | None = None,
) -> SessionResults:
    """Run every stage that applies, and write the results and report under `results/`.

    Work whose inputs and settings are unchanged is skipped. A scan or stage that fails is named in
    `problems` and in the report, and the rest goes on. `progress` is called in the caller's
    thread. Setting `cancel` from another thread raises `ProcessingCancelled` here.
    """
    inputs = _read_inputs(open_session(session), settings or ProcessSettings())
    session, settings, watcher = inputs.session, inputs.settings, Watcher(progress, cancel)
    scans = update_scans([s for s in inputs.summaries if s.sweeps_done], settings, watcher)
    inputs = replace(inputs, problems=[*inputs.problems, *scans.problems])
    if not scans.entries:
        raise _nothing_to_report(inputs)
    key = _key(inputs, [entry.identity for entry in scans.entries])
    manifest = last = Manifest.read(session)
    if settings.force or last is None or last.key != key or last.intact(session) != [*last.files]:
        # Imported late: a run that finds everything up to date needs no matplotlib.
        from chansounder.processing.pipeline._stages import run_stages

        manifest = run_stages(inputs, scans.entries, key, watcher)
        if last is not None:
            last.remove_files_not_in(manifest, session)
        manifest.write(session)
    return replace(collect(session, scans.entries, manifest), reused=scans.reused)


def _read_inputs(session: Session, settings: ProcessSettings) -> Inputs:
    """Whatever is wrong with the request is refused here, before the long work."""
    summaries, damaged = session._survey()
    problems = [f"{path.name}: left out. {reason}" for path, reason in damaged.items()]
    campaign = attempt(read_toml, session.campaign_path) if session.campaign_path.exists() else {}
    if isinstance(campaign, Failure):
        problems.append(f"The campaign file was left out. {campaign.reason}")
        campaign = {}
    _check_choices(settings, summaries)
    simulation = campaign.get("simulation")
    simulated_room = simulation.get("room") if isinstance(simulation, dict) else None
    room_path = session.path / simulated_room if isinstance(simulated_room, str) else None
    if settings.room is not None:
        room_path = Path(settings.room)
        _room_digests(room_path)
    if settings.fit_materials and room_path is None:
        raise InputError("--fit-materials needs a room. Name its file with --room.")
    return Inputs(session, settings, summaries, campaign, room_path, problems)


def _check_choices(settings: ProcessSettings, summaries: Sequence[ScanSummary]) -> None:
    choices = [("position", name, [s.position.name for s in summaries]) for name in settings.detail]
    if (settings.cluster_method, settings.track_method) != ("auto", "auto"):
        from chansounder.processing.clustering import CLUSTER_METHODS
        from chansounder.processing.tracking import TRACK_METHODS

        choices.append(("clustering method", settings.cluster_method, list(CLUSTER_METHODS)))
        choices.append(("tracking method", settings.track_method, list(TRACK_METHODS)))
    for kind, choice, known in choices:
        if choice not in known:
            raise InputError(
                f"There is no {kind} {choice!r}. {suggest(choice, [*dict.fromkeys(known)])}"
            )


def _room_digests(room_path: Path) -> list[str]:
    from chansounder.processing.raytracing import load_room

    files = load_room(room_path).files
    return [room_path.name, *(file_digest(Path(file)) for file in [room_path, *files])]


def _key(inputs: Inputs, identities: Sequence[str]) -> str:
    settings = inputs.settings
    return fingerprint(
        software_fingerprint(),
        identities,
        [(summary.path.name, summary.sweeps_done) for summary in inputs.summaries],
        [settings.cluster_method, settings.track_method, settings.fit_materials, settings.detail],
        settings.threshold_db,
        [inputs.title, inputs.campaign, inputs.problems],
        inputs.room_path and attempt(_room_digests, inputs.room_path),
    )


def _nothing_to_report(inputs: Inputs) -> ChansounderError:
    path = inputs.session.path
    if not inputs.problems:
        return InputError(f"{path} holds no measured sweeps yet. Measure or import some first.")
    more = f" ({len(inputs.problems) - 1} more after this one.)" if inputs.problems[1:] else ""
    return InputError(f"No scan of {path} could be processed.\n{inputs.problems[0]}{more}")
