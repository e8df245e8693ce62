"""Handing the bench to a run, or to the operator on the Bench page."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from chansounder.acquisition import Campaign, ChannelChangedError, load_campaign
from chansounder.gui._banners import Action, Condition
from chansounder.gui._bench._connection import Connection, Purpose
from chansounder.gui._live._run import Run
from chansounder.gui._live._runner import Job
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Review
from chansounder.gui._setup._page import SetupPage
from chansounder.storage import Session

# A prompt seems to come at once, and fast sweeps come in batches.
_POLL_MS = 50


class Runs(QObject):
    run_began = Signal()
    run_ended = Signal()
    all_estimated = Signal(object)
    explore_requested = Signal(object)
    """These two carry a session's path."""

    def __init__(self, ui: UiServices, setup: SetupPage) -> None:
        super().__init__(ui)
        self._ui, self._setup = ui, setup
        self.run: Run | None = None
        """The latest, under way or ended."""
        self.connection: Connection | None = None
        self.simulate = self.resume_offered = False
        self._speed = 1.0
        self._next_job: Job | None = None
        self._emergencies = 0
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)
        setup.draft.opened.connect(self._follow_campaign)

    @property
    def has_campaign(self) -> bool:
        return self._setup.draft.review is not None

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
            return self.connection.phase, "" if self.connection.speed is None else "simulated"
        if self.run is None or not (
            self.running or self._ui.message.text == self.run.closing_words
        ):
            return "idle", ""
        # Beside a Start that would move real instruments, "simulated" would mislead.
        misleads = self.has_campaign and not (self.running or self.simulate)
        return self.run.phase, "" if misleads else self.run.origin

    def choose_bench(self, simulate: bool) -> None:
        self.simulate = simulate
        self._ui.changed.emit()

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        for user in (self.run and self.run.runner, self.connection):
            if user is not None and user.speed is not None:
                user.speed = speed
                if user.bench is not None:
                    user.bench.speed = speed

    def try_simulated_bench(self) -> None:
        if not self._refuse_while_running():
            self._setup.open("demo", then=partial(self.start, trial=True))

    def start(self, *, trial: bool = False) -> None:
        """A trial is always simulated, and asks for nothing."""
        job = partial(Job, simulate=trial or self.simulate, prompt=not trial)

        def measure(campaign: Campaign) -> None:
            if (session := self._setup.new_session_path(campaign.name)) is not None:
                self._begin(job(session=session, campaign=campaign))

        self._with_campaign(measure)

    def resume(self, session: Path) -> None:
        self._begin(Job(session=session))

    def replay(self, session: Path) -> None:
        copy = self._ui.preferences.stamped_path(f"{session.name}-replay")
        self._begin(Job(session=copy, replay_of=session))

    def follow_up(self, **changes: Any) -> None:
        """Carry on in the session of the run that has ended."""
        assert self.run is not None
        earlier = self.run.job
        job = Job(session=earlier.session, prompt=earlier.prompt)
        if self.run.finish is None:
            # What it was to repeat or accept has not been done yet.
            job = replace(job, repeat=earlier.repeat, accept_change=earlier.accept_change)
        self._begin(replace(job, **changes))

    def connect_by_hand(self, purpose: Purpose = "connecting") -> None:
        self._with_campaign(partial(self._connect, purpose))

    def make_safe(self, session: Path, secured: Action) -> None:
        """Halt and silence the instruments of a run that died, and say if that succeeded."""
        loading = partial(load_campaign, Session(session).campaign_path)
        self._ui.files.submit(loading, partial(self._connect, "securing", secured=secured))

    def stop(self) -> None:
        for user in filter(None, (self.run, self.connection)):
            user.stop()

    def emergency_stop(self) -> None:
        if self.connection is not None:
            self.connection.emergency = True
        self.release()
        if self.connection is not None:
            text = "Emergency stop: halting all motion, and turning RF off."
            self._ui.show_message(text, look="warning")
        elif not self.running:
            text = "This window is not connected to any instrument, so it stopped nothing."
            self._ui.show_message(text)

    def release(self) -> None:
        """Stop at once whatever has the bench, or is about to."""
        self._next_job = None
        self._emergencies += 1
        if self.run is not None:
            self.run.stop(emergency=True)
        if self.connection is not None:
            self.connection.close()

    def stop_estimating(self) -> None:
        if self.run is not None:
            self.run.runner.dismissed.set()

    def join(self) -> None:
        for thread in filter(None, (self.run and self.run.runner, self.connection)):
            thread.join()

    def _follow_campaign(self) -> None:
        self.resume_offered = False
        if self.connection is None:
            # A preset's addresses are placeholders.
            self.choose_bench(self._setup.draft.path is None)

    def _with_campaign(self, then: Callable[[Campaign], None]) -> None:
        emergencies = self._emergencies

        def proceed(review: Review) -> None:
            if review.campaign is None:
                self._setup.show_first_problem(review)
            elif self._emergencies == emergencies:
                then(review.campaign)

        self._setup.draft.when_reviewed(proceed)

    def _begin(self, job: Job) -> None:
        if self._refuse_while_running():
            return
        if self.connection is not None:
            self._next_job = job
            self.connection.close()
            return
        self.stop_estimating()
        self.run, self.resume_offered = Run(self._ui, job, self._speed, self.run), False
        self._timer.start()
        self._ui.begin("Live")
        self.run_began.emit()

    def _poll(self) -> None:
        assert self.run is not None
        run, was_running = self.run, self.running
        run.catch_up()
        if was_running and not run.running:
            self._report_ending(run)
        if run.runner.finished:
            self._timer.stop()
            self.all_estimated.emit(run.job.session)

    def _report_ending(self, run: Run) -> None:
        self.resume_offered = run.resumable
        choices: dict[str, Action] = {}
        if isinstance(run.error, ChannelChangedError) and run.scan is not None:
            position = run.scan.position.name
            choices["Repeat the position"] = partial(self.follow_up, repeat=(position,))
            choices["Go on, with a flag"] = partial(self.follow_up, accept_change=True)
        elif run.resumable:
            choices["Resume"] = self.follow_up
        if run.finish is not None:
            choices["Explore"] = partial(self.explore_requested.emit, run.finish.session.path)
        look = "error" if run.error else "" if run.phase == "complete" else "warning"
        lasts = None if run.finish else self._while_set_up_stands()
        self._ui.show_message(run.closing_words, choices, look, lasts)
        self.run_ended.emit()

    def _connect(self, purpose: Purpose, campaign: Campaign, secured: Action | None = None) -> None:
        if self.connection is not None:
            text = "The Bench page is connected. Disconnect it first."
            self._ui.show_error(text, lambda: self.connection)
        elif not self._refuse_while_running():
            securing = purpose == "securing"
            speed = self._speed if self.simulate and not securing else None
            ended = partial(self._disconnected, secured)
            self.connection = Connection(self._ui, campaign, purpose, speed, ended)
            self._ui.begin(None if securing else "Bench")

    def _disconnected(self, secured: Action | None, error: str, made_safe: bool) -> None:
        assert self.connection is not None
        connection, self.connection = self.connection, None
        job, self._next_job = self._next_job, None
        if error:
            self._ui.show_error(error, self._while_set_up_stands())
        elif job is not None:
            self._begin(job)
        elif connection.emergency:
            ended = "Emergency stop: the connection has been ended."
            text = "Motion is halted and RF is off." if made_safe else ended
            self._ui.show_message(text, look="warning")
        if made_safe and secured is not None:
            secured()

    def _refuse_while_running(self) -> bool:
        if self.running:
            self._ui.show_error("A run is in progress. Stop it first.", lambda: self.running)
        return self.running

    def _while_set_up_stands(self) -> Condition:
        """A failure to start is shown until the campaign is edited, or the other bench chosen."""
        before = self._setup.draft.text, self.simulate
        return lambda: (self._setup.draft.text, self.simulate) == before
