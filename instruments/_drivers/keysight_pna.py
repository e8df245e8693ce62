"""Keysight PNA and PNA-X."""

from typing import Literal

from pydantic import Field

from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import ScpiAnalyser, ScpiAnalyserOptions
from chansounder.instruments._options import GeneratorOptions
from chansounder.instruments._protocols import Limits, SweepRequest

_SOURCE = "chansounder"


class PnaOptions(ScpiAnalyserOptions):
    trigger_spelling: Literal["current", "old"] = Field(
        default="current", description="'old' for firmware without TRIG:CHAN:AUX:OUTP"
    )


class KeysightPna(ScpiAnalyser):
    Options = PnaOptions
    NOMINAL_LIMITS = Limits(
        frequency_hz=(10e6, 67e9),
        power_dbm=(-90, 13),
        if_bandwidth_hz=(1, 15e6),
        max_points=100_001,
    )
    CONTROLS_GENERATORS = True
    PRESET = "SYST:FPR"
    CATALOGUE = "CALC1:PAR:CAT:EXT?"
    DEFINE = "CALC1:PAR:DEF:EXT"
    STIMULUS = "CALC1:X?"
    OUTPUT = "OUTP"
    HOLD = ("SENS1:SWE:MODE HOLD",)
    _options: PnaOptions

    def limits(self) -> Limits:
        low, high, points, weakest, strongest = self._scpi.numbers(
            "SYST:CAP:FREQ:MIN?",
            "SYST:CAP:FREQ:MAX?",
            "SYST:CAP:POIN:MAX?",
            "SOUR1:POW1? MIN",
            "SOUR1:POW1? MAX",
        )
        return Limits(
            frequency_hz=(low, high),
            power_dbm=(weakest, strongest),
            if_bandwidth_hz=self.NOMINAL_LIMITS.if_bandwidth_hz,
            max_points=int(points),
        )

    def _prepare(self, traces: list[str]) -> None:
        if self._options.preset:
            feeds = (f"DISP:WIND1:TRAC{n}:FEED '{name}'" for n, name in enumerate(traces, start=1))
            self._scpi.send("DISP:WIND1:STAT ON", *feeds)
        if (generator := self._request.generator) is not None:
            if generator.control == "analyser":
                self._declare(generator)
            self._set_offsets(generator)

    def _declare(self, generator: GeneratorOptions) -> None:
        device, name = "SYST:CONF:EDEV", f"'{_SOURCE}'"
        if self._scpi.numbers(f"{device}:EXIS? {name}") != [0]:
            self._scpi.send(f"{device}:REM {name}")
        self._scpi.send(
            f"{device}:ADD {name}",
            f"{device}:DTYP {name},'Source'",
            f"{device}:DRIV {name},'AGPSG'",
            f"{device}:IOC {name},'{generator.address_for_analyser or generator.address}'",
            f"{device}:IOEN {name},ON",
            f"{device}:SOUR:TMOD {name},{'HW' if generator.handshake else 'CW'}",
            f"{device}:SOUR:TPOR {name},aux1",
            f"{device}:SOUR:DPP {name},{generator.dwell_s:.15g}",
            f"{device}:STAT {name},ON",
        )
        if generator.handshake:
            current = self._options.trigger_spelling == "current"
            out, into = ("OUTP:", "INP:") if current else ("", "")
            aux = "TRIG:CHAN1:AUX1"
            self._scpi.send(
                f"{aux}:{out}INT POIN", f"{aux}:{out}POS AFT", f"{aux}:{into}HAND ON", f"{aux} ON"
            )

    def _set_offsets(self, generator: GeneratorOptions) -> None:
        """Each range follows primary x multiplier / divisor + offset."""
        offset_hz = generator.offset_mhz * 1e6
        laws = {}
        if generator.control == "analyser":
            laws[_SOURCE] = (1, generator.multiplier, offset_hz / generator.multiplier)
        if generator.role == "local-oscillator":
            laws["Receivers"] = (0, 1, abs(offset_hz))
        for name, (multiplier, divisor, offset) in laws.items():
            [number] = self._scpi.numbers(f"SENS1:FOM:RNUM? '{name}'")
            prefix = f"SENS1:FOM:RANG{number:.0f}"
            self._scpi.apply(
                [
                    Setting("coupling", f"{prefix}:COUP", 1),
                    Setting("offset_hz", f"{prefix}:FREQ:OFFS", offset, 1),
                    Setting("multiplier", f"{prefix}:FREQ:MULT", multiplier),
                    Setting("divisor", f"{prefix}:FREQ:DIV", divisor),
                ]
            )

    def _own_settings(self, request: SweepRequest) -> list[Setting]:
        settings = [
            # In an analog sweep, a signal delayed by a long fibre misses the IF filter's centre.
            Setting("sweep_generation", "SENS1:SWE:GEN", "STEP"),
            Setting("trigger_source", "TRIG:SOUR", "IMM"),
            Setting("averaging_mode", "SENS1:AVER:MODE", "SWE"),
            Setting("group_count", "SENS1:SWE:GRO:COUN", request.averages),
        ]
        generator = request.generator
        if generator is not None and generator.control == "analyser":
            power_dbm = request.power_dbm if generator.power_dbm is None else generator.power_dbm
            self._scpi.send(
                f"SOUR1:POW1 {power_dbm:.15g},'{_SOURCE}'", f"SOUR1:POW1:MODE ON,'{_SOURCE}'"
            )
            if generator.role == "transmitter":
                self._scpi.send("SOUR1:POW1:MODE OFF")
        if generator and (generator.control == "analyser" or generator.role != "transmitter"):
            settings.append(Setting("frequency_offset", "SENS1:FOM", 1))
        return settings

    def _output_state(self, request: SweepRequest) -> int:
        # OUTP switches declared sources as well; port 1 is silenced by its own mode instead.
        controls = request.generator is not None and request.generator.control == "analyser"
        return int(controls or super()._output_state(request))

    def _trigger_commands(self) -> list[str]:
        if self._request.averages > 1:
            return ["SENS1:AVER:CLE", "SENS1:SWE:MODE GRO"]
        return ["SENS1:SWE:MODE SING"]

    def _finished(self) -> tuple[bool, int]:
        mode, events = self._scpi.ask("SENS1:SWE:MODE?", "*ESR?")
        if mode == "CONT":
            raise self._connection.error("was preset, or set to sweep continuously, in mid-sweep")
        return mode == "HOLD", int(self._connection.number(events, "*ESR?"))
