"""Directional channels reduced to the few numbers that their models are fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chansounder import InputError
from chansounder._internal import BoolArray, FloatArray, IntArray, power_to_db
from chansounder.processing.stationarity._directions import PUBLISHED_RANGE_DB
from chansounder.processing.stationarity._markov import LOS

_HEADROOM = 10.0
"""A cluster's rays are counted only if it stands this far above the floor."""


@dataclass(frozen=True, kw_only=True)
class PeakAnalysis:
    """How a direction's delay profile is cut into clusters. The defaults are the published ones."""

    clusters: int = 5
    """The most in one direction."""
    min_cluster_gap_s: float = 12e-9
    """From one cluster's start to the next."""
    dynamic_range_db: float = PUBLISHED_RANGE_DB
    """Peaks further below a direction's strongest are left out."""

    def __post_init__(self) -> None:
        if not (self.clusters in range(1, 101) and 0 < self.min_cluster_gap_s <= 1e-6):
            raise InputError("Give 1 to 100 clusters, and a minimum gap of up to 1e-6 s.")


@dataclass(frozen=True, eq=False)
class Rays:
    """One direction's rays, by ascending delay."""

    delay_ns: FloatArray
    power: FloatArray
    cluster: IntArray | None = None
    floor: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """N directions of one scan, turn after turn. Absent clusters are NaN."""

    state: IntArray
    turn: IntArray
    closed: BoolArray
    """Whether the direction's turn goes all the way round."""
    onset_ns: FloatArray
    """N x clusters."""
    power: FloatArray
    """N x clusters."""
    ray_sums: FloatArray
    """N x 2 x 4. Of the first cluster and of the others: clusters, gaps between rays, and the
    sums of delay squared and of delay times power in dB about each cluster's means."""
    step_rad: float
    resolution_ns: float
    frequency_hz: float
    min_gap_ns: float
    range_db: float

    def turns(self) -> list[IntArray]:
        return np.split(np.arange(len(self.turn)), np.flatnonzero(np.diff(self.turn)) + 1)

    def strongest(self) -> tuple[int, IntArray]:
        """The strongest direction, a LoS one if there is any, and the rows of its turn."""
        row = int(np.lexsort((self.total, self.state == LOS))[-1])
        return row, np.flatnonzero(self.turn == self.turn[row])

    @property
    def total(self) -> FloatArray:
        return np.nansum(self.power, axis=1)


def reduce_rays(directions: Sequence[Rays | None], analysis: PeakAnalysis) -> dict[str, Any]:
    """The fields of `Observations` that describe clusters and rays."""
    onset_ns, power = np.full((2, len(directions), analysis.clusters), np.nan)
    ray_sums = np.zeros((len(directions), 2, 4))
    for row, rays in enumerate(directions):
        if rays is None:
            continue
        level_db = power_to_db(rays.power)
        for index, members in enumerate(_clusters(rays, analysis)):
            delay_ns = rays.delay_ns[members]
            onset_ns[row, index], power[row, index] = delay_ns[0], rays.power[members].sum()
            if rays.power[members].max() > _HEADROOM * rays.floor:
                centred = delay_ns - delay_ns.sum() / len(members)
                sums = 1, len(members) - 1, centred @ centred, centred @ level_db[members]
                ray_sums[row, min(index, 1)] += sums
    return {
        "onset_ns": onset_ns,
        "power": power,
        "ray_sums": ray_sums,
        "min_gap_ns": analysis.min_cluster_gap_s * 1e9,
        "range_db": analysis.dynamic_range_db,
    }


def _clusters(rays: Rays, analysis: PeakAnalysis) -> list[IntArray]:
    """The labelled clusters; else each begins at the first ray a minimum gap behind the last."""
    if rays.cluster is not None:
        labels = list(dict.fromkeys(rays.cluster.tolist()))[: analysis.clusters]
        return [np.flatnonzero(rays.cluster == label) for label in labels]
    clusters: list[IntArray] = []
    start = 0
    while start < len(rays.delay_ns) and len(clusters) < analysis.clusters:
        end_ns = rays.delay_ns[start] + analysis.min_cluster_gap_s * 1e9
        stop = max(int(rays.delay_ns.searchsorted(end_ns)), start + 1)
        clusters.append(np.arange(start, stop))
        start = stop
    return clusters
