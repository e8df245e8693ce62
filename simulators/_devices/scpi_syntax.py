"""SCPI's grammar: headers in long and short form, compound lines, and typed arguments."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*\""""
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)")
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1, "DB": 1, "RAD": 1}
_UNITS |= {"S": 1, "MS": 1e-3, "US": 1e-6, "NS": 1e-9}
_MESSAGES = {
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
    """Upper case, from the root, with a colon before each node and none of the '?'."""
    query: bool
    arguments: tuple[str, ...]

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

    def choice(self, *options: str, index: int = 0) -> str:
        """The short form of the option that the argument spells."""
        word = self.text(index).upper()
        for option in options:
            if word in (option.upper(), short_form(option)):
                return short_form(option)
        raise ScpiError(-224, word)


def short_form(node: str) -> str:
    return re.sub(r"[a-z]", "", node)


@cache
def header_regex(pattern: str) -> re.Pattern[str]:
    """For a manual's notation: `[:SENSe#]:FREQuency:STARt`, `#` being a numeric suffix."""

    def node(match: re.Match[str]) -> str:
        return f"(?:{match[0].upper()}|{short_form(match[0])})"

    regex = re.sub(r"[A-Za-z]+", node, pattern.replace("*", r"\*"))
    return re.compile(regex.replace("[", "(?:").replace("]", ")?").replace("#", r"(\d{0,4})"))


@lru_cache(maxsize=512)
def parse_line(line: str) -> tuple[Command, ...]:
    """A command without a leading colon continues from the parent of the one before it."""
    commands, parent = [], ""
    for unit in _split(line, ";"):
        if not unit:
            continue
        header, *rest = unit.split(None, 1)
        header, query = header.upper().removesuffix("?"), header.endswith("?")
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{parent}:{header}"
            parent = header.rpartition(":")[0]
        commands.append(Command(header, query, tuple(_split(rest[0], ",")) if rest else ()))
    return tuple(commands)


def _split(text: str, separator: str) -> list[str]:
    if re.search("['\"]", re.sub(_QUOTED, "", text)):
        raise ScpiError(-102, "unclosed string")
    parts = re.findall(f"((?:{_QUOTED}|[^'\"{separator}])*+){separator}", text + separator)
    return [part.strip() for part in parts]
