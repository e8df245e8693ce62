"""A four-port Rohde & Schwarz ZNA67."""

from dataclasses import replace
from typing import ClassVar

from chansounder.simulators._bench import Sweep
from chansounder.simulators._devices.scpi import Command, Number, ScpiError
from chansounder.simulators._devices.vna import SENSE, Vna

_OF_LATER_FIRMWARE = (
    *(":SYSTem:FREQuency", ":ABORt"),
    *(":SENSe#:AVERage:MODE", ":SENSe#:SWEep:DWELl", ":SENSe#:COUPle"),
)


class Zna(Vna):
    SIGNED = False
    QUOTE = "'"
    IDENTITY = "Rohde-Schwarz,ZNA67-4Port,SIMULATED,2.90"
    LACKS: ClassVar = {"old-firmware": _OF_LATER_FIRMWARE}
    FREE_RUNNING: ClassVar = {"continuous": True}
    BYTE_ORDERS = "SWAPped|NORMal"
    EXTENDERS = f"{SENSE}:FREQuency:CONVersion:DEVice:NAME"
    PRESET_TRACE = ("Trc1", "S21")
    AVERAGES = Number(10, 1, 1000, whole=True)
    IF_BANDWIDTHS_HZ = (*(m * 10.0**e for e in range(6) for m in (1, 1.5, 2, 3, 5, 7)), 1e6)

    def declare(self) -> None:
        super().declare()
        parameter, correction = ":CALCulate#:PARameter", f"{SENSE}:CORRection"
        self.setting("continuous", ":INITiate#:CONTinuous[:ALL]", True)
        self.on(":INITiate#[:IMMediate][:ALL]", self._initiate)
        self.setting("count", f"{SENSE}:SWEep:COUNt", Number(1, 1, 100_000, whole=True))
        self.setting("by_point", f"{SENSE}:COUPle", "AUTO|ALL|NONE")
        self.on(f"{SENSE}:SWEep:TIME?", lambda _: self.sweep_time_s() * self.sweeps_per_trigger)
        self.setting("averaging_mode", f"{SENSE}:AVERage:MODE", "AUTO|FLATten|REDuce|MOVing")
        self.setting("trigger", ":TRIGger#[:SEQuence]:SOURce", "IMMediate|EXTernal|MANual")
        self.on(f"{parameter}:SDEFine", self._define_and_select)
        self.on(f"{parameter}:MEASure", self._measure_instead)
        self.on(f"{parameter}:CATalog?", self._catalogue)
        self.on(":CALCulate#:DATA:STIMulus?", lambda _: self.numbers(self.frequencies()))
        self.on(":SYSTem:FREQuency?", lambda c: self.span_hz[c.choice("MINimum|MAXimum") == "MAX"])
        self.on(":INSTrument:PORT:COUNt?", lambda _: 4)
        self.setting("channel", ":INSTrument:NSELect", Number(1, 1, 1, whole=True))
        self.on(":CONFigure:CHANnel#:CATalog?", lambda _: "'1,Ch1'")
        self.accept(":DISPlay[:WINDow#]:TRACe#:EFEed", ":SYSTem:DISPlay:UPDate")
        self.on(
            f"{correction}:SSTate?", lambda _: "'CAL'" if self.corrects(self.selected) else "''"
        )
        self.report_alteration(f"{correction}:OFFSet#:STATe?")

    def describe(self, count: int, slow: float = 1) -> Sweep:
        # Averaging magnitudes and phases, as for a trace shown in dB, leaves the noise's power.
        sweep = super().describe(count, slow)
        return sweep if self.values["averaging_mode"] == "RED" else replace(sweep, averages=1)

    def _initiate(self, command: Command) -> None:
        if self.continuous:
            raise ScpiError(-213)
        self.start_sweeps(self.values["count"])

    def _define_and_select(self, command: Command) -> None:
        self.define(command)
        self.select(command.text())

    def _measure_instead(self, command: Command) -> None:
        self.select(command.text())
        self.traces[command.text()] = command.text(1)

    def _catalogue(self, command: Command) -> str:
        return self.quoted(",".join(f"{name},{what}" for name, what in self.traces.items()))
