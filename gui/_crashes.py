"""Finding sessions whose run died. No Qt here: this runs on a worker thread."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from chansounder import ChansounderError
from chansounder.acquisition._internal import held, is_unparked, read_state
from chansounder.storage import Session


@dataclass(frozen=True)
class Crash:
    session: Path
    simulated: bool
    mark: str
    """Tells it from a later crash of the same session."""
    time_s: float


def find_crashes(recent: Iterable[Path], data_folder: Path) -> list[Crash]:
    """The latest comes first. A session that is being measured is locked, and so left out."""
    folders, crashes = list(recent), []
    with suppress(OSError):
        folders += data_folder.absolute().iterdir()
    for session in filter(is_unparked, map(Session, dict.fromkeys(folders))):
        with suppress(ChansounderError, OSError), held(session):
            time_s = (session.path / "session.log").stat().st_mtime
            mark = f"{session.path} {time_s}"
            crashes.append(Crash(session.path, read_state(session).simulated, mark, time_s))
    return sorted(crashes, key=lambda crash: -crash.time_s)
