"""A turning axis's angle at any moment, from readings that carry no time stamp of their own."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

# Enough to average the link's jitter, and few enough to follow a ripple in the speed.
_READINGS_KEPT = 12
_SPEED_STD = 0.01
_LEAST_STD_S = 0.0005


@dataclass(frozen=True)
class Reading:
    """The controller looked at some moment between the question and its answer."""

    asked_s: float
    answered_s: float
    angle_deg: float

    @property
    def time_s(self) -> float:
        return (self.asked_s + self.answered_s) / 2

    @property
    def latency_s(self) -> float:
        return self.answered_s - self.asked_s


class AngleFit:
    """A line through the latest readings, in which a slow answer counts for less."""

    def __init__(self, ordered_deg_s: float, first: Reading) -> None:
        self._ordered_deg_s = ordered_deg_s
        self._readings = deque[Reading](maxlen=_READINGS_KEPT)
        self.add(first)

    def __len__(self) -> int:
        return len(self._readings)

    def add(self, reading: Reading) -> None:
        self._readings.append(reading)
        self._origin_s, ordered = reading.time_s, self._ordered_deg_s
        time_s, latency_s, angle = np.array(
            [(r.time_s - self._origin_s, r.latency_s, r.angle_deg) for r in self._readings]
        ).T
        std_deg = abs(ordered) * np.hypot(latency_s / math.sqrt(12), _LEAST_STD_S)
        # The ordered speed is one more observation, which steadies the first few.
        speed_std = _SPEED_STD * abs(ordered)
        design = np.column_stack([1 / std_deg, time_s / std_deg])
        design = np.vstack([design, [0, 1 / speed_std]])
        observed = np.append(angle / std_deg, ordered / speed_std)
        inverse = np.linalg.inv(design.T @ design)
        line = inverse @ design.T @ observed
        self._angle_deg, self.speed_deg_s = map(float, line)
        misfit = np.sum((design @ line - observed) ** 2) / max(len(angle) - 1, 1)
        self._covariance = inverse * max(misfit, 1)

    def angle_deg(self, time_s: float) -> float:
        return self._angle_deg + self.speed_deg_s * (time_s - self._origin_s)

    def time_s(self, angle_deg: float) -> float:
        return self._origin_s + (angle_deg - self._angle_deg) / self.speed_deg_s

    def std_deg(self, time_s: float) -> float:
        at = np.array([1, time_s - self._origin_s])
        return math.sqrt(at @ self._covariance @ at)

    def surprise_deg(self, reading: Reading) -> float:
        """How much further off the line a new reading lies than its latency can explain."""
        off_deg = abs(reading.angle_deg - self.angle_deg(reading.time_s))
        return off_deg - abs(self.speed_deg_s) * reading.latency_s / 2
