"""Until the Explore and Import pages call `begin` and `show_session` themselves."""

from dataclasses import dataclass
from pathlib import Path


class Began:
    pass


@dataclass(frozen=True)
class SessionOpened:
    folder: Path
    source: Path
