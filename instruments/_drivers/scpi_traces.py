"""The two ways in which SCPI analysers keep their traces: by name, and by number."""

from typing import ClassVar

from pydantic import field_validator

from chansounder._internal import key_error
from chansounder.instruments._drivers.scpi import plain
from chansounder.instruments._drivers.scpi_analyser import ScpiAnalyser, ScpiAnalyserOptions


class NamedTraceAnalyser(ScpiAnalyser):
    """Ours are added to the user's. These models also sweep a single point."""

    CATALOGUE: ClassVar[str]
    DEFINE: ClassVar[str]
    DATA = "CALC1:DATA? SDATA"

    def tune(self, frequency_hz: float) -> None:
        """Move a one-point sweep, for a generator that the computer steps."""
        ends = ("SENS1:FREQ:STAR", "SENS1:FREQ:STOP")
        reply, _ = self._ask(
            *(f"{end} {frequency_hz:.15g}" for end in ends), *(f"{end}?" for end in ends)
        )
        if abs(self._connection.number(reply, ends[0]) - frequency_hz) > 1:
            raise self._connection.error(f"cannot tune to {frequency_hz:g} Hz")

    def _replace_traces(self, traces: dict[str, str]) -> None:
        [catalogue] = self._probe(self.CATALOGUE) or [""]
        left = [name for name in traces if name in catalogue.lower()]
        self._send(*(f"CALC1:PAR:DEL '{name}'" for name in left))
        self._define(traces)

    def _trace_queries(self) -> list[str]:
        return [self.CATALOGUE]

    def _parameters(self) -> list[str]:
        [catalogue] = self._probe(self.CATALOGUE) or [""]
        return [*plain(catalogue).split(",")[1::2], *self._request.parameters]

    def _define(self, traces: dict[str, str]) -> None:
        self._send(*(f"{self.DEFINE} '{name}','{what}'" for name, what in traces.items()))

    def _selection(self, trace: str) -> str:
        return f"CALC1:PAR:SEL '{trace}'"


class _WithoutNamedExtenders(ScpiAnalyserOptions):
    @field_validator("extenders_name")
    @classmethod
    def _has_none(cls, name: str | None) -> None:
        if name:
            raise key_error(
                (), "this analyser has no such set-ups. Use its panel, and remove this."
            )


class NumberedTraceAnalyser(ScpiAnalyser):
    """Ours take the place of the user's in channel 1."""

    Options = _WithoutNamedExtenders
    INTERLEAVES_SOURCES = False
    IGNORES: tuple[str, ...] = ("dwell_s",)
    STIMULUS = "SENS1:FREQ:DATA?"
    DATA = "CALC1:DATA:SDAT?"
    DWELL = ""
    DOUBLES = "REAL"

    def _replace_traces(self, traces: dict[str, str]) -> None:
        definitions = (f"CALC1:PAR{n}:DEF {what}" for n, what in enumerate(traces.values(), 1))
        self._send(f"CALC1:PAR:COUN {len(traces)}", *definitions)

    def _trace_queries(self) -> list[str]:
        return ["CALC1:PAR:COUN?", *(f"CALC1:PAR{n + 1}:DEF?" for n in range(len(self._traces)))]

    def _selection(self, trace: str) -> str:
        return f"CALC1:PAR{list(self._traces).index(trace) + 1}:SEL"
