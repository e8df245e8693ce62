"""A Newport ESP301."""

import re
from typing import Any

from chansounder.simulators._wire import Device, Refusal

_COMMAND = re.compile(r"(\d{0,3})([A-Z]{2})(\??)([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d\d?)?)?")
_QUEUE_DEPTH = 10
# An axis's errors have its number in the hundreds.
_TEXTS = {
    0: "NO ERROR DETECTED",
    6: "COMMAND DOES NOT EXIST",
    9: "AXIS NUMBER OUT OF RANGE",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
    104: "POSITIVE HARDWARE LIMIT DETECTED",
    106: "POSITIVE SOFTWARE LIMIT DETECTED",
    107: "NEGATIVE SOFTWARE LIMIT DETECTED",
    113: "MOTOR NOT ENABLED",
}


class Esp(Device):
    LINE_END = rb"[\r\n]"

    def power_up(self) -> None:
        self._motors = self.motors_by("axis")
        self._settings: dict[int, dict[str, Any]] = {}
        for axis, motor in self._motors.items():
            low, high = motor.travel(1000.0)
            unit = 2 if motor.axis.is_linear else 7
            self._settings[axis] = {
                "MO": 0,
                "VA": 0,
                "SL": low,
                "SR": high,
                "SN": unit,
                "ZS": "05H",
            }
        self._errors: list[int] = []

    def respond(self, command: str) -> bytes:
        for axis, motor in self._motors.items():
            if motor.was_reset():
                self._settings[axis] |= {"MO": 0, "VA": 0}
                self._errors.clear()
        replies = []
        for part in filter(None, command.upper().replace(" ", "").split(";")):
            try:
                replies.append(self._carry_out(part))
            except Refusal as refusal:
                self._errors = [*self._errors, *refusal.args][:_QUEUE_DEPTH]
        return "".join(f"{reply}\r\n" for reply in replies if reply is not None).encode()

    def _carry_out(self, text: str) -> object:
        if not (match := _COMMAND.fullmatch(text)):
            raise Refusal(6)
        number, word, query, argument = match.groups()
        if word == "VE":
            return "ESP301 Version 3.0.1 simulated"
        if word in ("TE", "TB"):
            code = self._errors.pop(0) if self._errors else 0
            message = _TEXTS[min(code, 100 + code % 100)]
            return code if word == "TE" else f"{code}, {self.bench.clock.now():.0f}, {message}"
        if not number or int(number) not in self._motors:
            raise Refusal(9 if number else 37)
        if query or word == "TP":
            return self._answer(int(number), word)
        if word in ("PA", "PR", "SL", "SR", "VA") and argument is None:
            raise Refusal(38)
        self._obey(int(number), word, float(argument or 0))
        return None

    def _answer(self, axis: int, word: str) -> object:
        motor, settings = self._motors[axis], self._settings[axis]
        match word:
            case "MD":
                finished = not motor.busy()
                if finished and motor.at_limit:
                    motor.at_limit = False
                    self._errors.append(100 * axis + 4)
                return int(finished)
            case "TP":
                return f"{settings.pop('setting_out', None) or motor.read():.5f}"
            case "VA":
                return min(settings[word] or motor.axis.speed, motor.top_speed)
            case "VU":
                return min(10 * motor.axis.speed, motor.top_speed)
        if word not in settings:
            raise Refusal(6)
        return settings[word]

    def _obey(self, axis: int, word: str, value: float) -> None:
        motor, settings = self._motors[axis], self._settings[axis]
        match word:
            case "PA" | "PR" | "OR" if not settings["MO"]:
                raise Refusal(100 * axis + 13)
            case "PA" | "PR":
                target = value + (motor.read() if word == "PR" else 0)
                if not settings["SL"] <= target <= settings["SR"]:
                    raise Refusal(100 * axis + (6 if target > settings["SR"] else 7))
                motor.move_to(target, settings["VA"])
            case "OR":
                # A search that starts on the mark leaves it and comes back, as one reading shows.
                origin = motor.read()
                settings["setting_out"] = origin - 0.1 if motor.home() else None
            case "MO":
                settings["MO"] = 1
            case "MF":
                settings["MO"] = 0
                motor.stop()
            case "SL" | "SR" | "VA":
                settings[word] = abs(value) if word == "VA" else value
            case "ST":
                motor.heed_stop()
            case "DH":
                motor.relabel(value)
            case "WS":
                self.bench.clock.wait_until(lambda: motor.end_s + value / 1000)
            case _:
                raise Refusal(6)
