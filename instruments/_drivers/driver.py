"""What our drivers share: a connection, and a set-up that a campaign can add to or take from."""

import re
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from chansounder.instruments import DriverContext, Framing
from chansounder.instruments._options import ConnectedOptions
from chansounder.instruments._protocols import RefusedError

Keys = TypeVar("Keys", bound=ConnectedOptions)


class Driver(ABC, Generic[Keys]):
    TAKES_SETUP_COMMANDS = True
    _framing = Framing()

    def __init__(self, options: Keys, context: DriverContext) -> None:
        self._options, self._context = options, context
        self._connection = context.connection(options, self._framing)
        self._skipped: set[str] = set()
        self._lacking: set[str] = set()
        """The commands and queries that it has refused, and that are not tried again."""

    @abstractmethod
    def _obey(self, command: str) -> str | None:
        """Send a command as a campaign spells it, and return any reply. Raises RefusedError."""

    def _skips(self, command: str) -> bool:
        """An entry stands for every command that starts with its words, in any letter case."""
        found = {
            entry
            for entry in self._options.skip_commands
            if re.match(rf"{re.escape(entry.lstrip(':'))}(?![A-Z0-9])", command, re.IGNORECASE)
        }
        self._skipped |= found
        return bool(found)

    def _send(self, *commands: str) -> None:
        """Send set-up commands one by one, and raise at the first that is refused."""
        for command in commands:
            if not self._skips(command):
                self._obey(command)

    def _offer(self, command: str, without: str) -> bool:
        """Send a command that we can do without. Returns whether it was taken."""
        if self._skips(command) or command in self._lacking:
            return False
        try:
            self._obey(command)
        except RefusedError:
            self._note_lack(command, without)
        return command not in self._lacking

    def _note_lack(self, command: str, without: str) -> None:
        self._lacking.add(command)
        self._context.note(f"({self._connection.model}) refused {command!r}; {without}")

    def _optional(self, query: str) -> str | None:
        """The reply to a query that it may refuse, or None."""
        try:
            return None if self._skips(query) else self._obey(query)
        except RefusedError:
            return None

    def _send_added(self) -> None:
        for command in self._options.setup_commands:
            try:
                self._obey(command)
            except RefusedError:
                self._context.note(f"refused {command!r} of its setup_commands. Mend or remove it")

    def _note_idle_skips(self) -> None:
        """For when the set-up is complete."""
        for entry in self._options.skip_commands:
            if entry not in self._skipped:
                self._context.note(
                    f"has {entry!r} in its skip_commands, which is none of its set-up commands. "
                    "Spell it as a transcript does"
                )
