"""The default clustering: a search for the most probable partition and cluster size."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage

from chansounder import PathTable
from chansounder._internal import FloatArray, IntArray
from chansounder.processing.clustering._distance import compact
from chansounder.processing.clustering._evidence import Space, cluster_sums, path_space

# The search is local, so it starts from clusters of the usual length, shorter ones and longer.
_DELAY_STARTS = (1.0, 0.25, 4.0)
# Steps of about 1.5, which is finer than the prior's own factor of two.
_SCALE_FACTORS = np.array([0.4, 0.65, 1.0, 1.5, 2.3])
# Of the Chinese restaurant process: from one or two clusters to nearly one for each path.
_CONCENTRATIONS = 2.0 ** np.arange(-1, 9)
# Only a bound on time: a search ends as soon as it meets a partition again.
_MOST_ROUNDS = 3
# A Bayes factor of 20, which is "strong" evidence (Kass and Raftery 1995).
_STRONG_EVIDENCE = 3.0


@dataclass(frozen=True)
class _Partition:
    labels: IntArray
    score: float
    scale: FloatArray
    concentration: float


def most_probable_clusters(paths: PathTable, shared_scale: FloatArray | None = None) -> IntArray:
    """Labels for two or more paths of one scan. Only strong evidence overrules `shared_scale`."""
    space = path_space(paths)
    found: list[_Partition] = []
    for start in _DELAY_STARTS:
        scale = space.usual * np.r_[start, np.ones(len(space.usual) - 1)]
        for _ in range(_MOST_ROUNDS):
            partition = _best_cut(space, scale)
            known = any(np.array_equal(partition.labels, other.labels) for other in found)
            found.append(partition)
            if known:
                break
            scale = space.pooled_scale(cluster_sums(space.moments(), partition.labels))
    best = max(found, key=lambda partition: round(partition.score, 6))
    if shared_scale is not None and shared_scale.shape == space.usual.shape:
        shared = _best_cut(space, shared_scale, np.ones(1))
        best = shared if shared.score > best.score - _STRONG_EVIDENCE else best
    return _refine(space, best)


def _best_cut(space: Space, scale: FloatArray, factors: FloatArray = _SCALE_FACTORS) -> _Partition:
    """The most probable way to cut Ward's tree into branches, over a grid of the priors."""
    count = len(space.points)
    # A few paths may each be a cluster. Hundreds of diffuse ones would fit that as well, uselessly.
    concentrations = _CONCENTRATIONS[max(32, 4000 / count) >= _CONCENTRATIONS]
    merges = linkage(space.points / (space.axes @ scale), "ward")[:, :2].astype(int).tolist()
    sums = np.vstack([space.moments(), np.zeros_like(space.moments()[1:])])
    for node, (left, right) in enumerate(merges, count):
        sums[node] = sums[left] + sums[right]
    scales = np.clip(factors[:, None] * scale, space.least, space.most)
    whole = space.cluster_score(sums[:, None], scales)[..., None] + np.log(concentrations)
    best = whole.copy()
    for node, (left, right) in enumerate(merges, count):
        np.maximum(whole[node], best[left] + best[right], out=best[node])
    total = best[-1] + space.shared_score(scales[:, None], concentrations)
    size, concentration = np.unravel_index(np.argmax(total), total.shape)
    kept_whole = (whole >= best)[:, size, concentration]
    labels = np.arange(len(sums))
    for node in reversed(range(count, len(sums))):
        if kept_whole[node]:
            children = merges[node - count]
            kept_whole[children], labels[children] = True, labels[node]
    return _Partition(
        _by_first_path(labels[:count]), total.max(), scales[size], concentrations[concentration]
    )


def _refine(space: Space, partition: _Partition) -> IntArray:
    """Move single paths and join clusters while that helps: a tree cannot undo an early merge."""
    moments, labels = space.moments(), partition.labels.copy()
    rows = np.arange(len(labels))

    def score(sums: FloatArray) -> FloatArray:
        exists = sums[..., 0] > 0.5
        return exists * (
            space.cluster_score(sums, partition.scale) + np.log(partition.concentration)
        )

    for _ in rows:
        sums = cluster_sums(moments, labels)
        now = score(sums)
        move = score(moments[:, None] + sums) - now
        move += (score(sums[labels] - moments) - now[labels])[:, None]
        move[rows, labels] = 0
        join = np.triu(score(sums[:, None] + sums) - now[:, None] - now, 1)
        if max(move.max(), join.max()) < 1e-6:
            break
        _apply_independent_steps(labels, move, join)
        labels = compact(labels)
    return labels


def _apply_independent_steps(labels: IntArray, move: FloatArray, join: FloatArray) -> None:
    """Take the best steps first, and at most one for each cluster, so that every gain holds."""
    steps = [
        (move[row, to], labels[row], to, np.array([row])) for row, to in np.argwhere(move > 1e-6)
    ]
    steps += [(join[a, b], a, b, np.flatnonzero(labels == a)) for a, b in np.argwhere(join > 1e-6)]
    touched: set[int] = set()
    for _, source, target, rows in sorted(steps, key=lambda step: -round(step[0], 6)):
        if touched.isdisjoint((source, target)):
            touched.update((source, target))
            labels[rows] = target


def _by_first_path(labels: IntArray) -> IntArray:
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return compact(first[inverse])
