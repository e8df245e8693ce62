"""The PNA's frequency offsets, and its control of external sources."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chansounder._internal import FloatArray
from chansounder.simulators._bench import Sweep
from chansounder.simulators._devices.scpi import Command, ScpiError
from chansounder.simulators._devices.vna import POWER, POWERS, SENSE, Vna

_OWN_RANGES = ("Primary", "Source", "Receivers", "Source2")
_RECEIVERS = 3
_LAW = {"MULTiplier": 1.0, "DIVisor": 1.0, "OFFSet": 0.0}


class VnaWithSources(Vna):
    def declare(self) -> None:
        super().declare()
        self._devices: dict[str, dict[str, Any]] = {}
        device, mode = ":SYSTem:CONFigure:EDEVice", f"{SENSE}:FOM"
        self.on(f"{device}:ADD", self._add)
        self.on(f"{device}:REMove", lambda c: self._named(c) and self._devices.pop(c.text()))
        self.on(f"{device}:EXISts?", lambda c: self._responds(self._devices.get(c.text(), {})))
        self.on(f"{device}:CATalog?", self._list_devices)
        for node in ("DTYPe", "DRIVer", "IOConfig", "SOURce:TMODe", "SOURce:TPORt"):
            self.on(f"{device}:{node}", partial(self._store, node, Command.text))
        self.on(f"{device}:SOURce:DPP", partial(self._store, "dwell_s", Command.number))
        self.on(f"{device}:IOENable", partial(self._store, "enabled", Command.switch))
        self.on(f"{device}:STATe", self._activate)
        self.setting("offsets", f"{mode}[:STATe]", False)
        self.setting("coupled", f"{mode}:RANGe#:COUPled", True)
        self.on(f"{mode}:DISPlay:SELect", self._show)
        self.on(f"{mode}:DISPlay:SELect?", lambda _: self.quoted(self.values["axis"]))
        self.on(f"{mode}:CATalog?", lambda _: self.quoted(", ".join(self._ranges)))
        self.on(f"{mode}:RNUMber?", lambda c: self._range(c.text()))
        for node in _LAW:
            for mark in ("", "?"):
                self.on(f"{mode}:RANGe#:FREQuency:{node}{mark}", partial(self._law, node))
        aux = ":TRIGger:CHANnel#:AUXiliary#"
        self.setting("aux", f"{aux}[:ENABle]", False)
        self.setting("aux_every", f"{aux}[:OUTPut]:INTerval", "SWEep|POINt")
        self.setting("aux_when", f"{aux}[:OUTPut]:POSition", "AFTer|BEFore")
        self.setting("handshake", f"{aux}[:INPut]:HANDshake", False)
        self.on(POWER, self._set_power)
        self.on(f"{POWER}?", self._read_power)
        self.on(":SOURce#:POWer#:MODE", self._set_power_mode)
        self.on(":SOURce#:POWer#:MODE?", lambda c: self._source(c, 0)["port_mode"])
        self.setting("power_coupling", ":SOURce#:POWer#:COUPle", True)

    def leave_ready(self) -> None:
        super().leave_ready()
        if self._extenders == "":
            # As they are set up by hand, without a controller: the receivers stay on their IF.
            self.values["offsets"] = True
            self._laws[_RECEIVERS].update(MULTiplier=0.0, OFFSet=100e6)

    def reset(self) -> None:
        """A preset keeps the declared devices, but deactivates them."""
        self._laws: dict[int, dict[str, float]] = defaultdict(_LAW.copy)
        for device in self._devices.values():
            device["active"] = False
        self.values.update(axis="Receivers", port_mode="AUTO")
        super().reset()

    def changed(self, key: str) -> None:
        super().changed(key)
        for device in self._active.values():
            self.bench.source.on = self.values["output"] and device["port_mode"] == "ON"
            self.bench.source.power_dbm = device["power"]

    def x_axis(self) -> FloatArray:
        return self._follow(self._range(self.values["axis"]))

    def sweep_time_s(self) -> float:
        dwell_s = sum(device["dwell_s"] for device in self._active.values())
        return float(super().sweep_time_s() + self.values["points"] * dwell_s)

    def describe(self, count: int, slow: float = 1) -> Sweep:
        values, sweep, tuned_hz = self.values, super().describe(count, slow), None
        sweep = replace(sweep, source_on=sweep.source_on and values["port_mode"] != "OFF")
        if self._extenders is not None:
            return sweep
        triggered = values["aux"] and values["aux_every"] == "POIN" and values["handshake"]
        for name, device in self._active.items():
            tuned_hz = self._follow(self._range(name))
            if device.get("SOURce:TMODe") == "HW" and not triggered:
                # No trigger reaches the source, so it stays on the first point of its list.
                tuned_hz = np.full_like(tuned_hz, tuned_hz[0])
        return replace(sweep, receiver_hz=self._follow(_RECEIVERS), generator_hz=tuned_hz)

    @property
    def _active(self) -> dict[str, dict[str, Any]]:
        return {name: device for name, device in self._devices.items() if device.get("active")}

    @property
    def _ranges(self) -> list[str]:
        return [*_OWN_RANGES, *self._active]

    def _range(self, name: str) -> int:
        if name not in self._ranges:
            raise ScpiError(-224, name)
        return self._ranges.index(name) + 1

    def _follow(self, number: int) -> FloatArray:
        law = self._laws[number] if self.values["offsets"] else _LAW
        return self.frequencies() * law["MULTiplier"] / (law["DIVisor"] or 1) + law["OFFSet"]

    def _show(self, command: Command) -> None:
        if command.text() not in self._ranges:
            raise ScpiError(-224, command.text())
        self.values["axis"] = command.text()

    def _law(self, node: str, command: Command) -> float:
        """Sets it, or else only gives it."""
        if not command.header.endswith("?"):
            if not 2 <= command.suffix <= len(self._ranges):
                raise ScpiError(-114)
            self._laws[command.suffix][node] = command.number()
        return self._laws[command.suffix][node]

    def _named(self, command: Command, index: int = 0) -> dict[str, Any]:
        if (name := command.text(index)) not in self._devices:
            raise ScpiError(-224, name)
        return self._devices[name]

    def _store(self, key: str, parse: Any, command: Command) -> None:
        self._named(command)[key] = parse(command, 1)

    def _source(self, command: Command, index: int) -> dict[str, Any]:
        """The settings of the source that this argument names, or else of port 1."""
        return self._named(command, index) if command.arguments[index:] else self.values

    def _set_power(self, command: Command) -> None:
        source = self._source(command, 1)
        source["power"] = POWERS.parse(command) if source is self.values else command.number()
        for other in (self.values, *self._active.values()) if self.values["power_coupling"] else ():
            other["power"] = source["power"]
        self.changed("power")

    def _read_power(self, command: Command) -> float:
        asks_limit = command.arguments and not command.arguments[0].startswith(("'", '"'))
        return POWERS.parse(command) if asks_limit else float(self._source(command, 0)["power"])

    def _set_power_mode(self, command: Command) -> None:
        self._source(command, 1)["port_mode"] = command.choice("AUTO|ON|OFF")
        self.changed("port_mode")

    def _add(self, command: Command) -> None:
        if command.text() in self._devices:
            raise ScpiError(-221, "the device exists")
        self._devices[command.text()] = {"dwell_s": 0.003114, "power": -10.0, "port_mode": "AUTO"}

    def _list_devices(self, command: Command) -> str:
        entries = (f"{name}:{d.get('DRIVer', 'AGGeneric')}" for name, d in self._devices.items())
        return self.quoted(", ".join(entries))

    def _responds(self, device: dict[str, Any]) -> bool:
        generator = self.bench.table.generator
        address = generator and (generator.address_for_analyser or generator.address)
        return bool(address and device.get("IOConfig") == address and device.get("enabled"))

    def _activate(self, command: Command) -> None:
        device = self._named(command)
        if command.switch(1):
            if not self._responds(device):
                raise ScpiError(-221, "the external device does not answer")
            self.bench.source.preset()
        device["active"] = command.switch(1)
