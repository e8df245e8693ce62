"""A Keysight E8257D with the 70 GHz and attenuator options."""

import numpy as np

from chansounder.simulators._devices.scpi import Command, Number, ScpiDevice, ScpiError

_FREQUENCY = Number(1e9, 100e3, 70e9)
_LONGEST_LIST = 1601
_LEVELLED_UP_TO_DBM = 16


class E8257d(ScpiDevice):
    IDENTITY = "Agilent Technologies, E8257D, SIMULATED, C.06.10"

    def declare(self) -> None:
        super().declare()
        bench = self.bench
        self._list_hz = [1e9]
        self._point: int | None = None
        frequency, source = "[:SOURce]:FREQuency", "[:SOURce]"
        self.setting("frequency", f"{frequency}[:CW][:FIXed]", _FREQUENCY)
        self.setting("start", f"{frequency}:STARt", _FREQUENCY)
        self.setting("stop", f"{frequency}:STOP", _FREQUENCY)
        self.setting("mode", f"{frequency}:MODE", "CW|FIXed|LIST")
        self.setting(
            "power", f"{source}:POWer[:LEVel][:IMMediate][:AMPLitude]", Number(-20, -110, 20)
        )
        self.setting("phase", f"{source}:PHASe[:ADJust]", Number(0, -np.pi, np.pi))
        self.setting("output", ":OUTPut[:STATe]", False)
        self.setting("modulation", ":OUTPut:MODulation[:STATe]", True)
        bench.source.preset = self.reset
        self.on(":OUTPut[:STATe]?", lambda _: bool(bench.source.on))
        self.on(":DIAGnostic[:CPU]:INFOrmation:OPTions:DETail?", lambda _: '"567,1E1"')
        self.on(f"{source}:ROSCillator:SOURce?", lambda _: "EXT")
        status = ":STATus:QUEStionable"
        self.on(f"{status}:POWer:CONDition?", lambda _: 2 * self._unlevelled)
        self.on(f"{status}:FREQuency:CONDition?", lambda _: 2 * bench.source.unlocked)
        self.on(f"{status}:CONDition?", lambda _: 8 * self._unlevelled + 32 * bench.source.unlocked)
        listed, triggers = "[:SOURce]:LIST", "IMMediate|BUS|EXTernal|KEY"
        self.setting("type", f"{listed}:TYPE", "STEP|LIST")
        self.setting("direction", f"{listed}:DIRection", "UP|DOWN")
        self.setting("point_trigger", f"{listed}:TRIGger:SOURce", triggers)
        self.setting("sweep_trigger", ":TRIGger[:SEQuence]:SOURce", triggers)
        self.setting("points", "[:SOURce]:SWEep:POINts", Number(2, 2, 65535, whole=True))
        self.setting("dwell", "[:SOURce]:SWEep:DWELl", Number(0.002, 0.001, 60))
        self.setting("continuous", ":INITiate:CONTinuous[:ALL]", False)
        self.on(f"{listed}:FREQuency", self._set_list)
        self.on(f"{listed}:FREQuency:POINts?", lambda _: len(self._list_hz))
        self.on(":INITiate[:IMMediate][:ALL]", lambda _: self._go_to(0))
        self.on("[:SOURce]:TSWeep", lambda _: self._go_to(0))
        self.on(":ABORt", lambda _: self._go_to(None))
        self.on("*TRG", self._advance)

    @property
    def _unlevelled(self) -> bool:
        too_strong = self.values["output"] and self.values["power"] > _LEVELLED_UP_TO_DBM
        return bool(self.bench.source.unlevelled or too_strong)

    def reset(self) -> None:
        super().reset()
        self._go_to(None)
        self.changed("output")

    def changed(self, key: str) -> None:
        source, values = self.bench.source, self.values
        # An analyser in control sets these too.
        if key == "output":
            source.on = values["output"]
        if key in ("output", "power"):
            source.power_dbm = values["power"]
        source.frequency_hz = values["frequency"]
        if values["mode"] == "LIST":
            stepped = np.linspace(values["start"], values["stop"], values["points"]).tolist()
            points = self._list_hz if values["type"] == "LIST" else stepped
            points = points if values["direction"] == "UP" else points[::-1]
            source.frequency_hz = points[min(self._point or 0, len(points) - 1)]

    def _set_list(self, command: Command) -> None:
        if not 1 <= len(command.arguments) <= _LONGEST_LIST:
            raise ScpiError(-222)
        self._list_hz = [command.number(index) for index in range(len(command.arguments))]

    def _go_to(self, point: int | None) -> None:
        self._point = point
        self.changed("point")

    def _advance(self, command: Command) -> None:
        if self._point is None or self.values["point_trigger"] != "BUS":
            raise ScpiError(-211)
        self._go_to(self._point + 1)
