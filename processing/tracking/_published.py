"""The published trackers. Each gives every cluster's successor, or -1 where its track ends."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy.spatial.distance import cdist

from chansounder import InputError, PathTable
from chansounder._internal import FloatArray, IntArray, wrap_angle
from chansounder.processing.clustering._distance import Metric
from chansounder.processing.clustering._summary import ClusterTable

# That of Cai et al. 2020.
MUTUAL_THRESHOLD = 0.35


@dataclass(frozen=True, kw_only=True)
class GreedyLimits:
    """The largest change from one position to the next. The paper does not give its own."""

    delay_s: float = 10e-9
    angle_rad: float = math.radians(20)
    """Of each angle that the clusters have."""
    power_db: float = 10.0

    def __post_init__(self) -> None:
        if not all(limit > 0 for limit in astuple(self)):
            raise InputError(f"Every limit must be positive; got {self}.")


def mutual_nearest(
    clusters: ClusterTable, step: IntArray, paths: PathTable, threshold: float
) -> IntArray:
    """Join clusters that are each other's nearest (Cai et al. 2020, Algorithm 2)."""
    metric, successor = Metric(), np.full(len(clusters), -1)
    for here in np.intersect1d(step, step - 1):
        old, new = np.flatnonzero(step == here), np.flatnonzero(step == here + 1)
        # Both positions share one delay scale. Two paths alone would always be its full span apart.
        both = np.isin(paths.position, clusters.position[[old[0], new[0]]])
        both |= both.sum() < 3
        per_second = metric.per_second(paths.delay_s[both], paths.power[both])
        points = metric.embed(clusters[np.r_[old, new]], per_second)
        distance = cdist(points[: len(old)], points[len(old) :])
        nearest = distance.argmin(axis=1)
        mutual = distance.argmin(axis=0)[nearest] == np.arange(len(old))
        joined = mutual & (distance.min(axis=1) < threshold)
        successor[old[joined]] = new[nearest[joined]]
    return successor


def greedy_traces(clusters: ClusterTable, step: IntArray, limits: GreedyLimits) -> IntArray:
    """Follow the strongest free cluster as far as it goes (N. Zhang et al. 2015, section III)."""
    successor, free = np.full(len(clusters), -1), np.ones(len(clusters), bool)
    for current in np.lexsort((-clusters.power, step)):
        while free[current]:
            free[current] = False
            candidates = np.flatnonzero(free & (step == step[current] + 1))
            change = _relative_change(clusters[[current]], clusters[candidates], limits)
            allowed = (change <= 1).all(axis=0)
            if allowed.any():
                nearest = np.linalg.norm(change[:, allowed], axis=0).argmin()
                successor[current] = candidates[allowed][nearest]
                current = successor[current]
    return successor


def _relative_change(old: ClusterTable, new: ClusterTable, limits: GreedyLimits) -> FloatArray:
    angles = ("azimuth_rad", "elevation_rad", "departure_azimuth_rad", "departure_elevation_rad")
    changes = [
        (new.delay_s - old.delay_s) / limits.delay_s,
        (new.power_db - old.power_db) / limits.power_db,
        *(wrap_angle(getattr(new, a) - getattr(old, a)) / limits.angle_rad for a in angles),
    ]
    return np.abs(np.nan_to_num(changes))
