"""The measuring thread, and the only things that cross between it and the window. No Qt here."""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chansounder import Position, acquisition
from chansounder._internal import counted
from chansounder.acquisition import Campaign, Event, Notice, Request, RunControl, ScanFinished
from chansounder.acquisition._internal import append_position, held, read_state
from chansounder.gui._format import clock_time
from chansounder.processing.pipeline import BackgroundEstimator, ScanResult
from chansounder.simulators import SimulatedBench
from chansounder.storage import ScanSummary, open_session


@dataclass(frozen=True, kw_only=True)
class Job:
    """With a campaign it is a new measurement, with `replay_of` a replay, and else a resume."""

    session: Path
    campaign: Campaign | None = None
    simulate: bool = False
    replay_of: Path | None = None
    prompt: bool = True
    """False lets a simulated bench do the operator's steps unasked."""
    repeat: tuple[str, ...] = ()
    addition: Position | None = None
    accept_change: bool = False

    @property
    def resumes(self) -> bool:
        return self.campaign is None and self.replay_of is None


@dataclass(frozen=True, eq=False)
class Prepared:
    """What is known before the engine's first event."""

    campaign: Campaign
    stored: Sequence[ScanSummary] = ()
    """The scans of earlier runs."""
    replays: bool = False


@dataclass(frozen=True, eq=False)
class Prompted:
    text: str
    kind: str
    """A `Request`'s kind, or "start" before real instruments are touched."""


@dataclass(frozen=True)
class Ended:
    """The engine has returned, and the instruments are released."""

    error: Exception | None = None


Update = Event | Prepared | Prompted | ScanResult | Ended


class Runner(threading.Thread):
    """Its updates wait in a queue, so the engine never waits for the window."""

    def __init__(self, job: Job, speed: float) -> None:
        super().__init__()
        self.job, self.control, self.speed = job, RunControl(), speed
        self.bench: SimulatedBench | None = None
        self.updates: deque[Update] = deque()
        self.answered = threading.Event()
        """The operator has done what was asked, or has stopped the run."""
        self.dismissed = threading.Event()
        """Estimate no more. `process` will do what is left."""
        self.in_doubt = job.resumes
        """Ask for the next position even if the engine believes the antennas to be there."""
        self._estimator: BackgroundEstimator | None = None
        self._unestimated: deque[None] = deque()
        self._prompts = True

    @property
    def finished(self) -> bool:
        """The last scan's paths are in, too."""
        return not (self.is_alive() or self.updates)

    def run(self) -> None:
        try:
            with ExitStack() as stack:
                self._measure(self._prepare(stack))
            self.updates.append(Ended())
        except Exception as error:
            self.updates.append(Ended(error))
        if self._estimator is not None:
            while self._unestimated and not self.dismissed.wait(0.05):
                pass
            self._estimator.close(wait=False)

    def _prepare(self, stack: ExitStack) -> Prepared:
        def simulated(bench: SimulatedBench) -> Campaign:
            self.bench = stack.enter_context(bench)
            bench.speed = self.speed
            return bench.campaign

        job = self.job
        if job.replay_of is not None:
            return Prepared(simulated(SimulatedBench.replaying(job.replay_of)), replays=True)
        if (campaign := job.campaign) is not None:
            return Prepared(simulated(SimulatedBench(campaign)) if job.simulate else campaign)
        session = open_session(job.session)
        state = read_state(session)
        if job.addition is not None:
            with held(session):
                append_position(session, job.addition)
        if state.simulated:
            campaign = simulated(SimulatedBench.for_session(session))
        else:
            campaign = acquisition.load_campaign(session.campaign_path)
        return Prepared(campaign, session.summaries, state.replay_of is not None)

    def _measure(self, prepared: Prepared) -> None:
        campaign, job = prepared.campaign, self.job
        has_hands = campaign.settings.bench is not None
        self._prompts = not has_hands or (job.prompt and not prepared.replays)
        self.updates.append(prepared)
        if self.bench is None and not self._wait_for(Prompted(self._warning(campaign), "start")):
            return
        self._estimator = BackgroundEstimator(on_result=self._estimated, on_error=self._failed)
        hooks: Any = {"operator": self._ask, "listeners": [self._on_event], "control": self.control}
        if job.resumes:
            acquisition.resume_session(
                job.session, campaign, repeat=job.repeat, accept_change=job.accept_change, **hooks
            )
        else:
            acquisition.run_campaign(campaign, job.session, **hooks)

    def _on_event(self, event: Event) -> None:
        self.updates.append(event)
        if isinstance(event, ScanFinished) and self._estimator is not None:
            self._unestimated.append(None)
            self._estimator.submit(event.path)

    def _ask(self, request: Request) -> bool:
        wanted = request.needs_hands
        if request.kind == "position":
            wanted, self.in_doubt = wanted or self.in_doubt, False
        if wanted and self._prompts:
            return self._wait_for(Prompted(request.message, request.kind))
        return not self.control.stopping

    def _wait_for(self, prompt: Prompted) -> bool:
        self.answered.clear()
        # Looked at after clearing, so that a stop just before cannot be missed.
        if not self.control.stopping:
            self.updates.append(prompt)
            self.answered.wait()
        return not self.control.stopping

    def _warning(self, campaign: Campaign) -> str:
        warning = "Stand clear: the real instruments will move and transmit."
        if self.job.resumes:
            return f"Check that the antennas stand where the run left them. {warning}"
        check = acquisition.check_campaign(campaign)
        size = f"{counted(check.sweeps, 'sweep')} in about {clock_time(check.duration_s)}"
        if check.warnings:
            size += f", with {counted(len(check.warnings), 'warning')} on the Set-up page"
        return f"{campaign.name}: {size}. Set up position {campaign.positions[0].name}. {warning}"

    def _estimated(self, update: Update) -> None:
        self.updates.append(update)
        self._unestimated.pop()

    def _failed(self, path: Path, reason: str) -> None:
        self._estimated(Notice(message=f"{path.name} was not estimated. {reason}", warning=True))
