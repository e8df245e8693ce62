"""Who has the bench: nobody, the operator on the Bench page, or a run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Signal

from chansounder.acquisition import Campaign
from chansounder.gui._live._ending import Ending
from chansounder.gui._live._job import Job
from chansounder.gui._setup._draft import Review

if TYPE_CHECKING:
    from chansounder.gui._window import MainWindow


class Runs(QObject):
    released = Signal()
    """Nobody has the bench any more."""

    def __init__(self, window: "MainWindow") -> None:
        super().__init__(window)
        self._window, self._desk, self._header = window, window.desk, window.header
        self._live, self._setup, self._link = window.live, window.setup, window.manual.link
        self._next_job: Job | None = None
        self._emergencies = 0
        header = self._header
        header.start_pressed.connect(self.start)
        header.pause_pressed.connect(self._live.toggle_pause)
        header.stop_pressed.connect(self._live.stop)
        header.emergency_pressed.connect(self.emergency_stop)
        header.speeds.currentIndexChanged.connect(self._change_speed)
        for signal in (self._live.changed, self._link.changed, header.bench.currentIndexChanged):
            signal.connect(self._follow)
        self._setup.draft.reviewed.connect(self._follow)
        self._setup.test_wanted.connect(self.connect_by_hand)
        window.manual.connect_wanted.connect(self.connect_by_hand)
        window.manual.selftest_wanted.connect(partial(self.connect_by_hand, selftest=True))
        window.explore.replay_wanted.connect(self.replay)
        window.explore.resume_wanted.connect(self.resume)
        self._live.follow_up_wanted.connect(self.begin)
        self._live.ended.connect(self._report_ending)
        self._follow()

    @property
    def engaged(self) -> bool:
        return self._live.running or self._link.active

    def try_simulated_bench(self) -> None:
        if not self._refuse_while_running():
            self._setup.open_preset("demo", then=partial(self.start, trial=True))

    def start(self, *, trial: bool = False) -> None:
        """A trial is always simulated, and asks for nothing."""
        simulate, prompt = trial or self._header.simulate, not trial

        def measure(campaign: Campaign) -> None:
            session = self._setup.new_session_path(campaign.name)
            self.begin(Job(session=session, campaign=campaign, simulate=simulate, prompt=prompt))

        self._with_campaign(measure)

    def resume(self, session: Path) -> None:
        self.begin(Job(session=session))

    def replay(self, session: Path) -> None:
        copy = self._setup.stamped_path(f"{session.name}-replay")
        self.begin(Job(session=copy, replay_of=session))

    def begin(self, job: Job) -> None:
        if self._refuse_while_running():
            return
        if self._link.active:
            self._next_job = job
            self._link.close()
            return
        self._desk.messages.hide()
        self._live.begin(job, self._header.speed)
        self._window.show_page("Live")

    def connect_by_hand(self, *, selftest: bool = False) -> None:
        def connect(campaign: Campaign) -> None:
            if not self._refuse_while_running():
                self._window.show_page("Bench")
            if not self.engaged:
                self._desk.messages.hide()
                speed = self._header.speed if self._header.simulate else None
                if selftest:
                    stamped = self._setup.stamped_path(f"selftest-{campaign.name}")
                    report = stamped.with_name(f"{stamped.name}.txt")
                    self._window.manual.test(campaign, report, speed=speed)
                else:
                    self._window.manual.connect_to(campaign, speed=speed)

        self._with_campaign(connect)

    def emergency_stop(self) -> None:
        self._next_job = None
        self._emergencies += 1
        if self._live.running:
            self._live.stop(emergency=True)
        elif self._link.active:
            self._link.close(emergency=True)
            self._desk.tell(
                "Emergency stop: halting all motion, and turning RF off.", look="warning"
            )
        else:
            self._desk.tell(
                "This window is not connected to any instrument, so it stopped nothing."
            )

    def release(self) -> None:
        """Stop at once whatever has the bench."""
        self._next_job = None
        self._live.stop(emergency=True)
        if self._link.active:
            self._link.close()

    def _with_campaign(self, then: Callable[[Campaign], None]) -> None:
        emergencies = self._emergencies

        def proceed(review: Review) -> None:
            if self._emergencies != emergencies:
                return
            if review.campaign is not None:
                then(review.campaign)
                return
            self._window.show_page("Set-up")
            self._setup.show_first_problem()
            self._desk.complain("The campaign has a problem. Mend it first.")

        self._setup.draft.when_reviewed(proceed)

    def _refuse_while_running(self) -> bool:
        if self._live.running:
            self._desk.complain("A run is in progress. Stop it first.")
        return self._live.running

    def _change_speed(self) -> None:
        if self._live.runner is not None:
            self._live.runner.set_speed(self._header.speed)
        if self._link.bench is not None:
            self._link.bench.speed = self._header.speed

    def _follow(self) -> None:
        header, live, outlook = self._header, self._live, self._live.outlook
        has_campaign = self._setup.draft.review is not None
        origin, paced = "", header.simulate
        if self._link.active:
            origin = "simulated" if header.simulate else ""
        elif outlook is not None and outlook.campaign._table.bench is not None:
            origin = "replay" if outlook.replays else "simulated"
        if live.running:
            paced = outlook is not None and outlook.bench is not None
        manual = "connected" if self._link.ready else "stopping" if self._link.stopping else "busy"
        state = manual if self._link.active else live.state or "idle"
        if origin == "simulated" and not (self.engaged or header.simulate) and has_campaign:
            # Beside a Start that would move real instruments, that word would mislead.
            state, origin = "idle", ""
        header.show_state(state, origin)
        header.bench.setVisible(has_campaign and not live.running)
        header.bench.setEnabled(not self.engaged)
        header.speeds.setVisible(paced)
        header.start.setEnabled(has_campaign and not live.running)
        steerable = live.running and live.state != "stopping"
        paused = steerable and live.runner is not None and live.runner.control.paused
        header.pause.setText("Continue" if paused else "Pause")
        header.pause.setEnabled(steerable)
        header.stop.setEnabled(steerable)
        self._window.manual.set_available(has_campaign and not live.running)
        if self.engaged:
            return
        job, self._next_job = self._next_job, None
        if job is None:
            self.released.emit()
        else:
            self.begin(job)

    def _report_ending(self, ending: Ending) -> None:
        choices: dict[str, Callable[[], object]] = {}
        if ending.channel_changed:
            choices["Go on, with a flag"] = partial(self._live.follow_up, accept_change=True)
        elif ending.resumable:
            choices["Resume"] = self._live.follow_up
        if ending.finish is not None:
            session = ending.finish.session.path
            choices["Explore"] = partial(self._window.explore.open_session, session)
            self._window.explore.refresh(session)
        self._desk.tell(ending.message, choices, ending.look)
