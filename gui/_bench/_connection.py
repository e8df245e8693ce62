"""A connection to the instruments, whose thread does the operator's commands in turn."""

import queue
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

from chansounder import InputError, InstrumentError
from chansounder.acquisition import Campaign, UnsafeError, run_selftest, tally_steps
from chansounder.acquisition import _internal as engine
from chansounder.acquisition._internal import Axis, Rig
from chansounder.gui._bench_thread import BenchThread
from chansounder.gui._format import reword_keys
from chansounder.gui._services import UiServices
from chansounder.processing._internal import ProfileShape, draw_profile, draw_sweep, sweep_profile
from chansounder.processing.analysis import Drawing
from chansounder.simulators import SimulatedBench

Command = Callable[[Rig], None]
Purpose = Literal["connecting", "testing", "securing"]
# How often an axis is read at rest, and the wait for a command between repeated sweeps.
_POLL_S, _BETWEEN_SWEEPS_S = 0.5, 0.1


class Alignment(NamedTuple):
    profile: ProfileShape
    drawings: Sequence[Drawing | None]
    """The magnitude, the phase and the profile."""


class _Interrupted(Exception):
    """Stop was pressed during a move."""


class Connection(BenchThread):
    def __init__(self, ui: UiServices, campaign: Campaign, purpose: Purpose, origin: str) -> None:
        super().__init__(ui)
        self.campaign, self.purpose, self.origin = campaign, purpose, origin
        self.identities: dict[str, str] = {}
        self.warnings: list[str] = []
        self.readings: dict[str, float] = {}
        """By instrument, in each controller's own degrees or millimetres."""
        self.verdict = "Nothing moves, and no RF is turned on, before you have allowed it."
        self.repeating: int | None = None
        """The band that is swept between commands."""
        self.emergency = purpose == "securing"
        """On closing, halt and silence even a bench that was only identified."""
        self.guarded = False
        """Unless it ends in an error, every axis will have been seen at rest, and RF off."""
        self._activities: list[str] = [purpose]
        self._report = ui.preferences.stamped_path(f"selftest-{campaign.name}", ".txt")
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._interrupted = False

    @property
    def phase(self) -> str:
        idle = "connected" if self.repeating is None else "sweeping"
        return next(iter(self._activities), idle) if self.steerable else "stopping"

    @property
    def ready(self) -> bool:
        return self.steerable and not self._activities

    def stop(self) -> None:
        """Halt a move, and sweep no more. Anything else can be ended only by disconnecting."""
        self._interrupted = True
        if self.repeating is not None:
            self.sweep(self.repeating, repeat=False)
        elif self.phase not in ("moving", "connected"):
            self.abandon()

    def abandon(self) -> None:
        super().abandon()
        self._commands.put(None)

    def move(self, name: str, motion: Callable[[Axis], None]) -> None:
        self._interrupted = False
        self._order("moving", partial(self._move, name, motion))

    def zero(self, name: str) -> None:
        self._order("busy", lambda rig: rig.all_axes[name].zero())

    def sweep(self, band: int, *, repeat: bool) -> None:
        """Once, or on and on between commands. While it does that, this ends it."""
        command = partial(self._sweep, band) if self.repeating is None else self._silence
        self.repeating = band if repeat else None
        self._order("sweeping", command)

    def _order(self, activity: str, command: Command) -> None:
        self._activities.append(activity)
        self._commands.put(command)
        self._ui.begin()

    def _end(self) -> None:
        if isinstance(self.error, UnsafeError):
            self._ui.show_danger(*self.error.problems)
            self.error = InstrumentError(self.error.cause or "The bench could not be made safe.")
        super()._end()

    # The rest runs on the connection's own thread.

    def _work(self) -> None:
        work = {"connecting": self._hold, "testing": self._test, "securing": self._halt_all}
        campaign = self._simulate(SimulatedBench(self.campaign)) if self.origin else self.campaign
        self._seek_agreement(campaign)
        work[self.purpose](campaign)

    def _test(self, campaign: Campaign) -> None:
        choices = {"Yes": partial(self.answer, True), "No": partial(self.answer, False)}
        steps = run_selftest(
            campaign,
            self._report,
            confirm=lambda question: self._ask("self-test", question, choices, "warning"),
            on_step=partial(self._tell, self._ui.heard.emit),
            control=self.control,
        )
        self.verdict = f"{tally_steps(steps)} The file to send us is {self._report}"
        if (steps[-1].name, steps[-1].outcome) == ("stop", "failed"):
            self._tell(self._ui.show_danger, steps[-1].detail)

    def _halt_all(self, campaign: Campaign) -> None:
        """An instrument that does not answer must not keep the others from being silenced."""
        rig = self._stack.enter_context(engine.open_rig(campaign, self.control))
        self._guard(rig)
        for name in rig.drivers:
            try:
                rig.connect(name)
            except InstrumentError as error:
                self.guarded = False
                self._tell(self._ui.show_danger, f"Attend to {name!r} yourself: {error}")

    def _hold(self, campaign: Campaign) -> None:
        rig = self._stack.enter_context(engine.connected_rig(campaign, self.control))
        try:
            self._tell(self.identities.update, dict(rig.identities))
            excesses = list(engine.beyond_limits(campaign.settings, rig.limits()))
            self._conclude(rig, excesses)
            while (command := self._await_command(rig)) is not None:
                self._guard(rig)
                try:
                    command(rig)
                except InputError as error:
                    self._tell(self._ui.show_error, reword_keys(str(error)), lambda: self.running)
                self._conclude(rig, excesses)
        finally:
            if self.emergency:
                self._guard(rig)

    def _await_command(self, rig: Rig) -> Command | None:
        while True:
            with suppress(queue.Empty):
                wait_s = _POLL_S if self.repeating is None else _BETWEEN_SWEEPS_S
                return self._commands.get(timeout=wait_s)
            if (band := self.repeating) is not None:
                self._guard(rig)
                self._sweep(band, rig)
            self._read_axes(rig)

    def _conclude(self, rig: Rig, excesses: Sequence[str]) -> None:
        self.warnings = [*excesses, *rig.check_axes(), *rig.wiring.notes]
        self._read_axes(rig)
        self._tell(self._activities.pop, 0)

    def _read_axes(self, rig: Rig) -> None:
        self._tell(self.readings.update, {name: a.read() for name, a in rig.all_axes.items()})

    def _guard(self, rig: Rig) -> None:
        if not self.guarded:
            self._stack.enter_context(engine.guarded(rig))
            self.guarded = True

    def _move(self, name: str, motion: Callable[[Axis], None], rig: Rig) -> None:
        """On a thread of its own, so that sweeps go on, and Stop waits for none of them."""

        def watch(value: float) -> None:
            if self._interrupted:
                raise _Interrupted
            self._tell(self.readings.update, {name: value})

        def travel(axis: Axis) -> None:
            axis.watch = watch
            try:
                motion(axis)
            except _Interrupted:
                axis.halt()
            finally:
                axis.watch = None

        with ThreadPoolExecutor(1) as mover:
            moving = mover.submit(travel, rig.all_axes[name])
            try:
                while not wait([moving], _BETWEEN_SWEEPS_S).done:
                    if (band := self.repeating) is not None:
                        self._sweep(band, rig)
            finally:
                self._interrupted = True  # A sweep that fails ends the move.
            moving.result()

    def _sweep(self, band: int, rig: Rig) -> None:
        frequency_hz = rig.sweeper.select(self.campaign.settings.bands[band]).frequency_hz
        rig.sweeper.sweep()
        s21 = rig.sweeper.fetch()[0].s21
        if self.repeating is None:
            self._silence(rig)
        profile = sweep_profile(frequency_hz, s21)
        drawings = *draw_sweep(frequency_hz, s21, profile.peak_ns), draw_profile(profile)
        self._tell(self._ui.heard.emit, Alignment(profile, drawings))

    def _silence(self, rig: Rig) -> None:
        if problems := rig.rf_off():
            self._tell(self._ui.show_danger, *problems)
