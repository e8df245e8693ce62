"""What every SCPI instrument does: grammar, stored settings, the error queue and status.

Headers and choices are in a manual's notation: `[:SENSe#]:FREQuency:STARt`, where `#` is a numeric
suffix, and `LINear|LOGarithmic`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, ClassVar

from chansounder.simulators._wire import Device

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*\""""
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1, "DB": 1, "RAD": 1}
_UNITS |= {"S": 1, "MS": 1e-3, "US": 1e-6, "NS": 1e-9}
_QUEUE_DEPTH = 32
_MESSAGES = {
    0: "No error",
    -102: "Syntax error",
    -104: "Data type error",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    103: "No measurement selected",
}


class ScpiError(Exception):
    def __init__(self, code: int, detail: str = "") -> None:
        self.code = code
        self.text = "; ".join(filter(None, [_MESSAGES[code], detail.replace('"', "'")[:120]]))


@dataclass(frozen=True)
class Command:
    header: str
    """Upper case, from the root, with a colon before each node."""
    arguments: tuple[str, ...]
    suffix: int = 1
    """The last in its header."""

    def text(self, index: int = 0) -> str:
        """An argument, with its quotes removed."""
        if index >= len(self.arguments) or not self.arguments[index]:
            raise ScpiError(-109)
        word = self.arguments[index]
        return word[1:-1].replace(2 * word[0], word[0]) if re.fullmatch(_QUOTED, word) else word

    def number(self, index: int = 0) -> float:
        if not (match := _NUMBER.fullmatch(self.text(index).upper())):
            raise ScpiError(-104)
        if match[2] not in _UNITS:
            raise ScpiError(-131)
        if abs(value := float(match[1]) * _UNITS[match[2]]) > 1e30:
            raise ScpiError(-222)
        return value

    def switch(self, index: int = 0) -> bool:
        word = self.text(index).upper()
        return word == "ON" if word in ("ON", "OFF") else bool(round(self.number(index)))

    def choice(self, options: str, index: int = 0) -> str:
        """The short form of the option that the argument spells."""
        word = self.text(index).upper()
        for option in options.split("|"):
            if word in (option.upper(), _short_form(option)):
                return _short_form(option)
        raise ScpiError(-224, word)


_Handler = Callable[[Command], Any]


@dataclass(frozen=True)
class Number:
    """Values out of range are clipped without an error, so that only a read-back shows it."""

    default: float
    low: float
    high: float
    whole: bool = False
    steps: tuple[float, ...] = ()
    """The values that it rounds up to."""

    def parse(self, command: Command) -> float:
        named = {"MIN": self.low, "MAX": self.high, "DEF": self.default}
        word = command.text().upper()[:3]
        value = min(max(named[word] if word in named else command.number(), self.low), self.high)
        value = next((step for step in self.steps if step >= value * (1 - 1e-9)), value)
        return round(value) if self.whole else float(value)


class ScpiDevice(Device):
    SIGNED: ClassVar[bool] = True
    """Whether positive numbers carry a plus."""
    IDENTITY: ClassVar[str]
    LACKS: ClassVar[dict[str, tuple[str, ...]]] = {}
    """The starts of the headers that it does not know: under a fault, or under "" always."""

    def power_up(self) -> None:
        self.values: dict[str, Any] = {}
        self._defaults: dict[str, Any] = {}
        self._routes: list[tuple[re.Pattern[str], _Handler]] = []
        self._resolved: dict[str, tuple[_Handler, int]] = {}
        self.clear_status()
        self.declare()

    def declare(self) -> None:
        """Its commands and settings."""
        self.on("*IDN?", lambda _: self.IDENTITY)
        self.on("*RST", lambda _: self.reset())
        self.on("*CLS", lambda _: self.clear_status())
        self.on("*OPC", lambda _: setattr(self, "_completion_wanted", True))
        self.on("*OPC?", lambda _: self.wait_for_completion())
        self.on("*WAI", lambda _: self.wait_for_completion())
        self.on("*ESR?", lambda _: self._read_events())
        self.on("*STB?", lambda _: self.status_byte)
        self.on(":SYSTem:ERRor[:NEXT]?", lambda _: self.describe_error(self._next_error()))
        self.setting("event_mask", "*ESE", Number(0, 0, 255, whole=True))
        self.setting("request_mask", "*SRE", Number(0, 0, 255, whole=True))

    def on(self, header: str, handler: _Handler) -> None:
        """A later declaration takes precedence."""
        self._routes.insert(0, (_regex(header), handler))
        self._resolved.clear()

    def accept(self, *headers: str) -> None:
        """Commands with no effect on the measurement, such as those of the display."""
        for header in headers:
            self.on(header, lambda _: None)

    def setting(self, key: str, header: str, kind: Number | bool | str) -> None:
        """`kind` is a number, a switch's default, or choices of which the first is the default."""
        parse: _Handler
        default: float | str
        if isinstance(kind, Number):
            parse, default = kind.parse, kind.default if kind.whole else float(kind.default)
        elif isinstance(kind, str):
            parse, default = partial(Command.choice, options=kind), _short_form(kind.split("|")[0])
        else:
            parse, default = Command.switch, kind

        def store(command: Command) -> None:
            self.values[key] = parse(command)
            self.changed(key)

        def read(command: Command) -> Any:
            asks_limit = command.arguments and isinstance(kind, Number)
            return parse(command) if asks_limit else type(default)(self.values[key])

        self.values[key] = self._defaults[key] = default
        self.on(header, store)
        self.on(f"{header}?", read)

    def changed(self, key: str) -> None:
        """Called after a setting has been stored."""

    def lacking(self) -> list[str]:
        kinds = (kind for kind in self.LACKS if not kind or self.suffers(kind))
        return [header for kind in kinds for header in self.LACKS[kind]]

    def reset(self) -> None:
        self.values.update(self._defaults)

    @property
    def busy_until_s(self) -> float:
        return 0.0

    @property
    def status_byte(self) -> int:
        return 4 * bool(self._errors) + 32 * bool(self._events & self.values["event_mask"])

    def clear_status(self) -> None:
        self._errors: list[ScpiError] = []
        self._events, self._completion_wanted = 0, False

    def wait_for_completion(self) -> int:
        """Returns the reply to `*OPC?`."""
        self.bench.clock.wait_until(lambda: self.busy_until_s)
        self.bench.catch_up()
        return 1

    def report(self, error: ScpiError) -> None:
        self._events |= 32 if -200 < error.code <= -100 else 16 if error.code < 0 else 8
        if len(self._errors) < _QUEUE_DEPTH:
            self._errors.append(error)
        else:
            self._errors[-1] = ScpiError(-350)

    def describe_error(self, error: ScpiError) -> str:
        return f'{self.encode(error.code).decode()},"{error.text}"'

    def respond(self, command: str) -> bytes:
        """A query that fails is not answered, and an error ends the line."""
        replies = []
        try:
            for unit in _parse_line(command):
                handler, suffix = self._resolve(unit.header)
                reply = handler(Command(unit.header, unit.arguments, suffix))
                if unit.header.endswith("?"):
                    replies.append(self.encode(reply))
        except ScpiError as error:
            self.report(error)
        return b";".join(replies) + b"\n" if replies else b""

    def encode(self, value: Any) -> bytes:
        if isinstance(value, bytes):
            return value
        if isinstance(value, int):
            return (b"%+d" if self.SIGNED and not isinstance(value, bool) else b"%d") % value
        if isinstance(value, float) and self.SIGNED:
            mantissa, exponent = f"{value:+.13E}".split("E")
            return f"{mantissa}E{int(exponent):+04d}".encode()
        return (f"{value:.15g}" if isinstance(value, float) else str(value)).encode("latin-1")

    def _resolve(self, header: str) -> tuple[_Handler, int]:
        """With the header's last suffix."""
        if not any(_regex(lacking).match(header) for lacking in self.lacking()):
            if header in self._resolved:
                return self._resolved[header]
            for regex, handler in self._routes:
                if match := regex.fullmatch(header):
                    suffix = int(match.groups()[-1] or 1) if match.groups() else 1
                    return self._resolved.setdefault(header, (handler, suffix))
        raise ScpiError(-113, header.removesuffix("?"))

    def _read_events(self) -> int:
        if self._completion_wanted and self.bench.clock.now() >= self.busy_until_s:
            self._events, self._completion_wanted = self._events | 1, False
        events, self._events = self._events, 0
        return events

    def _next_error(self) -> ScpiError:
        return self._errors.pop(0) if self._errors else ScpiError(0)


def _short_form(node: str) -> str:
    return re.sub(r"[a-z]", "", node)


@cache
def _regex(header: str) -> re.Pattern[str]:
    literal = header.replace("*", r"\*").replace("?", r"\?")
    regex = re.sub(
        r"[A-Za-z]+", lambda word: f"(?:{word[0].upper()}|{_short_form(word[0])})", literal
    )
    return re.compile(regex.replace("[", "(?:").replace("]", ")?").replace("#", r"(\d{0,4})"))


@lru_cache(maxsize=512)
def _parse_line(line: str) -> tuple[Command, ...]:
    """A command without a leading colon continues from the parent of the one before it."""
    commands, parent = [], ""
    for unit in filter(None, _split(line, ";")):
        header, *rest = unit.split(None, 1)
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{parent}:{header}"
            parent = header.rpartition(":")[0]
        commands.append(Command(header.upper(), tuple(_split(rest[0], ",")) if rest else ()))
    return tuple(commands)


def _split(text: str, separator: str) -> list[str]:
    if re.search("['\"]", re.sub(_QUOTED, "", text)):
        raise ScpiError(-102, "unclosed string")
    parts = re.findall(f"((?:{_QUOTED}|[^'\"{separator}])*+){separator}", text + separator)
    return [part.strip() for part in parts]
