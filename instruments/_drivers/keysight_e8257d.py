"""Keysight (Agilent) E8257D signal generator."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from chansounder._internal import FloatArray
from chansounder.instruments import GeneratorOptions, GeneratorStatus, Limits
from chansounder.instruments._drivers.scpi import Scpi, Setting

_UNLEVELLED = 0b010
_UNLOCKED = 0b111
_REFERENCE = "ROSC:SOUR?"
_STATUS = ("STAT:QUES:POW:COND?", "STAT:QUES:FREQ:COND?")


class E8257dOptions(GeneratorOptions):
    stepping: Literal["cw", "step", "list"] = Field(
        default="cw",
        description="Computer control: retune by command, or trigger a step or list sweep",
    )
    max_list_points: int = Field(default=1601, ge=2, description="The longest list that it takes")
    reports_limits: bool = Field(default=True, description="Whether it answers FREQ:CW? MAX")


class KeysightE8257d(Scpi[E8257dOptions]):
    Options = E8257dOptions
    NOMINAL_LIMITS = Limits(frequency_hz=(100e3, 70e9), power_dbm=(-135, 25))
    FAMILY = r"E82[4-6]\d"

    @property
    def _sweeps(self) -> bool:
        return self._options.control == "computer" and self._options.stepping != "cw"

    def limits(self) -> Limits:
        queries = ("FREQ:CW? MIN", "FREQ:CW? MAX", "POW:AMPL? MIN", "POW:AMPL? MAX")
        if not (self._options.reports_limits and (found := self._probe_numbers(*queries))):
            return self.NOMINAL_LIMITS
        low, high, weakest, strongest = found
        most = self._options.max_list_points if self._options.stepping == "list" else 65535
        return Limits(
            frequency_hz=(low, high),
            power_dbm=(weakest, strongest),
            max_points=most if self._sweeps else None,
        )

    def configure(self, frequency_hz: FloatArray, power_dbm: float) -> Mapping[str, Any]:
        self._frequency_hz = frequency_hz
        self._lacking -= {_STATUS[0], _REFERENCE}  # They matter too much to be given up for good.
        self._send("*CLS")
        self._send_added()
        settings = [Setting("modulation", "OUTP:MOD", 0, without="see that no modulation is on")]
        # A generator under the analyser's control gets all the rest from the analyser.
        if self._options.control == "computer":
            settings += self._prepare_output(power_dbm)
        reference = self._check_reference()
        read_back = self._apply(settings)
        if self._probe(*_STATUS) is None:
            self._note_lack(_STATUS[0], "a lost lock or level will go unnoticed")
        self._watch(settings, *([_REFERENCE] if reference else []))
        self._note_idle_skips()
        return read_back | ({"reference": reference} if reference else {})

    def tune(self, index: int) -> None:
        if not self._sweeps:
            commands = [f"FREQ:CW {self._frequency_hz[index]:.3f}"]
        else:
            commands = ["*TRG"] if index else ["ABOR", "INIT"]
        self._ask(*commands, "*OPC?")

    def status(self) -> GeneratorStatus:
        self._check_unchanged()
        power, frequency = (0, 0) if _STATUS[0] in self._lacking else self._numbers(*_STATUS)
        return GeneratorStatus(bool(int(power) & _UNLEVELLED), bool(int(frequency) & _UNLOCKED))

    def rf_off(self) -> None:
        if self._ask("OUTP 0", "OUTP?")[0].lstrip("+") != "0":
            raise self._connection.error("did not turn its output off. Do so on its front panel")

    def _check_reference(self) -> str | None:
        if not self._options.external_reference:
            return None
        if (reply := self._probe(_REFERENCE)) is None:
            self._note_lack(_REFERENCE, "see that it runs on the shared 10 MHz")
            return None
        if reply != ["EXT"]:
            raise self._connection.error(
                "runs on its own reference. Connect the analyser's 10 MHz output to it, "
                "or set external_reference = false"
            )
        return reply[0]

    def _prepare_output(self, power_dbm: float) -> list[Setting]:
        self._apply([Setting("start_hz", "FREQ:CW", float(self._frequency_hz[0]), 0.01)])
        if self._options.stepping == "list":
            self._send("LIST:FREQ " + ",".join(f"{f:.3f}" for f in self._frequency_hz))
        return [
            Setting("power_dbm", "POW:AMPL", power_dbm, 0.05),
            *(self._sweep_settings() if self._sweeps else [Setting("mode", "FREQ:MODE", "CW")]),
            Setting("rf_on", "OUTP", 1),
        ]

    def _sweep_settings(self) -> list[Setting]:
        axis = self._frequency_hz
        even_steps = [
            Setting("start_hz", "FREQ:STAR", float(axis[0]), 0.01),
            Setting("stop_hz", "FREQ:STOP", float(axis[-1]), 0.01),
            Setting("points", "SWE:POIN", len(axis)),
        ]
        return [
            Setting("sweep_type", "LIST:TYPE", self._options.stepping.upper()),
            *(even_steps if self._options.stepping == "step" else []),
            Setting("direction", "LIST:DIR", "UP"),
            Setting("sweep_trigger", "TRIG:SOUR", "IMM"),
            Setting("point_trigger", "LIST:TRIG:SOUR", "BUS"),
            Setting("continuous", "INIT:CONT", 0),
            Setting("mode", "FREQ:MODE", "LIST"),
        ]
