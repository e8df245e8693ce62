"""The text shell of a NanoVNA-H with NanoVNA-D firmware."""

import numpy as np

from chansounder._internal import ComplexArray, FloatArray
from chansounder.simulators._bench import Unanswerable
from chansounder.simulators._wire import Device, Hangup

_WIDEST_HZ = 4000
_DEFAULT_DIVIDER = 3
_LINE_BUFFER = 64
_PANEL_DELAY_PS, _PANEL_OFFSET_DB = 5000, 6


class NanoVna(Device):
    LINE_END = b"\r"

    def power_up(self) -> None:
        self._divider = _DEFAULT_DIVIDER
        self._calibrated = self.bench.table.calibration.kind == "none"
        self._most_points = 401 if dict(self.bench.table.analyser)["segment_points"] > 101 else 101

    def respond(self, command: str) -> bytes:
        if self.strikes("power-cycle"):
            self._divider = _DEFAULT_DIVIDER
            raise Hangup
        self._calibrated = self._calibrated and not self.strikes("calibration-lost")
        line = command.replace("\n", "")[:_LINE_BUFFER]
        word, *arguments = line.split() or [""]
        try:
            lines = self._carry_out(word, arguments)
        except ValueError:
            lines = [f"usage: {word}"]
        return "\r\n".join([line, *lines, "ch> "]).encode("latin-1")

    def _carry_out(self, word: str, arguments: list[str]) -> list[str]:
        if word == "scan":
            return self._scan(*(int(argument, 0) for argument in arguments[:4]))
        if word == "bandwidth":
            if arguments:
                self._divider = min(max(int(arguments[0]), 0), 511)
            return [f"bandwidth {self._divider} ({_WIDEST_HZ // (self._divider + 1)}Hz)"]
        if word in ("pause", "resume"):
            self.bench.analyser_on = word == "resume"
            return []
        altered = self.suffers("panel-corrections")
        known = {
            "cal": ["load open short thru cal'ed " if self._calibrated or altered else ""],
            "edelay": [f"{_PANEL_DELAY_PS * altered:.9f}"],
            "s21offset": [f"{_PANEL_OFFSET_DB * altered:.9f}"],
            "": [],
            "version": ["1.2.40 (simulated)"],
            "info": ["Board: NanoVNA-H", "Version: 1.2.40 (simulated)"],
            "help": ["Commands: scan bandwidth pause resume version info help"],
        }
        if self.suffers("old-firmware"):
            del known["s21offset"]
        return known.get(word, [f"{word}?"])

    def _scan(self, start: int = 0, stop: int = 0, points: int = 101, mask: int = 0) -> list[str]:
        if not 50e3 <= start <= stop <= 2.7e9:
            return ["frequency range is invalid"]
        if not 1 <= points <= self._most_points:
            return [f"sweep points exceeds range {self._most_points}"]
        bench, bandwidth_hz = self.bench, _WIDEST_HZ / (self._divider + 1)
        frequency_hz, bench.analyser_on = np.linspace(start, stop, points).round(), True
        try:
            s21 = bench.sweep_now(frequency_hz, bandwidth_hz, 0.9 / bandwidth_hz + 22e-6)
        except Unanswerable as reason:
            return [str(reason)]
        if self.suffers("panel-corrections"):
            s21 = s21 * self._panel(frequency_hz, 0 if self.suffers("old-firmware") else mask)
        columns = [[f"{frequency:.0f}" for frequency in frequency_hz]] if mask & 1 else []
        for bit, trace in ((2, bench.noise(points, 1e-3)), (4, s21)):
            if mask & bit:
                columns += [
                    list(map(self._text, part.tolist())) for part in (trace.real, trace.imag)
                ]
        return [" ".join(row) + " " for row in zip(*columns, strict=True)]

    def _panel(self, frequency_hz: FloatArray, mask: int) -> ComplexArray:
        """A calibration through some other cable, a delay and an offset, less what is masked."""
        delay_s = 3e-9 * (not mask & 8) + 1e-12 * _PANEL_DELAY_PS * (not mask & 16)
        gain = 10 ** (_PANEL_OFFSET_DB * (not mask & 32) / 20)
        return np.asarray(gain * np.exp(2j * np.pi * frequency_hz * delay_s))

    def _text(self, value: float) -> str:
        return repr(value) if self.bench.replay else f"{value:.9f}"
