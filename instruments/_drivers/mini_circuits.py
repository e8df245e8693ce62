"""Mini-Circuits' RC series of mechanical switches, SPDT, SP4T and SP6T, over Telnet."""

import re

from pydantic import Field

from chansounder.instruments import DriverContext, Framing, SwitchOptions


class RcOptions(SwitchOptions):
    switch: str = Field(default="A", pattern="^[A-H]$", description="Its letter on the box")


class MiniCircuitsRc:
    Options = RcOptions

    def __init__(self, options: RcOptions, context: DriverContext) -> None:
        self._options, self._index = options, ord(options.switch) - ord("A")
        self._kind = f"SP{'D' if options.throws == 2 else options.throws}T"
        self._connection = context.connection(options, Framing(write_end="\r\n"))

    def connect(self) -> str:
        model = self._connection.identify("MN?", "^MN=").removeprefix("MN=")
        found = re.search(rf"-(\d){self._kind}", model)
        if not found or int(found[1]) <= self._index:
            raise self._connection.error(
                f"has no {self._kind} switch {self._options.switch}. Check `switch` and `throws`"
            )
        return f"Mini-Circuits,{model},{self._ask('SN?').removeprefix('SN=')}"

    def select(self, throw: int) -> None:
        letter, spdt = self._options.switch, self._kind == "SPDT"
        command = f"SET{letter}={throw - 1}" if spdt else f"{self._kind}{letter}:STATE:{throw}"
        if (reply := self._ask(command)) != "1":
            raise self._connection.error(
                f"answered {reply!r} to {command!r}. Check its 24 V supply"
            )

    def read_throw(self) -> int:
        spdt = self._kind == "SPDT"
        query = "SWPORT?" if spdt else f"{self._kind}{self._options.switch}:STATE?"
        state = int(self._connection.number(self._ask(query), query))
        return 1 + (state >> self._index & 1) if spdt else state

    def _ask(self, command: str) -> str:
        # A reply has a line end before it as well as after it.
        return self._connection.query(command) or self._connection.read()
