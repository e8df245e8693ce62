"""All of a campaign's instruments, connected."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from chansounder import InputError, InstrumentError
from chansounder.acquisition._bench._axis import Axis
from chansounder.acquisition._bench._control import RunControl
from chansounder.acquisition._bench._environment import Environment, find_environment
from chansounder.acquisition._bench._sweeper import Sweeper
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._campaign._plan import PlannedAxis
from chansounder.instruments import (
    AnalyserOptions,
    DriverContext,
    GeneratorOptions,
    Limits,
    LinkOptions,
    PositionerOptions,
    load_driver,
)
from chansounder.instruments._context import Wiring

# Begins each warning that RF may be on or an axis moving, which the GUI acts on.
UNSAFE_WARNING = "Attend to "


class Rig:
    def __init__(self, campaign: Campaign, wiring: Wiring, world: Environment) -> None:
        table = self._table = campaign._table
        self.wiring, self.world = wiring, world
        self.drivers: dict[str, Any] = {
            name: load_driver(options.driver)(options, DriverContext(name, wiring))
            for name, options in table.instruments.items()
        }
        self.identities: dict[str, str] = {}
        self._sources = [*table.of_kind(GeneratorOptions), *table.of_kind(AnalyserOptions)]
        generator = self.drivers[self._sources[0]] if table.generator else None
        self.sweeper = Sweeper(table, self.drivers[self._sources[-1]], generator, world)
        planned = {axis.instrument: axis for axis in campaign._plan.axes}
        self.all_axes = {
            name: Axis(
                planned.get(name) or PlannedAxis(name, "", options), self.drivers[name], world
            )
            for name, options in table.of_kind(PositionerOptions).items()
        }
        self.axes = [self.all_axes[name] for name in planned]
        self._unsettled: set[Axis] = set()

    def connect(self, only: str | None = None) -> None:
        """Identify every instrument, or only one, changing nothing on any."""
        for name in self.drivers if only is None else [only]:
            self.identities[name] = self.drivers[name].connect()

    def limits(self) -> dict[str, Limits]:
        return {name: self.drivers[name].limits() for name in self._sources}

    def new_link(self) -> Any:
        """A link driver of its own, since each band has its own reference; None without a link."""
        for name, options in self._table.of_kind(LinkOptions).items():
            return load_driver(options.driver)(options, DriverContext(name, self.wiring))
        return None

    def start_move(self, controller_deg: Sequence[float]) -> None:
        for axis, target in zip(self.axes, controller_deg, strict=True):
            axis.start(float(target))

    def move(self, controller_deg: Sequence[float]) -> list[float]:
        """Arrive and settle. Returns the room angles as read back."""
        self.start_move(controller_deg)
        for axis in self.axes:
            if axis.finish():
                self._unsettled.add(axis)
        if settle_s := max((a.planned.options.settle_s for a in self._unsettled), default=0):
            self.world.sleep(settle_s)
        self._unsettled.clear()
        return [axis.planned.to_room(axis.reading_deg or 0.0) for axis in self.axes]

    def recover(self) -> None:
        """Reconnect, and make sure of every axis. The next sweep configures afresh."""
        self.sweeper.forget()
        self._unsettled.update(self.axes)
        for axis in self.axes:
            axis.recover()
        for name in self._sources:
            if (identity := self.drivers[name].connect()) != self.identities[name]:
                raise InstrumentError(f"Instrument {name!r} has become another one: {identity}.")

    def rf_off(self) -> list[str]:
        """Returns what could not be done."""
        self.sweeper.forget()
        # The analyser first: it would turn a generator under its control back on.
        actions = {name: self._silencer(name) for name in reversed(self._sources)}
        return _try_each(actions, "RF may still be on")

    def make_safe(self) -> list[str]:
        """Stop all motion and turn RF off, each whatever became of the others."""
        checkpoint, self.wiring.checkpoint = self.wiring.checkpoint, lambda: None
        try:
            # Every order goes out before any answer is awaited, so that one mute instrument
            # cannot hold up the rest.
            for axis in self.all_axes.values():
                with suppress(Exception):
                    axis.driver.stop()
            halts = {name: axis.halt for name, axis in self.all_axes.items()}
            return self.rf_off() + _try_each(halts, "it may still be moving")
        finally:
            self.wiring.checkpoint = checkpoint

    def _silencer(self, name: str) -> Callable[[], None]:
        def silence() -> None:
            try:
                self.drivers[name].rf_off()
            except InstrumentError:
                self.drivers[name].connect()
                self.drivers[name].rf_off()

        return silence


def _try_each(actions: dict[str, Callable[[], None]], risk: str) -> list[str]:
    problems = []
    for name, action in actions.items():
        try:
            action()
        except Exception as error:
            problems.append(f"{UNSAFE_WARNING}{name!r}, as {risk}: {error}")
    return problems


@contextmanager
def connected_rig(
    campaign: Campaign,
    control: RunControl | None = None,
    transcript: str | Path | None = None,
    only: str | None = None,
) -> Iterator[Rig]:
    """Connect, and disconnect afterwards. Whoever moves or transmits calls `make_safe`."""
    control = control or RunControl()
    with ExitStack() as stack:
        wiring = Wiring(checkpoint=control._raise_in_emergency)
        if transcript is not None:
            try:
                wiring.transcript = stack.enter_context(
                    Path(transcript).open("a", encoding="utf-8")
                )
            except OSError as error:
                raise InputError(f"Cannot write {transcript}: {error.strerror}.") from error
        stack.callback(wiring.close)
        world = find_environment(campaign._table, control)
        stack.callback(world.close)
        rig = Rig(campaign, wiring, world)
        rig.connect(only)
        yield rig
