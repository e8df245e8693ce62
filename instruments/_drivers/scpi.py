"""What SCPI instruments share: joined commands, the error queue, and settings that read back."""

from collections.abc import Sequence
from dataclasses import dataclass

from chansounder.instruments._connection import Connection

# Vendor, model, serial number, firmware.
IDENTITY = r"^[^,]*[a-z]{3}[^,]*,[^,]+,[^,]*,"


@dataclass(frozen=True)
class Setting:
    """One setting, declared once: it is written, read back, and watched for changes."""

    label: str
    header: str
    value: float | str
    tolerance: float = 0.0

    @property
    def command(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value:.15g}"
        return f"{self.header} {value}"


class Scpi:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._watched: dict[str, str] = {}

    def ask(self, *commands: str) -> list[str]:
        """Send the commands as one line, and return one reply for each query among them."""
        line = join(commands)
        reply = self.connection.query(line)
        queries = sum(command.split()[0].endswith("?") for command in commands)
        # An error's text may hold semicolons, so that query always comes last.
        replies = reply.split(";", queries - 1)
        if len(replies) != queries:
            self.check_errors()
            raise self.connection.unexpected(reply, line)
        return [part.strip() for part in replies]

    def numbers(self, *queries: str) -> list[float]:
        replies = self.ask(*queries)
        return [self.connection.number(*pair) for pair in zip(replies, queries, strict=True)]

    def send(self, *commands: str) -> None:
        """Send commands, wait for them to take effect, and raise if any was refused."""
        self.connection.write(join(commands))
        self.check_errors(f" after {join(commands)[:160]!r}")

    def check_errors(self, when: str = "") -> None:
        errors = []
        for _ in range(100):
            reply = self.connection.query("SYST:ERR?")
            if self.connection.number(reply.split(",")[0], "SYST:ERR?") == 0:
                break
            errors.append(reply)
        if errors:
            raise self.connection.error(f"reports {'; '.join(errors[:3])}{when}")

    def apply(self, settings: Sequence[Setting]) -> dict[str, float | str]:
        """Write the settings and return them as read back. Raises for one that did not take."""
        self.send(*(setting.command for setting in settings))
        replies = self.ask(*(f"{setting.header}?" for setting in settings))
        return {s.label: self._confirm(s, r) for s, r in zip(settings, replies, strict=True)}

    def watch(self, queries: Sequence[str]) -> None:
        """Note the present answers, for `check_unchanged` to compare with."""
        self._watched = dict(zip(queries, self.ask(*queries), strict=True))

    def check_unchanged(self) -> None:
        *replies, error = self.ask(*self._watched, "SYST:ERR?")
        for (query, before), now in zip(self._watched.items(), replies, strict=True):
            if now != before:
                raise self.connection.error(
                    f"was changed behind our back: {query} gives {now[:60]}, not {before[:60]}"
                )
        if self.connection.number(error.split(",")[0], "SYST:ERR?") != 0:
            raise self.connection.error(f"reports {error}")

    def _confirm(self, setting: Setting, reply: str) -> float | str:
        actual: float | str
        if isinstance(setting.value, str):
            actual = reply.replace("+", "").replace(" ", "").upper()
            taken = actual == setting.value
        else:
            actual = self.connection.number(reply, f"{setting.header}?")
            taken = abs(actual - setting.value) <= setting.tolerance
        if not taken:
            raise self.connection.error(
                f"was asked for {setting.label} = {setting.value} but reads back {actual}. "
                "Choose a value within its limits"
            )
        return actual


def join(commands: Sequence[str]) -> str:
    """One line; the colon takes each command back to the root of the tree."""
    return ";".join(c if c.startswith("*") or not i else f":{c}" for i, c in enumerate(commands))
