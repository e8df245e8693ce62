"""The sweep cycle that all SCPI analysers have in common."""

import math
import re
import time
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import InstrumentError
from chansounder._internal import ComplexArray, FloatArray, key_error
from chansounder.instruments import (
    AnalyserOptions,
    GeneratorOptions,
    Limits,
    SweepRequest,
    SweepSetup,
)
from chansounder.instruments._capabilities import source_ports
from chansounder.instruments._drivers.scpi import Scpi, Setting, join, plain

_NOT_A_NUMBER = 9.9e37
_ERROR_BITS = 0b0011_1100
# Retuning, in the slowest of them.
_LONGEST_STEP_S = 3e-4
# What a full four-port calibration takes: both directions of each pair of ports.
_MOST_SWEEPS_IN_A_TRIGGER = 12
_NOT_APPLIED = r"^(|NONE|INV)(,|$)|OFF"
_CORRECTION = "SENS1:CORR:STAT?"
HARMLESS = "the sweep does not need it"
STEPS = "a continuous scan is stepped"
UNSHOWN = "its screen may not show the sweep"


class ScpiAnalyserOptions(AnalyserOptions):
    preset: bool | None = Field(
        default=None,
        description="Drops its own calibration and set-up. By default, if the campaign calibrates",
    )

    @model_validator(mode="before")
    @classmethod
    def _spare_extenders(cls, table: Any) -> Any:
        """A preset undoes their set-up, and the drive levels that the user has found for them."""
        extended = isinstance(table, Mapping) and table.get("extenders_ghz")
        return {"preset": False, **table} if extended else table

    @model_validator(mode="after")
    def _extenders_come_back(self) -> Self:
        if self.extenders_ghz and self.preset and not (self.extenders_name or self.setup_commands):
            problem = "a preset undoes the extenders' set-up. Remove this, or add extenders_name."
            raise key_error(("preset",), problem)
        return self


class ScpiAnalyser(Scpi[ScpiAnalyserOptions]):
    Options = ScpiAnalyserOptions
    TAKES_EXTENDERS = True
    MAX_TRACES = 16
    NOMINAL_LIMITS: ClassVar[Limits]
    PRESET: ClassVar[str]
    OUTPUT: ClassVar[str]
    HOLD: ClassVar[str]
    TRIGGER: ClassVar[str]
    AVERAGED_TRIGGER: ClassVar[str] = ""
    """If an averaged sweep needs another."""
    STIMULUS: ClassVar[str]
    DATA: ClassVar[str]
    POWER: ClassVar[str] = "SOUR1:POW{}"
    """With a place for the port, if each has a power of its own."""
    DWELL: ClassVar[str] = "SENS1:SWE:DWEL"
    """Empty if it has none."""
    DOUBLES: ClassVar[str] = "REAL,64"
    """Its word for that data format."""
    LIMITS: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Ways to ask for its lowest frequency, its highest and, if it tells, its most points."""
    STATUS: ClassVar[tuple[str, str]]
    """What is polled during a sweep: `*ESR?`, and the query for its trigger mode."""
    FREE_RUNNING: ClassVar[str]
    """A regex for the modes that we did not set."""
    FINISHED: ClassVar[str] = ""
    """The mode that ends a sweep, if `*OPC` does not."""
    POINT_SWEEP: ClassVar[Setting | None] = None
    """Makes it drive every port at each frequency, instead of sweeping port after port."""
    EXTENDERS: ClassVar[str] = ""
    """The header that activates a set-up of frequency extenders by its name, if it has one."""
    SWEEP_TIME: ClassVar[str | None] = "SENS1:SWE:TIME?"
    CORRECTION_LABEL: ClassVar[str | None] = None
    """The query for what the screen says of the selected trace's calibration."""
    CORRECTION_TYPE: ClassVar[str | None] = None
    """The query for that calibration's kind, such as "Full 2 Port(1,2)" or SOLT2."""
    ALTERATIONS: ClassVar[dict[str, str]]
    """What an operator may have left on that changes a trace, by its query."""

    def connect(self) -> str:
        self._traces: dict[str, str] = {}
        return super().connect()

    def limits(self) -> Limits:
        nominal = self.NOMINAL_LIMITS
        if heads := self._options.extenders_ghz:
            return replace(nominal, frequency_hz=(1e9 * heads[0], 1e9 * heads[1]), power_dbm=None)
        for queries in self.LIMITS:
            if found := self._probe_numbers(*queries):
                points = int(found[2]) if found[2:] else nominal.max_points
                return replace(nominal, frequency_hz=(found[0], found[1]), max_points=points)
        # A band beyond its range shows when the settings are read back.
        return replace(nominal, frequency_hz=None) if self.LIMITS else nominal

    @property
    def _presets(self) -> bool:
        return self._request.raw if self._options.preset is None else self._options.preset

    def is_corrected(self) -> bool | None:
        """Whether its own calibration is applied; None if it will not say."""
        return self._read_correction()["correction"]

    def configure(self, request: SweepRequest) -> SweepSetup:
        if self._options.extenders_ghz:
            request = replace(request, power_dbm=self._options.drive_dbm or 0.0)
        self._request = request
        self._trigger = (request.averages > 1 and self.AVERAGED_TRIGGER) or self.TRIGGER
        traces = {f"chansounder{n}": p for n, p in enumerate(request.parameters, start=1)}
        if traces != self._traces:
            self._start_afresh(traces)
        # RF comes on last, when the frequencies and the powers are right.
        output = self._output_setting(request)
        settings = [*self._settings(request), output]
        described: dict[str, Any] = self._apply(settings[:-1]) | self._apply([output])
        self._note_bandwidth(described.get("if_bandwidth_hz", request.if_bandwidth_hz))
        first = next(iter(traces))
        axis = self._read_numbers(self._trace_query(first, self.STIMULUS), request.points)
        described |= self._read_correction()
        corrected = described["correction"]
        if corrected and len(traces) > 1:
            # Backwards, which leaves the first selected.
            bare = [traces[name] for name in reversed(traces) if not self._is_covered(name)]
            described["uncorrected"] = bare[::-1]
        sweeps = self._count_sweeps(corrected)
        uneven = ""
        if request.timed and sweeps != 1 and not self._sweep_by_point(settings):
            uneven = (
                "sweeps port after port in one trigger, for its calibration or its other traces. "
                "Use a response calibration, or a [calibration] in the campaign with a preset"
            )
        # Start and stop are left out of the watch: `tune` moves them, and checks them itself.
        tuned = ("start_hz", "stop_hz") if request.points == 1 else ()
        correction = [] if corrected is None else [_CORRECTION]
        watched = [setting for setting in settings if setting.label not in tuned]
        self._watch(watched, *self._trace_queries(), *correction)
        # A sweep in its fastest mode may report no time at all.
        [sweep_s] = (self.SWEEP_TIME and self._probe_numbers(self.SWEEP_TIME)) or [0.0]
        point_s = 0.9 / request.if_bandwidth_hz + request.dwell_s
        if generator := analyser_stepped(request):
            point_s += generator.dwell_s
        one_s = max(sweep_s, request.points * point_s) * request.averages
        self._duration_s = one_s * (sweeps or 1)
        # Whatever was left on may add sweeps that it does not own up to.
        known = self._presets and corrected is False
        most = len(traces) if known else _MOST_SWEEPS_IN_A_TRIGGER
        steps_s = request.points * request.averages * _LONGEST_STEP_S
        self._patience_s = most * (2 * one_s + steps_s) + self._options.timeout_s
        self._note_idle_skips()
        described |= {"sweep_time_s": sweep_s, "parameters": list(request.parameters)}
        described |= {"preset": self._presets, "sweeps_per_trigger": sweeps}
        return SweepSetup(axis, self._duration_s, described, uneven)

    def start_sweep(self) -> None:
        self._connection.write(self._trigger)

    def is_sweeping(self) -> bool:
        replies = dict(zip(self.STATUS, self._ask(*self.STATUS), strict=True))
        events = int(self._connection.number(replies.pop("*ESR?"), "*ESR?"))
        [mode] = map(plain, replies.values())
        if re.match(self.FREE_RUNNING, mode):
            raise self._connection.error("was preset, or set to sweep continuously, in mid-sweep")
        if events & _ERROR_BITS:
            self._check_errors(self._trigger)
        return mode != self.FINISHED if self.FINISHED else not events & 1

    def sweep(self) -> None:
        self.start_sweep()
        started = time.monotonic()
        # Polled, because nothing can interrupt *OPC?, and an emergency stop has to.
        while self.is_sweeping():
            elapsed_s = time.monotonic() - started
            if elapsed_s > self._patience_s:
                raise self._connection.error(
                    f"has not finished a {self._duration_s:.3g} s sweep after {elapsed_s:.0f} s. "
                    f"It waits for a trigger, or did not take {self._trigger!r}"
                )
            self._context.wait(min(max(abs(self._duration_s - elapsed_s) / 2, 0.001), 0.025))

    def fetch(self) -> ComplexArray:
        # Before, since a query that fails gets no reply; after, since it vouches for the data.
        self._check_unchanged()
        count = 2 * self._request.points
        queries = (self._trace_query(name, self.DATA) for name in self._traces)
        values = np.array([self._read_numbers(query, count) for query in queries])
        self._check_unchanged()
        values[np.abs(values) >= _NOT_A_NUMBER] = np.nan
        return values.view(complex)

    def rf_off(self) -> None:
        # On a line of its own, since a command that is refused takes its line with it.
        self._connection.write(f"{self.OUTPUT} 0")
        if self._numbers(f"{self.OUTPUT}?") != [0]:
            raise self._connection.error("did not turn its source off. Do so on its front panel")
        with suppress(InstrumentError):
            self._connection.write("*CLS")
            self._abort()
            self._send(self.HOLD)

    def _abort(self) -> None:
        self._offer("ABOR", "a sweep that is under way will run to its end")

    def _start_afresh(self, traces: dict[str, str]) -> None:
        self._send("*CLS")
        self._abort()
        if self._presets and not self._skips(self.PRESET):
            # A preset turns RF on, at a power that may be too much for the user's amplifier.
            self._connection.write(join([self.PRESET, self._silencer()]))
            self._check_errors(self.PRESET)
        # Activating them resets the channel, with the drive and the calibration.
        name = self._options.extenders_name
        if name and plain(self._ask(f"{self.EXTENDERS}?")[0]) != plain(name):
            self._apply([Setting("extenders_name", self.EXTENDERS, f"'{name}'")])
        self._come_to_rest()
        self._replace_traces(traces)
        if not self._presets:
            self._note_alterations()
        self._prepare(list(traces))
        self._send_added()
        self._traces = traces

    def _silencer(self) -> str:
        return f"{self.OUTPUT} 0"

    def _come_to_rest(self) -> None:
        self._send(self._silencer(), self.HOLD)

    def _read_correction(self) -> dict[str, Any]:
        if not (state := self._probe_numbers(_CORRECTION)):
            return {"correction": None}
        if not state[0] or (label := self._label()) is None:
            return {"correction": bool(state[0])}
        return {"correction": not re.search(_NOT_APPLIED, label), "correction_label": label}

    def _label(self, *selection: str) -> str | None:
        """The switch can be on while no calibration covers a trace."""
        found = self.CORRECTION_LABEL and self._probe(*selection, self.CORRECTION_LABEL)
        return plain(found[0]) if found else None

    def _is_covered(self, trace: str) -> bool:
        label = self._label(self._selection(trace))
        return label is None or not re.search(_NOT_APPLIED, label)

    def _count_sweeps(self, corrected: bool | None) -> int | None:
        """In one trigger: one from each port that drives a trace, or N (N - 1) for a full N-port
        calibration. None if it will not say."""
        sources = len(source_ports(self._parameters())) or 1
        if corrected is False or (corrected is None and self._presets):
            return sources
        if not (kind := self.CORRECTION_TYPE and self._probe(self.CORRECTION_TYPE)):
            return None
        full = re.search(r"(?:FULL|SOLT|TRL)(\d)", plain(kind[0]))
        ports = int(full[1]) if full else 1
        return max(sources, ports * (ports - 1))

    def _parameters(self) -> list[str]:
        """Of all the traces in our channel."""
        return list(self._request.parameters)

    def _sweep_by_point(self, watched: list[Setting]) -> bool:
        """Returns whether it does, and then adds that setting to the watched ones."""
        if (setting := self.POINT_SWEEP) is None:
            return False
        if taken := self._apply([setting]).get(setting.label) == setting.value:
            watched.append(setting)
        return taken

    def _note_alterations(self) -> None:
        for query, what in self.ALTERATIONS.items():
            meant = what == "frequency offset" and self._options.extenders_ghz
            if not meant and any(self._probe_numbers(query)):
                self._context.note(
                    f"has {what} on, which alters the sweeps. Turn that off, unless it is meant"
                )

    def _note_bandwidth(self, actual_hz: float) -> None:
        if not math.isclose(actual_hz, asked_hz := self._request.if_bandwidth_hz, rel_tol=0.01):
            self._context.note(f"has no IF bandwidth of {asked_hz:g} Hz, and uses {actual_hz:g} Hz")

    def _settings(self, request: SweepRequest) -> list[Setting]:
        without = "the band's dwell_s is ignored" if request.dwell_s else HARMLESS
        dwell = Setting("dwell_s", self.DWELL, request.dwell_s, 1e-5, without=without)
        keeps_drive = self._options.extenders_ghz and self._options.drive_dbm is None
        return [
            Setting("start_hz", "SENS1:FREQ:STAR", request.start_hz, 1),
            Setting("stop_hz", "SENS1:FREQ:STOP", request.stop_hz, 1),
            Setting("sweep_type", "SENS1:SWE:TYPE", "LIN", without="the frequencies are checked"),
            Setting("points", "SENS1:SWE:POIN", request.points),
            # The analyser rounds this up to a step of its own; the file records which.
            Setting("if_bandwidth_hz", "SENS1:BAND", request.if_bandwidth_hz, math.inf),
            *([dwell] if self.DWELL else []),
            averaging_setting("averages", "SENS1:AVER:COUN", request.averages, request),
            Setting("averaging", "SENS1:AVER:STAT", int(request.averages > 1)),
            *self._format_settings(),
            *(self._power_settings(request) if transmits(request) and not keeps_drive else []),
        ]

    def _format_settings(self) -> list[Setting]:
        return [
            Setting("data_format", "FORM:DATA", self.DOUBLES),
            Setting("byte_order", "FORM:BORD", "SWAP"),
        ]

    def _power_settings(self, request: SweepRequest) -> list[Setting]:
        label = "drive_dbm" if self._options.extenders_ghz else "power_dbm"
        # Where the ports' powers are not coupled, each further source needs its own.
        others = sorted(source_ports(request.parameters) - {1}) if "{}" in self.POWER else []
        labels = {1: label} | {port: f"port{port}_{label}" for port in others}
        return [
            Setting(name, self.POWER.format(port), request.power_dbm, 0.05)
            for port, name in labels.items()
        ]

    def _output_setting(self, request: SweepRequest) -> Setting:
        # This switches a generator that it steps as well; its own port then has a mode for that.
        on = transmits(request) or analyser_stepped(request) is not None
        return Setting("rf_on", self.OUTPUT, int(on))

    def _read_numbers(self, query: str, count: int) -> FloatArray:
        # Allow for a slow bus such as GPIB, at 100 kB/s.
        with self._explaining_silence(query):
            payload = self._connection.query_block(query, self._options.timeout_s + count * 8e-5)
        if len(payload) != 8 * count:
            raise self._connection.error(f"sent {len(payload)} bytes where {8 * count} were due")
        return np.frombuffer(payload, "<f8")

    @abstractmethod
    def _replace_traces(self, traces: dict[str, str]) -> None:
        """Define ours, each a name and its parameter, in place of any from an earlier run."""

    @abstractmethod
    def _trace_queries(self) -> list[str]:
        """Those whose replies change if someone alters our traces."""

    @abstractmethod
    def _selection(self, trace: str) -> str: ...

    def _trace_query(self, trace: str, query: str) -> str:
        """For its `STIMULUS` or its `DATA`."""
        return join([self._selection(trace), query])

    def _prepare(self, traces: list[str]) -> None:
        """Display the new traces, and do whatever else is needed once per connection."""


def transmits(request: SweepRequest) -> bool:
    """Whether the analyser's own source is the transmitter."""
    return request.generator is None or request.generator.role != "transmitter"


def analyser_stepped(request: SweepRequest) -> GeneratorOptions | None:
    """The generator, if it is the analyser that steps it."""
    generator = request.generator
    return generator if generator and generator.control == "analyser" else None


def averaging_setting(label: str, header: str, value: int | str, request: SweepRequest) -> Setting:
    """One that only an averaged sweep needs."""
    return Setting(label, header, value, without=None if request.averages > 1 else HARMLESS)
