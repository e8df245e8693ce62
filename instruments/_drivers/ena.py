"""Keysight's ENA analysers, and Copper Mountain's, which speak their dialect."""

from typing import ClassVar

import numpy as np

from chansounder._internal import FloatArray
from chansounder.instruments import Limits, SweepRequest
from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import HARMLESS
from chansounder.instruments._drivers.scpi_traces import NumberedTraceAnalyser


class KeysightEna(NumberedTraceAnalyser):
    NOMINAL_LIMITS = Limits(frequency_hz=(5, 20e9), max_points=20_001)
    MOST_TIMED_AVERAGES = 1
    FAMILY = r"E50[67]\d"
    PRESET = "SYST:PRES"
    OUTPUT = "OUTP"
    HOLD = "TRIG:SOUR BUS"
    TRIGGER = "*CLS;:TRIG:SING;*OPC"
    POWER = "SOUR1:POW"
    LIMITS = (("SERV:SWE:FREQ:MIN?", "SERV:SWE:FREQ:MAX?", "SERV:SWE:POIN?"),)
    STATUS = ("*ESR?", "TRIG:SOUR?")
    FREE_RUNNING = "(?!BUS)"
    CORRECTION_LABEL = CORRECTION_TYPE = "SENS1:CORR:TYPE1?"
    ALTERATIONS: ClassVar = {
        "SENS1:CORR:EXT?": "port extensions",
        "CALC1:FSIM:STAT?": "fixture simulation",
        "SENS1:OFFS?": "frequency offset",
    }

    def sweep(self) -> None:
        # A trigger for each sweep of the average, since older models have no averaging trigger.
        if self._request.averages > 1:
            self._connection.write("SENS1:AVER:CLE")
        for _ in range(self._request.averages):
            super().sweep()

    def _is_covered(self, trace: str) -> bool:
        """Here the query names the trace, whichever is selected."""
        kind = self._probe(f"SENS1:CORR:TYPE{list(self._traces).index(trace) + 1}?")
        return not (kind and kind[0].upper().startswith("NONE"))

    def _prepare(self, traces: list[str]) -> None:
        if not self._presets:
            others = "any other channel will sweep along with ours"
            if self._offer("DISP:WIND1:ACT", others):
                self._offer("TRIG:SCOP ACT", others)
        # A free-running sweep that is still under way would ignore our first trigger.
        self._abort()

    def _settings(self, request: SweepRequest) -> list[Setting]:
        settings = [
            *super()._settings(request),
            Setting("trigger_source", "TRIG:SOUR", "BUS"),
            Setting("initiated", "INIT1:CONT", 1),
        ]
        if request.averages > 1 and not self._presets:
            settings.append(Setting("averaging_trigger", "TRIG:AVER", 0, without=HARMLESS))
        if not (self.DWELL or self._presets):
            # A preset makes an ENA's sweep stepped, which a long fibre needs.
            settings.append(Setting("sweep_generation", "SENS1:SWE:GEN", "STEP", without=HARMLESS))
        return settings


class CopperMountain(KeysightEna):
    NOMINAL_LIMITS = Limits(frequency_hz=(9e3, 44e9), max_points=500_001)
    IGNORES = ()
    FAMILY = r"(?i)(C|M|S|SC|TR)\d{4}|Planar|\d{3,4}"
    DWELL = "SENS1:SWE:POIN:TIME"
    SWEEP_TIME = None

    @property
    def _sends_text(self) -> bool:
        """Its application sends binary data over HiSLIP alone."""
        return "hislip" not in self._options.address.lower()

    def _format_settings(self) -> list[Setting]:
        if self._sends_text:
            # Its Linux server has no other format, and does not know the command.
            return [Setting("data_format", "FORM:DATA", "ASC", without=HARMLESS)]
        return super()._format_settings()

    def _read_numbers(self, query: str, count: int) -> FloatArray:
        if not self._sends_text:
            return super()._read_numbers(query, count)
        with self._explaining_silence(query):
            reply = self._connection.query(query, self._options.timeout_s + count * 2e-5)
        try:
            return np.array(reply.split(","), float).reshape(count)
        except ValueError:
            raise self._connection.unexpected(reply, query) from None
