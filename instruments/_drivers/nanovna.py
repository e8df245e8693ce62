"""NanoVNA, -H and -H4, through their text shell. The V2 speaks another protocol."""

import re
from typing import Literal

import numpy as np
from pydantic import Field

from chansounder._internal import ComplexArray, FloatArray
from chansounder.instruments import AnalyserOptions, Framing, Limits, SweepRequest, SweepSetup
from chansounder.instruments._drivers.driver import Driver
from chansounder.instruments._protocols import RefusedError

# The bits of the scan command's mask.
_FREQUENCY_AND_S21, _NO_CALIBRATION, _NO_DELAY_OR_OFFSET = 0b101, 0b1000, 0b11_0000


class NanoVnaOptions(AnalyserOptions):
    parameter: Literal["S21"] = "S21"
    segment_points: int = Field(
        default=101, ge=3, le=401, description="The most points in one scan"
    )
    noise_floor_dbm_hz: float = Field(default=-105, description="Receiver noise, for the dry run")


class SmallAnalyser(Driver[NanoVnaOptions]):
    """It measures S21 alone, and a long sweep in segments."""

    MAX_TRACES = 1
    IGNORES: tuple[str, ...] = ("power_dbm", "dwell_s")
    _specified_hz: float
    """Above this it works, but poorly."""

    def _accept(self, request: SweepRequest) -> FloatArray:
        """Returns the frequencies."""
        if request.parameters != ("S21",):
            raise self._connection.error("measures S21 alone. Remove the link, or change analyser")
        if request.stop_hz > self._specified_hz:
            self._context.note(f"has little dynamic range above {self._specified_hz / 1e9:g} GHz")
        self._averages = request.averages
        return np.linspace(request.start_hz, request.stop_hz, request.points)


class NanoVna(SmallAnalyser):
    Options = NanoVnaOptions
    NOMINAL_LIMITS = Limits(frequency_hz=(50e3, 2.7e9))
    # The firmware takes more, but only on ever weaker harmonics of its synthesiser.
    _specified_hz = 1.5e9
    _framing = Framing(write_end="\r", read_end="ch> ", baud_rate=115200)

    def connect(self) -> str:
        self._connection.open()
        # An empty line ends whatever half command an earlier program left in the shell.
        self._connection.write("")
        self._connection.write("version")
        for _ in range(20):
            echo, *lines = self._connection.read().splitlines() or [""]
            if echo.strip() == "version":
                self._connection.model = f"NanoVNA {' '.join(lines)}"
                return self._connection.model
        raise self._connection.unexpected(echo, "version")

    def limits(self) -> Limits:
        return self.NOMINAL_LIMITS

    def is_corrected(self) -> bool | None:
        reply = self._optional("cal")
        return None if reply is None else "cal'ed" in reply

    def configure(self, request: SweepRequest) -> SweepSetup:
        axis = self._accept(request)
        self._segments = np.array_split(axis, -(-request.points // self._options.segment_points))
        self._send_added()
        bandwidth_hz = self._set_bandwidth(request.if_bandwidth_hz)
        if bandwidth_hz is None or abs(bandwidth_hz / request.if_bandwidth_hz - 1) > 0.01:
            used = "its own" if bandwidth_hz is None else f"{bandwidth_hz:g} Hz"
            self._context.note(
                f"has no IF bandwidth of {request.if_bandwidth_hz:g} Hz, and uses {used}"
            )
        self._leave_out_the_panel(request.raw)
        self._note_idle_skips()
        self._point_s = 1 / (bandwidth_hz or 1000) + 0.001
        settings = {
            "if_bandwidth_hz": bandwidth_hz,
            "averages": request.averages,
            "correction": self._corrected,
            "scan_mask": self._mask,
        }
        return SweepSetup(axis, request.points * request.averages * self._point_s, settings)

    def sweep(self) -> None:
        sweeps = [
            np.concatenate([self._scan(segment) for segment in self._segments])
            for _ in range(self._averages)
        ]
        self._trace = np.mean(sweeps, axis=0)

    def fetch(self) -> ComplexArray:
        if not self._mask & _NO_CALIBRATION and self.is_corrected() != self._corrected:
            raise self._connection.error("had its calibration switched on or off in mid-scan")
        return self._trace[None, :]

    def rf_off(self) -> None:
        """The shell cannot silence the source, only stop it sweeping."""
        self._command("pause")

    def _leave_out_the_panel(self, raw: bool) -> None:
        """`scan` applies the panel's calibration, delay and offset, unless its mask says no."""
        self._mask, self._corrected = _FREQUENCY_AND_S21, self.is_corrected()
        delay = self._optional("edelay")
        # The firmware that has this command has the mask's bits too; older ones ignore them.
        if self._optional("s21offset") is None:
            if delay and self._connection.number(delay, "edelay"):
                raise self._connection.error(
                    f"has an electrical delay of {delay} ps, which would shift every path. "
                    "Set it to 0 on its panel"
                )
            return
        self._mask |= _NO_DELAY_OR_OFFSET
        if raw:
            if self._corrected:
                self._context.note("has its calibration on; the campaign's own takes its place")
            self._mask, self._corrected = self._mask | _NO_CALIBRATION, False

    def _obey(self, command: str) -> str:
        reply = " ".join(self._command(command)).strip()
        if reply.endswith("?") or reply.startswith("usage"):
            raise self._connection.error(f"refused {command!r}: {reply[:80]}", RefusedError)
        return reply

    def _set_bandwidth(self, wanted_hz: float) -> float | None:
        """The argument is a divider. Firmware that answers otherwise keeps its own bandwidth."""
        found = re.search(r"bandwidth (\d+) \((\d+)Hz\)", self._optional("bandwidth") or "")
        if not found:
            return None
        widest_hz = (int(found[1]) + 1) * int(found[2])
        divider = min(max(int(widest_hz / wanted_hz + 0.02) - 1, 0), 511)
        reply = " ".join(self._command(f"bandwidth {divider}"))
        if not (found := re.search(r"\((\d+)Hz\)", reply)):
            raise self._connection.unexpected(reply, "bandwidth")
        return float(found[1])

    def _scan(self, axis: FloatArray) -> ComplexArray:
        command = f"scan {axis[0]:.0f} {axis[-1]:.0f} {len(axis)} {self._mask}"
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
