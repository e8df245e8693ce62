"""Clustering by a threshold on the multipath component distance."""

import numpy as np
from scipy.spatial.distance import cdist

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.clustering._distance import centroids, compact
from chansounder.processing.clustering._validity import best_partition

# The paper gives no range. An MCD of 0.05 is 6 deg of azimuth alone, and 0.6 is 74 deg.
THRESHOLDS = np.arange(5, 61) / 100
# The reassignment can cycle between two partitions.
_MOST_ROUNDS = 50


def one_pass(points: FloatArray, power: FloatArray, threshold: float) -> IntArray:
    """The strongest free path takes all free paths near it (Yin et al. 2016, section V)."""
    labels, count = np.full(len(points), -1), 0
    for seed in np.argsort(-power, kind="stable"):
        if labels[seed] < 0:
            labels[(labels < 0) & (cdist(points[[seed]], points)[0] < threshold)] = count
            count += 1
    return labels


def refined_threshold(points: FloatArray, power: FloatArray, threshold: float) -> IntArray:
    """One pass, then reassignment to the centroids until they rest (Cai et al., Algorithm 1)."""
    labels = one_pass(points, power, threshold)
    for _ in range(_MOST_ROUNDS):
        distance = cdist(points, centroids(points, power, labels))
        nearest, left = distance.argmin(axis=1), distance.min(axis=1) >= threshold
        nearest[left] = distance.shape[1] + one_pass(points[left], power[left], threshold)
        previous, labels = labels, compact(nearest)
        if np.array_equal(previous, labels):
            break
    return labels


def searched_threshold(points: FloatArray, power: FloatArray) -> IntArray:
    """`refined_threshold` at the threshold that the validity indices favour."""
    return best_partition(points, power, [refined_threshold(points, power, t) for t in THRESHOLDS])
