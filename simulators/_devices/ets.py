"""An ETS-Lindgren 2090, or an EMCenter when the instruments have prefixes."""

import re
from collections import Counter

from chansounder.simulators._wire import Device

_COMMAND = re.compile(r"(\*?[A-Z]+[12]?\??)\s*([-+]?\d{1,4}(?:\.\d*)?)?")
_TRAVEL_DEG = 400
_DEVICE_ERROR, _REFUSED, _UNKNOWN = 8, 16, 32
_SETTINGS_LOST, _HARD_LIMIT = 2, 32


class Ets(Device):
    def power_up(self) -> None:
        self._motors = self.motors_by("prefix")
        self._registers = {prefix: Counter(decimals=int(bool(prefix))) for prefix in self._motors}

    def respond(self, command: str) -> bytes:
        command = command.strip().upper()
        prefix = next((p for p in self._motors if command.startswith(p)), None)
        if prefix is None:
            return b""
        if self._motors[prefix].was_reset():
            self._registers[prefix]["decimals"] = int(bool(prefix))
            self._registers[prefix]["ERR?"] = _SETTINGS_LOST
        match = _COMMAND.fullmatch(command.removeprefix(prefix))
        word, argument = match.groups() if match else ("", None)
        if word in ("*IDN?", "CP?", "*OPC?", "ERR?", "*ESR?"):
            return f"{self._answer(prefix, word)}\n".encode()
        self._obey(prefix, word, argument)
        return b""

    def _answer(self, prefix: str, query: str) -> object:
        motor, registers = self._motors[prefix], self._registers[prefix]
        if query == "*IDN?":
            return "ETS-Lindgren, EMControl 7006-001, 1.5.0" if prefix else "EMCO,2090-TT,0,REV 3"
        if query == "CP?":
            return f"{motor.read():.{registers['decimals']}f}{' DEGREES' if prefix else ''}"
        if query != "*OPC?":
            return registers.pop(query, 0)
        finished = not motor.busy()
        if finished and motor.at_limit:
            motor.at_limit = False
            registers["ERR?"] |= _HARD_LIMIT
            registers["*ESR?"] |= _DEVICE_ERROR
        return int(finished)

    def _obey(self, prefix: str, word: str, argument: str | None) -> None:
        motor, registers = self._motors[prefix], self._registers[prefix]
        match word:
            case "N1" | "N2":
                registers["decimals"] = int(word == "N2")
            case "ST":
                motor.heed_stop()
            case "*WAI":
                self.bench.clock.wait_until(lambda: motor.end_s)
            case "SK" | "CP" if argument:
                angle = round(float(argument), 1) if registers["decimals"] else int(float(argument))
                if word == "CP":
                    motor.relabel(angle)
                elif registers["ERR?"] or abs(angle) > _TRAVEL_DEG:
                    registers["*ESR?"] |= _REFUSED
                else:
                    motor.move_to(angle)
            case _:
                registers["*ESR?"] |= _UNKNOWN
