"""One run: the thread that measures it, and the operator's commands to it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chansounder import Position, acquisition
from chansounder._internal import counted, duration
from chansounder.acquisition import Campaign, Event, Notice, Request
from chansounder.acquisition._internal import read_state
from chansounder.gui._bench_thread import BenchThread
from chansounder.gui._format import reword_keys
from chansounder.gui._live._progress import Progress
from chansounder.gui._services import UiServices
from chansounder.processing.pipeline import BackgroundEstimator
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session


@dataclass(frozen=True, kw_only=True)
class Job:
    """With a campaign it is a new measurement, with `replay_of` a replay, and else a resume."""

    session: Path
    campaign: Campaign | None = None
    simulate: bool = False
    replay_of: Path | None = None
    repeat: tuple[str, ...] = ()
    addition: Position | None = None
    accept_change: bool = False
    complete: bool = False

    @property
    def resumes(self) -> bool:
        return self.campaign is None and self.replay_of is None


class Run(BenchThread):
    def __init__(self, ui: UiServices, job: Job, earlier: "Run | None", rehearse: bool) -> None:
        super().__init__(ui)
        self.job, self.progress, self._rehearse = job, Progress(), rehearse
        self.continues = earlier is not None and earlier.job.session == job.session
        if earlier is not None and self.continues:
            self.progress.scans = earlier.progress.scans
        self.estimator = BackgroundEstimator(on_result=self._estimated, on_error=self._failed)
        self._in_doubt = job.resumes
        """Ask for the next position even if the engine believes the antennas to be there."""
        self._unsafe = False

    @property
    def phase(self) -> str:
        """What it is doing or how it ended, in a word."""
        finish, activity = self.progress.finish, self.progress.activity
        if not self.running:
            return finish.outcome if finish else "failed" if self.error else "stopped"
        if self.control.stopping:
            return "stopping"
        if self.question:
            return "waiting"
        busy = activity in ("measuring", "calibrating")
        return "pausing" if self.control.paused and busy else activity

    @property
    def resumable(self) -> bool:
        if self.progress.finish is None:
            return self.job.resumes and self.progress.campaign is not None
        return self.progress.finish.outcome != "complete"

    @property
    def closing_words(self) -> str:
        progress, finish = self.progress, self.progress.finish
        if finish is None:
            return self.failure or "Nothing was measured."
        if finish.outcome == "complete":
            return finish.message
        # Its own message ends in a command to type; here there is a button.
        cause = reword_keys(finish.cause).replace("resume with --accept-change", "go on")
        cause = cause or self.failure or f"{finish.outcome.capitalize()}."
        if self.control.state.emergency and not (self._unsafe or self.error):
            cause = "Emergency stop: motion is halted and RF is off."
        return f"{cause} {progress.sweeps_done} of {progress.sweeps_total} sweeps are safe."

    def toggle_pause(self) -> None:
        (self.control.proceed if self.control.paused else self.control.pause)()
        self._ui.changed.emit()

    def stop(self) -> None:
        self.control.stop()
        self.answer(False)

    def skip(self) -> None:
        self.control.skip_position()
        self._pass_over_prompt()

    def repeat(self, position: str) -> None:
        self.control.repeat_scan(position)
        self._pass_over_prompt()

    def add(self, position: Position) -> None:
        self.control.add_position(position)
        self.progress.positions[position.name] = position
        self._ui.changed.emit()

    def _pass_over_prompt(self) -> None:
        """The engine looks at changes of plan as soon as a position's prompt is answered."""
        if self.question == "position":
            self._in_doubt = True
            self.answer()

    def _take(self, event: object) -> None:
        self.progress.count(event)
        if isinstance(event, acquisition.BenchUnsafe):
            self._unsafe = True
            self._ui.show_danger(event.message)
        elif isinstance(event, acquisition.RunStarted):
            self._ui.session = event.session.path.absolute()
            self._ui.preferences.remember(event.session.path)
            if self.continues:
                self._ui.dangers.withdraw()
        self._ui.heard.emit(event)

    def _end(self) -> None:
        for position in self.control.state.take_commands().additions:
            del self.progress.positions[position.name]
            self._take(Notice(message=f"{position.name} came too late. Add it again."))
        self._ui.heard.emit(self)
        super()._end()

    # The rest runs on the measuring thread, or on the estimator's.

    def run(self) -> None:
        super().run()
        self.estimator.close(wait=True)

    def _work(self) -> None:
        job, campaign = self.job, self._prepare()
        if campaign.settings.bench is not None:
            self.origin = self.origin or "simulated"
        self._seek_agreement(campaign)
        self._tell(self._take, campaign)
        choices = {"All clear, start": self.answer, "Cancel": self.stop}
        if not (self.bench or self._ask("start", self._warning(campaign), choices, "warning")):
            return
        by_itself = self.origin == "replay" or (self.origin and not self._rehearse)
        hooks: Any = {
            "operator": None if by_itself else self._operator,
            "listeners": [self._hear],
            "control": self.control,
        }
        if job.resumes:
            hooks |= {key: getattr(job, key) for key in ("repeat", "accept_change", "complete")}
            acquisition.resume_session(job.session, campaign, **hooks)
        else:
            acquisition.run_campaign(campaign, job.session, **hooks)

    def _prepare(self) -> Campaign:
        job = self.job
        if job.campaign is not None:
            return self._simulate(SimulatedBench(job.campaign)) if job.simulate else job.campaign
        if job.replay_of is not None:
            self.origin = "replay"
            return self._simulate(SimulatedBench.replaying(job.replay_of))
        session = open_session(job.session)
        state = read_state(session)
        self._seek_agreement(job.session)
        self.origin = "replay" if state.replay_of else ""
        self._tell(self.progress.count_earlier, session.summaries)
        if job.addition is not None:
            acquisition.add_position(session, job.addition)
        if state.simulated:
            return self._simulate(SimulatedBench.for_session(session))
        return acquisition.load_campaign(session.campaign_path)

    def _hear(self, event: Event) -> None:
        self._tell(self._take, event)
        if isinstance(event, acquisition.ScanFinished):
            self.estimator.submit(event.path)

    def _operator(self, request: Request) -> bool:
        wanted, skip = request.needs_hands, {}
        if request.kind == "position":
            wanted, self._in_doubt = wanted or self._in_doubt, False
            skip = {"Skip this position": self.skip}
        if not wanted:
            return not self.control.stopping
        choices = {"Done, go on": self.answer, **skip, "Stop": self.stop}
        return self._ask(request.kind, request.message, choices)

    def _warning(self, campaign: Campaign) -> str:
        warning = "Stand clear: the real instruments will move and transmit."
        if self.job.resumes:
            return f"Check that the antennas stand where the run left them. {warning}"
        check = acquisition.check_campaign(campaign)
        size = f"{counted(check.sweeps, 'sweep')} in about {duration(check.duration_s)}"
        if check.warnings:
            size += f", with {counted(len(check.warnings), 'warning')} on the Set-up page"
        return f"{campaign.name}: {size}. Set up position {campaign.positions[0].name}. {warning}"

    def _estimated(self, outcome: object) -> None:
        self._tell(self._take, outcome)

    def _failed(self, path: Path, reason: str) -> None:
        self._estimated(Notice(message=f"{path.name} was not estimated. {reason}", warning=True))
