"""All of a campaign's instruments, connected."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from chansounder import Diagnostic, InputError, InstrumentError
from chansounder.acquisition._bench._axis import Axis, finish_moves
from chansounder.acquisition._bench._control import RunControl
from chansounder.acquisition._bench._environment import Environment, SimulatedEnvironment
from chansounder.acquisition._bench._position_store import reserved
from chansounder.acquisition._bench._sweeper import Sweeper
from chansounder.acquisition._campaign._agreement import require_agreed
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._planned_axis import PlannedAxis
from chansounder.acquisition._notes import warning
from chansounder.instruments import (
    AnalyserOptions,
    DriverContext,
    GeneratorOptions,
    Limits,
    LinkOptions,
    load_driver,
)
from chansounder.instruments._internal import AxisOptions, ConnectedOptions, Transcript, Wiring
from chansounder.storage._internal import session_around, unlinked

# Another program's check or jog is over by then, and is no reason to refuse a run.
_BRIEF_USE_S = 3.0
# For the reply to a stop, before the connection is taken for dead.
_AXIS_PATIENCE_S, _SOURCE_PATIENCE_S = 1, 3


class Rig:
    def __init__(
        self, campaign: Campaign, wiring: Wiring, environment: Environment, control: RunControl
    ) -> None:
        table = self._settings = campaign.settings
        self.wiring, self.environment, self.control = wiring, environment, control
        self.drivers: dict[str, Any] = {
            name: load_driver(options.driver)(options, DriverContext(name, wiring))
            for name, options in table.instruments.items()
        }
        self.identities: dict[str, str] = {}
        self.sources = [*table.of_kind(GeneratorOptions), *table.of_kind(AnalyserOptions)]
        self.in_sweep = [*self.sources, *campaign.plan.chains[0].throws]
        """The instruments that a sweep needs."""
        self.sweeper = Sweeper(table, campaign.plan, self.drivers, environment, wiring.note)
        planned = {axis.instrument: axis for axis in campaign.plan.axes}
        self.all_axes = {
            name: Axis(
                planned.get(name) or PlannedAxis(name, o), self.drivers[name], wiring, environment
            )
            for name, o in table.of_kind(AxisOptions).items()
        }
        self.axes = [self.all_axes[name] for name in planned]
        locks: dict[str, Any] = {}
        for axis in self.all_axes.values():
            others = (other for other in self.all_axes.values() if other is not axis)
            axis.siblings = [other for other in others if other.planned.queue == axis.planned.queue]
            axis.lock = locks.setdefault(axis.planned.options.address, axis.lock)
        self._unsettled: set[Axis] = set()
        self._stopping = threading.Lock()

    @property
    def connected_axes(self) -> dict[str, Axis]:
        return {name: axis for name, axis in self.all_axes.items() if name in self.identities}

    def connect(self, name: str) -> None:
        """Identify an instrument, starting no move and turning no RF on."""
        self.identities[name] = self.all_axes.get(name, self.drivers[name]).connect()

    def check_axes(self) -> Iterator[Diagnostic]:
        """Whatever would stand in the way of a move."""
        for axis in self.connected_axes.values():
            if doubt := axis.position_doubt():
                problem = f"may have lost its position: {doubt}. {axis.planned.remedy}"
                yield axis.warning("position-in-doubt", problem)
            if refusal := axis.refusal():
                yield refusal

    def forget_readings(self) -> None:
        """Before any motion, so that a kill leaves no reading behind that has ceased to be true."""
        for axis in self.connected_axes.values():
            if not axis.off_zero:
                axis.store.write("reading", math.nan)

    def remember_readings(self) -> None:
        for axis in self.connected_axes.values():
            if axis.is_at_a_known_place and not axis.off_zero:
                axis.store.write("reading", axis.reading or 0.0)

    def limits(self) -> dict[str, Limits]:
        return {name: self.drivers[name].limits() for name in self.sources}

    def is_corrected(self) -> bool | None:
        """Whether the analyser's own calibration is on, if it can tell."""
        analyser = self.drivers[self.sources[-1]]
        return analyser.is_corrected() if hasattr(analyser, "is_corrected") else None

    def new_link(self) -> Any:
        """A link driver of its own, since each band has its own reference; None without a link."""
        for name, options in self._settings.of_kind(LinkOptions).items():
            return load_driver(options.driver)(options, DriverContext(name, self.wiring))
        return None

    def start_move(self, targets: Sequence[float]) -> None:
        for axis, target in zip(self.axes, targets, strict=True):
            if not axis.heads_for(target):
                self._finish(axis.siblings)
                axis.start(float(target), axis.planned.approach)

    def move(self, targets: Sequence[float], settle: bool = True) -> list[float]:
        """Arrive and settle. Returns the readings, as the room has them."""
        self.start_move(targets)
        self._finish(self.axes)
        settle_s = max((axis.planned.options.settle_s for axis in self._unsettled), default=0)
        if settle and settle_s:
            self.environment.sleep(settle_s)
        self._unsettled.clear()
        return [axis.planned.to_room(axis.reading or 0.0) for axis in self.axes]

    def _finish(self, axes: Iterable[Axis]) -> None:
        self._unsettled.update(moving := [axis for axis in axes if axis.under_way])
        finish_moves(moving, self.environment)

    @contextmanager
    def standing(self, axes: Sequence[Axis]) -> Iterator[None]:
        """For a sweep. One of these axes that sets off meanwhile is stopped, and this raises."""
        with ExitStack() as stack:
            for axis in reversed(axes):  # So that they are read in their own order.
                stack.enter_context(axis.standing())
            yield

    def come_to_rest(self) -> None:
        """After a failure on the bench. An axis that fails meanwhile is left to `recover`."""
        for axis in self.axes:
            with suppress(InstrumentError):
                axis.land()
                axis.finish()

    def land(self, axis: Axis) -> None:
        if axis.land():
            self._unsettled.add(axis)

    def recover(self) -> None:
        """Reconnect, and make sure of every axis. The next sweep configures afresh."""
        self.sweeper.forget()
        self._unsettled.update(self.axes)
        for axis in self.axes:
            axis.recover()
        for name in self.in_sweep:
            if (identity := self.drivers[name].connect()) != self.identities[name]:
                raise InstrumentError(f"Instrument {name!r} has become another one: {identity}.")

    def rf_off(self) -> list[str]:
        """Returns what could not be done."""
        return self._stop(self.sources)

    def make_safe(self) -> list[str]:
        """Stop all motion and turn RF off, each whatever became of the others. For any thread."""
        return self._stop([*self.sources, *self.all_axes])

    def _stop(self, names: Sequence[str]) -> list[str]:
        connected = [name for name in names if name in self.identities]
        with self._stopping:
            self.sweeper.forget()
            problems = self._stop_at_once(connected)
            generator, name = self._settings.generator, self.sources[0]
            if generator and generator.control == "analyser" and name in connected:
                # Until the analyser was silenced, it could turn the generator back on.
                problems += self._stop_at_once([name])
            return list(dict.fromkeys(problems))

    def _stop_at_once(self, names: Sequence[str]) -> list[str]:
        """Each address has a thread, so that none waits for another."""
        problems: dict[str, str] = {}

        def stop(sharing: list[str]) -> None:
            # Every axis of a controller has its order before any is waited for.
            for name in (name for name in sharing if name in self.all_axes):
                with suppress(Exception), self.wiring.stopping(_AXIS_PATIENCE_S):
                    self.drivers[name].stop()
            for name in sharing:
                try:
                    self._insist(name)
                except Exception as error:
                    risk = (
                        "RF may still be on" if name in self.sources else "it may still be moving"
                    )
                    problems[name] = f"Attend to {name!r}, as {risk}: {error}"

        by_address = defaultdict[str, list[str]](list)
        for name in names:
            by_address[self._settings.of_kind(ConnectedOptions)[name].address].append(name)
        threads = [
            threading.Thread(target=stop, args=[n], name="stop") for n in by_address.values()
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return [problems[name] for name in names if name in problems]

    def _insist(self, name: str) -> None:
        """Halt an axis or silence a source, and raise unless it has obeyed."""
        if name in self.all_axes:
            order, patience_s = self.all_axes[name].halt, _AXIS_PATIENCE_S
        else:
            order, patience_s = self.drivers[name].rf_off, _SOURCE_PATIENCE_S
        # A dead connection closes itself in the first try, so the second has a fresh one.
        for _ in range(2):
            with suppress(Exception), self.wiring.stopping(patience_s):
                order()
                return
        with self.wiring.stopping():
            self.drivers[name].connect()
            order()


@contextmanager
def open_rig(
    campaign: Campaign,
    control: RunControl | None = None,
    transcript: str | Path | None = None,
    only: str | None = None,
) -> Iterator[Rig]:
    """A rig whose instruments, or only one, are reserved, and not yet connected.

    An axis that an unclean end left in motion has been told to stop.
    """
    require_agreed(campaign)
    control, table = control or RunControl(), campaign.settings
    with control.state.heeding_signals(), ExitStack() as stack:
        wiring = Wiring(checkpoint=control.state.raise_in_emergency)
        addresses = {n: address for n, address in table.addresses.items() if only in (None, n)}
        for name in stack.enter_context(reserved(addresses, _BRIEF_USE_S)):
            wiring.note(warning("instrument-not-reserved", instrument=name))
        if transcript is not None:
            wiring.transcript = Transcript(_opened(transcript), wiring.note)
            stack.callback(wiring.transcript.close)
        stack.callback(wiring.close)
        bench = table.bench and table.bench.address
        environment = SimulatedEnvironment(control, bench) if bench else Environment(control)
        stack.callback(environment.close)
        wiring.pause, wiring.now = environment.pause, environment.now
        rig = Rig(campaign, wiring, environment, control)
        stack.callback(rig.remember_readings)
        # Before any handshake can fail. Another program that has the axis answers for it itself.
        for name, axis in rig.all_axes.items():
            if axis.store.read("moving") and (address := axis.planned.options.address):
                ours = address in addresses.values()
                with suppress(InstrumentError), reserved({} if ours else {name: address}):
                    axis.order_stop()
        yield rig


@contextmanager
def connected_rig(
    campaign: Campaign,
    control: RunControl | None = None,
    transcript: str | Path | None = None,
    only: str | None = None,
) -> Iterator[Rig]:
    """Connect, and disconnect afterwards. Whoever moves or transmits does so within `guarded`."""
    with open_rig(campaign, control, transcript, only) as rig:
        for name in rig.drivers if only is None else [only]:
            rig.connect(name)
        yield rig


def _opened(transcript: str | Path) -> TextIO:
    path = Path(transcript)
    path = unlinked(path) if session_around(path.parent) else path
    try:
        return path.open("a", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {transcript}: {error.strerror}.") from error
