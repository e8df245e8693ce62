"""The session as a run sees it: created whole, locked, and checked against the campaign."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, field, replace
from itertools import count, product
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic.dataclasses import dataclass

from chansounder import InputError, Position, StorageError
from chansounder.acquisition._campaign._agreement import (
    Terms,
    agree,
    campaign_terms,
    simulation_record,
    stored_campaign,
    stored_terms,
    unagreed,
)
from chansounder.acquisition._campaign._campaign import Campaign, load_campaign
from chansounder.acquisition._campaign._schema_parts import PORT_LISTS, EndTable
from chansounder.acquisition._engine._inputs import copy_inputs, write_text
from chansounder.acquisition._engine._references import REFERENCE_FOLDER
from chansounder.storage import Session, open_session
from chansounder.storage._internal import (
    LOCK_NAME,
    TEMPORARY_SUFFIX,
    UnavailableScanError,
    inside,
    patiently,
    read_text,
    require_unused,
    scan_file_name,
    summarise_scan,
    sync_folder,
    unlinked,
    write_failure,
)

_FORMAT_VERSION = 1
_DECIDING_KEYS = (
    *("driver", "parameter", "preset", "feedback_parameter", "role"),
    *("sense", "zero_deg", "counts_per_deg"),
    *("direction", "rotation_deg", "tilt_deg", "counts_per_mm"),
    *("switch", "extenders_ghz", "extenders_name", "drive_dbm"),
)
_ANTENNA_KEYS = ("carried_by", "origin_m", "switch", *PORT_LISTS)
# What earlier releases knew no alternative to, and so did not record.
_UNRECORDED = {
    "scan.motion": "stepped",
    **dict.fromkeys(f"scan.{key}" for key in ("roll_positioner", "roll_deg")),
    **dict.fromkeys(f"antennas.{end}.{key}" for end in ("rx", "tx") for key in _ANTENNA_KEYS[2:]),
}


@dataclass
class SessionState:
    """The contents of session.json."""

    identities: dict[str, str]
    simulated: bool = False
    """Measured on simulators that ended with the run; campaign.toml names real instruments."""
    replay_of: str | None = None
    lost_axes: list[str] = field(default_factory=list)
    plan: dict[str, Any] = field(default_factory=dict)
    format_version: int = _FORMAT_VERSION

    def save(self, folder: Path) -> None:
        write_text(folder / "session.json", json.dumps(asdict(self), indent=2))


def read_state(session: Session) -> SessionState:
    path = inside(session.path, "session.json")
    if not path.is_file():
        raise InputError(f"{session.path} was not measured by `run`, so it cannot be resumed.")
    # Whatever goes on to use the session as a run does has come by here.
    references = (file.name for file in inside(session.path, REFERENCE_FOLDER).glob("*"))
    for name in ("positioners.json", *(f"{REFERENCE_FOLDER}/{name}" for name in references)):
        inside(session.path, name)
    try:
        stored = json.loads(read_text(path, limit_mb=50))
        if stored["format_version"] <= _FORMAT_VERSION:
            return SessionState(**stored)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        reason = " ".join(str(error).split())[:100]
        raise InputError(f"{path} is damaged ({reason}). Restore it from a copy.") from error
    raise InputError(f"{path} is from a newer chansounder. Upgrade.")


def settings_to_agree(source: Campaign | Session | str | Path) -> list[str]:
    """What a session from elsewhere asks for that this user has not agreed to on this computer.

    That is a VISA library, set-up commands, or another session that a replay would read. Until
    `agree_to_settings`, whatever would use them raises `InputError`.

    Args:
        source: A session or its folder, for resuming it; or a campaign loaded from one.

    Returns:
        A sentence for each, to show to the user. Empty for the user's own.
    """
    return unagreed(_terms(source))


def agree_to_settings(source: Campaign | Session | str | Path) -> None:
    """Record this user's agreement to all that `settings_to_agree` lists.

    Args:
        source: A session or its folder, or a campaign loaded from one.
    """
    agree(_terms(source).values())


def _terms(source: Campaign | Session | str | Path) -> Terms:
    if isinstance(source, Campaign):
        return stored_terms(source)
    state = read_state(session := open_session(source))
    if state.simulated:
        return replay_terms(session.path, state.replay_of)
    return stored_terms(stored_campaign(session))


def replay_terms(folder: Path, replay_of: str | None) -> Terms:
    shown = f"Its replay would copy sweeps into it from {replay_of!r}."
    return {shown: f"replay of {replay_of} into {folder.resolve()}"} if replay_of else {}


def plan_facts(campaign: Campaign) -> dict[str, Any]:
    """The settings that decide what a row holds, by their dotted names."""
    table = campaign.settings
    facts: dict[str, Any] = {"calibration.kind": table.calibration.kind}
    facts["bands"] = [band.name for band in table.bands]
    for number, band in enumerate(table.bands, start=1):
        facts |= {f"bands[{number}].{key}": value for key, value in band}
    free = {"bands_in_one_turn", "closing_sweep", "depth_db"}
    scan = table.scan.model_dump(mode="json", exclude=free)
    facts |= {f"scan.{key}": value for key, value in scan.items()}
    facts["instruments"] = sorted(table.instruments)
    for end, antenna in table.antennas:
        # Pattern files are left out, since the session renames its copies.
        facts |= {f"antennas.{end}.{k}": v for k, v in antenna if k.endswith(("dbi", "hpbw_deg"))}
        facts |= {f"antennas.{end}.{k}": v for k, v in antenna if k in _ANTENNA_KEYS}
    facts[f"antennas.{table.scan.end}.pointing_deg"] = campaign.plan.facing_deg
    facts[f"antennas.{table.scan.far_end}.pointing_deg"] = campaign.plan.far_facing_deg
    for name, options in table.instruments.items():
        facts |= {f"instruments.{name}.{k}": v for k, v in options if k in _DECIDING_KEYS}
    # As they come back from the file, with lists for tuples.
    return dict(json.loads(json.dumps(facts, default=str)))


def as_begun(campaign: Campaign, plan: Mapping[str, Any]) -> Campaign:
    """Earlier releases preset by default, and a session must go on as its `plan` says it began."""
    for name in campaign.settings.instruments:
        begun = plan.get(f"instruments.{name}.preset")
        if begun is not None and campaign.settings.preset is None:
            edited = campaign.edited({("instruments", name, "preset"): begun})
            return replace(edited, dry_run=campaign.dry_run)
    return campaign


def require_same_plan(state: SessionState, campaign: Campaign, stored: Campaign) -> None:
    if [p.name for p in campaign.positions] != [p.name for p in stored.positions]:
        raise InputError(
            "The campaign names other positions than the session's own. "
            "To add one, edit campaign.toml in the session."
        )
    facts, begun = plan_facts(campaign), _UNRECORDED | state.plan
    if isinstance(far := begun.get("scan.far"), dict):
        begun["scan.far"] = EndTable().model_dump(mode="json") | far
    for key, before in begun.items():
        if facts.get(key) != before:
            raise InputError(
                f"The session was measured with {key} = {str(before)[:60]}, but the campaign now "
                f"has {str(facts.get(key))[:60]}. Change it back, or run a new session."
            )


def require_same_instruments(state: SessionState, identities: dict[str, str]) -> None:
    for name, before in state.identities.items():
        if identities.get(name) != before:
            raise InputError(
                f"Instrument {name!r} was {before!r} and is now {identities.get(name)!r}. "
                "Connect the same one, or run a new session."
            )


def require_new(folder: Path, transcript: str | Path | None = None) -> None:
    """Refuse a used folder. Our transcript, and a creation that was cut short, do not count."""
    ours = [] if transcript is None else [Path(transcript).name]
    with suppress(InputError):
        read_state(Session(folder))
        if not any(inside(folder, "scans").glob("*")):
            ours += ["session.json", "scans", "inputs"]
    require_unused(folder, ours)


def create_session(
    folder: Path, campaign: Campaign, identities: dict[str, str], transcript: str | Path | None
) -> SessionState:
    """A kill leaves a session that can be resumed, or a folder that can be used again."""
    dry_run = campaign.dry_run
    replay_of = str(dry_run.replay_of) if dry_run and dry_run.replay_of else None
    state = SessionState(identities, dry_run is not None, replay_of, plan=plan_facts(campaign))
    require_new(folder, transcript)
    # So that this user's own `resume` needs no question. If that cannot be recorded, it asks.
    with suppress(StorageError):
        if dry_run:
            agree([simulation_record(dry_run.original), *replay_terms(folder, replay_of).values()])
        else:
            agree(campaign_terms(campaign).values())
    in_place = folder.is_dir()
    draft = folder if in_place else folder.with_name(f".{secrets.token_hex(6)}{TEMPORARY_SUFFIX}")
    try:
        state.save(draft)
        (draft / "scans").mkdir(exist_ok=True)
        text = copy_inputs(dry_run.original if dry_run else campaign, draft)
        write_text(Session(draft).campaign_path, text)
        if not in_place:
            patiently(lambda: draft.rename(folder), draft / "session.json")
            sync_folder(folder.resolve().parent)
    except OSError as error:
        require_new(folder, transcript)
        raise write_failure(folder, error) from error
    finally:
        if not in_place:
            shutil.rmtree(draft, ignore_errors=True)
    return state


@contextmanager
def held(session: Session) -> Iterator[list[str]]:
    """Keep other runs out, and yield any warning. The system drops the lock when we die."""
    with ExitStack() as stack:
        warnings = []
        try:
            stack.enter_context(FileLock(unlinked(session.path / LOCK_NAME), timeout=0))
        except Timeout:
            raise StorageError(
                f"Another run is measuring {session.path}. Wait for it, or stop it first."
            ) from None
        except (OSError, NotImplementedError) as error:
            warnings.append(
                f"{session.path} cannot be locked ({getattr(error, 'strerror', error)}), as on "
                "some network drives. Let no other computer resume it during this run."
            )
        for folder in () if warnings else ("scans", REFERENCE_FOLDER):
            for leftover in inside(session.path, folder).glob(f".*{TEMPORARY_SUFFIX}"):
                with suppress(OSError):
                    leftover.unlink()
        yield warnings


def add_position(session: Session | str | Path, position: Position) -> None:
    """Plan one more position, for the next resume. During a run, use `RunControl.add_position`.

    Args:
        session: A session that `run` measured, or its folder.
        position: With a name that its campaign does not have yet.
    """
    read_state(opened := open_session(session))
    with held(opened):
        append_position(opened, position)


def append_position(session: Session, position: Position) -> Position:
    """Add to the stored campaign. Returns the position with its place along the route."""
    stored = load_campaign(session.campaign_path)
    entry = {key: value for key, value in asdict(position).items() if value not in (None, "")}
    longer = stored.edited({("positions", len(stored.settings.positions)): entry})
    write_text(session.campaign_path, longer.text)
    return longer.positions[-1]


def set_damaged_aside(session: Session, campaign: Campaign) -> Iterator[str]:
    """So that they are measured again, and hold up no other scan. Yields a warning for each."""
    for position, band in product(campaign.positions, campaign.bands):
        path = session.path / "scans" / scan_file_name(position.name, band.name)
        try:
            if os.path.lexists(path):
                sweeps = summarise_scan(inside(path.parent, path.name)).sweeps
                if sweeps != len(campaign.plan):
                    raise InputError(f"{path} has {sweeps} sweeps, unlike the campaign's scans.")
        except UnavailableScanError:
            raise
        except InputError as error:
            set_aside(path)
            yield f"{error} It is now in scans/superseded, and will be measured again."


def set_aside(path: Path) -> None:
    """Move a scan to scans/superseded, under a name that no earlier one has."""
    folder = inside(path.parent, "superseded")
    names = (folder / f"{path.stem}.{number}.h5" for number in count(1))
    try:
        folder.mkdir(exist_ok=True)
        target = next(name for name in names if not os.path.lexists(name))
        patiently(lambda: path.rename(target), path)
    except OSError as error:
        raise write_failure(path, error) from error
    sync_folder(path.parent)


def require_space(folder: Path, needed_bytes: int) -> None:
    existing = next(p for p in (folder.resolve(), *folder.resolve().parents) if p.exists())
    free = shutil.disk_usage(existing).free
    if needed_bytes > free:
        raise StorageError(
            f"The scans need {needed_bytes / 1e9:.3g} GB of disk space, and {existing} has "
            f"{free / 1e9:.3g} GB free. Free some, or choose another disk."
        )
