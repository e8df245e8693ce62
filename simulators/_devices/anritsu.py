"""An Anritsu VectorStar MS4647B, and a ShockLine MS46122B with its application."""

from typing import ClassVar

from chansounder._internal import FloatArray
from chansounder.simulators._devices.numbered_vna import NumberedVna
from chansounder.simulators._devices.scpi import Command, Number, ScpiError

_OF_OTHER_MAKERS = (":OUTPut", ":ABORt", ":SENSe#:SWEep:DWELl", ":SOURce#:POWer1")
_LEVELS_DBM = {"HIGH": 0.0, "LOW": -20.0}


class _Anritsu(NumberedVna):
    LACKS: ClassVar = {"": _OF_OTHER_MAKERS, "old-firmware": (":SYSTem:POINt",)}
    FREE_RUNNING: ClassVar = {"hold": "CONT"}
    AVERAGES = Number(1, 1, 1024, whole=True)
    SIGNED = False
    LENGTH_DIGITS = 9
    IF_BANDWIDTHS_HZ = (*(m * 10.0**e for e in range(6) for m in (1, 3)), 1e6)

    def declare(self) -> None:
        super().declare()
        sense = ":SENSe#"
        self.setting("hold", f"{sense}:HOLD:FUNCtion", "CONTinuous|HOLD")
        self.setting("rf_in_hold", ":SYSTem:HOLD:RF[:STATe]", True)
        self.setting("averaging_mode", f"{sense}:AVERage:TYPe", "POINtbypoint|SWEepbysweep")
        self.setting("sweep_type", f"{sense}:SWEep:TYPe", "LINear|LOGarithmic")
        self.setting("trigger", ":TRIGger[:SEQuence]:SOURce", "AUTO|MANual|EXTernal|REMote")
        self.on(":TRIGger[:SEQuence]:SINGle", self._sweep_once)
        self.report_alteration(f"{sense}:FSIMulator:NETWork?")

    def respond(self, command: str) -> bytes:
        # A single sweep holds up the commands of every client.
        self.wait_for_completion()
        return super().respond(command)

    def changed(self, key: str) -> None:
        was_on, values = self.bench.analyser_on, self.values
        if key in ("start", "stop") and values["start"] > values["stop"]:
            # The stricter of the two things that an analyser may do.
            values[key] = values["stop" if key == "start" else "start"]
        super().changed("" if key == "output" else key)
        if key == "rf_in_hold" and was_on and not values[key]:
            values[key] = self.strikes("rf-stuck")
        self.bench.analyser_on = self.continuous or values["rf_in_hold"]

    def numbers(self, values: FloatArray) -> bytes:
        reply = super().numbers(values)
        return self.block(reply) if self.values["format"] == "ASC" else reply

    def _sweep_once(self, command: Command) -> None:
        if self.values["trigger"] != "AUTO":
            raise ScpiError(-211)
        self.start_sweeps(1)
        self.bench.analyser_on = True
        self.wait_for_completion()
        self.changed("hold")

    def describe_error(self, error: ScpiError) -> str:
        return error.text if error.code else "No Error"


class VectorStar(_Anritsu):
    IDENTITY = "ANRITSU,MS4647B,SIMULATED,V2023.6.1"
    SPAN_HZ = (10e6, 70e9)
    POINTS = (2, 25_000)
    _header = 1

    def declare(self) -> None:
        super().declare()
        self.setting("power", ":SOURce#:POWer:PORT#", Number(-10, -30, 30))
        self.on(":SYSTem:POINt:MAXimum?", lambda _: self.most_points)
        self.on(":FDH#", lambda c: setattr(self, "_header", c.suffix))
        self.on(":FDHX?", lambda _: self._header)

    def block(self, payload: bytes) -> bytes:
        return payload if self._header == 2 else super().block(payload)


class ShockLine(_Anritsu):
    IDENTITY = "ANRITSU,MS46122B,SIMULATED,V2023.6.1"
    SPAN_HZ = (1e6, 43.5e9)
    POINTS = (2, 16_001)

    def declare(self) -> None:
        super().declare()
        self.setting("level", ":SOURce#:POWer", "HIGH|LOW")
        data = ":CALCulate#:PARameter#:DATA:SDATa?"
        self.on(data, lambda c: self.read_trace(self.numbered(c)))

    def changed(self, key: str) -> None:
        super().changed(key)
        self.values["power"] = _LEVELS_DBM[self.values["level"]]
