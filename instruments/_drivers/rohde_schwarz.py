"""Rohde & Schwarz ZNA, ZVA and ZNB."""

from dataclasses import replace
from typing import ClassVar

from chansounder.instruments import Limits, SweepRequest
from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import STEPS, UNSHOWN
from chansounder.instruments._drivers.scpi_traces import NamedTraceAnalyser


class Zna(NamedTraceAnalyser):
    NOMINAL_LIMITS = Limits(frequency_hz=(9e3, 67e9), if_bandwidth_hz=(1, 1e6), max_points=100_001)
    FAMILY = r"Z[NV][ABCDT]"
    PRESET = "*RST"
    CATALOGUE = "CALC1:PAR:CAT?"
    DEFINE = "CALC1:PAR:SDEF"
    STIMULUS = "CALC1:DATA:STIM?"
    OUTPUT = "OUTP1"
    HOLD = "INIT1:CONT OFF"
    # *CLS drops the completion bit that an abandoned sweep may have left.
    TRIGGER = "*CLS;:INIT1:IMM;*OPC"
    AVERAGED_TRIGGER = "*CLS;:SENS1:AVER:CLE;:INIT1:IMM;*OPC"
    LIMITS = (("SYST:FREQ? MIN", "SYST:FREQ? MAX"),)
    STATUS = ("*ESR?", "INIT1:CONT?")
    FREE_RUNNING = "1"
    POINT_SWEEP = Setting("point_sweep", "SENS1:COUP", "ALL", without=STEPS)
    POWER = "SOUR1:POW1"
    EXTENDERS = "SENS1:FREQ:CONV:DEV:NAME"
    CORRECTION_LABEL = "SENS1:CORR:SST?"
    ALTERATIONS: ClassVar = {
        **{f"SENS1:CORR:OFFS{n}:STAT?": f"an offset at port {n}" for n in (1, 2)},
        **{f"CALC1:TRAN:VNET:SEND:DEEM{n}?": f"de-embedding at port {n}" for n in (1, 2)},
    }

    def limits(self) -> Limits:
        limits = super().limits()
        return replace(limits, max_points=60_001) if "ZVA" in self._model else limits

    def _count_sweeps(self, corrected: bool | None) -> int | None:
        # The time that it states may be that of them all, so it must not be multiplied.
        return 1 if super()._count_sweeps(corrected) == 1 else None

    def _prepare(self, traces: list[str]) -> None:
        if self._presets:
            # The preset leaves its own trace as number 1.
            for number, name in enumerate(traces, start=2):
                self._offer(f"DISP:WIND1:TRAC{number}:FEED '{name}'", UNSHOWN)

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
