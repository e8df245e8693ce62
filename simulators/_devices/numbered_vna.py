"""An analyser whose traces go by number, as an ENA's and an Anritsu's do."""

import re

from chansounder.simulators._devices.scpi import Command, Number, ScpiError
from chansounder.simulators._devices.vna import Vna

_FORMATS = {"ASC": "ASC", "REAL": "64", "REAL32": "32"}
_WORDS = {bits: word for word, bits in _FORMATS.items()}


class NumberedVna(Vna):
    PRESET_TRACE = ("1", "S11")

    def _declare_traces(self) -> None:
        parameter, selected = ":CALCulate#:PARameter", ":CALCulate#[:SELected]"
        self.on(f"{parameter}:COUNt", self._set_count)
        self.on(f"{parameter}:COUNt?", lambda _: len(self.traces))
        self.on(f"{parameter}#:DEFine", self._redefine)
        self.on(f"{parameter}#:DEFine?", lambda c: self.traces[self.numbered(c)])
        self.on(f"{parameter}#:SELect", lambda c: self.select(self.numbered(c)))
        self.setting("shown", f"{selected}:FORMat", "MLOGarithmic|POLar")
        self.on(f"{selected}:DATA:SDATa?", lambda _: self.read_trace(self.selected))
        self.on(":SENSe#:FREQuency:DATA?", lambda _: self.numbers(self.frequencies()))
        self.on(":FORMat:DATA", self._choose_format)
        self.on(":FORMat:DATA?", lambda _: _WORDS[self.values["format"]])
        self.accept(":DISPlay:WINDow#:ACTivate")

    def numbered(self, command: Command) -> str:
        if str(command.suffix) not in self.traces:
            raise ScpiError(-114)
        return str(command.suffix)

    def delete(self, *names: str) -> None:
        """A channel always has a trace."""
        self.traces, self.selected = dict([self.PRESET_TRACE]), self.PRESET_TRACE[0]

    def _set_count(self, command: Command) -> None:
        names = map(str, range(1, int(Number(1, 1, 16, whole=True).parse(command)) + 1))
        self.traces = {name: self.traces.get(name, "S11") for name in names}
        self.selected = self.selected if self.selected in self.traces else "1"

    def _redefine(self, command: Command) -> None:
        # Unlike a PNA's, the parameter is a bare word.
        if not re.fullmatch(r"S[1-4][1-4]", word := "".join(command.arguments).upper()):
            raise ScpiError(-224, word)
        self.traces[self.numbered(command)] = word

    def _choose_format(self, command: Command) -> None:
        if len(command.arguments) > 1:
            raise ScpiError(-224, ",".join(command.arguments))
        self.values["format"] = _FORMATS[command.choice("ASCii|REAL|REAL32")]
