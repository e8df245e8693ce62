"""The multipath component distance (MCD), as a Euclidean distance between points."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chansounder._internal import FloatArray, IntArray, unit_vectors
from chansounder.processing.clustering._moments import rms_spread, shares

# Cai et al. and Zhang et al. do not give their delay weight. With their angle weight of one half,
# this value balances delay against angle as Yin et al. do.
DELAY_WEIGHT = 6.0


class Components(Protocol):
    """Paths or cluster centroids."""

    @property
    def delay_s(self) -> FloatArray: ...
    @property
    def power(self) -> FloatArray: ...
    @property
    def azimuth_rad(self) -> FloatArray: ...
    @property
    def elevation_rad(self) -> FloatArray: ...
    @property
    def departure_azimuth_rad(self) -> FloatArray | None: ...
    @property
    def departure_elevation_rad(self) -> FloatArray | None: ...


@dataclass(frozen=True)
class Metric:
    """MCD^2 = (angle_weight |unit_i - unit_j|)^2 + (delay_weight |t_i - t_j| std / span^2)^2.

    The angle term appears once for each end whose angles are known. The defaults are those of
    Cai et al. 2020, equations 4-6.
    """

    angle_weight: float = 0.5
    delay_weight: float = DELAY_WEIGHT
    uses_elevation: bool = False
    weights_std_by_power: bool = False

    def per_second(self, delay_s: FloatArray, power: FloatArray) -> float:
        """The distance that one second of delay makes among these paths."""
        span = np.ptp(delay_s)
        spread = rms_spread(delay_s, power if self.weights_std_by_power else np.ones(len(power)))
        return float(self.delay_weight * spread / span**2) if span > 1e-15 else 0.0

    def embed(self, parts: Components, per_second: float | None = None) -> FloatArray:
        """One point per component: its scaled delay, then a scaled unit vector for each end."""
        if per_second is None:
            per_second = self.per_second(parts.delay_s, parts.power)
        columns = [parts.delay_s[:, None] * per_second]
        for azimuth, elevation in (
            (parts.azimuth_rad, parts.elevation_rad),
            (parts.departure_azimuth_rad, parts.departure_elevation_rad),
        ):
            tilt = np.zeros(len(parts.power)) if elevation is None else np.nan_to_num(elevation)
            if azimuth is not None and np.isfinite(azimuth).all():
                columns.append(
                    self.angle_weight * unit_vectors(azimuth, tilt * self.uses_elevation)
                )
            elif tilt.any() and (azimuth is None or np.isnan(azimuth).all()):
                # An upright line array's one angle takes the azimuth's place.
                columns.append(self.angle_weight * unit_vectors(0.0, tilt))
        return np.hstack(columns)


def centroids(points: FloatArray, power: FloatArray, labels: IntArray) -> FloatArray:
    """Power-weighted centroids of the labels 0, 1, ... Directions are averaged on the sphere."""
    weights = (labels == np.arange(labels.max() + 1)[:, None]) * shares(power)
    centres = weights @ points / weights.sum(axis=1, keepdims=True)
    for start in range(1, points.shape[1], 3):
        direction = centres[:, start : start + 3]
        length = np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-12)
        direction *= np.linalg.norm(points[0, start : start + 3]) / length
    return centres


def compact(labels: IntArray) -> IntArray:
    """The same partition, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1]
