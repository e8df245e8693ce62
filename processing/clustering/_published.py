"""The published clustering methods, and the validity indices that choose their settings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.clustering._distance import centroids, compact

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


# The paper's.
PRUNED_SHARE = 1e-3
# The paper gives no bounds. These leave room above the counts that it reports.
_MOST_CLUSTERS = 35
_MOST_ADDED = 20
# K-means ends by itself; this guards against a cycle among ties.
_MOST_KMEANS_ROUNDS = 100


def kpowermeans(points: FloatArray, power: FloatArray, seeds: FloatArray) -> IntArray:
    """K-means with power-weighted centroids."""
    labels = compact(cdist(points, seeds).argmin(axis=1))
    for _ in range(_MOST_KMEANS_ROUNDS):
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


_TINY = 1e-12


class Indices(NamedTuple):
    davies_bouldin: float
    calinski_harabasz: float
    dunn: float
    """Generalised: the closest centroids over the largest mean diameter."""
    xie_beni: float
    pbm: float
    sv: float


_MINIMISED = np.isin(Indices._fields, ("davies_bouldin", "xie_beni"))


def validity_indices(points: FloatArray, power: FloatArray, labels: IntArray) -> Indices:
    """The six indices of a partition into two or more clusters."""
    centres, sizes = centroids(points, power, labels), np.bincount(labels)
    middle = centroids(points, power, np.zeros_like(labels))
    count, clusters = len(points), len(centres)
    radius = np.linalg.norm(points - centres[labels], axis=1) + _TINY
    scatter = np.bincount(labels, radius) / sizes
    apart = cdist(centres, centres) + _TINY
    widest = apart.max()
    np.fill_diagonal(apart, np.inf)
    between, within = sizes @ np.sum((centres - middle) ** 2, axis=1), radius @ radius
    outermost = [
        np.sort(radius[labels == k])[-math.ceil(n / 10) :].mean() for k, n in enumerate(sizes)
    ]
    return Indices(
        davies_bouldin=np.max((scatter[:, None] + scatter) / apart, axis=1).mean(),
        calinski_harabasz=between / within * (count - clusters) / (clusters - 1),
        dunn=apart.min() / (2 * scatter.max()),
        xie_beni=within / (count * apart.min() ** 2),
        pbm=(cdist(points, middle).sum() / radius.sum() * widest / clusters) ** 2,
        sv=apart.min(axis=1).sum() / sum(outermost),
    )


def fused_scores(indices: Sequence[Indices]) -> FloatArray:
    """The geometric mean of the indices, each scaled to [0, 1] with 1 the best."""
    table = np.array(indices)
    scaled = (table - table.min(axis=0)) / np.maximum(np.ptp(table, axis=0), _TINY)
    scores = np.where(_MINIMISED, 1 - scaled, scaled)
    # The floor ranks candidates that are each the worst by some index, and would all score zero.
    return np.exp(np.log(np.maximum(scores, 1e-6)).mean(axis=1))


def best_partition(points: FloatArray, power: FloatArray, candidates: list[IntArray]) -> IntArray:
    """The candidate with the highest fused score.

    The indices are undefined for one cluster, and diverge as clusters shrink to single paths, so
    candidates need two clusters and two paths per cluster. Failing that, the coarsest is taken.
    """
    distinct = list({labels.tobytes(): labels for labels in candidates}.values())
    usable = [labels for labels in distinct if 2 <= labels.max() + 1 <= len(points) / 2]
    if not usable:
        return min(distinct, key=np.max)
    scores = fused_scores([validity_indices(points, power, labels) for labels in usable])
    return usable[int(np.argmax(scores))]
