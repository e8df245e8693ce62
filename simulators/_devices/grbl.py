"""GRBL 1.1h, as far as a rotator uses it."""

import re

from chansounder.simulators._bench import Bench
from chansounder.simulators._wire import Device

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
_WORDS = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")
_LINE_BUFFER = 80
_G_CODES = {0, 1, 4, 10, 21, 90}


class Grbl(Device):
    # So CRLF is two lines, and gets two replies, as from the real firmware.
    LINE_ENDS = b"\r\n"
    AT_ONCE = b"?!~\x18\x85"

    def __init__(self, bench: Bench, names: list[str]) -> None:
        super().__init__(bench, names)
        self._motors = {dict(bench.motors[n].options)["axis"]: bench.motors[n] for n in names}
        self._offsets = dict.fromkeys("XYZ", 0.0)
        self._feed: float | None = None
        self._alarm = self._booted = False
        self._motion = "Run"
        self._reports = 0

    def greeting(self) -> bytes:
        booted, self._booted = self._booted, True
        return b"" if booted else _BANNER.encode()

    def respond(self, command: str) -> bytes:
        unasked = _BANNER if sum(motor.was_reset() for motor in self._motors.values()) else ""
        if len(command) == 1 and command.encode("latin-1") in self.AT_ONCE:
            return (unasked + self._at_once(command)).encode()
        line = command.upper().replace(" ", "")
        lines = ["error:11"] if len(line) >= _LINE_BUFFER else self._carry_out(line)
        return (unasked + "".join(f"{line}\r\n" for line in lines)).encode()

    def _at_once(self, character: str) -> str:
        if character == "?":
            return self._status()
        moving = any(motor.moving for motor in self._motors.values())
        if character in "!\x18" or (character == "\x85" and self._motion == "Jog"):
            for motor in self._motors.values():
                motor.stop()
        if character == "\x18":
            self._alarm, self._feed = self._alarm or moving, None
            return ("ALARM:3\r\n" if moving else "") + _BANNER
        return ""

    def _status(self) -> str:
        motors, alarm = self._motors, ""
        busy = sum(motor.busy() for motor in motors.values())
        for motor in motors.values():
            if motor.at_limit and not busy:
                motor.at_limit, self._alarm, alarm = False, True, "ALARM:1\r\n"
        state = "Alarm" if self._alarm else self._motion if busy else "Idle"
        position = ",".join(f"{motors[a].read() if a in motors else 0:.3f}" for a in "XYZ")
        offsets = f"|WCO:{self._offset_text()}" if self._reports % 10 == 0 else ""
        self._reports += 1
        return f"{alarm}<{state}|MPos:{position}|FS:0,0{offsets}>\r\n"

    def _offset_text(self) -> str:
        return ",".join(f"{offset:.3f}" for offset in self._offsets.values())

    def _carry_out(self, line: str) -> list[str]:
        if line.startswith("$") and not line.startswith("$J="):
            return self._system_command(line)
        if self._alarm and line:
            return ["error:8" if line.startswith("$") else "error:9"]
        jog, line = line.startswith("$J="), line.removeprefix("$J=")
        if _WORDS.sub("", line):
            return ["error:2" if line[0].isalpha() else "error:1"]
        return [self._g_code([(k, float(v)) for k, v in _WORDS.findall(line)], jog)]

    def _system_command(self, line: str) -> list[str]:
        if line in ("$I", "$#") and any(motor.moving for motor in self._motors.values()):
            return ["error:8"]
        if line == "$H":
            for motor in self._motors.values():
                motor.home()
            self._wait()
        self._alarm = self._alarm and line not in ("$H", "$X")
        replies = {
            "$I": ["[VER:1.1h.20190830:]", "[OPT:V,15,128]"],
            "$#": [f"[G54:{self._offset_text()}]", "[G92:0.000,0.000,0.000]", "[TLO:0.000]"],
            "$H": [],
            "$X": [],
        }
        return [*replies[line], "ok"] if line in replies else ["error:3"]

    def _g_code(self, words: list[tuple[str, float]], jog: bool) -> str:
        codes, values = {value for letter, value in words if letter == "G"}, dict(words)
        if not codes <= _G_CODES or not set(values) <= set("GXYZFPL"):
            return "error:20"
        targets = {axis: values[axis] for axis in self._motors if axis in values}
        if 4 in codes:
            self._wait()
        elif 10 in codes:
            self._offsets |= {a: self._motors[a].read() - value for a, value in targets.items()}
            self._reports = 0
        elif targets:
            feed = values.get("F", None if jog else self._feed)
            if not (feed and feed > 0) and 0 not in codes:
                return "error:22"
            self._motion, self._feed = ("Jog", self._feed) if jog else ("Run", feed)
            for axis, value in targets.items():
                self._motors[axis].move_to(value + self._offsets[axis], abs(feed or 0) / 60)
        return "ok"

    def _wait(self) -> None:
        self.bench.clock.wait_until(lambda: max(motor.end_s for motor in self._motors.values()))
