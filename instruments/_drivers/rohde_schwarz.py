"""Rohde & Schwarz ZNA, ZVA and ZNB."""

from typing import ClassVar

from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import UNSHOWN, ScpiAnalyserOptions
from chansounder.instruments._drivers.scpi_traces import NamedTraceAnalyser
from chansounder.instruments._protocols import Limits, SweepRequest


class RohdeSchwarzVna(NamedTraceAnalyser):
    Options = ScpiAnalyserOptions
    NOMINAL_LIMITS = Limits(frequency_hz=(9e3, 67e9), if_bandwidth_hz=(1, 1e6), max_points=100_001)
    FAMILY = r"Z[NV][ABCDT]"
    PRESET = "*RST"
    CATALOGUE = "CALC1:PAR:CAT?"
    DEFINE = "CALC1:PAR:SDEF"
    STIMULUS = "CALC1:DATA:STIM?"
    OUTPUT = "OUTP1"
    HOLD = "INIT1:CONT OFF"
    CORRECTION_LABEL = "SENS1:CORR:SST?"
    ALTERATIONS: ClassVar = {f"SENS1:CORR:OFFS{n}:STAT?": f"an offset at port {n}" for n in (1, 2)}

    def limits(self) -> Limits:
        span = self._scpi.probe_numbers("SYST:FREQ? MIN", "SYST:FREQ? MAX")
        return Limits(
            frequency_hz=(span[0], span[1]) if span else None,
            if_bandwidth_hz=self.NOMINAL_LIMITS.if_bandwidth_hz,
            max_points=60_001 if "ZVA" in self._scpi.model else 100_001,
        )

    def _prepare(self, traces: list[str]) -> None:
        if self._options.preset:
            # The preset leaves its own trace as number 1.
            for number, name in enumerate(traces, start=2):
                self._scpi.offer(f"DISP:WIND1:TRAC{number}:FEED '{name}'", UNSHOWN)

    def _settings(self, request: SweepRequest) -> list[Setting]:
        settings = [
            *super()._settings(request),
            Setting("continuous", "INIT1:CONT", 0),
            Setting("trigger_source", "TRIG1:SEQ:SOUR", "IMM", without="it keeps its own trigger"),
            Setting("sweep_count", "SENS1:SWE:COUN", request.averages),
        ]
        if request.averages > 1:
            # Left to itself it averages magnitude and phase, which leaves the noise's power in.
            doubt = "its averaging may not be coherent. Narrow the IF bandwidth instead"
            settings.append(Setting("averaging_mode", "SENS1:AVER:MODE", "RED", without=doubt))
        return settings

    def _trigger_commands(self) -> list[str]:
        # *CLS drops the completion bit that an abandoned sweep may have left.
        clear = ["SENS1:AVER:CLE"] if self._request.averages > 1 else []
        return ["*CLS", *clear, "INIT1:IMM", "*OPC"]

    def _finished(self) -> tuple[bool, int]:
        events, continuous = self._scpi.numbers("*ESR?", "INIT1:CONT?")
        if continuous:
            raise self._connection.error("was preset, or set to sweep continuously, in mid-sweep")
        return bool(int(events) & 1), int(events)
