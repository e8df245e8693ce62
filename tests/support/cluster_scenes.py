"""Scenes and routes with known clusters and tracks, and scores against that truth."""

import numpy as np
from scipy.special import comb

from chansounder import PathTable


def separated_clusters(
    seed, clusters=10, paths=8, span_ns=200.0, range_db=25.0, spreads=(3.0, 4.0), apart=7.0
):
    """Gaussian clusters `apart` spreads from each other, labelled in `cluster`.

    The first lies astride 0 degrees, and the next two share an azimuth.
    """
    rng = np.random.default_rng(seed)
    centres = []
    while len(centres) < clusters:
        delay, azimuth = 30 + rng.uniform(0, span_ns), rng.uniform(0, 360)
        azimuth = 0.0 if not centres else centres[1][1] if len(centres) == 2 else azimuth
        if all(
            np.hypot((delay - t) / spreads[0], ((azimuth - a + 180) % 360 - 180) / spreads[1])
            > apart
            for t, a in centres
        ):
            centres.append((delay, azimuth))
        elif len(centres) == 2:
            centres.pop()
    labels = np.repeat(np.arange(clusters), paths)
    delay_ns, azimuth_deg = (np.array(centres)[labels] + rng.normal(0, spreads, (len(labels), 2))).T
    power_db = -70 - rng.uniform(0, range_db, clusters)[labels] + rng.normal(0, 3, len(labels))
    return PathTable(
        delay_s=delay_ns * 1e-9,
        azimuth_rad=np.radians(azimuth_deg),
        amplitude=10 ** (power_db / 20),
        cluster=labels,
    )


def adjusted_rand_index(truth, found):
    """Hubert and Arabie's index: 1 for the same partition, 0 for chance."""
    table = contingency(truth, found)
    both, rows, columns = (comb(n, 2).sum() for n in (table, table.sum(1), table.sum(0)))
    chance = rows * columns / comb(len(truth), 2)
    spare = (rows + columns) / 2 - chance
    return (both - chance) / spare if spare else 1.0


def contingency(truth, found):
    rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (truth, found))
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    return table


def straight_tracks(seed, positions=40, step_m=0.9, births=1.2, noise=(1.0, 1.5, 2.0)):
    """One path per cluster, moving steadily in delay and azimuth, labelled in `track`."""
    rng = np.random.default_rng(seed)
    parts = []
    for track in range(int(births * (positions + 10))):
        born = rng.integers(-10, positions)
        steps = np.arange(max(born, 0), min(born + rng.integers(4, 20), positions))
        start = rng.uniform([40, 0, -100], [200, 360, -75])
        slope = np.array([rng.uniform(-3.3, 3.3), rng.normal(0, 4), rng.normal(0, 0.3)])
        values = start + np.outer((steps - born) * step_m, slope)
        delay_ns, azimuth_deg, power_db = (values + rng.normal(0, noise, values.shape)).T
        parts.append(
            PathTable(
                delay_s=delay_ns * 1e-9,
                azimuth_rad=np.radians(azimuth_deg),
                amplitude=10 ** (power_db / 20),
                position=[f"p{step}" for step in steps],
                route_m=steps * step_m,
                cluster=track,
                track=track,
            )
        )
    route = PathTable.concatenate(parts)
    return route[np.argsort(route.route_m, kind="stable")]


def with_missed_detections(route, share, seed):
    """The route with that share of its clusters, position by position, left out."""
    _, cluster = np.unique(np.stack([route.route_m, route.track]), axis=1, return_inverse=True)
    return route[np.random.default_rng(seed).random(cluster.max() + 1)[cluster] >= share]


def tracking_errors(truth, found):
    """Identity switches and splits, between two tables of the same rows.

    A switch is a step along a found track that changes to another true track. A split is a step
    along a true track that changes to another found track.
    """
    _, first = np.unique(np.stack([truth.route_m, truth.track]), axis=1, return_index=True)
    true, ours = truth.track[first], found.track[first]
    return _changes(ours, true), _changes(true, ours)


def _changes(followed, other):
    order = np.argsort(followed, kind="stable")
    return int(np.sum((np.diff(followed[order]) == 0) & (np.diff(other[order]) != 0)))
