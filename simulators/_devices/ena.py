"""A Keysight E5071C, and a Copper Mountain analyser with its application."""

from typing import ClassVar

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.simulators._bench import Sweep
from chansounder.simulators._devices.numbered_vna import NumberedVna
from chansounder.simulators._devices.scpi import Command, Number, ScpiError

_OF_A_PNA = (":SENSe#:SWEep:DWELl", ":SOURce#:POWer1")
_OF_LATER_MODELS = (":SERVice:SWEep", ":TRIGger[:SEQuence]:AVERage", ":TRIGger[:SEQuence]:SCOPe")


class Ena(NumberedVna):
    IDENTITY = "Agilent Technologies,E5071C,SIMULATED,B.14.10"
    LACKS: ClassVar = {"": _OF_A_PNA, "old-firmware": _OF_LATER_MODELS}
    FREE_RUNNING: ClassVar = {"trigger": "INT", "always_initiated": True}
    LENGTH_DIGITS = 6
    SPAN_HZ = (300e3, 20e9)
    AVERAGES = Number(16, 1, 999, whole=True)
    POINTS = (2, 20_001)
    IF_BANDWIDTHS_HZ = tuple(m * 10.0**e for e in range(1, 6) for m in (1, 1.5, 2, 3, 5, 7))

    def declare(self) -> None:
        super().declare()
        self._mean: ComplexArray
        self._averaged, self._initiated = 0, False
        sense, trigger = ":SENSe#", ":TRIGger[:SEQuence]"
        self.setting("generation", f"{sense}:SWEep:GENeration", "STEPped|ANALog")
        self.on(":SOURce#:POWer:ATTenuation?", lambda _: 0.0)
        self.on(f"{sense}:AVERage:CLEar", lambda _: setattr(self, "_averaged", 0))
        self.on(f"{sense}:CORRection:TYPE#?", self._correction_type)
        self.report_alteration(f"{sense}:CORRection:EXTension[:STATe]?")
        self.on(":SERVice:SWEep:FREQuency:MINimum?", lambda _: self.span_hz[0])
        self.on(":SERVice:SWEep:FREQuency:MAXimum?", lambda _: self.span_hz[1])
        self.on(":SERVice:SWEep:POINts?", lambda _: self.most_points)
        self.on(":CALCulate#[:SELected]:DATA:FDATa?", lambda _: self._formatted(self.selected))
        self.setting("trigger", f"{trigger}:SOURce", "INTernal|EXTernal|MANual|BUS")
        self.setting("scope", f"{trigger}:SCOPe", "ALL|ACTive")
        self.setting("averaging_trigger", f"{trigger}:AVERage", False)
        self.setting("always_initiated", ":INITiate#:CONTinuous", True)
        self.on(":INITiate#[:IMMediate]", lambda _: setattr(self, "_initiated", True))
        self.on(f"{trigger}:SINGle", self._trigger)
        self.on("*RST", self._reset_and_hold)

    def changed(self, key: str) -> None:
        super().changed(key)
        if key in ("start", "stop", "points", "averaging"):
            self._averaged = 0

    def _reset_and_hold(self, command: Command) -> None:
        self.reset()
        self.values["always_initiated"] = False

    def _trigger(self, command: Command) -> None:
        values = self.values
        waiting = (values["always_initiated"] or self._initiated) and not self.busy_until_s
        if values["trigger"] != "BUS" or not waiting:
            raise ScpiError(-211)
        self._initiated, whole = False, values["averaging"] and values["averaging_trigger"]
        self._averaged *= not whole
        self.start_sweeps(values["averages"] if whole else 1)

    def _measure(self, sweep: Sweep) -> None:
        """A running average, which holds on to older sweeps until it is cleared."""
        super()._measure(sweep)
        if self._data is None or not self.values["averaging"] or self.continuous:
            return
        self._averaged = min(self._averaged + 1, self.values["averages"])
        if self._averaged > 1:
            self._data = self._mean + (self._data - self._mean) / self._averaged
        self._mean = self._data

    def _correction_type(self, command: Command) -> str:
        ports = self.calibrated_ports * self.corrects(str(command.suffix))
        full = f"SOLT{ports},{','.join('1234'[:ports].ljust(4, '0'))}"
        return {0: "NONE,0,0,0,0", 1: "RESPT,2,1,0,0"}.get(ports, full)

    def _formatted(self, name: str) -> bytes:
        """Two values for each point, in any format."""
        values = self.trace(name)
        if self.values["shown"] == "MLOG":
            values = 20 * np.log10(np.abs(values)) + 0j
        return self.numbers(values.view(float))


class CopperMountain(Ena):
    IDENTITY = "CMT, S5243, SIMULATED, 24.3.1/1"
    SIGNED = False
    LACKS: ClassVar = Ena.LACKS | {"": (*_OF_A_PNA, ":SENSe#:SWEep:TIME", ":SENSe#:SWEep:GEN")}
    SPAN_HZ = (9e3, 44e9)
    POINTS = (2, 500_001)

    def declare(self) -> None:
        super().declare()
        trace = ":CALCulate#:TRACe#"
        self.setting("dwell", ":SENSe#:SWEep:POINt:TIME", Number(0, 0, 0.3))
        self.setting("shown", f"{trace}:FORMat", "MLOGarithmic|POLar")
        self.on(f"{trace}:DATA:FDATa?", lambda c: self._formatted(self.numbered(c)))
        self.accept(":CALCulate#:CORRection:EDELay:DISTance:UNIT")

    def respond(self, command: str) -> bytes:
        if self.suffers("linux-server"):
            # It passes over what concerns formats, with neither a reply nor an error.
            command = ";".join(unit for unit in command.split(";") if "FORM:" not in unit.upper())
        return super().respond(command)

    def numbers(self, values: FloatArray) -> bytes:
        if self.values["format"] != "ASC" and "hislip" not in self.bench.table.analyser.address:
            raise ScpiError(-221, "binary data needs HiSLIP")
        return super().numbers(values)

    def encode(self, value: object) -> bytes:
        if isinstance(value, float):
            return (repr(value) if self.bench.replay else f"{value:+.11E}").encode()
        return super().encode(value)
