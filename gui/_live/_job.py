"""What to run, and how the engine is called for it. No Qt here: this runs on its own thread."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chansounder import Position
from chansounder.acquisition import Campaign, load_campaign, resume_session, run_campaign
from chansounder.acquisition._internal import append_position, held, read_state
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
class PreparedRun:
    """What is known before the first event."""

    campaign: Campaign
    bench: SimulatedBench | None
    stored: Sequence[ScanSummary]
    """The scans of earlier runs."""
    replays: bool


def prepare(job: Job, speed: float, stack: ExitStack) -> PreparedRun:
    if job.replay_of is not None:
        replay = stack.enter_context(SimulatedBench.replaying(job.replay_of, speed=speed))
        return PreparedRun(replay.campaign, replay, (), True)
    bench = None
    if job.campaign is not None:
        if job.simulate:
            bench = stack.enter_context(SimulatedBench(job.campaign, speed=speed))
        return PreparedRun(bench.campaign if bench else job.campaign, bench, (), False)
    session = open_session(job.session)
    state = read_state(session)
    if job.addition is not None:
        with held(session):
            append_position(session, job.addition)
    if state.simulated:
        bench = stack.enter_context(SimulatedBench.for_session(session, speed=speed))
    campaign = bench.campaign if bench else load_campaign(session.campaign_path)
    return PreparedRun(campaign, bench, session.summaries, state.replay_of is not None)


def run_job(job: Job, campaign: Campaign, **hooks: Any) -> None:
    if job.resumes:
        resume_session(
            job.session, campaign, repeat=job.repeat, accept_change=job.accept_change, **hooks
        )
    else:
        run_campaign(campaign, job.session, **hooks)
