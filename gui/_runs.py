"""Handing the bench to a run, or to the operator on the Bench page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from chansounder.acquisition import Campaign, load_campaign
from chansounder.gui import _events as ev
from chansounder.gui._bench._connection import BenchConnection
from chansounder.gui._live._controller import RunController
from chansounder.gui._live._job import Job
from chansounder.gui._services import UiServices
from chansounder.gui._setup._draft import Review
from chansounder.gui._setup._page import SetupPage
from chansounder.storage import Session


class Runs(QObject):
    explore_requested = Signal(object)
    """With a session's path."""
    problem_found = Signal()

    def __init__(self, ui: UiServices, setup: SetupPage) -> None:
        super().__init__(ui.store)
        self._ui, self._state, self._setup = ui, ui.state, setup
        self.controller, self.connection = RunController(ui.store), BenchConnection(ui.store)
        self._speed = 1.0
        self._next_job: Job | None = None
        self._emergencies = 0
        self.controller.follow_up_requested.connect(self.begin)
        ui.store.dispatched.connect(self._on_event)

    def set_speed(self, speed: float) -> None:
        self._speed = speed
        if self.controller.runner is not None:
            self.controller.runner.set_speed(speed)
        if self.connection.bench is not None:
            self.connection.bench.speed = speed

    def try_simulated_bench(self) -> None:
        if not self._refuse_while_running():
            self._setup.open_preset("demo", then=partial(self.start, trial=True))

    def start(self, *, trial: bool = False) -> None:
        """A trial is always simulated, and asks for nothing."""
        simulate, prompt = trial or self._state.simulate, not trial

        def measure(campaign: Campaign) -> None:
            if not self._setup.session_name.is_sound:
                self.problem_found.emit()
                return
            session = self._setup.new_session_path(campaign.name)
            self.begin(Job(session=session, campaign=campaign, simulate=simulate, prompt=prompt))

        self._with_campaign(measure)

    def resume(self, session: Path) -> None:
        self.begin(Job(session=session))

    def replay(self, session: Path) -> None:
        copy = self._ui.preferences.stamped_path(f"{session.name}-replay")
        self.begin(Job(session=copy, replay_of=session))

    def begin(self, job: Job) -> None:
        if self._refuse_while_running():
            return
        if self._state.connection is None:
            self.controller.begin(job, self._speed)
        else:
            self._next_job = job
            self.connection.close()

    def connect_by_hand(self, *, selftest: bool = False) -> None:
        def connect(campaign: Campaign) -> None:
            if self._refuse_while_engaged():
                return
            speed = self._speed if self._state.simulate else None
            if selftest:
                stamped = self._ui.preferences.stamped_path(f"selftest-{campaign.name}")
                self.connection.test(
                    campaign, stamped.with_name(f"{stamped.name}.txt"), speed=speed
                )
            else:
                self.connection.open(campaign, speed=speed)

        self._with_campaign(connect)

    def make_safe(self, session: Path) -> None:
        """Halt and silence the instruments of a run that died."""

        def connect(campaign: Campaign) -> None:
            if not self._refuse_while_engaged():
                self.connection.make_safe(campaign)

        self._ui.files.submit(partial(load_campaign, Session(session).campaign_path), connect)

    def stop(self) -> None:
        self.controller.stop()
        self.connection.stop()

    def emergency_stop(self) -> None:
        self._next_job = None
        self._emergencies += 1
        if not self._state.engaged:
            self._ui.show_message(
                "This window is not connected to any instrument, so it stopped nothing."
            )
        self.controller.stop(emergency=True)
        self.connection.close(emergency=True)

    def release(self) -> None:
        """Stop at once whatever has the bench."""
        self._next_job = None
        self.controller.stop(emergency=True)
        self.connection.close()

    def join(self) -> None:
        if self.controller.runner is not None:
            self.controller.runner.join()
        self.connection.join()

    def _with_campaign(self, then: Callable[[Campaign], None]) -> None:
        emergencies = self._emergencies

        def proceed(review: Review) -> None:
            if self._emergencies != emergencies:
                return
            if review.campaign is not None:
                then(review.campaign)
                return
            self.problem_found.emit()
            self._ui.show_error("The campaign has a problem. Mend it first.", ev.CampaignSound)

        self._setup.draft.when_reviewed(proceed)

    def _refuse_while_running(self) -> bool:
        if self._state.running:
            self._ui.show_error("A run is in progress. Stop it first.", ev.RunEnded)
        return self._state.running

    def _refuse_while_engaged(self) -> bool:
        if self._state.connection is not None:
            self._ui.show_error(
                "The Bench page is connected. Disconnect it first.", ev.Disconnected
            )
        return self._refuse_while_running() or self._state.engaged

    def _on_event(self, event: object) -> None:
        if isinstance(event, ev.RunEnded):
            self._report_ending(event)
        elif isinstance(event, ev.Disconnected):
            job, self._next_job = self._next_job, None
            if job is not None and not event.error:
                self.begin(job)

    def _report_ending(self, end: ev.RunEnded) -> None:
        run = self._state.run
        assert run is not None
        choices: dict[str, Callable[[], object]] = {}
        text, follow_up = run.closing_words, self.controller.follow_up
        if end.channel_changed and run.current is not None:
            choices["Repeat the position"] = partial(follow_up, repeat=(run.current.name,))
            choices["Go on, with a flag"] = partial(follow_up, accept_change=True)
        elif run.resumable:
            choices["Resume"] = follow_up
        if run.finish is not None:
            choices["Explore"] = partial(self.explore_requested.emit, run.finish.session.path)
        look = "error" if end.error else "" if run.phase == "complete" else "warning"
        until = () if run.finish else (ev.CampaignEdited, ev.BenchChosen)
        self._ui.store.dispatch(ev.Message(text, choices, look, until))
