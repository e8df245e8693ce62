"""The modified Saleh-Valenzuela delay profile of one directional channel (Tan 2019, 4.3.3)."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray, Table, key_error
from chansounder.processing.models.nonstationary._link import falling_powers, with_random_phases


class SalehValenzuela(Table):
    """The clusters and rays of one class of direction. Zero deviations make it stationary."""

    gain_db: float = Field(default=0.0, ge=-300, le=300)
    """The channel's total power, relative to the link's gain."""
    clusters: int = Field(default=5, ge=1, le=100)
    min_cluster_gap_ns: float = Field(default=12.0, gt=0, le=1000)
    """Also the time for which a cluster's rays keep arriving."""
    cluster_gap_ns: float = Field(gt=0, le=1e5)
    """The mean of the exponential gap that is added to the minimum."""
    first_gap_offset_ns: float = Field(default=0.0, le=1e5)
    """Added to the gap behind the first cluster."""
    ray_gap_ns: float = Field(ge=0.01, le=1e5)
    ray_decay_ns: float = Field(ge=0.001)
    first_cluster_ratio_db: float = Field(ge=-200, le=200)
    """The first cluster's power over that of all the others; normally distributed."""
    first_cluster_ratio_std_db: float = Field(default=0.0, ge=0, le=50)
    cluster_decay_ns: float = Field(ge=0.001, le=1e6)
    """The median of a log-normal distribution."""
    cluster_decay_std_db: float = Field(default=0.0, ge=0, le=20)
    ratio_rule: Literal["exact", "printed"] = "exact"
    """`printed` is eq. 4.17, whose channels do not have the ratio that eq. 4.11 defines."""

    @model_validator(mode="after")
    def _keep_clusters_in_order(self) -> Self:
        if self.first_gap_offset_ns < -self.min_cluster_gap_ns:
            raise key_error(("first_gap_offset_ns",), "raise it to at least -min_cluster_gap_ns.")
        return self


def draw_onsets(profile: SalehValenzuela, rng: np.random.Generator) -> FloatArray:
    """Cluster delays in ns behind the first: exponential gaps on top of the minimum."""
    gaps = _least_gaps(profile) + rng.exponential(profile.cluster_gap_ns, profile.clusters - 1)
    return np.concatenate([[0.0], np.cumsum(gaps)])


def renew_onsets(
    profile: SalehValenzuela, onsets_ns: FloatArray, dead: BoolArray, rng: np.random.Generator
) -> FloatArray:
    """New delays for the dead clusters, drawn given their neighbours, which stay where they are.

    Between two fixed arrivals of a Poisson process a third is uniform, so the gaps keep their
    distribution however long the evolution runs.
    """
    onsets_ns, least = onsets_ns.copy(), _least_gaps(profile)
    for index in np.flatnonzero(dead[1:]) + 1:
        earliest = onsets_ns[index - 1] + least[index - 1]
        if index == len(least):
            onsets_ns[index] = earliest + rng.exponential(profile.cluster_gap_ns)
        else:
            room = onsets_ns[index + 1] - least[index] - earliest
            onsets_ns[index] = earliest + max(room, 0.0) * rng.random()
    return onsets_ns


def draw_rays(
    profile: SalehValenzuela, onsets_ns: FloatArray, clusters: IntArray, rng: np.random.Generator
) -> PathTable:
    """One directional channel, with the given cluster delays and labels."""
    # Given their number, the arrivals of a Poisson process are uniform.
    length_ns = profile.min_cluster_gap_ns
    counts = rng.poisson(length_ns / profile.ray_gap_ns, len(onsets_ns))
    offsets = [np.append(0.0, np.sort(rng.uniform(0, length_ns, count))) for count in counts]
    shares = np.concatenate([falling_powers(delay, profile.ray_decay_ns) for delay in offsets])
    power = np.ones(1)
    if len(onsets_ns) > 1:
        ratio_db = rng.normal(profile.first_cluster_ratio_db, profile.first_cluster_ratio_std_db)
        decay_ns = profile.cluster_decay_ns * 10 ** (
            rng.normal(0, profile.cluster_decay_std_db) / 10
        )
        exact = profile.ratio_rule == "exact"
        later = (
            falling_powers(onsets_ns[1:], decay_ns) if exact else np.exp(-onsets_ns[1:] / decay_ns)
        )
        power = np.append(10 ** (ratio_db / 10), later)
    power = shares * np.repeat(power / power.sum(), counts + 1)
    return PathTable(
        delay_s=(np.repeat(onsets_ns, counts + 1) + np.concatenate(offsets)) * 1e-9,
        amplitude=with_random_phases(power * 10 ** (profile.gain_db / 10), rng),
        cluster=np.repeat(clusters, counts + 1),
    )


def draw_channel(profile: SalehValenzuela, rng: np.random.Generator, first: int = 0) -> PathTable:
    """A channel that owes nothing to any other. Its clusters count from `first`."""
    return draw_rays(profile, draw_onsets(profile, rng), first + np.arange(profile.clusters), rng)


def _least_gaps(profile: SalehValenzuela) -> FloatArray:
    gaps = np.full(profile.clusters - 1, profile.min_cluster_gap_ns)
    gaps[:1] += profile.first_gap_offset_ns
    return gaps
