"""What every part of a run shares: retried steps, the operator, and stops."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Literal, TypeVar

from chansounder import Diagnostic, InstrumentError
from chansounder.acquisition._bench._control import RunControl, Stopped
from chansounder.acquisition._bench._environment import Operator, Request
from chansounder.acquisition._bench._fly_scan import FlyScan
from chansounder.acquisition._bench._rig import Rig
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._engine._events import (
    Announcer,
    AxisMoving,
    BenchUnsafe,
    Notice,
    Retrying,
    StateChanged,
)
from chansounder.acquisition._engine._position_queue import PositionQueue
from chansounder.acquisition._engine._session_folder import SessionState
from chansounder.storage import Session
from chansounder.storage._internal import FileInUseError

T = TypeVar("T")
# An analyser restarts in less.
_LONGEST_WAIT_S = 300.0
_LONGEST_HOLD_S = 3600.0


@dataclass
class Run:
    campaign: Campaign
    session: Session
    state: SessionState
    queue: PositionQueue
    control: RunControl
    operator: Operator | None
    announce: Announcer
    accept_change: bool = False
    rig: Rig = field(init=False)
    """Once it is connected."""
    activity: Literal["measuring", "calibrating"] = "measuring"
    fly_scans: dict[str, FlyScan] = field(default_factory=dict)
    """By band, in a continuous scan."""
    _notes_told: int = 0

    @property
    def is_attended(self) -> bool:
        return self.operator is not None or self.campaign.settings.bench is not None

    def begin(self, activity: Literal["measuring", "calibrating"]) -> None:
        self.activity = activity
        self.announce(StateChanged(state=activity))

    def attempt(self, step: str, action: Callable[[int], T]) -> T:
        """Call `action` with the number of retries so far, until it succeeds or they run out."""
        retries, allowed = 0, self.campaign.settings.recovery.retries
        while True:
            try:
                if retries:
                    self._recover(retries)
                result = action(retries)
            except InstrumentError as error:
                if retries == allowed or any(axis.blocked for axis in self.rig.axes):
                    tried = f" after {retries + 1} tries" if retries else ""
                    raise type(error)(f"Gave up on {step}{tried}. {error}") from error
                retries += 1
                self.announce(
                    Retrying(step=step, cause=str(error), attempt=retries, attempts_allowed=allowed)
                )
            else:
                self.tell_notes()
                return result

    def tell_notes(self) -> None:
        """Pass on what the drivers have noted since the last time."""
        for note in self.rig.wiring.notes[self._notes_told :]:
            self._notes_told += 1
            plain = isinstance(note, Diagnostic) and note.severity == "note"
            self.announce(Notice(message=note, warning=not plain))

    def tell_reading(self, instrument: str, reading: float) -> None:
        self.announce(AxisMoving(instrument=instrument, reading=reading))

    def wait_for_file(self, action: Callable[[], T]) -> T:
        """Someone who looks at a scan in MATLAB, on Windows, must not cost the night."""
        deadline = None
        while True:
            try:
                return action()
            except FileInUseError as error:
                if deadline is None:
                    deadline = time.monotonic() + _LONGEST_HOLD_S
                    self.announce.warn(f"{error} The run waits for that, for up to an hour.")
                if time.monotonic() > deadline:
                    raise
            self.control.state.raise_if_stopping()
            self.rig.environment.sleep(0.5)

    def checkpoint(self) -> None:
        """Between steps: honour a stop or a pause."""
        if self.control.paused and not self.control.stopping:
            self.announce(StateChanged(state="paused"))
            self.control.state.wait_while_paused()
            self.queue.restart_clock()
            self.begin(self.activity)
        self.control.state.raise_if_stopping()

    def ask(self, request: Request) -> None:
        if request.needs_hands and request.kind not in ("turn", "move"):
            for problem in self.rig.rf_off():
                self.announce(BenchUnsafe(message=problem))
            by_itself = self.operator is None and self.rig.environment.has_hands
            self.announce(Notice(message=("Simulated: " if by_itself else "") + request.message))
        if self.operator is not None:
            self.announce(StateChanged(state="waiting"))
            if self.operator(request) is False:
                raise Stopped
            self.control.state.raise_if_stopping()
            self.begin(self.activity)
        elif request.needs_hands and not self.rig.environment.has_hands:
            self.announce.warn("That needs hands, and there is no operator.")
            raise Stopped
        self.rig.environment.tell("hands", **asdict(request))

    def ask_to_move(self, instrument: str, target_si: float) -> None:
        axis = self.rig.all_axes[instrument].planned
        target = axis.show(round(axis.unit.from_si(target_si), 6))
        message = f"{axis.unit.verb.capitalize()} {instrument!r} to {target}."
        request = partial(Request, message=message, instrument=instrument)
        if axis.is_linear:
            self.ask(request(kind="move", position_m=target_si))
        else:
            self.ask(request(kind="turn", angle_rad=target_si))

    def _recover(self, retries: int) -> None:
        self.announce(StateChanged(state="recovering"))
        self.rig.come_to_rest()
        wait_s = min(
            self.campaign.settings.recovery.wait_s * 3 ** min(retries - 1, 20), _LONGEST_WAIT_S
        )
        while wait_s > 0:
            self.control.state.raise_if_stopping()
            self.rig.environment.sleep(min(wait_s, 0.5))
            wait_s -= 0.5
        self.rig.recover()
        self.begin(self.activity)
