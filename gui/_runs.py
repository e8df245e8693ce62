"""Handing the bench to a run, or to the operator on the Bench page."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from chansounder.acquisition import Campaign, ChannelChangedError, load_campaign
from chansounder.gui._banners import Action
from chansounder.gui._bench._connection import Connection, Purpose
from chansounder.gui._live._run import Job, Run
from chansounder.gui._services import UiServices
from chansounder.gui._sessions import Crash
from chansounder.gui._setup._page import SetupPage
from chansounder.storage import Session

# A prompt seems to come at once, and fast sweeps come in batches.
_POLL_MS = 50


class Runs(QObject):
    run_began = Signal()
    released = Signal()
    """A run or a connection has ended."""
    explore_requested = Signal(object)
    """With a session's path."""

    def __init__(self, ui: UiServices, setup: SetupPage) -> None:
        super().__init__(ui)
        self._ui, self._setup = ui, setup
        self.run: Run | None = None
        """The latest, under way or ended."""
        self.connection: Connection | None = None
        self.secured: Crash | None = None
        """Since this one, `make_safe` has seen every axis at rest, and RF off."""
        self.simulate = False
        self.rehearse = False
        """Whether a simulated run asks for the operator's steps, which it can do by itself."""
        self._speed, self._releases = 1.0, 0
        self._next_job: Job | None = None
        self._begun_from: dict[Path, object] = {}
        """By session, what Set-up showed at its start."""
        self._emergency_words: str | None = None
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
    def resume_offered(self) -> bool:
        """In place of Start, and so only while Set-up shows no other campaign than the run's."""
        if self.run is None or self.running or not self.run.resumable:
            return False
        return not self.has_campaign or self._begun_from.get(self.run.job.session) == self._shown

    @property
    def status(self) -> tuple[str, str]:
        """A word for what the bench is doing, and one that marks data which is not real."""
        if self.holder is not None:
            return self.holder.phase, self.holder.origin
        if self.run is None or not self._ui.message.text.startswith(self.run.closing_words):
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
            self._setup.open("demo", then=partial(self.start, simulate=True))

    def start(self, *, simulate: bool = False) -> None:
        simulate = simulate or self.simulate

        def measure(campaign: Campaign, session: Path) -> None:
            self._begun_from[session] = campaign.text, simulate
            self._begin(Job(session=session, campaign=campaign, simulate=simulate))

        self._setup.with_new_session(self._unless_stopped(measure))

    def resume(self, session: Path, complete: bool = False) -> None:
        self._begin(Job(session=session, complete=complete))

    def replay(self, session: Path) -> None:
        copy = self._ui.preferences.stamped_path(f"{session.name}-replay")
        self._begin(Job(session=copy, replay_of=session))

    def follow_up(self, **changes: Any) -> None:
        """Carry on in the session of the run that has ended."""
        assert self.run is not None
        earlier = self.run.job
        job = Job(session=earlier.session, complete=earlier.complete and self.run.resumable)
        if self.run.progress.finish is None:
            # What it was to repeat or accept has not been done yet.
            job = replace(job, repeat=earlier.repeat, accept_change=earlier.accept_change)
        self._begin(replace(job, **changes))

    def connect_by_hand(self, purpose: Purpose = "connecting") -> None:
        self._setup.with_campaign(self._unless_stopped(partial(self._connect, purpose, None)))

    def make_safe(self, crash: Crash) -> None:
        """Halt and silence the instruments of a run that died."""
        load = partial(load_campaign, Session(crash.session).campaign_path)
        self._ui.files.submit(load, partial(self._connect, "securing", crash))

    def emergency_stop(self) -> None:
        if self.connection is not None:
            self.connection.emergency = True
        self.release()
        if self.connection is not None:
            text = "Emergency stop: halting all motion, and turning RF off."
            self._ui.show_message(text, look="warning")
        elif not self.running and self._ui.message.text != self._emergency_words:
            text = "This window is not connected to any instrument, so it stopped nothing."
            self._ui.show_message(text)

    def release(self) -> None:
        """Stop at once whatever has the bench, or is about to."""
        self._next_job = None
        self._releases += 1
        if self.holder is not None:
            self.holder.abandon()

    def stop_estimating(self) -> None:
        """`process` will do what is left."""
        if self.run is not None:
            self.run.estimator.close(wait=False)

    def join(self) -> None:
        for thread in filter(None, (self.run, self.connection)):
            thread.join()

    @property
    def _shown(self) -> object:
        """What Start would measure, and on which bench."""
        return self._setup.draft.settled and self._setup.draft.text, self.simulate

    def _catch_up(self) -> None:
        for thread in filter(None, (self.run, self.connection)):
            thread.catch_up()

    def _follow_campaign(self) -> None:
        if self.connection is None:
            # A preset's addresses are placeholders.
            self.choose_bench(self._setup.draft.path is None)

    def _unless_stopped(self, then: Callable[..., object]) -> Callable[..., object]:
        """For what comes a moment after its click, when an emergency stop may have overtaken it."""
        releases = self._releases
        return lambda *found: self._releases == releases and then(*found)

    def _begin(self, job: Job) -> None:
        if self.connection is not None:
            self._next_job = job
            self.connection.abandon()
        elif not self._refuse_while_running():
            self.stop_estimating()
            self.run = Run(self._ui, job, self.run, self.rehearse)
            self.run.begin(self._speed, self._report_ending)
            self._ui.begin("Live")
            self.run_began.emit()

    def _report_ending(self) -> None:
        assert self.run is not None
        run, scan, finish = self.run, self.run.progress.scan, self.run.progress.finish
        words, choices = run.closing_words, dict[str, Action]()
        if isinstance(run.error, ChannelChangedError) and scan is not None:
            choices["Repeat the position"] = partial(self.follow_up, repeat=(scan.position.name,))
            choices["Go on, with a flag"] = partial(self.follow_up, accept_change=True)
        elif run.resumable:
            choices["Resume"] = self.follow_up
        if choices and not self.resume_offered:
            words += " The session keeps its own campaign, which is not the one in Set-up."
        if finish is not None:
            choices["Explore"] = partial(self.explore_requested.emit, finish.session.path)
        if run.phase == "complete" and any(own.ended_early for own in run.progress.scans.values()):
            choices["Take the rest"] = partial(self.follow_up, complete=True)
        self._conclude(run, words, choices, "" if run.phase == "complete" else "warning")

    def _connect(self, purpose: Purpose, crash: Crash | None, campaign: Campaign) -> None:
        if self.connection is not None:
            text = "The Bench page is connected. Disconnect it first."
            self._ui.show_error(text, lambda: self.connection)
        elif not self._refuse_while_running():
            origin = "simulated" if self.simulate and not crash else ""
            self.connection = Connection(self._ui, campaign, purpose, origin)
            self.connection.begin(self._speed, partial(self._disconnected, crash))
            self._ui.begin(None if crash else "Bench")

    def _disconnected(self, crash: Crash | None) -> None:
        assert self.connection is not None
        connection, self.connection = self.connection, None
        job, self._next_job = self._next_job, None
        if connection.failure:
            self._conclude(connection, connection.failure, {})
        elif job is not None:
            self._begin(job)
        elif connection.emergency and connection.guarded:
            self.secured = crash or self.secured
            self._conclude(connection, "Motion is halted and RF is off.", {})
        elif connection.emergency:
            self._conclude(connection, "The connection has been ended.", {})

    def _conclude(
        self, ended: Run | Connection, words: str, choices: dict[str, Action], look: str = "warning"
    ) -> None:
        """Bad news stands until the campaign is edited, or the other bench is chosen."""
        self._emergency_words = words if ended.control.state.emergency else None
        before = self._setup.draft.text, self.simulate

        def lasts() -> bool:
            return not look or (self._setup.draft.text, self.simulate) == before

        self._ui.show_message(words, choices, "error" if ended.error else look, lasts)
        self.released.emit()

    def _refuse_while_running(self) -> bool:
        if self.running:
            self._ui.show_error("A run is in progress. Stop it first.", lambda: self.running)
        return self.running
