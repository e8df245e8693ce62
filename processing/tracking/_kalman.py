"""How clusters move: a Kalman filter with a value and a slope on every axis."""

import math
from dataclasses import dataclass

import numpy as np

from chansounder._internal import BoolArray, FloatArray, IntArray, wrap_angle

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
