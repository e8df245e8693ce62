"""results/settings.json: what shaped the results, under the names of the command's flags."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from chansounder import InputError, __version__
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.pipeline._settings import ProcessSettings
from chansounder.storage import Session

SETTINGS_NAME = "settings.json"
_PLAIN = ("cluster_method", "track_method", "sub_bands", "threshold_db", "fit_materials", "detail")


def settings_record(
    session: Session, settings: ProcessSettings, room_path: Path | None
) -> dict[str, Any]:
    """`room_path` is the room that was traced, which may be the campaign's."""
    estimator = {
        name.replace("_rad", "_deg") if name.endswith("_rad") else name: (
            round(math.degrees(value), 9) if name.endswith("_rad") else value
        )
        for name, value in asdict(settings.estimator).items()
    }
    room_file = None if settings.room is None else Path(settings.room).resolve()
    if room_file and room_file.is_relative_to(folder := session.path.resolve()):
        room_file = room_file.relative_to(folder)
    return {
        "format_version": 1,
        "processed_utc": datetime.now(UTC).isoformat(timespec="seconds"),
        "estimator": estimator,
        **{name: getattr(settings, name) for name in _PLAIN},
        "detail": list(settings.detail),
        "room": room_path and room_path.name,
        "room_file": room_file and room_file.as_posix(),
        "software": {"chansounder": __version__, **{n: version(n) for n in ("numpy", "scipy")}},
    }


def write_settings(record: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(record, indent=2) + "\n", "utf-8")


def read_settings(session: Session) -> ProcessSettings | None:
    """None for a file that is absent or damaged. What an earlier release lacks has its default."""
    try:
        record = json.loads((session.results_path / SETTINGS_NAME).read_bytes())
        estimator: dict[str, Any] = {
            name.replace("_deg", "_rad"): math.radians(value) if name.endswith("_deg") else value
            for name, value in record["estimator"].items()
        }
        known = {item.name for item in fields(EstimatorSettings)} & set(estimator)
        room_file = record.get("room_file")
        return ProcessSettings(
            estimator=EstimatorSettings(**{name: estimator[name] for name in known}),
            room=room_file and session.path / room_file,
            **{name: record[name] for name in _PLAIN if name in record},
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError, InputError):
        return None
