"""Rohde & Schwarz ZNA, ZVA and ZNB."""

from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import ScpiAnalyser, ScpiAnalyserOptions
from chansounder.instruments._protocols import Limits, SweepRequest


class RohdeSchwarzVna(ScpiAnalyser):
    Options = ScpiAnalyserOptions
    NOMINAL_LIMITS = Limits(frequency_hz=(9e3, 67e9), if_bandwidth_hz=(1, 1e6), max_points=100_001)
    PRESET = "*RST"
    CATALOGUE = "CALC1:PAR:CAT?"
    DEFINE = "CALC1:PAR:SDEF"
    STIMULUS = "CALC1:DATA:STIM?"
    OUTPUT = "OUTP1"
    HOLD = ("INIT1:CONT OFF",)

    def limits(self) -> Limits:
        low, high = self._scpi.numbers("SYST:FREQ? MIN", "SYST:FREQ? MAX")
        return Limits(
            frequency_hz=(low, high),
            if_bandwidth_hz=self.NOMINAL_LIMITS.if_bandwidth_hz,
            max_points=60_001 if "ZVA" in self._identity else 100_001,
        )

    def _prepare(self, traces: list[str]) -> None:
        if self._options.preset:
            # The preset leaves its own trace as number 1.
            feeds = (f"DISP:WIND1:TRAC{n}:FEED '{name}'" for n, name in enumerate(traces, start=2))
            self._scpi.send(*feeds)

    def _own_settings(self, request: SweepRequest) -> list[Setting]:
        return [
            Setting("continuous", "INIT1:CONT", 0),
            Setting("trigger_source", "TRIG1:SEQ:SOUR", "IMM"),
            Setting("sweep_count", "SENS1:SWE:COUN", request.averages),
        ]

    def _trigger_commands(self) -> list[str]:
        # *CLS drops the completion bit that an abandoned sweep may have left.
        clear = ["SENS1:AVER:CLE"] if self._request.averages > 1 else []
        return ["*CLS", *clear, "INIT1:IMM", "*OPC"]

    def _finished(self) -> tuple[bool, int]:
        events, continuous = self._scpi.numbers("*ESR?", "INIT1:CONT?")
        if continuous:
            raise self._connection.error("was preset, or set to sweep continuously, in mid-sweep")
        return bool(int(events) & 1), int(events)
