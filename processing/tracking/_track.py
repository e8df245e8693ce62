"""Tracking a clustered path table, band by band, with the chosen method."""

from collections.abc import Sequence

import numpy as np

from chansounder import InputError, PathTable, Position
from chansounder._internal import IntArray, suggest
from chansounder.processing.clustering._summary import cluster_rows, summarise_clusters
from chansounder.processing.tracking._predictive import predictive_links
from chansounder.processing.tracking._published import (
    MUTUAL_THRESHOLD,
    GreedyLimits,
    greedy_traces,
    mutual_nearest,
)
from chansounder.processing.tracking._route import find_route

TRACK_METHODS = ("auto", "mutual-nearest", "greedy")
"""The values of `method` in `track_clusters`."""


def track_clusters(
    paths: PathTable,
    *,
    method: str = "auto",
    positions: Sequence[Position] | None = None,
    threshold: float = MUTUAL_THRESHOLD,
    limits: GreedyLimits | None = None,
) -> PathTable:
    """Follow the clusters of each band along the route.

    The route follows `route_m`, or else the order of `positions`, or else that of the rows; where
    those are mixed or in alphabetical order, numbered positions follow their numbers.

    Args:
        paths: A table with the column `cluster`.
        method: One of `TRACK_METHODS`: `auto`, a Kalman filter with global assignment;
            `mutual-nearest` (Cai et al. 2020, algorithm 2); or `greedy` (N. Zhang et al. 2015,
            section III).
        positions: The route, with its coordinates.
        threshold: For `mutual-nearest`: the largest multipath component distance that is linked.
        limits: For `greedy`: the largest step that is linked.

    Returns:
        The same rows with `track` set, counting from 0 in each band in order of birth.
    """
    check_track_method(method)
    if not threshold > 0:
        raise InputError(f"The tracking threshold is {threshold:g}. Give a positive number.")
    track = np.full(len(paths), -1)
    for band in np.unique(paths.band):
        in_band = np.flatnonzero(paths.band == band)
        part = paths[in_band]
        route = find_route(part, positions)
        clusters, members = summarise_clusters(part), cluster_rows(part)
        step = route.steps(clusters.position)
        order = np.lexsort((clusters.delay_s, -np.round(clusters.power_db, 9), step))
        clusters, step = clusters[order], step[order]
        if len(np.unique(step)) < 2:
            successor = np.full(len(step), -1)
        elif method == "auto":
            successor = predictive_links(clusters, step, route)
        elif method == "greedy":
            successor = greedy_traces(clusters, step, limits or GreedyLimits())
        else:
            successor = mutual_nearest(clusters, step, part, threshold)
        for cluster, number in zip(order, _number_tracks(successor), strict=True):
            track[in_band[members[cluster]]] = number
    return paths.with_columns(track=track)


def check_track_method(method: str) -> None:
    if method not in TRACK_METHODS:
        choices = suggest(method, list(TRACK_METHODS))
        raise InputError(f"There is no tracking method {method!r}. {choices}")


def _number_tracks(successor: IntArray) -> IntArray:
    """Track numbers for clusters that are in route order."""
    numbers, count = np.full(len(successor), -1), 0
    for cluster, following in enumerate(successor):
        if numbers[cluster] < 0:
            numbers[cluster], count = count, count + 1
        if following >= 0:
            numbers[following] = numbers[cluster]
    return numbers
