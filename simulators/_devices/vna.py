"""The sweep engine, traces and data formats that the SCPI analysers share."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from chansounder._internal import ComplexArray, FloatArray, power_to_db
from chansounder.simulators._bench import Sweep, Unanswerable
from chansounder.simulators._devices.scpi import Command, Number, ScpiDevice, ScpiError
from chansounder.simulators._wire import Hangup

_PARAMETER = re.compile(r"S[1-4][1-4]|[A-Da-dR][1-4]?(D\d)?(/[A-Da-dR][1-4]?(D\d)?)?(,[1-4])?")
_OF_THE_STIMULUS = {"start", "stop", "points", "sweep_type"}
_SLOW_SWEEP_FACTOR = 1.8
_CABLE_S = 12e-9
SENSE = "[:SENSe#]"
POWER = ":SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"
POWERS = Number(0, -90, 13)
_UPSETS = {
    "wrong-sweep-type": {"sweep_type": "LOG"},
    "wrong-data-format": {"format": "32"},
    "wrong-byte-order": {"order": "NORM"},
}
_VIEWS: dict[str, Callable[[ComplexArray], FloatArray]] = {
    "MLOG": lambda trace: power_to_db(np.abs(trace) ** 2),
    "MLIN": np.abs,
    "PHAS": partial(np.angle, deg=True),
    "UPH": lambda trace: np.degrees(np.unwrap(np.angle(trace))),
    "REAL": np.real,
    "IMAG": np.imag,
}
_FULL_CALIBRATIONS = {
    "four-port-calibration": 4,
    "three-port-calibration": 3,
    "two-port-calibration": 2,
}


class Vna(ScpiDevice):
    QUOTE: ClassVar[str] = '"'
    BYTE_ORDERS: ClassVar[str] = "NORMal|SWAPped"
    LENGTH_DIGITS: ClassVar[int] = 0
    """The fewest in a block's header."""
    PRESET_TRACE: ClassVar[tuple[str, str]]
    SPAN_HZ: ClassVar[tuple[float, float]] = (10e6, 67e9)
    POINTS: ClassVar[tuple[int, int]] = (1, 100_001)
    AVERAGES: ClassVar[Number]
    IF_BANDWIDTHS_HZ: ClassVar[tuple[float, ...]]
    FREE_RUNNING: ClassVar[dict[str, Any]]
    """The settings under which it sweeps without a trigger."""
    EXTENDERS: ClassVar[str] = ""
    """The header that activates frequency extenders by name."""

    def power_up(self) -> None:
        # A replay stands for whichever analyser made the recording.
        self.span_hz = (1.0, 1e13) if self.bench.replay else self.SPAN_HZ
        self.most_points = 1_000_000 if self.bench.replay else self.POINTS[1]
        self._unread = self._uncorrected = False
        self.bench.catch_up = self.catch_up
        super().power_up()
        self.leave_ready()

    def leave_ready(self) -> None:
        """Start as an operator would have left it: on the first band, showing the channel."""
        self.reset()
        table, options = self.bench.table.bands[0], self.bench.table.analyser
        self.values.update(if_bandwidth=table.if_bandwidth_hz, power=table.power_dbm)
        if options.extenders_ghz and not options.extenders_name:
            self._extend("")
        ends = np.clip([table.band.start_hz, table.band.stop_hz], *self._reach_hz).tolist()
        self.values.update(start=ends[0], stop=ends[1], points=min(table.points, self.most_points))
        self.values["correction"] = self.bench.table.calibration.kind == "none"
        self.selected: str = self.PRESET_TRACE[0].replace("S11", "S21")
        self.traces = {self.selected: "S21"}

    def declare(self) -> None:
        super().declare()
        self._declare_traces()
        bandwidths = self.IF_BANDWIDTHS_HZ
        self._extend(None)
        if self.EXTENDERS:
            self.on(self.EXTENDERS, lambda c: self._extend(c.text()))
            self.on(f"{self.EXTENDERS}?", lambda _: self.quoted(self._extenders or "NONE"))
        for node in ("CENTer", "SPAN"):
            self.on(f"{SENSE}:FREQuency:{node}", partial(self._recentre, node))
        self.on(f"{SENSE}:FREQuency:CENTer?", lambda _: self._extent()["CENTer"])
        self.on(f"{SENSE}:FREQuency:SPAN?", lambda _: self._extent()["SPAN"])
        points = Number(201, self.POINTS[0], self.most_points, whole=True)
        self.setting("points", f"{SENSE}:SWEep:POINts", points)
        for node in ("BANDwidth", "BWIDth"):
            kind = Number(1e5, bandwidths[0], bandwidths[-1], steps=bandwidths)
            self.setting("if_bandwidth", f"{SENSE}:{node}[:RESolution]", kind)
        self.setting("sweep_type", f"{SENSE}:SWEep:TYPE", "LINear|LOGarithmic|CW|POWer|SEGMent")
        self.setting("dwell", f"{SENSE}:SWEep:DWELl", Number(0, 0, 100))
        self.setting("least_time", f"{SENSE}:SWEep:TIME", Number(0, 0, 86400))
        self.on(f"{SENSE}:SWEep:TIME?", lambda _: self.sweep_time_s())
        self.setting("averaging", f"{SENSE}:AVERage[:STATe]", False)
        self.setting("averages", f"{SENSE}:AVERage:COUNt", self.AVERAGES)
        self.accept(f"{SENSE}:AVERage:CLEar")
        self.setting("power", POWER, POWERS)
        self.setting("output", ":OUTPut#[:STATe]", True)
        self.setting("correction", f"{SENSE}:CORRection[:STATe]", False)
        self.on(":ABORt", lambda _: self.abort())
        self.on(":SYSTem:PRESet", lambda _: self.reset())
        self.setting("order", ":FORMat:BORDer", self.BYTE_ORDERS)

    def _extend(self, name: str | None) -> None:
        """Activate the extenders' set-up, which is nameless if made by hand. None drops it."""
        options = self.bench.table.analyser
        if name not in (None, options.extenders_name or ""):
            raise ScpiError(-224, name or "")
        self._extenders, heads = name, name is not None and options.extenders_ghz
        low, high = self._reach_hz = (1e9 * heads[0], 1e9 * heads[1]) if heads else self.span_hz
        self.setting("start", f"{SENSE}:FREQuency:STARt", Number(low, low, high))
        self.setting("stop", f"{SENSE}:FREQuency:STOP", Number(high, low, high))

    def _declare_traces(self) -> None:
        parameter = ":CALCulate#:PARameter"
        self.on(f"{parameter}:SELect", lambda c: self.select(c.text()))
        self.on(f"{parameter}:SELect?", lambda _: self.quoted(self.selected))
        self.on(f"{parameter}:DELete[:NAME]", lambda c: self.delete(c.text()))
        self.on(f"{parameter}:DELete:ALL", lambda _: self.delete(*self.traces))
        formats = "MLOGarithmic|MLINear|PHASe|UPHase|REAL|IMAGinary|POLar|SMITh"
        self.setting("shown", ":CALCulate#:FORMat", formats)
        self.on(":CALCulate#:DATA?", self._read_selected)
        self.on(":FORMat[:DATA]", self._set_format)
        self.on(":FORMat[:DATA]?", lambda _: self._format_reply())
        self.accept(":DISPlay:WINDow#[:STATe]", ":DISPlay:WINDow#:TRACe#:FEED")

    @property
    def busy_until_s(self) -> float:
        return self._under_way.end_s if self._under_way else 0.0

    @property
    def continuous(self) -> bool:
        return self.FREE_RUNNING.items() <= self.values.items()

    def report_alteration(self, pattern: str) -> None:
        """Declare the query for what the fault `panel-corrections` leaves on."""
        self.on(pattern, lambda _: self.suffers("panel-corrections"))

    def quoted(self, text: str) -> str:
        return f"{self.QUOTE}{text}{self.QUOTE}"

    def reset(self) -> None:
        if self._extenders is not None:
            self._extend(None)
        super().reset()
        self.values["format"] = "ASC"
        self.traces, self.selected = dict([self.PRESET_TRACE]), self.PRESET_TRACE[0]
        self._under_way: Sweep | None = None
        self._data: ComplexArray | None = None
        self.changed("output")

    def changed(self, key: str) -> None:
        values = self.values
        if values["start"] > values["stop"]:
            values["stop" if key == "start" else "start"] = values[key]
        if key in _OF_THE_STIMULUS:
            self._data = None
        if key == "output" and self.bench.analyser_on and not values["output"]:
            values["output"] = self.strikes("rf-stuck")
        self._uncorrected = self._uncorrected and not values["correction"]
        self.bench.analyser_on = values["output"]

    def respond(self, command: str) -> bytes:
        if self.strikes("power-cycle"):
            self.reset()
            self.clear_status()
            raise Hangup
        if self.strikes("calibration-lost"):
            self.values["correction"], self._uncorrected = False, True
        if self.strikes("reverse-trace"):
            self.traces[str(len(self.traces) + 1)] = "S12"
        if (sweep := self._under_way) and self.strikes("late-status"):
            self.bench.clock.wait_until(lambda: 1.5 * sweep.end_s - 0.5 * sweep.start_s)
            self.catch_up()
        for kind, upset in _UPSETS.items():
            if self.strikes(kind):
                self.values.update(upset)
        if self.strikes("missing-measurement"):
            self.delete(*self.traces)
        return super().respond(command)

    def define(self, command: Command) -> None:
        name, parameter = command.text(0), command.text(1)
        if name in self.traces or not _PARAMETER.fullmatch(parameter):
            raise ScpiError(-224, f"{name},{parameter}")
        self.traces[name] = parameter

    def select(self, name: str) -> None:
        if name not in self.traces:
            raise ScpiError(-224, name)
        self.selected = name

    def delete(self, *names: str) -> None:
        for name in names:
            if self.traces.pop(name, None) is None:
                raise ScpiError(-224, name)
        if self.selected in names:
            self.selected = ""

    def frequencies(self) -> FloatArray:
        values = self.values
        space = np.geomspace if values["sweep_type"] == "LOG" else np.linspace
        sweeps = values["sweep_type"] in ("LIN", "LOG")
        return space(values["start"], values["stop" if sweeps else "start"], values["points"])

    def sweep_time_s(self) -> float:
        if (trigger_s := self.bench.recorded_sweep_s(self.frequencies())) is not None:
            return trigger_s / self.sweeps_per_trigger
        point_s = 0.9 / self.values["if_bandwidth"] + 22e-6 + self.values["dwell"]
        return float(max(self.values["points"] * point_s, self.values["least_time"]))

    @property
    def calibrated_ports(self) -> int:
        """Of a full calibration; 1 for a response calibration, and 0 for none."""
        full = (ports for kind, ports in _FULL_CALIBRATIONS.items() if self.suffers(kind))
        return next(full, 1) if self.values["correction"] else 0

    def corrects(self, name: str) -> bool:
        """A full calibration covers the first so many ports, and a response calibration any."""
        highest = max(map(int, re.findall(r"\d", self.traces.get(name, ""))), default=1)
        return self.calibrated_ports == 1 or highest <= self.calibrated_ports

    @property
    def sweeps_per_trigger(self) -> int:
        sources = {p[2] for p in self.traces.values() if re.fullmatch(r"S\d\d", p)}
        return max(len(sources), self.calibrated_ports * (self.calibrated_ports - 1), 1)

    def start_sweeps(self, count: int) -> None:
        self.bench.begin_sweep()
        slow = _SLOW_SWEEP_FACTOR if self.strikes("slow-sweep") else 1
        if self.values["averaging"] and self.values.get("averaging_mode") == "POIN":
            count *= self.values["averages"]
        self._under_way = self.describe(count, slow)
        self._data = None
        self.bench.anticipate(self._under_way)
        self.catch_up()

    def describe(self, count: int, slow: float = 1) -> Sweep:
        values, now = self.values, self.bench.clock.now()
        frequency_hz, simulation = self.frequencies(), self.bench.table.simulation
        changes = np.searchsorted(np.sort(simulation.band_change_ghz) * 1e9, frequency_hz)
        pauses_s = (changes - changes[0]) * simulation.band_change_ms / 1000
        one_s = slow * self.sweep_time_s()
        others_s = (self.sweeps_per_trigger - 1) * one_s
        return Sweep(
            frequency_hz=frequency_hz,
            if_bandwidth_hz=values["if_bandwidth"],
            power_dbm=values["power"],
            source_on=values["output"],
            averages=min(count, values["averages"]) if values["averaging"] else 1,
            start_s=now,
            end_s=now + count * (one_s + others_s + float(pauses_s[-1])),
            passes=count,
            pauses_s=pauses_s,
            # The first port's sweep comes first, unless each point takes all ports in turn.
            idle_s=0 if values.get("by_point") in (True, "ALL") else others_s,
        )

    def abort(self) -> None:
        self._under_way = None

    def catch_up(self) -> None:
        self.bench.clock.skip_to(self.busy_until_s)
        if self._under_way is not None and self.bench.clock.now() >= self._under_way.end_s:
            sweep = self._under_way
            self.abort()
            self._measure(sweep)

    def _measure(self, sweep: Sweep) -> None:
        try:
            self._data, self._unread = self.bench.measure(sweep), True
        except Unanswerable as reason:
            self._data = None
            self.report(ScpiError(-221, str(reason)))

    def trace(self, name: str) -> ComplexArray:
        if name not in self.traces:
            raise ScpiError(103)
        if self.continuous and (self._data is None or not self._unread):
            self.bench.begin_sweep()
            count = self.values["averages"] if self.values["averaging"] else 1
            self._measure(self.describe(count))
        if self._data is None:
            raise ScpiError(-230)
        self._unread = False
        values = self._receiver(self.traces[name], self._data)
        if self._uncorrected or self.suffers("panel-corrections"):
            values = values * np.exp(-2j * np.pi * self.frequencies() * _CABLE_S)
        # Real analysers keep their traces in single precision; a recording is served as it is.
        return values if self.bench.replay else values.astype(np.complex64).astype(complex)

    def _receiver(self, parameter: str, traces: ComplexArray) -> ComplexArray:
        link = self.bench.table.link
        names = [*self.bench.parameters, link and link.feedback_parameter][: len(traces)]
        if self.bench.replay and parameter not in (*names, "S21"):
            raise ScpiError(-221, f"the recording does not hold {parameter}")
        if parameter in (*names, "S21", "S12") or parameter[0] == "B":
            return np.asarray(traces[names.index(parameter) if parameter in names else 0])
        return self.bench.noise(traces.shape[1], 1e-5)

    def read_trace(self, name: str, formatted: bool = False) -> bytes:
        values = self.trace(name)
        view = _VIEWS.get(self.values["shown"]) if formatted else None
        numbers = view(values) if view else np.ascontiguousarray(values).view(float)
        reply = self.numbers(np.where(np.isnan(numbers), 9.91e37, numbers))
        if reply.startswith(b"#") and self.strikes("line-feeds-in-block"):
            # The first value's lowest byte and the last value's highest, if little-endian.
            start = 2 + int(reply[1:2])
            reply = reply[:start] + b"\n" + reply[start + 1 : -1] + b"\n"
        return reply

    def numbers(self, values: FloatArray) -> bytes:
        if self.values["format"] == "ASC":
            return b",".join(self.encode(value) for value in values.tolist())
        order = ">" if self.values["order"] == "NORM" else "<"
        return self.block(values.astype(f"{order}f{int(self.values['format']) // 8}").tobytes())

    def block(self, payload: bytes) -> bytes:
        length = str(len(payload)).zfill(self.LENGTH_DIGITS).encode()
        return b"#%d%b%b" % (len(length), length, payload)

    def _read_selected(self, command: Command) -> bytes:
        return self.read_trace(self.selected, command.choice("SDATa|FDATa") == "FDAT")

    def _set_format(self, command: Command) -> None:
        if (word := command.choice("ASCii|REAL")) == "REAL":
            word = command.choice("32|64", 1) if command.arguments[1:] else "32"
        self.values["format"] = word

    def _format_reply(self) -> bytes:
        bits = self.values["format"]
        return b"ASC," + self.encode(0) if bits == "ASC" else f"REAL,{bits}".encode()

    def _extent(self) -> dict[str, float]:
        start, stop = float(self.values["start"]), float(self.values["stop"])
        return {"CENTer": (start + stop) / 2, "SPAN": stop - start}

    def _recentre(self, node: str, command: Command) -> None:
        centre, span = (self._extent() | {node: abs(command.number())}).values()
        ends = np.clip([centre - span / 2, centre + span / 2], *self._reach_hz)
        self.values["start"], self.values["stop"] = ends.tolist()
        self.changed("start")
