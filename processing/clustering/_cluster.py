"""Clustering a path table, scan by scan, with the chosen method."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from chansounder import Band, InputError, PathTable
from chansounder._internal import BoolArray, IntArray, suggest, wrap_angle
from chansounder.processing.clustering._automatic import Space, most_probable_clusters, shared_prior
from chansounder.processing.clustering._moments import compact
from chansounder.processing.clustering._published import Metric, published_clusters
from chansounder.processing.estimation._result import Estimate

CLUSTER_METHODS = ("auto", "one-pass", "threshold", "kpowermeans", "cross-band")
"""The values of `method` in `cluster_paths`."""
COMPONENT, DENSE = "component", "dense"
"""A path table's further column, and its value in the rays that stand for dense multipath."""

_YIN = Metric(angle_weight=1.0, delay_weight=12.0, uses_elevation=True, weights_std_by_power=True)
# The searches take time and memory as the square of the paths. Weaker ones join a neighbour.
_MOST_SEARCHED = 1500
# About what a plain room gives with two reflections. So few paths fit many narrow clusters as well
# as a few wide ones, and the count would leap between the two along a route.
_FEW_PATHS = 30


def cluster_paths(
    paths: PathTable | Estimate,
    *,
    method: str = "auto",
    threshold: float | None = None,
    delay_weight: float | None = None,
    bands: Sequence[Band] | None = None,
) -> PathTable:
    """Group the paths of each position, band and window in time into clusters.

    The published methods are `one-pass` (Yin et al. 2016, section V), `threshold` (Cai et al. 2020,
    algorithm 1), and `kpowermeans` and `cross-band` (G. Zhang et al. 2021, section IV-A). Each uses
    the angles that the paths have, and delays alone where they have none.

    Args:
        paths: The paths of any number of scans, or one scan's estimate.
        method: One of `CLUSTER_METHODS`. `auto` searches for the most probable partition;
            the scans of few paths in a band and scenario share one cluster size.
        threshold: The largest multipath component distance (MCD) from a cluster's seed, for
            `one-pass` and `threshold`. By default it is 0.25, or is searched for.
        delay_weight: The weight of delay in a published method's MCD.
        bands: The bands' frequencies, for `cross-band`. By default they are read from names such as
            "28ghz".

    Returns:
        The same rows with `cluster` set, where 0 is a scan's strongest, and without `track`. A
        pruned path has -1, and so has a ray that stands for dense multipath.
    """
    table = paths if isinstance(paths, PathTable) else paths.paths
    _check(table, method, threshold, delay_weight)
    metric = _YIN if method == "one-pass" else Metric()
    if delay_weight is not None:
        metric = replace(metric, delay_weight=delay_weight)
    discrete = ~is_dense(table)
    scans = [(at, band, rows[discrete[rows]]) for at, band, rows in table.scan_rows()]
    scans = [scan for scan in scans if len(scan[2])]
    if method == "cross-band" and len(names := sorted({band for _, band, _ in scans})) > 1:
        frequency_hz = {name: band_frequency_hz(name, bands) or 0.0 for name in names}
        for name in (name for name in names if not frequency_hz[name]):
            raise InputError(
                f"cross-band starts from the highest band, and the frequency of band {name!r} is "
                "unknown. Name the bands by their frequencies, such as 3ghz and 28ghz."
            )
        scans.sort(key=lambda scan: -frequency_hz[scan[1]])
    labels = np.full(len(table), -1)
    highest: dict[str, PathTable] = {}
    for position, band, rows in scans:
        above = highest.get(position)
        above = above if above and above.band[0] != band else None
        published = partial(published_clusters, method, metric, threshold, above)
        search = most_probable_clusters if method == "auto" else published
        labels[rows] = _label(table[rows], search, turn=position not in highest)
        if method == "cross-band":
            highest.setdefault(position, table[rows].with_columns(cluster=labels[rows]))
    table = table.with_columns(cluster=labels, track=None)
    return share_scale_along_route(table) if method == "auto" else table


def share_scale_along_route(paths: PathTable) -> PathTable:
    """Cluster again the scans of few paths, with one prior for each band and scenario."""
    if paths.cluster is None:
        return paths
    labels, routes = paths.cluster.copy(), dict[object, dict[Space, IntArray]]()
    for _, band, rows in paths.scan_rows():
        if 1 < len(kept := rows[labels[rows] >= 0]) <= _FEW_PATHS:
            space = Space(paths[kept])
            scenario = None if paths.scenario is None else paths.scenario[kept[0]]
            routes.setdefault((band, scenario, *space.usual), {})[space] = kept
    for scans in (scans for scans in routes.values() if len(scans) > 1):
        prior = shared_prior(list(scans), [labels[rows] for rows in scans.values()])
        for rows in scans.values():
            labels[rows] = _label(paths[rows], partial(most_probable_clusters, prior=prior))
    return paths.with_columns(cluster=labels)


def is_dense(paths: PathTable) -> BoolArray:
    """Find the rays that stand for dense multipath, as `generate_paths` draws them.

    Args:
        paths: Any path table.

    Returns:
        For each row, whether its further column `component` says "dense".
    """
    return paths.extra.get(COMPONENT, np.full(len(paths), "")) == DENSE


def _label(scan: PathTable, method: Callable[[PathTable], IntArray], turn: bool = True) -> IntArray:
    """Apply a method so that ties never depend on the rows' order or on where north is."""
    # Equal powers differ in their last digits once they have been given a phase.
    weakness = -np.round(scan.power_db, 9)
    first = np.lexsort((scan.elevation_rad, scan.azimuth_rad, scan.delay_s, weakness))[0]
    for name in scan.columns().keys() & {"azimuth_rad", "departure_azimuth_rad"} if turn else ():
        turned_rad = wrap_angle(getattr(scan, name) - np.nan_to_num(getattr(scan, name)[first]))
        scan = scan.with_columns(**{name: np.round(turned_rad, 9)})
    order = np.lexsort((scan.elevation_rad, scan.azimuth_rad, scan.delay_s, weakness))
    labels, has_azimuth = np.full(len(scan), -1), np.isfinite(scan.azimuth_rad[order])
    for rows in (order[has_azimuth], order[~has_azimuth]):
        found = method(scan[rows[:_MOST_SEARCHED]]) if len(rows) > 1 else np.zeros(len(rows), int)
        if len(rows) > _MOST_SEARCHED:
            searched, rest = np.split(Metric(uses_elevation=True).embed(scan[rows]), [len(found)])
            found = np.append(found, found[KDTree(searched).query(rest)[1]])
        labels[rows] = np.where(found < 0, -1, found + labels.max() + 1)
    kept = order[labels[order] >= 0]
    numbers = compact(labels[kept])
    strength = np.bincount(numbers, scan.power[kept])
    labels[kept] = np.argsort(np.argsort(-strength, kind="stable"))[numbers]
    return labels


def band_frequency_hz(name: str, bands: Sequence[Band] | None) -> float | None:
    """A band's centre frequency, from its definition or from a name like "28ghz" or "2-4 GHz"."""
    for band in bands or ():
        if band.name == name:
            return band.centre_hz
    number = r"(\d+(?:\.\d+)?)"
    match = re.search(rf"(?:{number}\s*-\s*)?{number}[\s_]*([gm])hz", name, re.IGNORECASE)
    if match is None:
        return None
    centre = (float(match[1] or match[2]) + float(match[2])) / 2
    return centre * (1e9 if match[3] in "gG" else 1e6) or None


def _check(paths: PathTable, method: str, threshold: float | None, weight: float | None) -> None:
    if method not in CLUSTER_METHODS:
        choices = suggest(method, list(CLUSTER_METHODS))
        raise InputError(f"There is no clustering method {method!r}. {choices}")
    if threshold is not None and method not in ("one-pass", "threshold"):
        raise InputError(f"Method {method} takes no threshold. Choose one-pass or threshold.")
    if weight is not None and method == "auto":
        raise InputError("Method auto finds its own delay scale. Leave out the delay weight.")
    for name, value in (("threshold", threshold), ("delay weight", weight)):
        if value is not None and not 0 < value < 1e6:
            raise InputError(f"The {name} is {value:g}. Give a positive number below a million.")
    unusable = np.flatnonzero(~(np.abs(paths.delay_s) < 1) | ~np.isfinite(paths.power))
    if len(unusable):
        raise InputError(
            f"Path {unusable[0] + 1} needs a finite power and a delay below one second. "
            "Check its units, or remove it."
        )
