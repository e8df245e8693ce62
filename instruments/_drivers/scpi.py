"""What SCPI instruments share: joined commands, the error queue, and settings that read back."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

from chansounder.instruments._drivers.driver import Driver, Keys
from chansounder.instruments._protocols import NoReplyError, RefusedError

# Vendor, model, serial number, firmware.
_IDENTITY = r"^[^,]*[a-z]{3}[^,]*,[^,]+,[^,]*,"


@dataclass(frozen=True)
class Setting:
    """One setting, declared once: it is written, read back, and watched for changes."""

    label: str
    header: str
    value: float | str
    tolerance: float = 0.0
    without: str | None = None
    """What follows if the instrument lacks it. None if we cannot do without."""
    owner: str = ""
    """A further argument, such as the name of a source."""

    @property
    def command(self) -> str:
        value = self.value if isinstance(self.value, str) else f"{self.value:.15g}"
        return f"{self.header} {value},{self.owner}".removesuffix(",")

    @property
    def query(self) -> str:
        return f"{self.header}? {self.owner}".strip()


class Scpi(Driver[Keys]):
    FAMILY: ClassVar[str]
    """A regex for the models that the driver was written for."""
    _watched: Mapping[str, str] = {}

    def connect(self) -> str:
        identity = self._connection.identify("*IDN?", _IDENTITY)
        self._model = identity.split(",")[1].strip()
        if not re.match(self.FAMILY, self._model):
            self._context.note(f"is a {self._model}, which its driver was not written for")
        return identity

    def _ask(self, *commands: str) -> list[str]:
        """Send the commands as one line, and return one reply for each query among them."""
        line = join(commands)
        with self._explaining_silence(line):
            reply = self._connection.query(line)
        queries = sum(command.split()[0].endswith("?") for command in commands)
        # An error's text may hold semicolons, so that query always comes last.
        replies = reply.split(";", queries - 1)
        if len(replies) != queries:
            self._check_errors(line)
            problem = f"answered only {len(replies)} of the queries in {line[:160]!r}"
            raise self._connection.error(problem, RefusedError)
        return [part.strip() for part in replies]

    def _numbers(self, *queries: str) -> list[float]:
        return list(map(self._connection.number, self._ask(*queries), queries))

    def _probe(self, *queries: str) -> list[str] | None:
        """The replies to queries that it may refuse or leave unanswered, or None."""
        if any(self._skips(query) or query in self._lacking for query in queries):
            return None
        try:
            # Behind a query that cannot fail, a refusal shows at once and not after the timeout.
            return self._ask("*STB?", *queries)[1:]
        except (RefusedError, NoReplyError):
            if not self._connection.is_open:
                raise
            return None

    def _probe_numbers(self, *queries: str) -> list[float]:
        """Empty if it lacks any of them."""
        return list(map(self._connection.number, self._probe(*queries) or [], queries))

    @contextmanager
    def _explaining_silence(self, line: str) -> Iterator[None]:
        """A query that fails is not answered; the reason waits in the error queue."""
        try:
            yield
        except NoReplyError:
            self._connection.identify("*IDN?", _IDENTITY)
            self._check_errors(line)
            raise

    def _check_errors(self, line: str) -> None:
        errors = []
        for _ in range(100):
            reply = self._connection.query("SYST:ERR?")
            if not self._is_error(reply):
                break
            errors.append(reply)
        if errors:
            reasons = "; ".join([*dict.fromkeys(errors)][:3])
            raise self._connection.error(f"refused {line[:160]!r}: {reasons}", RefusedError)

    def _apply(self, settings: Sequence[Setting]) -> dict[str, float | str]:
        """Write the settings and return them as read back. Raises for one that did not take."""
        written = self._in_use(settings)
        try:
            if written:
                self._obey(join([setting.command for setting in written]))
        except RefusedError:
            written = [setting for setting in written if self._write_alone(setting)]
        replies = self._read_back(written)
        return {s.label: self._confirm(s, replies[s.query]) for s in written if s.query in replies}

    def _watch(self, settings: Sequence[Setting], *queries: str) -> None:
        """Note the present answers, for `_check_unchanged` to compare with."""
        known = [s.query for s in self._in_use(settings) if s.query not in self._lacking]
        known += queries
        self._watched = dict(zip(known, self._ask(*known), strict=True)) if known else {}

    def _check_unchanged(self) -> None:
        *replies, error = self._ask(*self._watched, "SYST:ERR?")
        for (query, before), now in zip(self._watched.items(), replies, strict=True):
            if now != before:
                raise self._connection.error(
                    f"was changed behind our back: {query} gives {now[:60]}, not {before[:60]}"
                )
        if self._is_error(error):
            raise self._connection.error(f"reports {error}")

    def _is_error(self, reply: str) -> bool:
        # Anritsu's errors are words without a number.
        if reply[:1].isalpha():
            return not reply.lower().startswith("no error")
        return self._connection.number(reply.split(",")[0], "SYST:ERR?") != 0

    def _obey(self, line: str) -> None:
        if "?" in line:
            self._connection.query(join(["*STB?", line.lstrip(":")]))
        else:
            self._connection.write(line)
        self._check_errors(line)

    def _in_use(self, settings: Sequence[Setting]) -> list[Setting]:
        return [s for s in settings if not (self._skips(s.command) or s.command in self._lacking)]

    def _write_alone(self, setting: Setting) -> bool:
        if setting.without is not None:
            return self._offer(setting.command, setting.without)
        self._obey(setting.command)
        return True

    def _read_back(self, settings: Sequence[Setting]) -> dict[str, str]:
        queries = [setting.query for setting in settings if setting.query not in self._lacking]
        if (together := self._probe(*queries)) is not None:
            return dict(zip(queries, together, strict=True))
        replies = {}
        for query in queries:
            if alone := self._probe(query):
                replies[query] = alone[0]
            else:
                self._note_lack(query, "that setting goes unchecked")
        return replies

    def _confirm(self, setting: Setting, reply: str) -> float | str:
        actual: float | str
        if isinstance(setting.value, str):
            actual = plain(reply)
            taken = actual == plain(setting.value)
        else:
            actual = self._connection.number(reply, setting.query)
            taken = abs(actual - setting.value) <= setting.tolerance
        if not taken:
            problem = f"was asked for {setting.label} = {setting.value} but reads back {actual}"
            if setting.without is None:
                raise self._connection.error(f"{problem}. Choose a value within its limits")
            self._context.note(f"{problem}; {setting.without}")
        return actual


def join(commands: Sequence[str]) -> str:
    """One line; the colon takes each command back to the root of the tree."""
    return ";".join(c if c.startswith("*") or not i else f":{c}" for i, c in enumerate(commands))


def plain(reply: str) -> str:
    """Upper case, without the quotes, signs and spaces in which makers differ."""
    return re.sub(r"""[+ '"]""", "", reply).upper()
