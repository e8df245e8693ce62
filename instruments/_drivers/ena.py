"""Keysight's ENA analysers, and Copper Mountain's, which speak their dialect."""

from typing import ClassVar

import numpy as np

from chansounder._internal import FloatArray
from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import (
    HARMLESS,
    ScpiAnalyserOptions,
    dwell_setting,
)
from chansounder.instruments._drivers.scpi_traces import NumberedTraceAnalyser
from chansounder.instruments._protocols import Limits, SweepRequest


class KeysightEna(NumberedTraceAnalyser):
    Options = ScpiAnalyserOptions
    NOMINAL_LIMITS = Limits(frequency_hz=(5, 20e9), max_points=20_001)
    IGNORES: ClassVar[tuple[str, ...]] = ("dwell_s",)
    MOST_TIMED_AVERAGES = 1
    FAMILY = r"E50[67]\d"
    PRESET = "SYST:PRES"
    OUTPUT = "OUTP"
    HOLD = "TRIG:SOUR BUS"
    CORRECTION_LABEL = "SENS1:CORR:TYPE1?"
    ALTERATIONS: ClassVar = {
        "SENS1:CORR:EXT?": "port extensions",
        "CALC1:FSIM:STAT?": "fixture simulation",
    }

    def limits(self) -> Limits:
        probe = self._scpi.probe_numbers
        span = probe("SERV:SWE:FREQ:MIN?", "SERV:SWE:FREQ:MAX?", "SERV:SWE:POIN?")
        if not span:
            return self.NOMINAL_LIMITS
        return Limits(frequency_hz=(span[0], span[1]), max_points=int(span[2]))

    def sweep(self) -> None:
        # A trigger for each sweep of the average, since older models have no averaging trigger.
        if self._request.averages > 1:
            self._connection.write("SENS1:AVER:CLE")
        for _ in range(self._request.averages):
            super().sweep()

    def _prepare(self, traces: list[str]) -> None:
        if not self._options.preset:
            others = "any other channel will sweep along with ours"
            if self._scpi.offer("DISP:WIND1:ACT", others):
                self._scpi.offer("TRIG:SCOP ACT", others)
        # A free-running sweep that is still under way would ignore our first trigger.
        self._abort()

    def _settings(self, request: SweepRequest) -> list[Setting]:
        settings = [
            *super()._settings(request),
            Setting("trigger_source", "TRIG:SOUR", "BUS"),
            Setting("initiated", "INIT1:CONT", 1),
        ]
        if request.averages > 1 and not self._options.preset:
            settings.append(Setting("averaging_trigger", "TRIG:AVER", 0, without=HARMLESS))
        return settings

    def _dwell_settings(self, request: SweepRequest) -> list[Setting]:
        # It has no dwell. A preset makes its sweep stepped, which a long fibre needs.
        stepped = Setting("sweep_generation", "SENS1:SWE:GEN", "STEP", without=HARMLESS)
        return [] if self._options.preset else [stepped]

    def _power_setting(self, request: SweepRequest) -> Setting:
        return Setting("power_dbm", "SOUR1:POW", request.power_dbm, 0.05)

    def _trigger_commands(self) -> list[str]:
        return ["*CLS", "TRIG:SING", "*OPC"]

    def _finished(self) -> tuple[bool, int]:
        reply, source = self._scpi.ask("*ESR?", "TRIG:SOUR?")
        if source != "BUS":
            raise self._connection.error("was preset, or set to sweep continuously, in mid-sweep")
        events = int(self._connection.number(reply, "*ESR?"))
        return bool(events & 1), events


class CopperMountain(KeysightEna):
    NOMINAL_LIMITS = Limits(frequency_hz=(9e3, 44e9), max_points=500_001)
    IGNORES = ()
    FAMILY = r"(?i)(C|M|S|SC|TR)\d{4}|Planar|\d{3,4}"
    SWEEP_TIME = None

    @property
    def _sends_text(self) -> bool:
        """Its application sends binary data over HiSLIP alone."""
        return "hislip" not in self._options.address.lower()

    def _dwell_settings(self, request: SweepRequest) -> list[Setting]:
        return [dwell_setting("SENS1:SWE:POIN:TIME", request)]

    def _format_settings(self) -> list[Setting]:
        if self._sends_text:
            return [Setting("data_format", "FORM:DATA", "ASC")]
        return super()._format_settings()

    def _transfer(self, query: str, count: int) -> FloatArray:
        if not self._sends_text:
            return super()._transfer(query, count)
        reply = self._connection.query(query, self._options.timeout_s + count * 2e-5)
        try:
            return np.array(reply.split(","), float).reshape(count)
        except ValueError:
            raise self._connection.unexpected(reply, query) from None
