"""A moving axis's place at any moment, from readings that carry no time stamp of their own."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

# Enough to average the link's jitter, and few enough to follow a ripple in the speed.
_READINGS_KEPT = 12
# How well a controller holds the speed that it is told, and the timing of the quickest link.
_SPEED_STD, _LEAST_STD_S = 0.01, 0.0005


@dataclass(frozen=True)
class Reading:
    """The controller looked at some moment between the question and its answer."""

    asked_s: float
    answered_s: float
    value: float

    @property
    def time_s(self) -> float:
        return (self.asked_s + self.answered_s) / 2

    @property
    def latency_s(self) -> float:
        return self.answered_s - self.asked_s


class TravelFit:
    """A line through the latest readings, in which a slow answer counts for less."""

    def __init__(self, ordered: float, first: Reading) -> None:
        self._ordered = ordered
        self._readings = deque[Reading](maxlen=_READINGS_KEPT)
        self.add(first)

    def __len__(self) -> int:
        return len(self._readings)

    def add(self, reading: Reading) -> None:
        self._readings.append(reading)
        self._origin_s, ordered = reading.time_s, self._ordered
        time_s, latency_s, value = np.array(
            [(r.time_s - self._origin_s, r.latency_s, r.value) for r in self._readings]
        ).T
        std = abs(ordered) * np.hypot(latency_s / math.sqrt(12), _LEAST_STD_S)
        # The ordered speed is one more observation, which steadies the first few.
        speed_std = _SPEED_STD * abs(ordered)
        design = np.column_stack([1 / std, time_s / std])
        design = np.vstack([design, [0, 1 / speed_std]])
        observed = np.append(value / std, ordered / speed_std)
        inverse = np.linalg.inv(design.T @ design)
        line = inverse @ design.T @ observed
        self._value, self.speed = map(float, line)
        misfit = np.sum((design @ line - observed) ** 2) / max(len(value) - 1, 1)
        self._covariance = inverse * max(misfit, 1)

    def value(self, time_s: float) -> float:
        return self._value + self.speed * (time_s - self._origin_s)

    def time_s(self, value: float) -> float:
        return self._origin_s + (value - self._value) / self.speed

    def std(self, time_s: float) -> float:
        at = np.array([1, time_s - self._origin_s])
        return math.sqrt(at @ self._covariance @ at)

    def surprise(self, reading: Reading) -> float:
        """How much further off the line a new reading lies than its latency can explain."""
        off = abs(reading.value - self.value(reading.time_s))
        return off - abs(self.speed) * reading.latency_s / 2
