"""Frequency bands."""

from dataclasses import dataclass

import numpy as np

from chansounder._arrays import FloatArray
from chansounder._errors import InputError


@dataclass(frozen=True)
class Band:
    """Evenly spaced frequencies, both ends included."""

    name: str
    start_hz: float
    stop_hz: float
    points: int

    def __post_init__(self) -> None:
        if not (0 <= self.start_hz < self.stop_hz < np.inf and self.points >= 2):
            raise InputError(
                f"Band {self.name!r} needs a start below its stop and at least 2 points; got "
                f"{self.start_hz:g} to {self.stop_hz:g} Hz with {self.points}."
            )

    @property
    def frequency_hz(self) -> FloatArray:
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    @property
    def centre_hz(self) -> float:
        return (self.start_hz + self.stop_hz) / 2

    @property
    def bandwidth_hz(self) -> float:
        return self.stop_hz - self.start_hz

    @property
    def step_hz(self) -> float:
        return self.bandwidth_hz / (self.points - 1)

    @property
    def delay_resolution_s(self) -> float:
        return 1 / self.bandwidth_hz

    @property
    def max_delay_s(self) -> float:
        """Longer delays alias to shorter ones."""
        return 1 / self.step_hz


def is_evenly_spaced(frequency_hz: FloatArray, tolerance: float = 1e-3) -> bool:
    """Whether every point lies within `tolerance` steps of an even grid."""
    if len(frequency_hz) < 2:
        return False
    even, step = np.linspace(frequency_hz[0], frequency_hz[-1], len(frequency_hz), retstep=True)
    return bool(step > 0 and np.max(np.abs(frequency_hz - even)) <= tolerance * step)
