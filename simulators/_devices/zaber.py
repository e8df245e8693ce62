"""A daisy chain of Zaber's stages, in the ASCII protocol."""

import re

from chansounder.simulators._motor import CountingMotor, Motor
from chansounder.simulators._wire import Device, Refusal

_COMMAND = re.compile(r"/(?:(\d+)(?: +(\d+)(?: +(\d+))?)?)? *(.*)")
_TRAVEL = 1_000_000_000
_MAXSPEED_PER_COUNT_S = 1.6384
_BY_PRIORITY = ("FQ", "FS", "FE", "WT", "WR", "NI")
_CLEARABLE = {"FQ", "FS", "FE", "NI"}


class _Axis(CountingMotor):
    def __init__(self, motor: Motor) -> None:
        super().__init__(motor)
        self.raised: set[str] = set()
        low, high = motor.travel(0 if motor.axis.is_linear else _TRAVEL / self.per_unit)
        in_units = {
            "limit.min": low,
            "limit.max": high,
            "maxspeed": motor.axis.speed * _MAXSPEED_PER_COUNT_S,
        }
        if not motor.axis.is_linear:
            in_units["limit.cycle.dist"] = 360
        self.settings = {name: round(value * self.per_unit) for name, value in in_units.items()}

    @property
    def flags(self) -> list[str]:
        active = self.raised | (set() if self.referenced else {"WR"})
        return [flag for flag in _BY_PRIORITY if flag in active]

    def move(self, target: int) -> None:
        low, high = self.settings["limit.min"], self.settings["limit.max"]
        if not (low <= target <= high and self.referenced):
            raise Refusal("BADDATA")
        self.raised = self.raised | {"NI"} if self.motor.moving else self.raised - {"NI"}
        self.move_to(target, self.settings["maxspeed"] / _MAXSPEED_PER_COUNT_S)


class Zaber(Device):
    LINE_END = rb"[\r\n]"

    def power_up(self) -> None:
        self.chain: dict[int, dict[int, _Axis]] = {}
        for motor in self.motors:
            options = dict(motor.options)
            self.chain.setdefault(options["device"], {})[options["axis"]] = _Axis(motor)
        self._settings = {"comm.alert": 0, "comm.checksum": 0}

    def respond(self, command: str) -> bytes:
        lines = self._alerts()
        if match := _COMMAND.fullmatch(command.strip()):
            device, axis = int(match[1] or 0), int(match[2] or 0)
            tag = "" if match[3] is None else f" {int(match[3]):02}"
            # Every device answers to 0, and none to a number that is not in the chain.
            for number in (n for n in self.chain if device in (0, n)):
                lines.append(f"@{number:02} {axis}{tag} {self._reply(number, axis, match[4])}")
        if self._settings["comm.checksum"]:
            lines = [f"{line}:{-sum(line[1:].encode()) & 0xFF:02X}" for line in lines]
        return "".join(f"{line}\r\n" for line in lines).encode()

    def _alerts(self) -> list[str]:
        alerts = []
        for device, axes in self.chain.items():
            for number, axis in axes.items():
                if axis.was_reset():
                    axis.raised.clear()
                if axis.has_just_arrived():
                    axis.raised |= {"FE"} if axis.motor.at_limit else set()
                    alerts.append(f"!{device:02} {number} IDLE {[*axis.flags, '--'][0]}")
        return alerts if self._settings["comm.alert"] else []

    def _reply(self, device: int, number: int, text: str) -> str:
        axes = [axis for n, axis in self.chain[device].items() if number in (0, n)]
        facts = {
            "get deviceid": "50314",
            "get system.serial": f"9000{device}",
            "get version": "7.38",
        }
        fact = facts.get(" ".join(text.split()))
        try:
            if not axes or (fact and number):
                raise Refusal("DEVICEONLY" if axes else "BADAXIS")
            answers = [fact] if fact else [self._carry_out(axis, text.split()) for axis in axes]
            verdict, data = "OK", " ".join(filter(None, answers)) or "0"
        except Refusal as reason:
            verdict, data = "RJ", str(reason)
        state = "BUSY" if any(axis.motor.moving for axis in axes) else "IDLE"
        flags = [flag for flag in _BY_PRIORITY if any(flag in axis.flags for axis in axes)]
        return f"{verdict} {state} {[*flags, '--'][0]} {data}"

    def _carry_out(self, axis: _Axis, words: list[str]) -> str | None:
        match words:
            case ["home"]:
                axis.home()
            case ["stop" | "estop" as word]:
                axis.stop(at_once=word == "estop")
            case ["move", "abs" | "rel" as kind, value]:
                axis.move(_whole(value) + (axis.read() if kind == "rel" else 0))
            case ["warnings"] | ["warnings", "clear"]:
                flags = axis.flags
                axis.raised -= _CLEARABLE if words[1:] else set()
                return " ".join([f"{len(flags):02}", *flags])
            case ["get", name]:
                known = self._settings | axis.settings | {"pos": axis.read()}
                if name not in known:
                    raise Refusal("BADCOMMAND")
                return str(known[name])
            case ["set", "pos", value]:
                axis.relabel(_whole(value))
                axis.referenced = True
            case ["set", "maxspeed", value] if _whole(value) > 0:
                axis.settings["maxspeed"] = _whole(value)
            case ["set", name, value] if name in self._settings:
                self._settings[name] = _whole(value)
            case [_, *_]:
                raise Refusal("BADCOMMAND")
        return None


def _whole(word: str) -> int:
    if not re.fullmatch(r"[-+]?\d{1,10}", word):
        raise Refusal("BADDATA")
    return int(word)
