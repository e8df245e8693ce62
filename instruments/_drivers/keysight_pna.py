"""Keysight PNA and PNA-X, and the Streamline, PXI and E5080 models that share their commands."""

import re
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from chansounder.instruments import GeneratorOptions, Limits, SweepRequest
from chansounder.instruments._drivers.scpi import Setting, plain
from chansounder.instruments._drivers.scpi_analyser import (
    STEPS,
    UNSHOWN,
    ScpiAnalyserOptions,
    analyser_stepped,
    averaging_setting,
)
from chansounder.instruments._drivers.scpi_traces import NamedTraceAnalyser

_SOURCE = "chansounder"
# The help lists CALC:PAR:SEL and CALC:X? for none of these.
_TRACES_BY_NUMBER = r"P50|P9[23]|M98|E508"


class PnaOptions(ScpiAnalyserOptions):
    trigger_spelling: Literal["current", "old"] = Field(
        default="current", description="'old' for firmware without TRIG:CHAN:AUX:OUTP"
    )


class KeysightPna(NamedTraceAnalyser):
    Options = PnaOptions
    CONTROLS_GENERATORS = True
    NOMINAL_LIMITS = Limits(
        frequency_hz=(9e3, 67e9),
        power_dbm=(-100, 20),
        if_bandwidth_hz=(1, 15e6),
        max_points=100_001,
    )
    FAMILY = rf"N52|E83[56]|M937|{_TRACES_BY_NUMBER}"
    PRESET = "SYST:FPR"
    CATALOGUE = "CALC1:PAR:CAT:EXT?"
    DEFINE = "CALC1:PAR:DEF:EXT"
    STIMULUS = "CALC1:X?"
    OUTPUT = "OUTP"
    HOLD = "SENS1:SWE:MODE HOLD"
    TRIGGER = "SENS1:SWE:MODE SING"
    AVERAGED_TRIGGER = "SENS1:AVER:CLE;:SENS1:SWE:MODE GRO"
    LIMITS = (
        ("SYST:CAP:FREQ:MIN?", "SYST:CAP:FREQ:MAX?", "SYST:CAP:POIN:MAX?"),
        # For firmware before A.10.40.
        ("SENS1:FREQ:STAR? MIN", "SENS1:FREQ:STOP? MAX", "SENS1:SWE:POIN? MAX"),
    )
    STATUS = ("SENS1:SWE:MODE?", "*ESR?")
    FREE_RUNNING = "CONT"
    FINISHED = "HOLD"
    POINT_SWEEP = Setting("point_sweep", "SENS1:SWE:GEN:POIN", 1, without=STEPS)
    EXTENDERS = "SYST:CONF:MWAV:CONF:ACT"
    CORRECTION_LABEL = "CALC1:CORR:IND?"
    CORRECTION_TYPE = "CALC1:CORR:TYPE?"
    ALTERATIONS: ClassVar = {
        "SENS1:CORR:EXT?": "port extensions",
        "CALC1:FSIM:STAT?": "fixture simulation",
    }
    _options: PnaOptions
    _trace_number: dict[str, int]
    """Our traces' numbers, on the models that go by those."""

    def limits(self) -> Limits:
        if (limits := super().limits()).frequency_hz is None:
            self._note_lack("SYST:CAP", "a band beyond its limits will show when it is set up")
        if self._options.extenders_ghz:
            return limits
        power = self._probe_numbers("SOUR1:POW1? MIN", "SOUR1:POW1? MAX")
        return replace(limits, power_dbm=(power[0], power[1]) if power else None)

    def _define(self, traces: dict[str, str]) -> None:
        self._trace_number = {}
        if not re.match(_TRACES_BY_NUMBER, self._model):
            super()._define(traces)
            if self._offer(f"CALC1:PAR:SEL '{next(iter(traces))}'", "traces go by number"):
                return
            self._send(*(f"CALC1:PAR:DEL '{name}'" for name in traces))
        for name, parameter in traces.items():
            before = self._listed_traces()
            super()._define({name: parameter})
            if len(added := self._listed_traces() - before) != 1:
                raise self._connection.error("does not list a new trace in SYST:MEAS:CAT?")
            self._trace_number[name] = added.pop()
        # The state of correction is that of the selected trace.
        self._send(self._selection(next(iter(traces))))

    def _listed_traces(self) -> set[int]:
        [listed] = self._probe("SYST:MEAS:CAT? 1") or [""]
        return set(map(int, re.findall(r"\d+", listed)))

    def _selection(self, trace: str) -> str:
        number = self._trace_number.get(trace)
        return f"CALC1:PAR:MNUM {number}" if number else super()._selection(trace)

    def _trace_query(self, trace: str, query: str) -> str:
        if number := self._trace_number.get(trace):
            return f"CALC1:MEAS{number}:{'DATA:SDATA' if query == self.DATA else 'X'}?"
        return super()._trace_query(trace, query)

    def _prepare(self, traces: list[str]) -> None:
        if self._presets and self._offer("DISP:WIND1:STAT ON", UNSHOWN):
            for number, name in enumerate(traces, start=1):
                self._offer(f"DISP:WIND1:TRAC{number}:FEED '{name}'", UNSHOWN)
        meant = self._options.extenders_ghz or _uses_offsets(self._request)
        if not (self._presets or meant) and any(self._probe_numbers("SENS1:FOM?")):
            self._context.note("has frequency offset on. Turn that off, unless it is meant")
        if (generator := self._request.generator) is not None:
            if generator.control == "analyser":
                self._declare(generator)
            self._set_offsets(generator)

    def _declare(self, generator: GeneratorOptions) -> None:
        device, name = "SYST:CONF:EDEV", f"'{_SOURCE}'"
        # Each entry is "name:driver". EXIS? would say whether the device responds.
        listed = plain(self._ask(f"{device}:CAT?")[0]).split(",")
        if _SOURCE.upper() in (entry.partition(":")[0] for entry in listed):
            self._send(f"{device}:REM {name}")
        self._send(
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
            self._send(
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
            [number] = self._numbers(f"SENS1:FOM:RNUM? '{name}'")
            prefix = f"SENS1:FOM:RANG{number:.0f}"
            self._apply(
                [
                    Setting("coupling", f"{prefix}:COUP", 1),
                    Setting("offset_hz", f"{prefix}:FREQ:OFFS", offset, 1),
                    Setting("multiplier", f"{prefix}:FREQ:MULT", multiplier),
                    Setting("divisor", f"{prefix}:FREQ:DIV", divisor),
                ]
            )

    def _settings(self, request: SweepRequest) -> list[Setting]:
        # In an analog sweep, a signal delayed by a long fibre misses the IF filter's centre.
        analog = "a signal that a long cable or fibre delays may read low"
        settings = [
            # First, since a dwell is valid only in a stepped sweep.
            Setting("sweep_generation", "SENS1:SWE:GEN", "STEP", without=analog),
            *super()._settings(request),
            Setting("trigger_source", "TRIG:SOUR", "IMM"),
            averaging_setting("averaging_mode", "SENS1:AVER:MODE", "SWE", request),
            averaging_setting("group_count", "SENS1:SWE:GRO:COUN", request.averages, request),
        ]
        generator = analyser_stepped(request)
        # Extenders without a controller: the user has made the second source their oscillator.
        direct = self._options.extenders_ghz and any(self._probe_numbers("SENS1:FOM?"))
        if direct or generator:
            # While they are coupled, port 1's power is that other source's as well.
            settings.insert(0, Setting("power_coupling", "SOUR1:POW:COUP", 0))
        if generator:
            power_dbm = request.power_dbm if generator.power_dbm is None else generator.power_dbm
            source = f"'{_SOURCE}'"
            own_port = "OFF" if generator.role == "transmitter" else "AUTO"
            settings += [
                Setting("generator_power_dbm", "SOUR1:POW1", power_dbm, 0.05, owner=source),
                Setting("generator_mode", "SOUR1:POW1:MODE", "ON", owner=source),
                Setting("port_mode", "SOUR1:POW1:MODE", own_port),
            ]
        if direct or _uses_offsets(request):
            settings += [
                Setting("frequency_offset", "SENS1:FOM", 1),
                # By default the axis is the receivers', which with a local oscillator is the IF.
                Setting("x_axis", "SENS1:FOM:DISP:SEL", "'Primary'", without="the axis is checked"),
            ]
        return settings


def _uses_offsets(request: SweepRequest) -> bool:
    generator = request.generator
    return bool(generator and (generator.control == "analyser" or generator.role != "transmitter"))
