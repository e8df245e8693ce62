"""Automatic KPowerMeans and its cross-band form (Zhang et al., IEEE Access 9, 2021, IV-A)."""

import numpy as np
from scipy.spatial.distance import cdist

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.clustering._distance import centroids, compact
from chansounder.processing.clustering._threshold import THRESHOLDS
from chansounder.processing.clustering._validity import best_partition

# The paper's.
PRUNED_SHARE = 1e-3
# The paper gives no bounds. These leave room above the counts that it reports.
_MOST_CLUSTERS = 35
_MOST_ADDED = 20
# K-means ends by itself; this guards against a cycle among ties.
_MOST_ROUNDS = 100


def kpowermeans(points: FloatArray, power: FloatArray, seeds: FloatArray) -> IntArray:
    """K-means with power-weighted centroids."""
    labels = compact(cdist(points, seeds).argmin(axis=1))
    for _ in range(_MOST_ROUNDS):
        nearest = cdist(points, centroids(points, power, labels)).argmin(axis=1)
        previous, labels = labels, compact(nearest)
        if np.array_equal(previous, labels):
            break
    return labels


def automatic_kpowermeans(points: FloatArray, power: FloatArray) -> IntArray:
    return prune(best_partition(points, power, _every_count(points, power, _MOST_CLUSTERS)), power)


def cross_band(points: FloatArray, power: FloatArray, seeds: FloatArray) -> IntArray:
    """Paths near a higher band's centroids join them, and the rest form new clusters."""
    distance = cdist(points, seeds)
    nearest = distance.argmin(axis=1)
    splits = [distance.min(axis=1) > threshold for threshold in THRESHOLDS[::3]]
    candidates = []
    for new in {new.tobytes(): new for new in splits}.values():
        if not new.any():
            candidates.append(compact(nearest))
            continue
        for added in _every_count(points[new], power[new], _MOST_ADDED):
            labels = nearest.copy()
            labels[new] = len(seeds) + added
            candidates.append(compact(labels))
    return prune(best_partition(points, power, candidates), power)


def prune(labels: IntArray, power: FloatArray) -> IntArray:
    """Label -1 the paths of clusters that hold under 0.1% of the power."""
    weak = np.bincount(labels, power) < PRUNED_SHARE * power.sum()
    return np.where(weak[labels], -1, labels)


def _every_count(points: FloatArray, power: FloatArray, most: int) -> list[IntArray]:
    """Partitions into 1 to `most` clusters.

    The first seed is the strongest path and each next one is the farthest from those before it, so
    that the result needs no random numbers.
    """
    seeds = [int(np.argmax(power))]
    while len(seeds) < min(most, len(points)):
        seeds.append(int(cdist(points, points[seeds]).min(axis=1).argmax()))
    return [kpowermeans(points, power, points[seeds[: k + 1]]) for k in range(len(seeds))]
