"""The one state that the header, the banners and the Live and Bench pages are drawn from."""

from dataclasses import dataclass, field
from pathlib import Path

from chansounder.acquisition import BenchUnsafe, Campaign, RunStarted
from chansounder.gui import _events as ev
from chansounder.gui._live._run_state import RunState


@dataclass
class ConnectionState:
    """The instruments under manual control."""

    campaign: Campaign
    simulated: bool
    activities: list[ev.Activity]
    """What has been ordered and is not yet done, the present one first."""
    identities: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    readings: dict[str, float] = field(default_factory=dict)
    keeps_sweeping: bool = False
    closing: bool = False
    emergency: bool = False

    @property
    def phase(self) -> str:
        if self.closing:
            return "stopping"
        return next(iter(self.activities), "sweeping" if self.keeps_sweeping else "connected")

    @property
    def ready(self) -> bool:
        return not (self.closing or self.activities)

    def apply(self, event: object) -> None:
        match event:
            case ev.Identified():
                self.identities = dict(event.identities)
            case ev.BenchWarned():
                self.warnings += event.warnings
            case ev.AxesRead():
                self.readings |= event.readings
            case ev.CommandOrdered():
                self.activities.append(event.activity)
            case ev.CommandDone():
                del self.activities[0]
            case ev.SweepingChanged():
                self.keeps_sweeping = event.continually
            case ev.Disconnecting():
                self.closing, self.emergency = True, self.emergency or event.emergency


@dataclass
class State:
    has_campaign: bool = False
    simulate: bool = False
    """What Start and Connect will talk to."""
    run: RunState | None = None
    """The latest run, under way or ended."""
    connection: ConnectionState | None = None
    session: Path | None = None
    """The latest to be opened or measured, which Explore shows."""
    message: ev.Message | None = None
    question: ev.Message | None = None
    dangers: tuple[str, ...] = ()
    """What could not be stopped or turned off. They stay until seen to, or the run is resumed."""
    shows_outcome: bool = False
    resume_offered: bool = False

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.running

    @property
    def engaged(self) -> bool:
        """Whether the window has the bench."""
        return self.running or self.connection is not None

    @property
    def status(self) -> tuple[str, str]:
        """A word for what the bench is doing, and one that marks data which is not real."""
        if self.connection is not None:
            return self.connection.phase, "simulated" * self.connection.simulated
        if self.run is None or not (self.running or self.shows_outcome):
            return "idle", ""
        # Beside a Start that would move real instruments, "simulated" would mislead.
        misleads = self.has_campaign and not (self.running or self.simulate)
        return self.run.phase, "" if misleads else self.run.origin

    def apply(self, event: object) -> None:
        self._expire(event)
        self._follow_files(event)
        self._follow_bench(event)
        match event:
            case ev.Question():
                self.question = event
            case ev.Message():
                self.message = event
            case BenchUnsafe():
                self.dangers = tuple(dict.fromkeys([*self.dangers, event.message]))
            case RunStarted() if self.run is not None and self.run.continues:
                self.dangers = ()
            case ev.DangersSeen():
                self.dangers = ()

    def _expire(self, event: object) -> None:
        def outlasts(message: ev.Message | None) -> ev.Message | None:
            if message is None or isinstance(event, (ev.Began, *message.until)):
                return None
            return None if event == ev.Answered(message) else message

        message, self.message = self.message, outlasts(self.message)
        self.question = outlasts(self.question)
        if message is not self.message or isinstance(event, ev.Began | ev.BenchChosen):
            self.shows_outcome = False

    def _follow_files(self, event: object) -> None:
        match event:
            case ev.CampaignOpened():
                self.has_campaign, self.resume_offered = True, False
                if self.connection is None:
                    # A preset's addresses are placeholders.
                    self.simulate = event.path is None
            case ev.BenchChosen():
                self.simulate = event.simulate
            case ev.SessionOpened():
                self.session = event.folder
            case RunStarted():
                self.session = event.session.path.absolute()

    def _follow_bench(self, event: object) -> None:
        for part in (self.run, self.connection):
            if part is not None:
                part.apply(event)
        match event:
            case ev.RunBegan():
                self.run, self.resume_offered = RunState(event.job, self.run), False
            case ev.RunEnded() if self.run is not None:
                self.shows_outcome, self.resume_offered = True, self.run.resumable
            case ev.Connecting():
                self.connection = ConnectionState(event.campaign, event.simulated, [event.activity])
            case ev.Disconnecting(emergency=True):
                text = "Emergency stop: halting all motion, and turning RF off."
                self.message = ev.Message(text, look="warning", until=(ev.Disconnected,))
            case ev.Disconnected() if self.connection is not None:
                self.message = _last_word(self.connection, event) or self.message
                self.connection = None


def _last_word(connection: ConnectionState, closed: ev.Disconnected) -> ev.Message | None:
    if closed.error:
        return ev.Message(closed.error, look="error", until=(ev.CampaignEdited, ev.BenchChosen))
    if not connection.emergency:
        return None
    if closed.made_safe:
        return ev.Message("Motion is halted and RF is off.", look="warning")
    return ev.Message("Emergency stop: the connection has been ended.", look="warning")
