"""A connection to the instruments, held by a thread that does the operator's commands in turn."""

import queue
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from chansounder import InputError
from chansounder.acquisition import Campaign, RunControl, run_selftest
from chansounder.acquisition._internal import (
    UNSAFE_WARNING,
    Rig,
    Stopped,
    beyond_limits,
    connected_rig,
    guarded,
)
from chansounder.gui._plots._shapes import ProfileShape, SweepShape, profile_shape, sweep_shape
from chansounder.gui._tasks import Courier, plain_message
from chansounder.processing.spectra._delay import sweep_responses
from chansounder.simulators import SimulatedBench

Command = Callable[[Rig], None]
Work = Callable[[Campaign, ExitStack], None]
_POLL_S = 0.5


@dataclass(frozen=True, eq=False)
class Alignment:
    sweep: SweepShape
    profile: ProfileShape


class ManualLink(Courier):
    """Its public methods return at once, and its signals arrive on the GUI thread."""

    changed = Signal()
    identified = Signal(object, object)
    """The identities by name, and what the campaign asks beyond the instruments' limits."""
    noted = Signal(object)
    angles_read = Signal(object)
    swept = Signal(object)
    failed = Signal(str)
    asked = Signal(str)
    """A self-test's question, which waits for `answer`."""
    step_done = Signal(object)
    tested = Signal(object, object)
    """All the steps, and the report's path."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.active = self.stopping = False
        self._unanswered = 0
        self.bench: SimulatedBench | None = None
        self._control = RunControl()
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._repeating: int | None = None
        self._emergency = self._guarded = False

    @property
    def ready(self) -> bool:
        return self.active and not (self.stopping or self._unanswered)

    def open(self, campaign: Campaign, *, speed: float | None) -> None:
        """With a speed, the bench is simulated."""
        self._begin(campaign, speed, self._hold)

    def test(self, campaign: Campaign, report: Path, *, speed: float | None) -> None:
        self._begin(campaign, speed, partial(self._test, report))

    def answer(self, agreed: bool) -> None:
        self._answers.put(agreed)

    def _begin(self, campaign: Campaign, speed: float | None, work: Work) -> None:
        self._answers = queue.SimpleQueue()
        self._control, self._commands = RunControl(), queue.SimpleQueue()
        self._repeating, self.stopping = None, False
        self._emergency = self._guarded = False
        self.active, self._unanswered = True, 1
        self.changed.emit()
        self._thread = threading.Thread(target=self._run, args=(campaign, speed, work))
        self._thread.start()

    def close(self, *, emergency: bool = False) -> None:
        """Abandon any move or sweep. A bench that was only identified is left as it was found,
        unless this is an emergency."""
        self._emergency |= emergency
        self._control.emergency_stop()
        self._commands.put(None)
        self._answers.put(False)
        self.stopping = True
        self.changed.emit()

    def join(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def move(self, name: str, angle_deg: float, *, relative: bool) -> None:
        def command(rig: Rig) -> None:
            axis = rig.all_axes[name]
            axis.start(round(angle_deg + (axis.read() if relative else 0), 6))
            axis.finish()

        self._order(command)

    def home(self, name: str) -> None:
        self._order(lambda rig: rig.all_axes[name].home())

    def zero(self, name: str) -> None:
        self._order(lambda rig: rig.all_axes[name].zero())

    def sweep(self, band: int) -> None:
        self._order(partial(self._sweep, band))

    def keep_sweeping(self, band: int | None) -> None:
        """Sweep between commands, until this is called with None."""
        self._repeating = band
        self._order(self._silence if band is None else partial(self._sweep, band))

    def _order(self, command: Command) -> None:
        self._commands.put(command)
        self._unanswered += 1
        self.changed.emit()

    def _note_answer(self) -> None:
        self._unanswered -= 1
        self.changed.emit()

    def _note_end(self) -> None:
        self.active = False
        self.changed.emit()

    def _run(self, campaign: Campaign, speed: float | None, work: Work) -> None:
        try:
            with ExitStack() as stack:
                if speed is not None:
                    self.bench = stack.enter_context(SimulatedBench(campaign, speed=speed))
                    campaign = self.bench.campaign
                work(campaign, stack)
        except Stopped:
            pass
        except Exception as error:
            self.post(self.failed.emit, plain_message(error))
        self.post(self._note_end)

    def _test(self, report: Path, campaign: Campaign, stack: ExitStack) -> None:
        def confirm(question: str) -> bool:
            self.post(self.asked.emit, question)
            return self._answers.get()

        on_step = partial(self.post, self.step_done.emit)
        steps = run_selftest(
            campaign, report, confirm=confirm, on_step=on_step, control=self._control
        )
        self.post(self.tested.emit, steps, report)
        if UNSAFE_WARNING in steps[-1].detail:
            self.post(self.failed.emit, steps[-1].detail)

    def _hold(self, campaign: Campaign, stack: ExitStack) -> None:
        self._campaign = campaign
        rig = stack.enter_context(connected_rig(campaign, self._control))
        stack.callback(self._stop_if_asked, rig)
        excesses = [*beyond_limits(campaign._table, rig.limits()), *rig.wiring.notes]
        self.post(self.identified.emit, rig.identities, excesses)
        self._serve(rig, stack)

    def _stop_if_asked(self, rig: Rig) -> None:
        """An emergency stop reaches even a bench that was only identified."""
        if self._emergency and not self._guarded:
            with guarded(rig):
                pass

    def _serve(self, rig: Rig, stack: ExitStack) -> None:
        self._read_angles(rig)
        self.post(self._note_answer)
        while True:
            try:
                command = self._commands.get(timeout=_POLL_S if self._repeating is None else 0.1)
            except queue.Empty:
                if (band := self._repeating) is not None:
                    self._sweep(band, rig)
                self._read_angles(rig)
                continue
            if command is None:
                return
            if not self._guarded:
                stack.enter_context(guarded(rig))
                self._guarded = True
            told = len(rig.wiring.notes)
            try:
                command(rig)
            except InputError as error:
                self.post(self.failed.emit, str(error))
            if notes := rig.wiring.notes[told:]:
                self.post(self.noted.emit, notes)
            self._read_angles(rig)
            self.post(self._note_answer)

    def _read_angles(self, rig: Rig) -> None:
        angles = {name: axis.read() for name, axis in rig.all_axes.items()}
        self.post(self.angles_read.emit, angles)

    def _sweep(self, band: int, rig: Rig) -> None:
        frequency_hz = rig.sweeper.select(self._campaign._table.bands[band]).frequency_hz
        rig.sweeper.sweep()
        s21 = rig.sweeper.fetch().s21
        if self._repeating is None:
            self._silence(rig)
        profile = profile_shape(sweep_responses(frequency_hz, s21).profile())
        shown = Alignment(sweep_shape(frequency_hz, s21, profile.peak_ns), profile)
        self.post(self.swept.emit, shown)

    def _silence(self, rig: Rig) -> None:
        for problem in rig.rf_off():
            self.post(self.failed.emit, problem)
