"""Accuracy of every clustering and tracking method on scenes whose truth is known.

python benchmarks/clustering_tracking.py
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from chansounder import PathTable
from chansounder.processing.clustering import cluster_paths
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.tracking import TRACK_METHODS, track_clusters

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import cluster_scenes as scenes

FIRST_SEED = 1000
CLUSTER_METHODS = ("auto", "one-pass", "threshold", "kpowermeans")
Scene = Callable[[int], PathTable]


def from_model(name: str, count: int, seed: int) -> PathTable:
    return generate_paths(load_model(name), count=count, seed=seed)


def strongest_paths_only(seed: int) -> PathTable:
    """Generated clusters keep their spreads exactly. This route takes that help away."""
    route = from_model("cai-hall", 50, seed).strongest_first()
    _, first = np.unique(np.stack([route.route_m, route.track]), axis=1, return_index=True)
    return route[first]


CHANNELS: dict[str, Scene] = {
    "10 clusters of 8 paths, 3 ns and 4 deg": scenes.separated_clusters,
    "3 clusters within 50 ns": partial(scenes.separated_clusters, clusters=3, span_ns=50),
    "25 clusters of 20 paths": partial(scenes.separated_clusters, clusters=25, paths=20),
    "10 clusters within 2000 ns": partial(scenes.separated_clusters, span_ns=2000),
    "10 clusters of 8 ns and 10 deg": partial(scenes.separated_clusters, spreads=(8, 10), apart=5),
    "20 lone paths": partial(scenes.separated_clusters, clusters=20, paths=1),
    "cai-hall (clusters overlap)": partial(from_model, "cai-hall", 1),
    "zhang-classroom-3ghz (most overlap)": partial(from_model, "zhang-classroom-3ghz", 1),
}
ROUTES: dict[str, Scene] = {
    "steady tracks, 1 ns and 1.5 deg of noise": scenes.straight_tracks,
    "steady tracks, 4 ns and 4 deg of noise": partial(scenes.straight_tracks, noise=(4, 4, 5)),
    "cai-hall": partial(from_model, "cai-hall", 50),
    "cai-corridor": partial(from_model, "cai-corridor", 50),
    "cai-hall, one path per cluster": strongest_paths_only,
}


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    print_row("Adjusted Rand index, mean of 30 scenes", *CLUSTER_METHODS)
    for name, scene in CHANNELS.items():
        truths = [scene(FIRST_SEED + seed) for seed in range(30)]
        scores = [
            [
                scenes.adjusted_rand_index(t.cluster, cluster_paths(t, method=m).cluster)
                for t in truths
            ]
            for m in CLUSTER_METHODS
        ]
        print_row(name, *(f"{score:.3f}" for score in np.mean(scores, axis=1)))
    print()
    print_row("Switches / splits on 10 routes, 10% missed", *TRACK_METHODS)
    for name, scene in ROUTES.items():
        seeds = range(FIRST_SEED, FIRST_SEED + 10)
        truths = [scenes.with_missed_detections(scene(seed), 0.1, seed) for seed in seeds]
        errors = [
            [scenes.tracking_errors(t, track_clusters(t, method=m)) for t in truths]
            for m in TRACK_METHODS
        ]
        print_row(name, *(f"{switches} / {splits}" for switches, splits in np.sum(errors, axis=1)))


if __name__ == "__main__":
    main()
