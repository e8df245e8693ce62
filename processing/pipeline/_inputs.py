"""What a run reads apart from the sweeps, checked before the long work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chansounder import InputError
from chansounder._internal import suggest
from chansounder.processing.pipeline._digests import file_digest, fingerprint, software_fingerprint
from chansounder.processing.pipeline._failures import Failure, attempt
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import ScanSummary, Session
from chansounder.storage._internal import read_toml, survey_session


@dataclass(frozen=True, eq=False)
class Inputs:
    session: Session
    settings: ProcessSettings
    summaries: Sequence[ScanSummary]
    campaign: Mapping[str, Any]
    room_path: Path | None
    problems: Sequence[str]

    @property
    def title(self) -> str:
        return str(self.campaign.get("name") or self.session.path.resolve().name)


def read_inputs(session: Session, settings: ProcessSettings) -> Inputs:
    summaries, damaged = survey_session(session)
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


def results_key(inputs: Inputs, identities: Sequence[str]) -> str:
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
