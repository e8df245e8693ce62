"""The physical state that all of a bench's simulators share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from chansounder import Position
from chansounder._internal import ComplexArray, FloatArray
from chansounder.acquisition import Campaign
from chansounder.instruments import AnalyserOptions, GeneratorOptions
from chansounder.instruments._internal import AxisOptions
from chansounder.simulators._clock import Clock
from chansounder.simulators._faults import Faults
from chansounder.simulators._motor import Motor

_MOST_PASSES = 32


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


@dataclass(frozen=True, eq=False)
class Sweep:
    """One sweep, or a group that is averaged, as the analyser takes it."""

    frequency_hz: FloatArray
    if_bandwidth_hz: float
    power_dbm: float
    start_s: float
    end_s: float
    source_on: bool = True
    averages: int = 1
    passes: int = 1
    """How many sweeps in a row the group holds."""
    pauses_s: FloatArray | float = 0.0
    """How long a pass has stood still before each point."""
    idle_s: float = 0.0
    """How long a pass goes on after its last point, sweeping from the other ports."""
    analog: bool = False
    receiver_hz: FloatArray | None = None
    """Where the receivers are tuned, if not to the source."""
    generator_hz: FloatArray | None = None
    """Where the analyser steps the generator, if it does."""

    def moments_s(self) -> FloatArray:
        """When each point is measured: passes by points."""
        pass_s = (self.end_s - self.start_s) / self.passes
        sweeping_s = pass_s - np.max(self.pauses_s) - self.idle_s
        within_s = sweeping_s * np.linspace(0, 1, len(self.frequency_hz)) + self.pauses_s
        # A long average is smooth, so that a few of its passes stand for all.
        taken = min(self.passes, _MOST_PASSES)
        starts_s = pass_s * ((np.arange(taken) + 0.5) * self.passes / taken - 0.5)
        return np.asarray(self.start_s + starts_s[:, None] + within_s)


class Bench(ABC):
    replay = False

    def __init__(self, campaign: Campaign, speed: float) -> None:
        self.campaign, self.table = campaign, campaign.settings
        self.clock = Clock(speed)
        self.faults = Faults(self.table)
        self.rng = np.random.default_rng([self.table.simulation.seed, 0])
        self.motors = {
            name: Motor(name, options, self.table.simulation, self.clock, self.faults)
            for name, options in self.table.of_kind(AxisOptions).items()
        }
        self.throws: dict[str, int] = {}
        """Where each switch stands; 0 is open."""
        self.source = Source()
        self.analyser_on = False
        self.catch_up: Callable[[], None] = lambda: None
        """The analyser finishes a sweep whose end has passed, before anything else changes."""
        self.parameters = campaign.plan.parameters
        """Of the channel. A sweep has a trace for each, and then the fibre's feedback, if any."""
        self.through = self.terminated = False
        self.joined = (0, 0)
        """The receiving port and the transmitting one that a through is connected to."""
        self._jitter = np.random.default_rng([self.table.simulation.seed, 4])
        self._last: ComplexArray = np.empty(0, complex)
        self._analyser_name = next(iter(self.table.of_kind(AnalyserOptions)))
        self.enter(campaign.positions[0])

    def enter(self, position: Position) -> None:
        """The antennas are set up at this position, but for what stages have to do."""
        self.plan = self.campaign.plan.at(position)
        self.scan_start_s = self.clock.now()

    def live_chains(self) -> dict[int, int]:
        """The chains that are connected now, by the number of their trace."""
        chains = (self.plan.chain_for(parameter, self.throws) for parameter in self.parameters)
        return {
            trace: chain
            for trace, chain in enumerate(chains)
            if chain is not None
            and (not self.through or self.plan.chains[chain].pair == self.joined)
        }

    def band_at(self, frequency_hz: FloatArray) -> int:
        """The index of the band that a sweep lies in, or else nearest to."""
        centre_hz, bands = frequency_hz.mean(), self.campaign.bands
        return int(np.argmin([abs(b.centre_hz - centre_hz) - b.bandwidth_hz / 2 for b in bands]))

    def path(self, time_s: FloatArray) -> FloatArray:
        """Moments by axes."""
        values = [self.motors[a.instrument].path(time_s) for a in self.plan.axes]
        return np.reshape(values, (-1, len(time_s))).T

    def displacements_m(self, room: FloatArray) -> dict[str, FloatArray]:
        """How far from the position the carriers have each end, with the axes at these values."""
        off = dict(zip(self.plan.axes, room - self.plan.centre, strict=True))
        return {
            carrier.end: sum(
                (off[axis] * axis.metres_per_unit for axis in carrier.axes if not axis.role),
                np.zeros(3),
            )
            for carrier in self.plan.carriers
        }

    def transmit(self, names: list[str]) -> None:
        """Let one way of the latency to these instruments pass."""
        simulation = self.table.simulation
        delay_ms = simulation.latency_ms / 2 * any(name in self.motors for name in names)
        if names and simulation.latency_jitter_ms:
            delay_ms += self._jitter.exponential(simulation.latency_jitter_ms / np.sqrt(2))
        if delay_ms:
            arrival_s = self.clock.now() + delay_ms / 1000
            self.clock.wait_until(lambda: arrival_s)

    def begin_sweep(self) -> None:
        self.faults.count_sweep()
        for name in self.table.of_kind(GeneratorOptions):
            self.source.unlocked = self.faults.strikes("generator-unlocked", name)
            self.source.unlevelled = self.faults.strikes("generator-unlevelled", name)
            self.source.error_hz = 1e6 * self.faults.strikes("generator-mistuned", name)

    def anticipate(self, sweep: Sweep) -> None:  # noqa: B027 (a replay has no sums to do)
        """Early in a timed sweep, when nobody asks, do the sums that would hold up its end."""

    def serve(self, request: Any) -> dict[str, Any] | None:
        """Answer what reaches the control address."""
        clock, strikes = self.clock, self.faults.strikes
        match request:
            case {"action": "hello"}:
                clock.set_strict(False)
                kinds = {fault.kind for fault in self.table.simulation.faults}
                disk_faults = bool(kinds & {"disk-full", "file-held"})
                return {"replay": self.replay, "disk_faults": disk_faults}
            case {"action": "wait", "seconds": seconds}:
                clock.jump_to(clock.now() + seconds)
                return {"real_s": seconds / clock.speed if clock.speed else 0, "now_s": clock.now()}
            case {"action": "keep-time", "strictly": bool(strictly)}:
                clock.set_strict(strictly)
                return {"real_time": strictly and clock.rate == 1, "now_s": clock.now()}
            case {"action": "scan-time", "elapsed_s": seconds}:
                self.scan_start_s = clock.now() - seconds
            case {"action": "disk"}:
                return {"full": strikes("disk-full"), "held": strikes("file-held")}
            case {"action": "terminate", "terminated": bool(terminated)}:
                self.terminated = terminated
            case {"action": "hands", "kind": "turn" | "move" | "home", "instrument": name}:
                motor = self.motors[name]
                target = request["position_m" if motor.axis.is_linear else "angle_rad"]
                motor.turn_by_hand(motor.axis.unit.from_si(target or 0))
            case {"action": "hands", "kind": kind}:
                self.through = kind == "connect-through"
                self.joined = tuple(request.get("pair", (0, 0)))
                if given := request.get("position"):
                    ends: dict[str, Any] = {
                        k: tuple(given[k]) for k in ("tx_m", "rx_m") if given[k]
                    }
                    self.enter(Position(**{**given, **ends}))
            case _:
                raise ValueError("no such action")
        return None

    def recorded_sweep_s(self, frequency_hz: FloatArray) -> float | None:
        """How long a trigger took, in a replay of a scan over time."""
        return None

    @abstractmethod
    def _receive(self, sweep: Sweep) -> ComplexArray: ...

    def measure(self, sweep: Sweep) -> ComplexArray:
        """Traces by points."""
        if self.table.analyser.extenders_ghz:
            # The heads are saturated, so what they send does not follow their drive.
            sent_dbm = self.table.bands[self.band_at(sweep.frequency_hz)].power_dbm
            sweep = replace(sweep, power_dbm=sent_dbm)
        traces = self._receive(sweep)
        strikes = partial(self.faults.strikes, instrument=self._analyser_name)
        channel, half = traces[: len(self.parameters)], traces.shape[1] // 2
        if strikes("overload"):
            channel *= 10 ** ((20 - sweep.power_dbm) / 20) / np.abs(channel).max()
        if strikes("non-finite"):
            channel[-1, half:] = np.nan
        if self._last.shape == channel.shape and strikes("halted-sweep"):
            channel[:, half:] = self._last[:, half:]
        self._last = channel
        if any(self.faults.strikes("feedback-lost", name) for name in self.table.instruments):
            traces[-1] = self.noise(traces.shape[1], 1e-4 * np.abs(traces[-1]).max())
        return traces

    def sweep_now(
        self, frequency_hz: FloatArray, if_bandwidth_hz: float, point_s: float
    ) -> ComplexArray:
        """The one trace of a small analyser, which does nothing else meanwhile."""
        self.begin_sweep()
        start_s = self.clock.now()
        end_s = start_s + len(frequency_hz) * point_s
        self.clock.wait_until(lambda: end_s)
        return np.asarray(
            self.measure(Sweep(frequency_hz, if_bandwidth_hz, 0.0, start_s, end_s))[0]
        )

    def noise(self, points: int, rms: float) -> ComplexArray:
        return self.rng.standard_normal(2 * points).view(complex) * (rms / np.sqrt(2))
