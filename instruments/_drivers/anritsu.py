"""Anritsu VectorStar and ShockLine."""

import re
import time
from dataclasses import replace
from typing import ClassVar

from chansounder.instruments import Limits, SweepRequest
from chansounder.instruments._drivers.scpi import Setting
from chansounder.instruments._drivers.scpi_analyser import HARMLESS
from chansounder.instruments._drivers.scpi_traces import NumberedTraceAnalyser

_STAYS_ON = "its source may stay on between sweeps, and after the run"
_TWO_LEVEL_MODELS = r"MS46[13]\d\d"
_HIGH_LEVEL_DBM = -3


class _Anritsu(NumberedTraceAnalyser):
    """It has no output switch: RF is off in a hold, if it is told to be."""

    MOST_TIMED_AVERAGES = 0
    PRESET = "SYST:PRES"
    OUTPUT = "SYST:HOLD:RF"
    HOLD = "SENS:HOLD:FUNC HOLD"
    TRIGGER = "TRIG:SING;*OPC?"
    POWER = "SOUR1:POW:PORT{}"
    SWEEP_TIME = None
    ALTERATIONS: ClassVar = {
        "SENS1:FSIM:NETW?": "embedding or de-embedding",
        **{f"SENS1:CORR:EXT:PORT{n}?": f"an extension of port {n}" for n in (1, 2)},
    }
    _deaf_until = 0.0

    def connect(self) -> str:
        while time.monotonic() < self._deaf_until:
            self._context.wait(0.05)
        return super().connect()

    def limits(self) -> Limits:
        most = self._probe_numbers("SYST:POIN:MAX?")
        return replace(super().limits(), max_points=int(most[0])) if most else super().limits()

    def sweep(self) -> None:
        # It takes no further command until the sweep has ended, so it cannot be polled.
        started = time.monotonic()
        self._deaf_until = started + self._duration_s
        self.start_sweep()
        self._connection.number(self._connection.read(self._patience_s), "*OPC?")
        # It does not state its time, which its calibration can multiply.
        self._duration_s, self._deaf_until = time.monotonic() - started, 0.0

    def rf_off(self) -> None:
        for command in (self.HOLD, f"{self.OUTPUT} 0", "*CLS"):
            self._connection.write(command)
        held = self._ask("SENS:HOLD:FUNC?") == ["HOLD"]
        if not held or any(self._probe_numbers(f"{self.OUTPUT}?")):
            raise self._connection.error("did not turn its source off. Do so on its front panel")

    def _abort(self) -> None:
        """The hold does that."""

    def _silencer(self) -> str:
        return self.HOLD

    def _come_to_rest(self) -> None:
        self._send(self.HOLD)
        self._offer(f"{self.OUTPUT} 0", _STAYS_ON)

    def _settings(self, request: SweepRequest) -> list[Setting]:
        start, stop, *rest = super()._settings(request)
        # One end may not push the other along, as it does on other makers' analysers.
        upwards = request.start_hz >= self._numbers(stop.query)[0]
        ends = [stop, start] if upwards else [start, stop]
        settings = [*ends, *rest, Setting("hold", "SENS:HOLD:FUNC", "HOLD")]
        if request.averages > 1:
            # Point by point, so that one trigger takes the whole average.
            settings.append(Setting("averaging_mode", "SENS1:AVER:TYP", "POIN"))
        if not self._presets:
            own = "it keeps its own trigger"
            settings.append(Setting("trigger_source", "TRIG:SOUR", "AUTO", without=own))
        return settings

    def _output_setting(self, request: SweepRequest) -> Setting:
        # On between the sweeps too, which keeps the amplifiers at one temperature.
        return replace(super()._output_setting(request), without=HARMLESS)


class VectorStar(_Anritsu):
    # With its broadband modules.
    NOMINAL_LIMITS = Limits(frequency_hz=(70e3, 220e9), max_points=100_000)
    FAMILY = r"MS464\d"

    def _prepare(self, traces: list[str]) -> None:
        self._offer("FDH1", "another program may have left its blocks without a header")


class ShockLine(_Anritsu):
    NOMINAL_LIMITS = Limits(frequency_hz=(50e3, 92e9), max_points=20_001)
    FAMILY = r"MS46[135]\d\d"

    def _power_settings(self, request: SweepRequest) -> list[Setting]:
        if not re.match(_TWO_LEVEL_MODELS, self._model):
            return super()._power_settings(request)
        level = "HIGH" if request.power_dbm >= _HIGH_LEVEL_DBM else "LOW"
        self._context.note(f"has only two powers, and uses {level} for {request.power_dbm:g} dBm")
        return [Setting("power_level", "SOUR1:POW", level)]
