"""A four-port Keysight N5227A."""

from dataclasses import replace
from typing import ClassVar

from chansounder.simulators._bench import Sweep
from chansounder.simulators._devices.pna_sources import VnaWithSources
from chansounder.simulators._devices.scpi import Command, Number, ScpiError
from chansounder.simulators._devices.vna import SENSE


class Pna(VnaWithSources):
    IDENTITY = "Keysight Technologies,N5227A,SIMULATED,A.10.65.08"
    LACKS: ClassVar = {
        "streamline": (":CALCulate#:PARameter:SELect", ":CALCulate#:X"),
        "old-firmware": (":SYSTem:CAPability",),
    }
    FREE_RUNNING: ClassVar = {"mode": "CONT", "trigger": "IMM"}
    EXTENDERS = ":SYSTem:CONFigure:MWAVe:CONF:ACTive"
    PRESET_TRACE = ("CH1_S11_1", "S11")
    AVERAGES = Number(1, 1, 65536, whole=True)
    IF_BANDWIDTHS_HZ = (
        *(1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700),
        *(1e3 * k for k in (1, 1.5, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200)),
        *(1e3 * k for k in (280, 360, 600, 1e3, 1.5e3, 2e3, 3e3, 5e3, 7e3, 10e3, 15e3)),
    )

    def declare(self) -> None:
        super().declare()
        self._declare_triggers()
        self._declare_measurements()
        self.on("*IDN?", self._identify)
        self.on("*OPT?", lambda _: '"080,400,419"')
        self.on(":SYSTem:FPReset", self._preset_without_traces)
        capability = ":SYSTem:CAPability"
        self.on(f"{capability}:FREQuency:MINimum?", lambda _: self.span_hz[0])
        self.on(f"{capability}:FREQuency:MAXimum?", lambda _: self.span_hz[1])
        self.on(f"{capability}:POINts:MAXimum?", lambda _: self.most_points)
        self.on(f"{capability}:HARDware:PORTs:COUNt?", lambda _: 4)
        self.on("[:SENSe#]:SWEep:DWELl", self._set_dwell)
        indicator = ":CALCulate#:CORRection[:STATe]:INDicator?"
        self.on(indicator, lambda _: "MAST" if self.corrects(self.selected) else "NONE")
        self.on(":CALCulate#:CORRection:TYPE?", self._correction_type)
        self.report_alteration(f"{SENSE}:CORRection:EXTension[:STATe]?")
        self.on(":CALCulate#:FSIMulator:STATe?", lambda _: False)

    def leave_ready(self) -> None:
        super().leave_ready()
        self.values["generation"] = "STEP"

    def _declare_triggers(self) -> None:
        sweep, trigger = f"{SENSE}:SWEep", ":TRIGger[:SEQuence]"
        self.setting("mode", f"{sweep}:MODE", "CONTinuous|HOLD|GROups|SINGle")
        self.setting("group", f"{sweep}:GROups:COUNt", Number(1, 1, 2e6, whole=True))
        self.setting("generation", f"{sweep}:GENeration", "ANALog|STEPped")
        self.setting("by_point", f"{sweep}:GENeration:POINtsweep", False)
        self.setting("averaging_mode", f"{SENSE}:AVERage:MODE", "SWEep|POINt")
        self.setting("trigger", f"{trigger}:SOURce", "IMMediate|EXTernal|MANual")
        self.setting("scope", f"{trigger}:SCOPe", "ALL|CURRent")
        self.setting("free_running", ":INITiate#:CONTinuous", True)
        self.on(":INITiate#[:IMMediate]", self._trigger_by_hand)

    def _declare_measurements(self) -> None:
        parameter = ":CALCulate#:PARameter"
        self.on(f"{parameter}[:DEFine]:EXTended", self.define)
        self.on(f"{parameter}:DEFine", self.define)
        self.on(f"{parameter}:MODify[:EXTended]", self._modify)
        self.on(f"{parameter}:CATalog[:EXTended]?", self._catalogue)
        self.on(f"{parameter}:MNUMber[:SELect]", lambda c: self.select(self._nth(c.number())))
        self.on(f"{parameter}:MNUMber[:SELect]?", self._selected_number)
        measure = ":CALCulate#:MEASure#"
        for stimulus in (":CALCulate#:X[:VALues]?", ":SENSe#:X[:VALues]?", f"{measure}:X?"):
            self.on(stimulus, lambda _: self.numbers(self.x_axis()))
        self.on(f"{measure}:DATA:SDATa?", lambda c: self.read_trace(self._nth(c.suffix)))
        self.on(f"{measure}:DATA:FDATa?", lambda c: self.read_trace(self._nth(c.suffix), True))
        self.on(f"{measure}:PARameter?", lambda c: self.quoted(self.traces[self._nth(c.suffix)]))
        self.on(":SYSTem:ACTive:CHANnel?", lambda _: 1)
        self.on(":SYSTem:ACTive:MEASurement?", lambda _: self.quoted(self.selected))
        self.on(":SYSTem:CHANnels:CATalog?", lambda _: '"1"')
        for catalogue in (":SYSTem:MEASurement:CATalog?", ":DISPlay:WINDow#:CATalog?"):
            self.on(catalogue, self._trace_numbers)

    def changed(self, key: str) -> None:
        super().changed(key)
        values = self.values
        if key == "free_running":
            values["trigger"] = "IMM" if values[key] else "MAN"
        elif key == "mode" and values[key] in ("SING", "GRO"):
            if values["trigger"] == "IMM":
                self.start_sweeps(values["group"] if values[key] == "GRO" else 1)
        elif key == "mode":
            self.abort()

    def abort(self) -> None:
        super().abort()
        if self.values["mode"] != "CONT":
            self.values["mode"] = "HOLD"

    def describe(self, count: int, slow: float = 1) -> Sweep:
        return replace(super().describe(count, slow), analog=self.values["generation"] == "ANAL")

    def _preset_without_traces(self, command: Command) -> None:
        self.reset()
        self.delete(*self.traces)

    def _trigger_by_hand(self, command: Command) -> None:
        if self.values["trigger"] != "MAN":
            raise ScpiError(-213)
        self.start_sweeps(1)

    def _identify(self, command: Command) -> str:
        return self.IDENTITY.replace("N5227A", "P5008B" if self.suffers("streamline") else "N5227A")

    def _correction_type(self, command: Command) -> str:
        ports = self.calibrated_ports
        full = f"Full {ports} Port({','.join('1234'[:ports])})"
        return self.quoted({0: "", 1: "Response(S21)"}.get(ports, full))

    def _set_dwell(self, command: Command) -> None:
        dwell_s = Number(0, 0, 100).parse(command)
        if dwell_s and self.values["generation"] != "STEP":
            raise ScpiError(-221, "a dwell needs a stepped sweep")
        self.values["dwell"] = dwell_s

    def _nth(self, number: float) -> str:
        if not 1 <= number <= len(self.traces):
            raise ScpiError(103)
        return list(self.traces)[int(number) - 1]

    def _selected_number(self, command: Command) -> int:
        if not self.selected:
            raise ScpiError(103)
        return list(self.traces).index(self.selected) + 1

    def _modify(self, command: Command) -> None:
        self.traces[self._nth(self._selected_number(command))] = command.text()

    def _catalogue(self, command: Command) -> str:
        pairs = (f"{name},{what.replace(',', '_')}" for name, what in self.traces.items())
        return self.quoted(",".join(pairs) or "NO CATALOG")

    def _trace_numbers(self, command: Command) -> str:
        return self.quoted(",".join(str(n + 1) for n in range(len(self.traces))) or "EMPTY")
