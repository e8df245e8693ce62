"""What the default tracker sees of each cluster, and what it expects before it has learnt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chansounder._internal import FloatArray, IntArray, power_to_db
from chansounder.processing.clustering._summary import ClusterTable, has_elevation_only
from chansounder.processing.tracking._kalman import Detections, MotionModel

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
