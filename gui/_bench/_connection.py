"""A connection to the instruments, held by a thread that does the operator's commands in turn."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from chansounder import InputError, InstrumentError
from chansounder.acquisition import Campaign, RunControl, SelfTestStep, UnsafeError, run_selftest
from chansounder.acquisition._internal import (
    Axis,
    Rig,
    Stopped,
    beyond_limits,
    connected_rig,
    guarded,
    open_rig,
    tally,
)
from chansounder.gui._plots._shapes import ProfileShape, SweepShape, profile_shape, sweep_shape
from chansounder.gui._services import UiServices
from chansounder.gui._tasks import plain_message
from chansounder.processing._internal import sweep_responses
from chansounder.simulators import SimulatedBench

Command = Callable[[Rig], None]
Purpose = Literal["connecting", "testing", "securing"]
# How often an axis is read at rest, and shown while it moves.
_POLL_S, _READING_EVERY_S = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Alignment:
    sweep: SweepShape
    profile: ProfileShape


class _Interrupted(Exception):
    """Stop was pressed during a move."""


class Connection(threading.Thread):
    """Its commands return at once. What the pages read of it changes on the GUI thread."""

    def __init__(
        self,
        ui: UiServices,
        campaign: Campaign,
        purpose: Purpose,
        speed: float | None,
        ended: Callable[[str, bool], None],
    ) -> None:
        """With a speed, the bench is simulated. `ended` is given any error, and whether every axis
        was seen at rest and RF off."""
        super().__init__()
        self._ui, self._ended = ui, ended
        self.campaign, self.purpose, self.speed = campaign, purpose, speed
        self.bench: SimulatedBench | None = None
        self.identities: dict[str, str] = {}
        self.warnings: list[str] = []
        self.readings: dict[str, float] = {}
        """By instrument, in each controller's own degrees or millimetres."""
        self.steps: list[SelfTestStep] = []
        self.verdict = "Nothing moves, and no RF is turned on, before you have allowed it."
        self.repeating: int | None = None
        """The band that is swept between commands."""
        self.emergency = purpose == "securing"
        """On closing, halt and silence even a bench that was only identified."""
        self._activities: list[str] = [purpose]
        self._report = ui.preferences.stamped_path(f"selftest-{campaign.name}", ".txt")
        self._control, self._stack = RunControl(), ExitStack()
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._guarded = self._interrupted = False
        self.start()

    @property
    def is_open(self) -> bool:
        return self.is_alive() and not self._control.stopping

    @property
    def phase(self) -> str:
        idle = "connected" if self.repeating is None else "sweeping"
        return next(iter(self._activities), idle) if self.is_open else "stopping"

    @property
    def ready(self) -> bool:
        return self.is_open and not self._activities

    def stop(self) -> None:
        """Halt a move, and sweep no more. Anything else can be ended only by disconnecting."""
        self._interrupted = True
        if self.repeating is not None:
            self.keep_sweeping(None)
        elif self.phase not in ("moving", "connected"):
            self.close()

    def close(self) -> None:
        """Abandon any move or sweep."""
        self._control.emergency_stop()
        self._commands.put(None)
        self._answers.put(False)
        self._ui.changed.emit()

    def move(self, name: str, value: float, *, relative: bool) -> None:
        def go(axis: Axis) -> None:
            axis.start(round(value + (axis.read() if relative else 0), 6))
            axis.finish()

        self._order_motion(name, go)

    def home(self, name: str) -> None:
        self._order_motion(name, Axis.home)

    def zero(self, name: str) -> None:
        self._order("busy", lambda rig: rig.all_axes[name].zero())

    def sweep(self, band: int) -> None:
        self._order("sweeping", partial(self._sweep, band))

    def keep_sweeping(self, band: int | None) -> None:
        """Sweep between commands, until this is called with None."""
        self.repeating = band
        self._order("sweeping", self._silence if band is None else partial(self._sweep, band))

    def _order(self, activity: str, command: Command) -> None:
        self._activities.append(activity)
        self._commands.put(command)
        self._ui.begin()

    def _order_motion(self, name: str, motion: Callable[[Axis], None]) -> None:
        shown_s = 0.0

        def watch(value: float | None) -> None:
            nonlocal shown_s
            if self._interrupted:
                raise _Interrupted
            if value is not None and time.monotonic() > shown_s + _READING_EVERY_S:
                shown_s = time.monotonic()
                self._tell(self.readings.update, {name: value})

        def command(rig: Rig) -> None:
            axis = rig.all_axes[name]
            axis.watch = watch
            try:
                motion(axis)
            except _Interrupted:
                axis.halt()
            finally:
                axis.watch = None

        self._interrupted = False
        self._order("moving", command)

    # The rest runs on the connection's own thread.

    def _tell(self, function: Callable[..., object], *arguments: Any) -> None:
        """Make a call on the GUI thread, and show what it has changed."""
        self._ui.files.post(function, *arguments)
        self._ui.files.post(self._ui.changed.emit)

    def run(self) -> None:
        work = {"connecting": self._hold, "testing": self._test, "securing": self._halt_all}
        error = ""
        try:
            with suppress(Stopped), self._stack as stack:
                if self.speed is not None:
                    bench = SimulatedBench(self.campaign, speed=self.speed)
                    self.bench = stack.enter_context(bench)
                work[self.purpose](self.bench.campaign if self.bench else self.campaign)
        except UnsafeError as unsafe:
            self._warn(unsafe.problems)
            error = unsafe.cause or "The bench could not be made safe."
        except Exception as failure:
            error = plain_message(failure)
        self._tell(self._ended, error, self._guarded and not error)

    def _test(self, campaign: Campaign) -> None:
        def confirm(question: str) -> bool:
            put = self._answers.put
            choices = {"Yes": partial(put, True), "No": partial(put, False)}
            self._tell(self._ui.prompt.offer, question, choices, "warning", lambda: self.is_open)
            return self._answers.get()

        on_step = partial(self._tell, self.steps.append)
        steps = run_selftest(
            campaign, self._report, confirm=confirm, on_step=on_step, control=self._control
        )
        self.verdict = f"{tally(steps)} The file to send us is {self._report}"
        if (steps[-1].name, steps[-1].outcome) == ("stop", "failed"):
            self._warn([steps[-1].detail])

    def _halt_all(self, campaign: Campaign) -> None:
        """An instrument that does not answer must not keep the others from being silenced."""
        rig = self._stack.enter_context(open_rig(campaign, self._control))
        self._guard(rig, self._stack)
        for name in rig.drivers:
            try:
                rig.connect(name)
            except InstrumentError as error:
                self._guarded = False
                self._warn([f"Attend to {name!r} yourself: {error}"])

    def _hold(self, campaign: Campaign) -> None:
        rig = self._stack.enter_context(connected_rig(campaign, self._control))
        self._stack.callback(self._stop_if_asked, rig)
        self._tell(self.identities.update, dict(rig.identities))
        self._tell(self.warnings.extend, list(beyond_limits(campaign.settings, rig.limits())))
        self._conclude(rig, 0)
        while (command := self._await_command(rig)) is not None:
            self._guard(rig, self._stack)
            told = len(rig.wiring.notes)
            try:
                command(rig)
            except InputError as error:
                self._tell(self._ui.show_error, str(error), lambda: self.is_open)
            self._conclude(rig, told)

    def _await_command(self, rig: Rig) -> Command | None:
        while True:
            with suppress(queue.Empty):
                return self._commands.get(timeout=_POLL_S if self.repeating is None else 0.1)
            if (band := self.repeating) is not None:
                self._guard(rig, self._stack)
                self._sweep(band, rig)
            self._read_axes(rig)

    def _conclude(self, rig: Rig, notes_told: int) -> None:
        self._tell(self.warnings.extend, rig.wiring.notes[notes_told:])
        self._read_axes(rig)
        self._tell(self._activities.pop, 0)

    def _read_axes(self, rig: Rig) -> None:
        self._tell(self.readings.update, {name: a.read() for name, a in rig.all_axes.items()})

    def _guard(self, rig: Rig, stack: ExitStack) -> None:
        if not self._guarded:
            stack.enter_context(guarded(rig))
            self._guarded = True

    def _stop_if_asked(self, rig: Rig) -> None:
        if self.emergency:
            with ExitStack() as stack:
                self._guard(rig, stack)

    def _sweep(self, band: int, rig: Rig) -> None:
        frequency_hz = rig.sweeper.select(self.campaign.settings.bands[band]).frequency_hz
        rig.sweeper.sweep()
        s21 = rig.sweeper.fetch().s21
        if self.repeating is None:
            self._silence(rig)
        profile = profile_shape(sweep_responses(frequency_hz, s21).profile())
        shown = Alignment(sweep_shape(frequency_hz, s21, profile.peak_ns), profile)
        self._tell(self._ui.heard.emit, shown)

    def _silence(self, rig: Rig) -> None:
        self._warn(rig.rf_off())

    def _warn(self, problems: Sequence[str]) -> None:
        for problem in problems:
            self._tell(self._ui.show_danger, problem)
