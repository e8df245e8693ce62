"""NanoVNA, -H and -H4, through their text shell. The V2 speaks another protocol."""

import re
from typing import Literal

import numpy as np
from pydantic import Field

from chansounder._arrays import ComplexArray, FloatArray
from chansounder.instruments._connection import Framing
from chansounder.instruments._context import DriverContext
from chansounder.instruments._options import AnalyserOptions
from chansounder.instruments._protocols import Limits, SweepRequest, SweepSetup

_FREQUENCY_AND_S21 = 0b101


class NanoVnaOptions(AnalyserOptions):
    parameter: Literal["S21"] = "S21"
    segment_points: int = Field(
        default=101, ge=3, le=401, description="The most points in one scan"
    )
    noise_floor_dbm_hz: float = Field(default=-105, description="Receiver noise, for the dry run")


class NanoVna:
    Options = NanoVnaOptions
    NOMINAL_LIMITS = Limits(frequency_hz=(50e3, 2.7e9))
    MAX_TRACES = 1

    def __init__(self, options: NanoVnaOptions, context: DriverContext) -> None:
        self._options = options
        framing = Framing(write_end="\r", read_end="ch> ", baud_rate=115200)
        self._connection = context.connection(options, framing)
        self._segments: list[FloatArray] = []
        self._averages, self._point_s = 1, 0.0
        self._trace: ComplexArray = np.empty(0, complex)

    def connect(self) -> str:
        self._connection.open()
        # An empty line ends whatever half command an earlier program left in the shell.
        self._connection.write("")
        self._connection.write("version")
        for _ in range(20):
            echo, *lines = self._connection.read().splitlines() or [""]
            if echo.strip() == "version":
                return f"NanoVNA {' '.join(lines)}"
        raise self._connection.unexpected(echo, "version")

    def limits(self) -> Limits:
        return self.NOMINAL_LIMITS

    def configure(self, request: SweepRequest) -> SweepSetup:
        if request.parameters != ("S21",):
            raise self._connection.error("measures S21 alone. Remove the link, or change analyser")
        axis = np.linspace(request.start_hz, request.stop_hz, request.points)
        self._segments = np.array_split(axis, -(-request.points // self._options.segment_points))
        bandwidth_hz = self._set_bandwidth(request.if_bandwidth_hz)
        self._averages, self._point_s = request.averages, 1 / (bandwidth_hz or 1000) + 0.001
        settings = {"if_bandwidth_hz": bandwidth_hz, "averages": request.averages}
        return SweepSetup(axis, request.points * request.averages * self._point_s, settings)

    def sweep(self) -> None:
        sweeps = [
            np.concatenate([self._scan(segment) for segment in self._segments])
            for _ in range(self._averages)
        ]
        self._trace = np.mean(sweeps, axis=0)

    def fetch(self) -> ComplexArray:
        return self._trace[None, :]

    def rf_off(self) -> None:
        """The shell cannot silence the source, only stop it sweeping."""
        self._command("pause")

    def _set_bandwidth(self, wanted_hz: float) -> float | None:
        """The argument is a divider. Firmware that answers otherwise keeps its own bandwidth."""
        found = re.search(r"bandwidth (\d+) \((\d+)Hz\)", " ".join(self._command("bandwidth")))
        if not found:
            return None
        widest_hz = (int(found[1]) + 1) * int(found[2])
        divider = min(max(int(widest_hz / wanted_hz + 0.02) - 1, 0), 511)
        reply = " ".join(self._command(f"bandwidth {divider}"))
        if not (found := re.search(r"\((\d+)Hz\)", reply)):
            raise self._connection.unexpected(reply, "bandwidth")
        return float(found[1])

    def _scan(self, axis: FloatArray) -> ComplexArray:
        command = f"scan {axis[0]:.0f} {axis[-1]:.0f} {len(axis)} {_FREQUENCY_AND_S21}"
        lines = self._command(command, self._options.timeout_s + 2 * len(axis) * self._point_s)
        try:
            table = np.array([line.split() for line in lines], dtype=float).reshape(len(axis), 3)
        except ValueError:
            raise self._connection.error(f"refused {command!r}: {' '.join(lines)[:80]}") from None
        if np.max(np.abs(table[:, 0] - axis)) > 2:
            raise self._connection.error(f"swept other frequencies than {command!r} asks for")
        return table[:, 1] + 1j * table[:, 2]

    def _command(self, command: str, timeout_s: float | None = None) -> list[str]:
        echo, *lines = self._connection.query(command, timeout_s).splitlines() or [""]
        if echo.strip() != command:
            raise self._connection.unexpected(echo, command)
        return lines
