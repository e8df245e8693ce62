"""The commands that a campaign adds to an instrument's set-up, or takes out of it."""

import re
from collections.abc import Callable

from chansounder.instruments._connection import RefusedError
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import ConnectedOptions


class SetupCommands:
    def __init__(self, options: ConnectedOptions, context: DriverContext) -> None:
        self._options, self._context = options, context
        self._skipped: set[str] = set()

    def skips(self, command: str) -> bool:
        """An entry stands for every command that starts with its words, in any letter case."""
        found = {
            entry
            for entry in self._options.skip_commands
            if re.match(rf"{re.escape(entry.lstrip(':'))}(?![A-Z0-9])", command, re.IGNORECASE)
        }
        self._skipped |= found
        return bool(found)

    def send_added(self, send: Callable[[str], object]) -> None:
        for command in self._options.setup_commands:
            try:
                send(command)
            except RefusedError:
                self._context.note(f"refused {command!r} of its setup_commands. Mend or remove it")

    def note_idle_skips(self) -> None:
        """For when the set-up is complete."""
        for entry in self._options.skip_commands:
            if entry not in self._skipped:
                self._context.note(
                    f"has {entry!r} in its skip_commands, which is none of its set-up commands. "
                    "Spell it as a transcript does"
                )
