"""What happens in the window. With the engine's own events, these are all that changes `State`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from chansounder import Position
from chansounder.acquisition import Campaign
from chansounder.gui._live._job import Job

Choices = Mapping[str, Callable[[], object] | None]


@dataclass(frozen=True, eq=False)
class Message:
    """A banner. It goes when it is answered, when something new begins, or with its cause."""

    text: str
    choices: Choices = field(default_factory=dict)
    look: str = ""
    until: tuple[type, ...] = ()
    """The events that remove its cause."""


class Question(Message):
    pass


@dataclass(frozen=True)
class Answered:
    message: Message


class DangersSeen:
    pass


class Began:
    """The user has turned to something new, so what was said before no longer applies."""


class CampaignEdited:
    pass


class CampaignSound:
    """The campaign, as it now stands, has no problem."""


@dataclass(frozen=True)
class CampaignOpened(Began):
    path: Path | None
    """None for a preset."""


@dataclass(frozen=True)
class CampaignSaved(Began):
    path: Path


@dataclass(frozen=True)
class BenchChosen:
    simulate: bool


@dataclass(frozen=True)
class SessionOpened(Began):
    folder: Path
    source: Path
    """The folder, or the archive that it is a copy of."""


@dataclass(frozen=True)
class RunBegan(Began):
    job: Job


@dataclass(frozen=True, eq=False)
class Prompted:
    """The run waits for the operator."""

    text: str
    kind: str
    """A `Request`'s kind, or "start" before real instruments are touched."""


class PromptAnswered:
    pass


@dataclass(frozen=True)
class PauseAsked:
    paused: bool


@dataclass(frozen=True)
class StopAsked:
    emergency: bool


@dataclass(frozen=True, eq=False)
class PositionAdded:
    position: Position


@dataclass(frozen=True)
class PositionDropped:
    name: str


@dataclass(frozen=True)
class RunEnded:
    """The engine has returned, and the instruments are released."""

    error: str = ""
    channel_changed: bool = False


Activity = Literal["connecting", "testing", "securing", "moving", "sweeping", "busy"]


@dataclass(frozen=True, eq=False)
class Connecting(Began):
    campaign: Campaign
    simulated: bool
    activity: Activity


@dataclass(frozen=True)
class Identified:
    identities: Mapping[str, str]


@dataclass(frozen=True)
class BenchWarned:
    warnings: Sequence[str]


@dataclass(frozen=True)
class AxesRead:
    readings: Mapping[str, float]
    """By instrument, in each controller's own degrees or millimetres."""


@dataclass(frozen=True)
class CommandOrdered(Began):
    activity: Activity


class CommandDone:
    pass


@dataclass(frozen=True)
class SweepingChanged:
    continually: bool


@dataclass(frozen=True)
class Disconnecting:
    emergency: bool


@dataclass(frozen=True)
class Disconnected:
    error: str = ""
    made_safe: bool = False
    """Every axis was seen at rest, and RF off."""
