"""The settings of a run, as results/settings.json records them."""

import hashlib
import json
import os
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from chansounder import InputError, __version__
from chansounder._internal import options_of
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import Session
from chansounder.storage._internal import inside, user_folder

SETTINGS_NAME = "settings.json"
_PLAIN = (
    *("cluster_method", "track_method", "sub_bands", "threshold_db"),
    *("snr_db", "standard", "fit_materials", "detail"),
)


def settings_record(
    session: Session, settings: ProcessSettings, room_path: Path | None
) -> dict[str, Any]:
    """`room_path` is the room that was traced, which may be the campaign's."""
    estimator = options_of(EstimatorSettings).items()
    return {
        "format_version": 1,
        "processed_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "estimator": {k: own.shown(getattr(settings.estimator, own.name)) for k, own in estimator},
        **{name: getattr(settings, name) for name in _PLAIN},
        "detail": list(settings.detail),
        "rig": None if settings.rig is None else Path(settings.rig).resolve().name,
        "rig_file": _file_name(session, settings.rig),
        "room": room_path and room_path.name,
        "room_file": _file_name(session, settings.room),
        "software": {"chansounder": __version__, **{n: version(n) for n in ("numpy", "scipy")}},
    }


def recorded_settings(session: Session, path: Path) -> ProcessSettings | None:
    """None if the file is damaged. What it lacks has its default."""
    with suppress(Exception):  # Any JSON at all may stand there.
        record = json.loads(path.read_bytes())
        flags, options = record["estimator"], options_of(EstimatorSettings).items()
        estimator = {own.name: own.meant(flags[key]) for key, own in options if key in flags}
        return ProcessSettings(
            estimator=EstimatorSettings(**estimator),
            rig=_named_file(session, record.get("rig_file")),
            room=_named_file(session, record.get("room_file")),
            **{name: record[name] for name in _PLAIN if name in record},
        )
    return None


def _file_name(session: Session, path: str | Path | None) -> str | None:
    """Within the session, if it lies there. Otherwise it is noted that this user has named it."""
    if path is None:
        return None
    if (path := Path(path).resolve()).is_relative_to(session.path.resolve()):
        return path.relative_to(session.path.resolve()).as_posix()
    with suppress(OSError):
        _mark(path.as_posix()).mkdir(parents=True, exist_ok=True)
    return path.as_posix()


def _named_file(session: Session, name: str | None) -> Path | None:
    """Someone else's session cannot make us read a file outside it."""
    with suppress(InputError):
        if name is not None:
            return Path(name) if _mark(name).exists() else inside(session.path, name)
    return None


def _mark(name: str) -> Path:
    return user_folder() / "named" / hashlib.sha256(os.fsencode(name)).hexdigest()[:32]
