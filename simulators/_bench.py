"""The physical state that all of a bench's simulators share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chansounder import Pointing, Position
from chansounder._arrays import ComplexArray, FloatArray
from chansounder.acquisition import Campaign
from chansounder.instruments import AnalyserOptions, GeneratorOptions, PositionerOptions
from chansounder.simulators._clock import Clock
from chansounder.simulators._faults import Faults
from chansounder.simulators._motor import Motor


class Unanswerable(Exception):
    """A sweep for which there is no data. The analyser reports it as an error."""


@dataclass
class Source:
    """What comes out of the signal generator."""

    frequency_hz: float = 1e9
    power_dbm: float = -20.0
    on: bool = False
    unlocked: bool = False
    unlevelled: bool = False
    error_hz: float = 0.0
    preset: Callable[[], None] = lambda: None


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """One sweep, or a group that is averaged, as the analyser takes it."""

    frequency_hz: FloatArray
    if_bandwidth_hz: float
    power_dbm: float
    start_s: float
    end_s: float
    source_on: bool = True
    averages: int = 1
    analog: bool = False
    receiver_hz: FloatArray | None = None
    """Where the receivers are tuned, if not to the source."""
    generator_hz: FloatArray | None = None
    """Where the analyser steps the generator, if it does."""


class Air(Protocol):
    """What answers a sweep: a physical model, or a recording."""

    def enter(self, position: Position) -> None: ...

    def receive(self, bench: "Bench", sweep: Sweep) -> tuple[ComplexArray, ComplexArray | None]:
        """The forward trace, and the fibre's feedback if there is any."""


class Bench:
    def __init__(self, campaign: Campaign, air: Air, speed: float, replay: bool) -> None:
        self.campaign, self.table, self.air, self.replay = campaign, campaign._table, air, replay
        self.clock = Clock(speed)
        self.faults = Faults(self.table)
        self.rng = np.random.default_rng([self.table.simulation.seed, 0])
        self.motors = {
            name: Motor(name, options, self.table.simulation, self.clock, self.faults)
            for name, options in self.table.of_kind(PositionerOptions).items()
        }
        self.source = Source()
        self.analyser_on = False
        self.through = self.terminated = False
        self.repeat: int | None = None
        self._last: ComplexArray = np.empty(0, complex)
        self._analyser_name = next(iter(self.table.of_kind(AnalyserOptions)))
        air.enter(campaign.positions[0])

    def pointing(self, time_s: float) -> Pointing:
        plan = self.campaign._plan
        angles = [self.motors[axis.instrument].room_deg(time_s) for axis in plan.axes]
        return plan.pointing(np.array([angles]))

    def begin_sweep(self) -> None:
        self.faults.count_sweep()
        for name in self.table.of_kind(GeneratorOptions):
            self.source.unlocked = self.faults.strikes("generator-unlocked", name)
            self.source.unlevelled = self.faults.strikes("generator-unlevelled", name)
            self.source.error_hz = 1e6 * self.faults.strikes("generator-mistuned", name)

    def measure(self, sweep: Sweep) -> tuple[ComplexArray, ComplexArray | None]:
        forward, feedback = self.air.receive(self, sweep)
        if self.faults.strikes("overload", self._analyser_name):
            forward = forward * (10 ** ((20 - sweep.power_dbm) / 20) / np.abs(forward).max())
        if self.faults.strikes("non-finite", self._analyser_name):
            forward = forward.copy()
            forward[len(forward) // 2 :] = np.nan
        if len(self._last) == len(forward) and self.faults.strikes(
            "halted-sweep", self._analyser_name
        ):
            forward = np.concatenate(
                [forward[: len(forward) // 2], self._last[len(forward) // 2 :]]
            )
        self._last = forward
        if feedback is not None and any(
            self.faults.strikes("feedback-lost", name) for name in self.table.instruments
        ):
            feedback = self.noise(len(feedback), 1e-4 * np.abs(feedback).max())
        return forward, feedback

    def noise(self, points: int, rms: float) -> ComplexArray:
        return self.rng.standard_normal(2 * points).view(complex) * (rms / np.sqrt(2))
