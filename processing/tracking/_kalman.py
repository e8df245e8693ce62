"""How clusters move: a Kalman filter with a value and a slope on every axis."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chansounder._internal import BoolArray, FloatArray, IntArray, power_to_db, wrap_angle
from chansounder.processing.clustering._summary import ClusterTable, has_elevation_only

# Errors follow Student's t with this many degrees of freedom: a centroid jumps when clusters
# merge, and a slope jumps at a corner of the route.
_DEGREES_OF_FREEDOM = 4.0
_LOG_PEAK = np.log(3 / 8)  # That distribution's density at zero.
_MAD_TO_STD = 1.4826
# The first guess counts as this many samples when the motion is learnt from tracks.
_GUESS_WEIGHT = 4
# Bounds the cost of a density that is far smoother than this many samples could resolve.
_DENSITY_SAMPLES = 400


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
        vv = vv + ahead * (2 * vs + ahead * (ss + acceleration / 3))
        vs = vs + ahead * (ss + acceleration / 2)
        return np.stack([value + slope * ahead, slope, vv, vs, ss + acceleration])

    def update(self, predicted: FloatArray, error: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The states after detections `error` away from the predictions, and their log density."""
        value, slope, vv, vs, ss = predicted
        total = vv + self.noise**2
        misfit = 1 + error**2 / (total * _DEGREES_OF_FREEDOM)
        # A large error is an outlier or a turn. A wider state lets the next detection decide.
        widen = np.maximum(1, misfit * _DEGREES_OF_FREEDOM / (_DEGREES_OF_FREEDOM + 1))
        mean = [value + vv / total * error, slope + vs / total * error]
        covariance = widen * np.array(
            [vv - vv**2 / total, vs - vv * vs / total, ss - vs**2 / total]
        )
        cost = np.log(total) + (_DEGREES_OF_FREEDOM + 1) * np.log(misfit)
        return np.concatenate([mean, covariance]), _LOG_PEAK - cost / 2


def learn_motion(
    seen: Detections, successor: IntArray, guess: MotionModel, least: FloatArray
) -> MotionModel:
    """The motion that these tracks show, with the noise at least `least`."""
    chain = [np.arange(len(successor))]
    for _ in range(4):
        chain.append(np.where(chain[-1] < 0, -1, successor[chain[-1]]))

    def slopes(first: IntArray, last: IntArray) -> tuple[FloatArray, FloatArray]:
        length = np.maximum(np.abs(seen.along[last] - seen.along[first]), 0.5)[:, None]
        return seen.wrap(seen.values[last] - seen.values[first]) / length, length

    def curvature(k: int) -> FloatArray:
        """A second difference over k steps has the variance 6 noise^2 + 2/3 k^3 acceleration^2."""
        first, middle, last = (chain[n * k][chain[2 * k] >= 0] for n in range(3))
        (early, before), (late, after) = slopes(first, middle), slopes(middle, last)
        guessed = 6 * guess.noise**2 + 2 / 3 * k**3 * guess.acceleration**2
        return _variance((late - early) * 2 * before * after / (before + after), guessed)

    short, long = curvature(1), curvature(2)
    acceleration = np.clip((long - short) * 3 / 14, 0, short)
    noise = np.maximum((short - 2 / 3 * acceleration) / 6, least**2)
    first = np.flatnonzero(chain[4] >= 0)
    slope = _variance(slopes(first, chain[4][first])[0], guess.slope**2 + guess.noise**2 / 8)
    slope = np.maximum(slope - noise / 8, noise / 50)
    return MotionModel(*np.sqrt([noise, slope, np.maximum(acceleration, slope / 100)]))


def _variance(samples: FloatArray, guess: FloatArray) -> FloatArray:
    """A robust variance about zero on each axis, drawn towards the guess when samples are few."""
    variances = []
    for column, guessed in zip(np.abs(samples.T), guess, strict=True):
        known = column[np.isfinite(column)]
        found = (_MAD_TO_STD * np.median(known)) ** 2 if len(known) else 0.0
        variances.append(np.average([found, guessed], weights=[len(known), _GUESS_WEIGHT]))
    return np.array(variances)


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
    # An upright line array's one angle is known as well as an azimuth would be.
    elevation = _AZIMUTH_DEG if has_elevation_only(clusters) else _ELEVATION_DEG
    # Spreads in ns or degrees are compared by their ratios. Tiny ones say nothing.
    spreads = clusters.delay_spread_s * 1e9, np.degrees(clusters.azimuth_spread_rad)
    optional = [
        (clusters.power_db, _POWER_DB),
        (np.degrees(clusters.azimuth_rad), _AZIMUTH_DEG),
        (np.degrees(clusters.elevation_rad), elevation),
        (np.degrees(clusters.departure_azimuth_rad), _AZIMUTH_DEG),
        (np.degrees(clusters.departure_elevation_rad), _ELEVATION_DEG),
        *((np.where(spread > 0.3, power_to_db(spread), np.nan), _SPREAD_DB) for spread in spreads),
    ]
    varying = [(v, axis) for v, axis in optional if np.fmax.reduce(v) - np.fmin.reduce(v) > 1e-6]
    columns, axes = zip((clusters.delay_s * 1e9, _DELAY_NS), *varying, strict=True)
    values = np.column_stack(columns)
    noise, slope, least, width, turns, outlier_share = np.transpose(axes)
    seen = Detections(values, turns > 0, outlier_share, np.zeros_like(values), step, along)
    width = np.where(seen.circular, width, np.maximum(width, np.nanstd(values, axis=0) / 2))
    others = values[:: len(values) // _DENSITY_SAMPLES + 1]
    kernels = sum(
        np.nan_to_num(np.exp(-((seen.wrap(values - o) / width) ** 2) / 2)) for o in others
    )
    density = (kernels + 1) / ((np.isfinite(others).sum(axis=0) + 1) * width * np.sqrt(2 * np.pi))
    seen = replace(seen, log_density=np.where(np.isnan(values), 0, np.log(density)))
    return seen, MotionModel(noise, slope * step_m, slope * step_m / 5), least
