"""A connection to the instruments, held by a thread that does the operator's commands in turn."""

import queue
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, Signal

from chansounder import InputError
from chansounder.acquisition import Campaign, RunControl
from chansounder.acquisition._internal import Rig, Stopped, beyond_limits, connected_rig
from chansounder.gui._plots._shapes import ProfileShape, SweepShape, profile_shape, sweep_shape
from chansounder.gui._tasks import Courier, plain_message
from chansounder.processing.spectra._delay import sweep_responses
from chansounder.simulators import SimulatedBench

Command = Callable[[Rig], None]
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
    angles_read = Signal(object)
    swept = Signal(object)
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.active = self.stopping = False
        self._unanswered = 0
        self.bench: SimulatedBench | None = None
        self._control = RunControl()
        self._commands: queue.SimpleQueue[Command | None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._repeating: int | None = None
        self._touched = False

    @property
    def ready(self) -> bool:
        return self.active and not (self.stopping or self._unanswered)

    def open(self, campaign: Campaign, *, speed: float | None) -> None:
        """With a speed, the bench is simulated."""
        self._control, self._commands = RunControl(), queue.SimpleQueue()
        self._repeating, self._touched, self.stopping = None, False, False
        self.active, self._unanswered = True, 1
        self.changed.emit()
        self._thread = threading.Thread(target=self._hold, args=(campaign, speed))
        self._thread.start()

    def close(self, *, emergency: bool = False) -> None:
        """Abandon any move or sweep. A bench that was only identified is left as it was found,
        unless this is an emergency."""
        self._touched |= emergency
        self._control.emergency_stop()
        self._commands.put(None)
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
        self._touched = True
        self._commands.put(command)
        self._unanswered += 1
        self.changed.emit()

    def _note_answer(self) -> None:
        self._unanswered -= 1
        self.changed.emit()

    def _note_end(self) -> None:
        self.active = False
        self.changed.emit()

    def _hold(self, campaign: Campaign, speed: float | None) -> None:
        problems: list[str] = []
        try:
            with ExitStack() as stack:
                if speed is not None:
                    self.bench = stack.enter_context(SimulatedBench(campaign, speed=speed))
                    campaign = self.bench.campaign
                self._campaign = campaign
                rig = stack.enter_context(connected_rig(campaign, self._control))
                stack.callback(lambda: problems.extend(rig.make_safe() if self._touched else []))
                excesses = list(beyond_limits(campaign._table, rig.limits()))
                self.post(self.identified.emit, rig.identities, excesses)
                self._serve(rig)
        except Stopped:
            pass
        except Exception as error:
            problems.insert(0, plain_message(error))
        if problems:
            self.post(self.failed.emit, "\n".join(problems))
        self.post(self._note_end)

    def _serve(self, rig: Rig) -> None:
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
            try:
                command(rig)
            except InputError as error:
                self.post(self.failed.emit, str(error))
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
