"""Cluster validity indices and their score fusion (Cai et al. 2020, equation 8)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.clustering._distance import centroids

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
