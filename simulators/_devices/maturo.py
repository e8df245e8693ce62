"""A maturo or innco controller, framed as its campaign table says."""

import math
import re
import time

from chansounder.simulators._motor import Motor
from chansounder.simulators._wire import Device, Hangup

_ENDS = {"nul": b"\0", "lf": b"\n", "crlf": b"\r\n"}
_TRAVEL_DEG = 400
_DEAF_S = 0.005


class Maturo(Device):
    LINE_END = rb"[\n\0]"

    def power_up(self) -> None:
        self._motors = self.motors_by("device")
        self._options = dict(self.motors[0].options)
        self._selected: Motor | None = None
        self._heard_at = -math.inf

    def respond(self, command: str) -> bytes:
        if sum(motor.was_reset() for motor in self.motors):
            self._selected = None
            raise Hangup
        earlier, self._heard_at = self._heard_at, time.monotonic() + self.bench.clock.now()
        if self.suffers("commands-too-fast") and self._heard_at - earlier < _DEAF_S:
            return b""
        command = " ".join(command.upper().split())
        reply = self._carry_out(command)
        if reply is None and not self._options["answers_commands"]:
            return b""
        return (reply or "1").encode() + _ENDS[self._options["reply_end"]]

    def _carry_out(self, command: str) -> str | None:
        if command == "*IDN?":
            return f"{self._options['driver']} controller/simulated/1.0"
        if match := re.fullmatch(r"LD (\w+) DV", command):
            self._selected = self._motors.get(match[1])
            return None if self._selected else "E - D"
        if (motor := self._selected) is None:
            return "E - D"
        low, high = motor.travel(_TRAVEL_DEG)
        if match := re.fullmatch(r"LD ([-+]?\d+\.?\d*) DG NP GO", command):
            if not low <= float(match[1]) <= high:
                return "E - V"
            motor.move_to(float(match[1]))
            return None
        if command == "ST":
            motor.heed_stop()
            return None
        if command == "BU":
            return str(int(motor.busy()))
        if command in ("CL", "WL"):
            return f"{low if command == 'CL' else high:.2f}"
        return f"{motor.read():.2f}" if command in ("CP", "RP") else "E - S"
