"""A connection to the instruments, held by a thread that does the operator's commands in turn."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from chansounder import InputError, InstrumentError
from chansounder.acquisition import BenchUnsafe, Campaign, RunControl, SelfTestStep, run_selftest
from chansounder.acquisition._internal import (
    Axis,
    Rig,
    Stopped,
    UnsafeError,
    beyond_limits,
    connected_rig,
    guarded,
    open_rig,
    settings_of,
)
from chansounder.gui import _events as ev
from chansounder.gui._plots._shapes import ProfileShape, SweepShape, profile_shape, sweep_shape
from chansounder.gui._store import Store
from chansounder.gui._tasks import plain_message
from chansounder.processing._internal import sweep_responses
from chansounder.simulators import SimulatedBench

Command = Callable[[Rig], None]
Work = Callable[[Campaign, ExitStack], None]
# How often an axis is read at rest, and shown while it moves.
_POLL_S, _READING_EVERY_S = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Alignment:
    sweep: SweepShape
    profile: ProfileShape


@dataclass(frozen=True)
class SelfTestAsked:
    """It waits for `answer`."""

    question: str


@dataclass(frozen=True)
class SelfTested:
    steps: Sequence[SelfTestStep]
    report: Path


class _Interrupted(Exception):
    """Stop was pressed during a move."""


class BenchConnection:
    """Its public methods return at once, and what comes of them goes to the store."""

    def __init__(self, store: Store) -> None:
        self._store, self._state = store, store.state
        self.bench: SimulatedBench | None = None
        self._control = RunControl()
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._repeating: int | None = None
        self._emergency = self._guarded = self._interrupted = False

    def open(self, campaign: Campaign, *, speed: float | None) -> None:
        """With a speed, the bench is simulated."""
        self._begin(campaign, speed, "connecting", self._hold)

    def test(self, campaign: Campaign, report: Path, *, speed: float | None) -> None:
        self._begin(campaign, speed, "testing", partial(self._test, report))

    def make_safe(self, campaign: Campaign) -> None:
        self._begin(campaign, None, "securing", self._halt_all)

    def answer(self, agreed: bool) -> None:
        self._answers.put(agreed)

    def stop(self) -> None:
        """Halt a move, and sweep no more. Anything else can be ended only by disconnecting."""
        if (connection := self._state.connection) is None:
            return
        self._interrupted = True
        if connection.keeps_sweeping:
            self.keep_sweeping(None)
        elif connection.phase not in ("moving", "connected"):
            self.close()

    def close(self, *, emergency: bool = False) -> None:
        """Abandon any move or sweep. A bench that was only identified is left as it was found,
        unless this is an emergency."""
        if self._state.connection is None:
            return
        self._emergency |= emergency
        self._control.emergency_stop()
        self._commands.put(None)
        self._answers.put(False)
        self._store.dispatch(ev.Disconnecting(emergency))

    def join(self) -> None:
        if self._thread is not None:
            self._thread.join()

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
        self._repeating = band
        self._store.dispatch(ev.SweepingChanged(band is not None))
        self._order("sweeping", self._silence if band is None else partial(self._sweep, band))

    def _begin(
        self, campaign: Campaign, speed: float | None, activity: ev.Activity, work: Work
    ) -> None:
        self._answers = queue.SimpleQueue()
        self._control, self._commands = RunControl(), queue.SimpleQueue()
        self._repeating = self.bench = None
        self._emergency = self._guarded = False
        self._store.dispatch(ev.Connecting(campaign, speed is not None, activity))
        self._thread = threading.Thread(target=self._run, args=(campaign, speed, work))
        self._thread.start()

    def _order(self, activity: ev.Activity, command: Command) -> None:
        self._commands.put(command)
        self._store.dispatch(ev.CommandOrdered(activity))

    def _order_motion(self, name: str, motion: Callable[[Axis], None]) -> None:
        shown_s = 0.0

        def watch(value: float | None) -> None:
            nonlocal shown_s
            if self._interrupted:
                raise _Interrupted
            if value is not None and time.monotonic() > shown_s + _READING_EVERY_S:
                shown_s = time.monotonic()
                self._store.send(ev.AxesRead({name: value}))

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

    def _run(self, campaign: Campaign, speed: float | None, work: Work) -> None:
        error = ""
        try:
            with suppress(Stopped), ExitStack() as stack:
                if speed is not None:
                    self.bench = stack.enter_context(SimulatedBench(campaign, speed=speed))
                    campaign = self.bench.campaign
                work(campaign, stack)
        except UnsafeError as unsafe:
            self._warn(unsafe.problems)
            error = unsafe.cause or "The bench could not be made safe."
        except Exception as failure:
            error = plain_message(failure)
        self._store.send(ev.Disconnected(error, made_safe=self._guarded and not error))

    def _test(self, report: Path, campaign: Campaign, stack: ExitStack) -> None:
        def confirm(question: str) -> bool:
            self._store.send(SelfTestAsked(question))
            return self._answers.get()

        steps = run_selftest(
            campaign, report, confirm=confirm, on_step=self._store.send, control=self._control
        )
        self._store.send(SelfTested(steps, report))
        if (steps[-1].name, steps[-1].outcome) == ("stop", "failed"):
            self._warn([steps[-1].detail])

    def _halt_all(self, campaign: Campaign, stack: ExitStack) -> None:
        """An instrument that does not answer must not keep the others from being silenced."""
        rig = stack.enter_context(open_rig(campaign, self._control))
        self._guard(rig, stack)
        for name in rig.drivers:
            try:
                rig.connect(name)
            except InstrumentError as error:
                self._guarded = False
                self._warn([f"Attend to {name!r} yourself: {error}"])
        self._store.send(ev.Disconnecting(emergency=True))

    def _hold(self, campaign: Campaign, stack: ExitStack) -> None:
        self._campaign = campaign
        rig = stack.enter_context(connected_rig(campaign, self._control))
        stack.callback(self._stop_if_asked, rig)
        excesses = [*beyond_limits(settings_of(campaign), rig.limits()), *rig.wiring.notes]
        self._store.send(ev.Identified(rig.identities), ev.BenchWarned(excesses))
        self._serve(rig, stack)

    def _guard(self, rig: Rig, stack: ExitStack) -> None:
        if not self._guarded:
            stack.enter_context(guarded(rig))
            self._guarded = True

    def _stop_if_asked(self, rig: Rig) -> None:
        """An emergency stop reaches even a bench that was only identified."""
        if self._emergency:
            with ExitStack() as stack:
                self._guard(rig, stack)

    def _serve(self, rig: Rig, stack: ExitStack) -> None:
        self._store.send(_read_axes(rig), ev.CommandDone())
        while True:
            try:
                command = self._commands.get(timeout=_POLL_S if self._repeating is None else 0.1)
            except queue.Empty:
                if (band := self._repeating) is not None:
                    self._guard(rig, stack)
                    self._sweep(band, rig)
                self._store.send(_read_axes(rig))
                continue
            if command is None:
                return
            self._guard(rig, stack)
            told = len(rig.wiring.notes)
            try:
                command(rig)
            except InputError as error:
                self._store.send(ev.Message(str(error), look="error", until=(ev.Disconnected,)))
            self._store.send(
                ev.BenchWarned(rig.wiring.notes[told:]), _read_axes(rig), ev.CommandDone()
            )

    def _sweep(self, band: int, rig: Rig) -> None:
        frequency_hz = rig.sweeper.select(settings_of(self._campaign).bands[band]).frequency_hz
        rig.sweeper.sweep()
        s21 = rig.sweeper.fetch().s21
        if self._repeating is None:
            self._silence(rig)
        profile = profile_shape(sweep_responses(frequency_hz, s21).profile())
        self._store.send(Alignment(sweep_shape(frequency_hz, s21, profile.peak_ns), profile))

    def _silence(self, rig: Rig) -> None:
        self._warn(rig.rf_off())

    def _warn(self, problems: Sequence[str]) -> None:
        self._store.send(*(BenchUnsafe(message=problem) for problem in problems))


def _read_axes(rig: Rig) -> ev.AxesRead:
    return ev.AxesRead({name: axis.read() for name, axis in rig.all_axes.items()})
