"""The measuring thread, and the only things that cross between it and the window."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from chansounder._internal import counted
from chansounder.acquisition import (
    Campaign,
    Event,
    Notice,
    Request,
    RunControl,
    ScanFinished,
    check_campaign,
)
from chansounder.acquisition._internal import ChannelChangedError, settings_of
from chansounder.gui._events import Prompted, RunEnded
from chansounder.gui._format import clock_time
from chansounder.gui._live._job import Job, PreparedRun, prepare, run_job
from chansounder.gui._tasks import plain_message
from chansounder.processing.pipeline import BackgroundEstimator, ScanResult
from chansounder.simulators import SimulatedBench

Update = Event | Prompted | PreparedRun | ScanResult | RunEnded


class Runner:
    """One run. Its updates wait in a queue, so the engine never waits for the window."""

    def __init__(self, job: Job, speed: float) -> None:
        self.job, self.control = job, RunControl()
        self.bench: SimulatedBench | None = None
        self._speed = speed
        self._updates: deque[Update] = deque()
        self._answered, self._dismissed = threading.Event(), threading.Event()
        self._estimator: BackgroundEstimator | None = None
        self._unestimated: deque[None] = deque()
        self._prompts = job.prompt
        self._in_doubt = job.resumes
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    @property
    def finished(self) -> bool:
        """The last scan's paths are in, too."""
        return not self._thread.is_alive() and not self._updates

    def updates(self) -> Iterator[Update]:
        for _ in range(len(self._updates)):
            yield self._updates.popleft()

    def answer(self) -> None:
        """The operator has done what was asked."""
        self._answered.set()

    def confirm_next_position(self) -> None:
        """Ask even if the engine believes the antennas to be there: they may have been moved."""
        self._in_doubt = True

    def stop(self, *, emergency: bool = False) -> None:
        if emergency:
            self.control.emergency_stop()
        self.control.stop()
        self._answered.set()

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        if self.bench is not None:
            self.bench.speed = speed

    def dismiss(self) -> None:
        """Estimate no more. `process` will do what is left."""
        self._dismissed.set()

    def join(self) -> None:
        self._thread.join()

    def _run(self) -> None:
        ended = RunEnded()
        try:
            with ExitStack() as stack:
                self._measure(prepare(self.job, self._speed, stack))
        except Exception as error:
            ended = RunEnded(plain_message(error), isinstance(error, ChannelChangedError))
        self._updates.append(ended)
        if self._estimator is not None:
            while self._unestimated and not self._dismissed.wait(0.05):
                pass
            self._estimator.close(wait=False)

    def _measure(self, prepared: PreparedRun) -> None:
        campaign, self.bench = prepared.campaign, prepared.bench
        self.set_speed(self._speed)
        has_hands = settings_of(campaign).bench is not None
        self._prompts = not has_hands or (self.job.prompt and not prepared.replays)
        self._updates.append(prepared)
        if self.bench is None and not self._wait_for(Prompted(self._warning(campaign), "start")):
            return
        self._estimator = BackgroundEstimator(
            on_result=self._estimated,
            on_error=self._not_estimated,
        )
        run_job(
            self.job, campaign, operator=self._ask, listeners=[self._on_event], control=self.control
        )

    def _on_event(self, event: Event) -> None:
        self._updates.append(event)
        if isinstance(event, ScanFinished) and self._estimator is not None:
            self._unestimated.append(None)
            self._estimator.submit(event.path)

    def _ask(self, request: Request) -> bool:
        wanted = request.needs_hands
        if request.kind == "position":
            wanted, self._in_doubt = wanted or self._in_doubt, False
        if wanted and self._prompts:
            return self._wait_for(Prompted(request.message, request.kind))
        return not self.control.stopping

    def _wait_for(self, prompt: Prompted) -> bool:
        self._answered.clear()
        # Looked at after clearing, so that a stop just before cannot be missed.
        if not self.control.stopping:
            self._updates.append(prompt)
            self._answered.wait()
        return not self.control.stopping

    def _warning(self, campaign: Campaign) -> str:
        warning = "Stand clear: the real instruments will move and transmit."
        if self.job.resumes:
            return f"Check that the antennas stand where the run left them. {warning}"
        check = check_campaign(campaign)
        size = f"{counted(check.sweeps, 'sweep')} in about {clock_time(check.duration_s)}"
        if check.warnings:
            size += f", with {counted(len(check.warnings), 'warning')} on the Set-up page"
        return f"{campaign.name}: {size}. Set up position {campaign.positions[0].name}. {warning}"

    def _estimated(self, updates: Update) -> None:
        self._updates.append(updates)
        self._unestimated.pop()

    def _not_estimated(self, path: Path, reason: str) -> None:
        self._estimated(Notice(message=f"{path.name} was not estimated. {reason}", warning=True))
