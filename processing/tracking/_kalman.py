"""How clusters move: a Kalman filter with a value and a slope on every axis."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chansounder._internal import BoolArray, FloatArray, IntArray, power_to_db, wrap_angle
from chansounder.processing.clustering._summary import ClusterTable, has_elevation_only

# Errors follow Student's t with this many degrees of freedom: a centroid jumps when clusters
# merge, and a slope jumps at a corner of the route.
_DEGREES_OF_FREEDOM = 4.0
_LOG_PEAK = (
    math.lgamma((_DEGREES_OF_FREEDOM + 1) / 2)
    - math.lgamma(_DEGREES_OF_FREEDOM / 2)
    - math.log(math.pi * _DEGREES_OF_FREEDOM) / 2
)
_MAD_TO_STD = 1.4826
# The first guess counts as this many samples when the motion is learnt from tracks.
_GUESS_WEIGHT = 4


@dataclass(frozen=True, eq=False)
class Detections:
    """Clusters as points: nanoseconds, degrees and decibels, with NaN where unknown."""

    values: FloatArray
    circular: BoolArray
    outlier_share: FloatArray
    """On each axis, the chance that a value says nothing about its track."""
    log_density: FloatArray
    """Of an unrelated cluster appearing at each value."""
    step: IntArray
    along: FloatArray
    """Distance along the route, in usual steps."""

    def wrap(self, difference: FloatArray) -> FloatArray:
        return np.where(self.circular, wrap_angle(difference, 360), difference)


@dataclass(frozen=True, eq=False)
class MotionModel:
    """Standard deviations, one per axis."""

    noise: FloatArray
    slope: FloatArray
    """Of a new track's change per step."""
    acceleration: FloatArray
    """Of the change in a slope over one step."""

    def start(self, values: FloatArray) -> FloatArray:
        """States after one detection: value, slope, then their covariance's three entries."""
        zero = np.zeros_like(values)
        return np.stack([values, zero, zero + self.noise**2, zero, zero + self.slope**2])

    def predict(self, state: FloatArray, ahead: FloatArray) -> FloatArray:
        value, slope, vv, vs, ss = state
        acceleration = self.acceleration**2 * ahead
        return np.stack(
            np.broadcast_arrays(
                value + slope * ahead,
                slope,
                vv + ahead * (2 * vs + ahead * (ss + acceleration / 3)),
                vs + ahead * (ss + acceleration / 2),
                ss + acceleration,
            )
        )

    def update(self, predicted: FloatArray, error: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The states after detections `error` away from the predictions, and their log density."""
        value, slope, vv, vs, ss = predicted
        total = vv + self.noise**2
        misfit = 1 + error**2 / (total * _DEGREES_OF_FREEDOM)
        # A large error is an outlier or a turn. A wider state lets the next detection decide.
        widen = np.maximum(1, misfit * _DEGREES_OF_FREEDOM / (_DEGREES_OF_FREEDOM + 1))
        state = [
            value + vv / total * error,
            slope + vs / total * error,
            widen * (vv - vv**2 / total),
            widen * (vs - vv * vs / total),
            widen * (ss - vs**2 / total),
        ]
        return np.stack(state), _LOG_PEAK - (
            np.log(total) + (_DEGREES_OF_FREEDOM + 1) * np.log(misfit)
        ) / 2


def learn_motion(
    seen: Detections, successor: IntArray, guess: MotionModel, least: FloatArray
) -> MotionModel:
    """The motion that these tracks show, with the noise at least `least`."""
    chain = [np.arange(len(successor))]
    for _ in range(4):
        chain.append(np.where(chain[-1] < 0, -1, successor[chain[-1]]))
    # A second difference over k steps has the variance 6 noise^2 + 2/3 k^3 acceleration^2.
    short, long = (
        _variance(
            _second_differences(seen, chain[0], chain[k], chain[2 * k]),
            6 * guess.noise**2 + 2 / 3 * k**3 * guess.acceleration**2,
        )
        for k in (1, 2)
    )
    acceleration = np.clip((long - short) * 3 / 14, 0, short)
    noise = np.maximum((short - 2 / 3 * acceleration) / 6, least**2)
    first = np.flatnonzero(chain[4] >= 0)
    slope = _variance(_slopes(seen, first, chain[4][first]), guess.slope**2 + guess.noise**2 / 8)
    slope = np.maximum(slope - noise / 8, noise / 50)
    return MotionModel(
        np.sqrt(noise), np.sqrt(slope), np.sqrt(np.maximum(acceleration, slope / 100))
    )


def _slopes(seen: Detections, first: IntArray, last: IntArray) -> FloatArray:
    length = np.maximum(np.abs(seen.along[last] - seen.along[first]), 0.5)
    return seen.wrap(seen.values[last] - seen.values[first]) / length[:, None]


def _second_differences(
    seen: Detections, first: IntArray, middle: IntArray, last: IntArray
) -> FloatArray:
    first, middle, last = (rows[last >= 0] for rows in (first, middle, last))
    before, after = (
        np.maximum(np.abs(seen.along[b] - seen.along[a]), 0.5)[:, None]
        for a, b in ((first, middle), (middle, last))
    )
    change = _slopes(seen, middle, last) - _slopes(seen, first, middle)
    return change * 2 * before * after / (before + after)


def _variance(samples: FloatArray, guess: FloatArray) -> FloatArray:
    """A robust variance about zero on each axis, drawn towards the guess when samples are few."""
    variances = []
    for column, guessed in zip(np.abs(samples.T), guess, strict=True):
        known = column[np.isfinite(column)]
        found = (_MAD_TO_STD * np.median(known)) ** 2 if len(known) else 0.0
        variances.append(np.average([found, guessed], weights=[len(known), _GUESS_WEIGHT]))
    return np.array(variances)


# Bounds the cost of a density that is far smoother than this many samples could resolve.
_DENSITY_SAMPLES = 400


class _Axis(NamedTuple):
    noise: float
    slope_per_m: float
    least_noise: float
    least_width: float
    """Of the smoothed density of all clusters along the axis."""
    circular: bool = False
    outlier_share: float = 0.0


# First guesses, which the passes replace. A path's delay changes by at most 3.3 ns a metre, and its
# azimuth by 6 deg a metre at 10 m from its source.
_DELAY_NS = _Axis(2.5, 3.0, 0.15, 10.0)
_POWER_DB = _Axis(4.0, 0.5, 1.0, 5.0)
_AZIMUTH_DEG = _Axis(3.0, 6.0, 0.3, 45.0, circular=True)
_ELEVATION_DEG = _Axis(5.0, 2.0, 2.0, 10.0, outlier_share=0.05)
# A spread changes altogether whenever a cluster gains or loses an outlying path.
_SPREAD_DB = _Axis(2.0, 0.1, 0.7, 1.5, outlier_share=0.2)


def as_detections(
    clusters: ClusterTable, step: IntArray, along: FloatArray, step_m: float
) -> tuple[Detections, MotionModel, FloatArray]:
    """The detections, a first guess at their motion, and the least noise on each axis."""
    columns, axes = zip(*_columns(clusters), strict=True)
    values = np.column_stack(columns)
    noise, slope, least, width, turns, outlier_share = np.transpose(axes)
    seen = Detections(values, turns > 0, outlier_share, np.zeros_like(values), step, along)
    width = np.where(seen.circular, width, np.maximum(width, np.nanstd(values, axis=0) / 2))
    others = values[:: len(values) // _DENSITY_SAMPLES + 1]
    kernels = sum(
        np.nan_to_num(np.exp(-0.5 * (seen.wrap(values - o) / width) ** 2)) for o in others
    )
    density = (kernels + 1) / ((np.isfinite(others).sum(axis=0) + 1) * width * np.sqrt(2 * np.pi))
    seen = replace(seen, log_density=np.where(np.isnan(values), 0, np.log(density)))
    return seen, MotionModel(noise, slope * step_m, slope * step_m / 5), least


def _columns(clusters: ClusterTable) -> list[tuple[FloatArray, _Axis]]:
    # An upright line array's one angle is known as well as an azimuth would be.
    elevation = _AZIMUTH_DEG if has_elevation_only(clusters) else _ELEVATION_DEG
    optional = [
        (clusters.power_db, _POWER_DB),
        (np.degrees(clusters.azimuth_rad), _AZIMUTH_DEG),
        (np.degrees(clusters.elevation_rad), elevation),
        (np.degrees(clusters.departure_azimuth_rad), _AZIMUTH_DEG),
        (np.degrees(clusters.departure_elevation_rad), _ELEVATION_DEG),
        (_spread_db(clusters.delay_spread_s * 1e9), _SPREAD_DB),
        (_spread_db(np.degrees(clusters.azimuth_spread_rad)), _SPREAD_DB),
    ]
    return [(clusters.delay_s * 1e9, _DELAY_NS), *(pair for pair in optional if _varies(pair[0]))]


def _spread_db(spread: FloatArray) -> FloatArray:
    """Spreads in ns or degrees, compared by their ratios. Tiny ones say nothing."""
    return np.where(spread > 0.3, power_to_db(spread), np.nan)


def _varies(values: FloatArray) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > 1 and bool(np.ptp(known) > 1e-6)
