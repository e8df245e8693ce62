"""The sweep cycle that Keysight's and Rohde & Schwarz's analysers have in common."""

import math
import time
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.instruments._context import DriverContext
from chansounder.instruments._drivers.scpi import IDENTITY, Scpi, Setting, join
from chansounder.instruments._options import AnalyserOptions
from chansounder.instruments._protocols import SweepRequest, SweepSetup

_NOT_A_NUMBER = 9.9e37
_ERROR_BITS = 0b0011_1100


class ScpiAnalyserOptions(AnalyserOptions):
    preset: bool = Field(
        default=True, description="False keeps the analyser's own calibration and set-up"
    )


class ScpiAnalyser(ABC):
    PRESET: ClassVar[str]
    CATALOGUE: ClassVar[str]
    DEFINE: ClassVar[str]
    STIMULUS: ClassVar[str]
    OUTPUT: ClassVar[str]
    HOLD: ClassVar[tuple[str, ...]]

    def __init__(self, options: ScpiAnalyserOptions, context: DriverContext) -> None:
        self._options, self._context = options, context
        self._connection = context.connection(options)
        self._scpi = Scpi(self._connection)
        self._request: SweepRequest
        self._traces: dict[str, str] = {}
        self._duration_s = 0.0
        self._identity = ""

    def connect(self) -> str:
        self._traces = {}
        self._identity = self._connection.identify("*IDN?", IDENTITY)
        return self._identity

    def configure(self, request: SweepRequest) -> SweepSetup:
        self._request = request
        traces = {f"chansounder{n}": p for n, p in enumerate(request.parameters, start=1)}
        if traces != self._traces:
            self._start_afresh(traces)
        settings = [*self._common_settings(request), *self._own_settings(request)]
        read_back = self._scpi.apply(settings)
        # Start and stop are left out of the watch: `tune` moves them, and checks them itself.
        watched = settings[2:] if request.points == 1 else settings
        self._scpi.watch([*(f"{setting.header}?" for setting in watched), self.CATALOGUE])
        [sweep_s] = self._scpi.numbers("SENS1:SWE:TIME?")
        # A sweep in its fastest mode may report no time at all.
        least_s = request.points * self._least_point_time_s(request)
        self._duration_s = max(sweep_s, least_s) * request.averages
        axis = self._read_numbers(f"CALC1:PAR:SEL 'chansounder1';:{self.STIMULUS}", request.points)
        described = {**read_back, "sweep_time_s": sweep_s, "parameters": list(request.parameters)}
        return SweepSetup(axis, self._duration_s, described)

    def tune(self, frequency_hz: float) -> None:
        """Move a one-point sweep, for a generator that the computer steps."""
        ends = ("SENS1:FREQ:STAR", "SENS1:FREQ:STOP")
        reply, _ = self._scpi.ask(
            *(f"{end} {frequency_hz:.15g}" for end in ends), *(f"{end}?" for end in ends)
        )
        if abs(self._connection.number(reply, ends[0]) - frequency_hz) > 1:
            raise self._connection.error(f"cannot tune to {frequency_hz:g} Hz")

    def sweep(self) -> None:
        self._connection.write(join(self._trigger_commands()))
        started = time.monotonic()
        # Polled, because nothing can interrupt *OPC?, and an emergency stop has to.
        while not self._poll():
            elapsed_s = time.monotonic() - started
            if elapsed_s > 2 * self._duration_s + self._options.timeout_s:
                raise self._connection.error(
                    f"has not finished a {self._duration_s:.3g} s sweep after {elapsed_s:.0f} s. "
                    "Check its trigger cables"
                )
            self._context.wait(min(max(abs(self._duration_s - elapsed_s) / 2, 0.001), 0.025))

    def fetch(self) -> ComplexArray:
        # Before, since a query that fails gets no reply; after, since it vouches for the data.
        self._scpi.check_unchanged()
        count = 2 * self._request.points
        values = np.array(
            [
                self._read_numbers(f"CALC1:PAR:SEL '{name}';:CALC1:DATA? SDATA", count)
                for name in self._traces
            ]
        )
        self._scpi.check_unchanged()
        values[np.abs(values) >= _NOT_A_NUMBER] = np.nan
        return values.view(complex)

    def rf_off(self) -> None:
        self._connection.write(join([f"{self.OUTPUT} 0", "ABOR", *self.HOLD]))
        if self._scpi.numbers(f"{self.OUTPUT}?") != [0]:
            raise self._connection.error("did not turn its source off. Do so on its front panel")

    def _start_afresh(self, traces: dict[str, str]) -> None:
        # A preset turns RF on, at a power that may be too much for the user's amplifier.
        preset = [self.PRESET] if self._options.preset else []
        self._scpi.send("*CLS", "ABOR", *preset, f"{self.OUTPUT} 0")
        self._scpi.send(*self.HOLD)
        [catalogue] = self._scpi.ask(self.CATALOGUE)
        for name, parameter in traces.items():
            if name in catalogue.lower():
                self._scpi.send(f"CALC1:PAR:DEL '{name}'")
            self._scpi.send(f"{self.DEFINE} '{name}','{parameter}'")
        self._prepare(list(traces))
        self._traces = traces

    def _common_settings(self, request: SweepRequest) -> list[Setting]:
        transmits = request.generator is None or request.generator.role != "transmitter"
        return [
            Setting("start_hz", "SENS1:FREQ:STAR", request.start_hz, 1),
            Setting("stop_hz", "SENS1:FREQ:STOP", request.stop_hz, 1),
            Setting("sweep_type", "SENS1:SWE:TYPE", "LIN"),
            Setting("points", "SENS1:SWE:POIN", request.points),
            # The analyser rounds this up to a step of its own; the file records which.
            Setting("if_bandwidth_hz", "SENS1:BAND", request.if_bandwidth_hz, math.inf),
            Setting("dwell_s", "SENS1:SWE:DWEL", request.dwell_s, 1e-5),
            Setting("averages", "SENS1:AVER:COUN", request.averages),
            Setting("averaging", "SENS1:AVER:STAT", int(request.averages > 1)),
            Setting("data_format", "FORM:DATA", "REAL,64"),
            Setting("byte_order", "FORM:BORD", "SWAP"),
            *([Setting("power_dbm", "SOUR1:POW1", request.power_dbm, 0.05)] if transmits else []),
            Setting("rf_on", self.OUTPUT, self._output_state(request)),
        ]

    def _output_state(self, request: SweepRequest) -> int:
        return int(request.generator is None or request.generator.role != "transmitter")

    def _least_point_time_s(self, request: SweepRequest) -> float:
        stepping = request.generator is not None and request.generator.control == "analyser"
        generator_s = request.generator.dwell_s if request.generator and stepping else 0
        return 0.9 / request.if_bandwidth_hz + request.dwell_s + generator_s

    def _poll(self) -> bool:
        finished, events = self._finished()
        if events & _ERROR_BITS:
            self._scpi.check_errors(" during a sweep")
        return finished

    def _read_numbers(self, query: str, count: int) -> FloatArray:
        # Allow for a slow bus such as GPIB, at 100 kB/s.
        payload = self._connection.query_block(query, self._options.timeout_s + count * 8e-5)
        if len(payload) != 8 * count:
            raise self._connection.error(f"sent {len(payload)} bytes where {8 * count} were due")
        return np.frombuffer(payload, "<f8")

    @abstractmethod
    def _prepare(self, traces: list[str]) -> None:
        """Display the new traces, and do whatever else is needed once per connection."""

    @abstractmethod
    def _own_settings(self, request: SweepRequest) -> list[Setting]: ...

    @abstractmethod
    def _trigger_commands(self) -> list[str]: ...

    @abstractmethod
    def _finished(self) -> tuple[bool, int]:
        """Whether the sweep is over, and the event status register."""
