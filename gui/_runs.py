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
from chansounder.gui._live._run import Job, Run
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Review
from chansounder.gui._setup._page import SetupPage
from chansounder.gui._tasks import plain_message
from chansounder.storage import Session

# A prompt seems to come at once, and fast sweeps come in batches.
_POLL_MS = 50


class Runs(QObject):
    run_began = Signal()
    run_ended = Signal()
    secured = Signal()
    """`make_safe` has seen every axis at rest, and RF off."""
    explore_requested = Signal(object)
    """With a session's path."""

    def __init__(self, ui: UiServices, setup: SetupPage) -> None:
        super().__init__(ui)
        self._ui, self._setup = ui, setup
        self.run: Run | None = None
        """The latest, under way or ended."""
        self.connection: Connection | None = None
        self.simulate = self.resume_offered = False
        self._speed = 1.0
        self._next_job: Job | None = None
        self._releases = 0
        timer = QTimer(self)
        timer.timeout.connect(self._catch_up)
        timer.start(_POLL_MS)
        setup.draft.opened.connect(self._follow_campaign)

    @property
    def has_campaign(self) -> bool:
        return self._setup.draft.review is not None

    @property
    def running(self) -> bool:
        return self.run is not None and self.run.running

    @property
    def holder(self) -> Run | Connection | None:
        """What has the bench."""
        return self.run if self.running else self.connection

    @property
    def status(self) -> tuple[str, str]:
        """A word for what the bench is doing, and one that marks data which is not real."""
        if self.holder is not None:
            return self.holder.phase, self.holder.origin
        if self.run is None or self._ui.message.text != self.run.closing_words:
            return "idle", ""
        # Beside a Start that would move real instruments, "simulated" would mislead.
        return self.run.phase, "" if self.has_campaign and not self.simulate else self.run.origin

    def choose_bench(self, simulate: bool) -> None:
        self.simulate = simulate
        self._ui.changed.emit()

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        if self.holder is not None:
            self.holder.set_speed(speed)

    def try_simulated_bench(self) -> None:
        if not self._refuse_while_running():
            self._setup.open("demo", then=partial(self.start, trial=True))

    def start(self, *, trial: bool = False) -> None:
        """A trial is always simulated, and asks for nothing."""
        job = partial(Job, simulate=trial or self.simulate, prompt=not trial)

        def measure(campaign: Campaign) -> None:
            if (path := self._setup.new_session_path(campaign.name)) is not None:
                self._begin(job(session=path, campaign=campaign))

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
        if self.run.progress.finish is None:
            # What it was to repeat or accept has not been done yet.
            job = replace(job, repeat=earlier.repeat, accept_change=earlier.accept_change)
        self._begin(replace(job, **changes))

    def connect_by_hand(self, purpose: Purpose = "connecting") -> None:
        self._with_campaign(partial(self._connect, purpose))

    def make_safe(self, session: Path) -> None:
        """Halt and silence the instruments of a run that died."""
        connect = partial(self._connect, "securing")
        self._ui.files.submit(lambda: load_campaign(Session(session).campaign_path), connect)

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
        self._releases += 1
        if self.holder is not None:
            self.holder.abandon()

    def stop_estimating(self) -> None:
        if self.run is not None:
            self.run.dismissed.set()

    def join(self) -> None:
        for thread in filter(None, (self.run, self.connection)):
            thread.join()

    def _catch_up(self) -> None:
        for thread in filter(None, (self.run, self.connection)):
            thread.catch_up()

    def _follow_campaign(self) -> None:
        self.resume_offered = False
        if self.connection is None:
            # A preset's addresses are placeholders.
            self.choose_bench(self._setup.draft.path is None)

    def _with_campaign(self, then: Callable[[Campaign], None]) -> None:
        """That comes a moment after the click, when an emergency stop may have overtaken it."""
        releases = self._releases

        def proceed(review: Review) -> None:
            if review.campaign is None:
                self._setup.show_first_problem(review)
            elif self._releases == releases:
                then(review.campaign)

        self._setup.draft.when_reviewed(proceed)

    def _begin(self, job: Job) -> None:
        if self.connection is not None:
            self._next_job = job
            self.connection.abandon()
        elif not self._refuse_while_running():
            self.stop_estimating()
            self.run = Run(self._ui, job, self.run)
            self.run.begin(self._speed, self._report_ending)
            self.resume_offered = False
            self._ui.begin("Live")
            self.run_began.emit()

    def _report_ending(self) -> None:
        assert self.run is not None
        run, scan, finish = self.run, self.run.progress.scan, self.run.progress.finish
        self.resume_offered = run.resumable
        choices: dict[str, Action] = {}
        if isinstance(run.error, ChannelChangedError) and scan is not None:
            choices["Repeat the position"] = partial(self.follow_up, repeat=(scan.position.name,))
            choices["Go on, with a flag"] = partial(self.follow_up, accept_change=True)
        elif run.resumable:
            choices["Resume"] = self.follow_up
        if finish is not None:
            choices["Explore"] = partial(self.explore_requested.emit, finish.session.path)
        look = "error" if run.error else "" if run.phase == "complete" else "warning"
        lasts = None if finish else self._while_set_up_stands()
        self._ui.show_message(run.closing_words, choices, look, lasts)
        self.run_ended.emit()

    def _connect(self, purpose: Purpose, campaign: Campaign) -> None:
        if self.connection is not None:
            text = "The Bench page is connected. Disconnect it first."
            self._ui.show_error(text, lambda: self.connection)
        elif not self._refuse_while_running():
            securing = purpose == "securing"
            origin = "simulated" if self.simulate and not securing else ""
            self.connection = Connection(self._ui, campaign, purpose, origin)
            self.connection.begin(self._speed, self._disconnected)
            self._ui.begin(None if securing else "Bench")

    def _disconnected(self) -> None:
        assert self.connection is not None
        connection, self.connection = self.connection, None
        job, self._next_job = self._next_job, None
        if connection.error is not None:
            self._ui.show_error(plain_message(connection.error), self._while_set_up_stands())
        elif job is not None:
            self._begin(job)
        elif connection.emergency and not connection.guarded:
            self._ui.show_message("The connection has been ended.", look="warning")
        elif connection.emergency:
            self._ui.show_message("Motion is halted and RF is off.", look="warning")
            if connection.purpose == "securing":
                self.secured.emit()

    def _refuse_while_running(self) -> bool:
        if self.running:
            self._ui.show_error("A run is in progress. Stop it first.", lambda: self.running)
        return self.running

    def _while_set_up_stands(self) -> Condition:
        """A failure to start is shown until the campaign is edited, or the other bench chosen."""
        before = self._setup.draft.text, self.simulate
        return lambda: (self._setup.draft.text, self.simulate) == before
