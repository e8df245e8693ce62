"""GRBL 1.1h, as far as a positioner uses it."""

import re
from collections.abc import Iterable

from chansounder.simulators._wire import Device

_BANNER = "\r\nGrbl 1.1h ['$' for help]\r\n"
_WORDS = re.compile(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))")
# These are commands by themselves, wherever they fall.
_AT_ONCE = "?!~\x18\x85"
_LINE_BUFFER = 80
_G_CODES = {0, 1, 4, 10, 21, 53, 54, 90}
_LEFT_G92 = 25.0
# 200 steps of 16 microsteps, without a gear; the board steps no slower than 30.5 times a second.
_COARSE_STEPS, _FEWEST_STEPS_PER_S = 8.889, 30.52


class Grbl(Device):
    # So CRLF is two lines, and gets two replies, as from the real firmware.
    LINE_END = rb"[\r\n]"

    def power_up(self) -> None:
        self._motors = self.motors_by("axis")
        self._g54, self._g92 = dict.fromkeys("XYZ", 0.0), 0.0
        self._feed: float | None = None
        self._alarm = self._held = False
        self._motion = "Run"
        self._reports = 0

    def greeting(self) -> bytes:
        if not self.suffers("restart-on-open"):
            return b""
        for motor in self.motors:
            motor.relabel(0.0)
        return self._restart().encode()

    def split(self, heard: bytes) -> list[bytes]:
        line = super().split(heard)[0]
        at_once = re.search(f"[{_AT_ONCE}]".encode("latin-1"), line)
        return [at_once[0], heard.replace(at_once[0], b"", 1)] if at_once else super().split(heard)

    def respond(self, command: str) -> bytes:
        unasked = self._restart() if sum(m.was_reset() for m in self.motors) else ""
        if self.strikes("work-offset"):
            self._g92, self._reports = _LEFT_G92, 0
        self._held |= self.strikes("feed-hold")
        self._alarm |= self.strikes("alarm-lock")
        if len(command) == 1 and command in _AT_ONCE:
            return (unasked + self._at_once(command)).encode()
        line = command.upper().replace(" ", "")
        # In a hold, lines wait unanswered.
        lines = [] if self._held else self._carry_out(line)
        return (unasked + "".join(f"{line}\r\n" for line in lines)).encode()

    @property
    def _moving(self) -> bool:
        return any(motor.moving for motor in self.motors)

    def _restart(self) -> str:
        """G54 is in the EEPROM, and stays."""
        self._g92, self._reports, self._feed, self._held = 0.0, 0, None, False
        return _BANNER

    def _at_once(self, character: str) -> str:
        if character == "?":
            return self._status()
        moving = self._moving
        jogging = moving and self._motion == "Jog"
        for motor in self.motors:
            if character in "!\x18":
                motor.stop()
            elif character == "\x85" and jogging:
                motor.heed_stop()
        if character in "!~":
            self._held = character == "!" and not (jogging or self._alarm)
        if character == "\x18":
            self._alarm |= moving
            return ("ALARM:3\r\n" if moving else "") + self._restart()
        return ""

    def _status(self) -> str:
        motors, alarm = self._motors, ""
        busy = sum(motor.busy() for motor in motors.values())
        for motor in motors.values():
            if motor.at_limit and not busy:
                motor.at_limit, self._alarm, alarm = False, True, "ALARM:1\r\n"
        state = "Alarm" if self._alarm else self._motion if busy else "Idle"
        position = self._triple(motors[a].read() if a in motors else 0 for a in "XYZ")
        work = self._triple(offset + self._g92 for offset in self._g54.values())
        offsets = f"|WCO:{work}" if self._reports % 10 == 0 else ""
        self._reports += 1
        return f"{alarm}<{'Hold:0' if self._held else state}|MPos:{position}|FS:0,0{offsets}>\r\n"

    def _triple(self, values: Iterable[float]) -> str:
        inches = self.suffers("inch-reports")
        return ",".join(f"{value / 25.4:.4f}" if inches else f"{value:.3f}" for value in values)

    def _carry_out(self, line: str) -> list[str]:
        if len(line) >= _LINE_BUFFER:
            return ["error:11"]
        if line.startswith("$") and not line.startswith("$J="):
            return self._system_command(line)
        if self._alarm and line:
            return ["error:8" if line.startswith("$") else "error:9"]
        jog, line = line.startswith("$J="), line.removeprefix("$J=")
        if _WORDS.sub("", line):
            return ["error:2" if line[0].isalpha() else "error:1"]
        return [self._g_code([(k, float(v)) for k, v in _WORDS.findall(line)], jog)]

    def _system_command(self, line: str) -> list[str]:
        if line in ("$I", "$#") and self._moving:
            return ["error:8"]
        if line == "$H":
            found = [motor.home() for motor in self.motors]
            self._wait()
            if not all(found):
                self._alarm = True
                return ["ALARM:9", "ok", self._restart().strip()]
        self._alarm = self._alarm and line not in ("$H", "$X")
        replies = {
            "$I": ["[VER:1.1h.20190830:]", "[OPT:V,15,128]"],
            "$#": [
                f"[G54:{self._triple(self._g54.values())}]",
                f"[G92:{self._triple([self._g92] * 3)}]",
            ],
            "$$": [f"${number}={value:g}" for number, value in sorted(self._settings().items())],
            "$G": ["[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S0]"],
            "$H": [],
            "$X": [],
        }
        return [*replies[line], "ok"] if line in replies else ["error:3"]

    def _settings(self) -> dict[int, float]:
        settings: dict[int, float] = {1: 255, 10: 1, 13: self.suffers("inch-reports"), 20: 0, 22: 0}
        for axis, motor in self._motors.items():
            index, (low, high) = "XYZ".index(axis), motor.travel(0)
            if motor.suffers("coarse-steps"):
                settings[100 + index] = _COARSE_STEPS
            if motor.suffers("low-top-speed"):
                settings[110 + index] = 60 * motor.top_speed
            if motor.suffers("short-travel"):
                settings |= {20: 1, 22: 1, 130 + index: high - low}
        return settings

    def _g_code(self, words: list[tuple[str, float]], jog: bool) -> str:
        codes, values = {value for letter, value in words if letter == "G"}, dict(words)
        if not codes <= _G_CODES | ({91} if jog else set()) or not set(values) <= set("GXYZFPL"):
            return "error:20"
        targets = {axis: values[axis] for axis in self._motors if axis in values}
        if 4 in codes:
            self._wait()
        elif 10 in codes:
            for axis, value in targets.items():
                here = self._motors[axis].read() - self._g92
                self._g54[axis] = here - value if values.get("L") == 20 else value
            self._reports = 0
        elif targets:
            feed = values.get("F", None if jog else self._feed)
            if not (feed and feed > 0) and 0 not in codes:
                return "error:22"
            self._motion, self._feed = ("Jog", self._feed) if jog else ("Run", feed)
            for axis, value in targets.items():
                offset = 0 if 53 in codes else self._g54[axis] + self._g92
                motor, speed = self._motors[axis], abs(feed or 0) / 60
                if speed and motor.suffers("coarse-steps"):
                    speed = max(speed, _FEWEST_STEPS_PER_S / _COARSE_STEPS)
                motor.move_to(value + (motor.read() if 91 in codes else offset), speed)
        return "ok"

    def _wait(self) -> None:
        self.bench.clock.wait_until(lambda: max(motor.end_s for motor in self.motors))
