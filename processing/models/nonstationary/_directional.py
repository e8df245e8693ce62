"""Directional channels of modified Saleh-Valenzuela profiles (Tan 2019, sections 4.3, 4.4, 5.5)."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import Band, PathTable
from chansounder._internal import BoolArray, FloatArray, IntArray, Table, key_error
from chansounder.processing.clustering._summary import cluster_rows
from chansounder.processing.models.nonstationary._link import (
    Channels,
    LinkModel,
    falling_powers,
    with_random_phases,
)
from chansounder.processing.stationarity._classes import LOS, NLOS, OUTAGE, STATES, MarkovChain

_Weight = Annotated[float, Field(ge=0, le=1e15)]
_Row = tuple[_Weight, _Weight, _Weight]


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

    def draw(self, rng: np.random.Generator, first: int = 0) -> PathTable:
        """A channel that owes nothing to any other. Its clusters count from `first`."""
        return self.rays(self.onsets(rng), first + np.arange(self.clusters), rng)

    def onsets(self, rng: np.random.Generator) -> FloatArray:
        """Cluster delays in ns behind the first: exponential gaps on top of the minimum."""
        gaps = self._least_gaps() + rng.exponential(self.cluster_gap_ns, self.clusters - 1)
        return np.concatenate([[0.0], np.cumsum(gaps)])

    def renewed(
        self, onsets_ns: FloatArray, dead: BoolArray, rng: np.random.Generator
    ) -> FloatArray:
        """New delays for the dead clusters, drawn given their neighbours, which do not move.

        Between two fixed arrivals of a Poisson process a third is uniform, so the gaps keep their
        distribution however long the evolution runs.
        """
        onsets_ns, least = onsets_ns.copy(), self._least_gaps()
        for index in np.flatnonzero(dead[1:]) + 1:
            earliest = onsets_ns[index - 1] + least[index - 1]
            if index == len(least):
                onsets_ns[index] = earliest + rng.exponential(self.cluster_gap_ns)
            else:
                room = onsets_ns[index + 1] - least[index] - earliest
                onsets_ns[index] = earliest + max(room, 0.0) * rng.random()
        return onsets_ns

    def rays(
        self, onsets_ns: FloatArray, clusters: IntArray, rng: np.random.Generator
    ) -> PathTable:
        """One directional channel, with the given cluster delays and labels."""
        # Given their number, the arrivals of a Poisson process are uniform.
        length_ns = self.min_cluster_gap_ns
        counts = rng.poisson(length_ns / self.ray_gap_ns, len(onsets_ns))
        offsets = [np.append(0.0, np.sort(rng.uniform(0, length_ns, count))) for count in counts]
        shares = np.concatenate([falling_powers(delay, self.ray_decay_ns) for delay in offsets])
        power = np.ones(1)
        if len(onsets_ns) > 1:
            ratio_db = rng.normal(self.first_cluster_ratio_db, self.first_cluster_ratio_std_db)
            decay_db = rng.normal(0, self.cluster_decay_std_db)
            decay_ns = self.cluster_decay_ns * 10 ** (decay_db / 10)
            later = falling_powers(onsets_ns[1:], decay_ns)
            later = later if self.ratio_rule == "exact" else np.exp(-onsets_ns[1:] / decay_ns)
            power = np.append(10 ** (ratio_db / 10), later)
        power = shares * np.repeat(power / power.sum(), counts + 1)
        return PathTable(
            delay_s=(np.repeat(onsets_ns, counts + 1) + np.concatenate(offsets)) * 1e-9,
            amplitude=with_random_phases(power * 10 ** (self.gain_db / 10), rng),
            cluster=np.repeat(clusters, counts + 1),
        )

    def _least_gaps(self) -> FloatArray:
        gaps = np.full(self.clusters - 1, self.min_cluster_gap_ns)
        gaps[:1] += self.first_gap_offset_ns
        return gaps


class Sector(Table):
    """Neighbouring directions of one class."""

    state: Literal["los", "nlos", "outage"]
    directions: int = Field(ge=1, le=3600)


class AngularModel(LinkModel):
    """The modified Saleh-Valenzuela model with cluster evolution in azimuth."""

    kind: Literal["angular-evolution"] = "angular-evolution"
    output: Literal["directional", "omnidirectional"] = "directional"
    """Every direction's channel, or each cluster once."""
    survival_rate: float = Field(ge=0)
    """A cluster lasts n steps of azimuth with probability exp(-survival_rate n)."""
    step_deg: float = Field(gt=0, le=360)
    start_deg: float = 0.0
    """The first sector's first direction, anticlockwise from the line to the other antenna."""
    sectors: tuple[Sector, ...] = Field(min_length=1)
    los: SalehValenzuela | None = None
    nlos: SalehValenzuela | None = None

    @model_validator(mode="after")
    def _check_sectors(self) -> Self:
        for state in {sector.state for sector in self.sectors} - {"outage"}:
            if getattr(self, state) is None:
                raise key_error((state,), "a sector has this state, so it is required. Add it.")
        span_deg = self.step_deg * (sum(sector.directions for sector in self.sectors) - 1)
        if span_deg >= 360:
            raise key_error(("sectors",), "they cover more than a turn. Reduce them or step_deg.")
        return self

    def _channels(self, count: int, band: Band | None, rng: np.random.Generator) -> Channels:
        for at in range(count):
            paths = PathTable.concatenate(self._turn(rng))
            once = self.output == "omnidirectional" and len(paths)
            yield at, omnidirectional_paths(paths) if once else paths

    def _turn(self, rng: np.random.Generator) -> Iterator[PathTable]:
        states = [sector.state for sector in self.sectors for _ in range(sector.directions)]
        born, labels = 0, np.empty(0, int)
        onsets_ns: FloatArray = np.empty(0)
        for step, state in enumerate(states):
            if state == "outage":
                onsets_ns = np.empty(0)
                continue
            profile: SalehValenzuela = getattr(self, state)
            if len(onsets_ns) != profile.clusters:
                onsets_ns = profile.onsets(rng)
                labels, dead = np.zeros(profile.clusters, int), np.ones(profile.clusters, bool)
            else:
                dead = rng.random(profile.clusters) >= np.exp(-self.survival_rate)
                # The direct path lasts exactly as long as its sector.
                if "los" in (state, states[step - 1]):
                    dead[0] = state != states[step - 1]
                onsets_ns = profile.renewed(onsets_ns, dead, rng)
            labels[dead] = born + np.arange(dead.sum())
            born += int(dead.sum())
            yield profile.rays(onsets_ns, labels, rng).with_columns(
                azimuth_rad=np.radians(self.start_deg + step * self.step_deg),
                extra={"state": state},
            )


def omnidirectional_paths(paths: PathTable) -> PathTable:
    """Keep each cluster of generated directional channels once (Tan 2019, section 4.4.4).

    Args:
        paths: Drawn from an `AngularModel`.

    Returns:
        Each cluster's rays in the middle one of the directions that see it.
    """
    keep = np.zeros(len(paths), bool)
    for rows in cluster_rows(paths):
        directions = list(dict.fromkeys(paths.azimuth_rad[rows].tolist()))
        keep[rows] = paths.azimuth_rad[rows] == directions[len(directions) // 2]
    return paths[keep]


class MarkovModel(LinkModel):
    """The joint model: LoS (stationary), NLoS and outage follow a Markov chain."""

    kind: Literal["markov-joint"] = "markov-joint"
    transitions: tuple[_Row, _Row, _Row]
    """Counts or probabilities, from (rows) and to (columns) LoS, outage and NLoS."""
    directions: int = Field(default=1, ge=1, le=3600)
    """Channels per position, spread evenly over a turn. The chain runs on to the next position."""
    memory: bool = True
    """False draws every state afresh from the limiting distribution, as in eq. 5.12."""
    los: SalehValenzuela | None = None
    nlos: SalehValenzuela | None = None

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        counts = np.array(self.transitions)
        if not counts.any():
            raise key_error(("transitions",), "they are all zero. Give counts or probabilities.")
        for state in (LOS, NLOS):
            if counts[:, state].any() and getattr(self, STATES[state]) is None:
                raise key_error((STATES[state],), "the chain reaches this state. Add its table.")
        return self

    @property
    def chain(self) -> MarkovChain:
        """The chain of `transitions`."""
        return MarkovChain(np.array(self.transitions))

    def _channels(self, count: int, band: Band | None, rng: np.random.Generator) -> Channels:
        # Rounding may leave a trace of a state that the chain only ever leaves.
        limit, matrix = self.chain.limiting_distribution, self.chain.transition_matrix
        limit = np.where(limit > 1e-12, limit, 0.0)
        states = rng.choice(len(STATES), count * self.directions, p=limit / limit.sum())
        for step in range(1, len(states)) if self.memory else ():
            states[step] = rng.choice(len(STATES), p=matrix[states[step - 1]])
        next_cluster = [0] * count
        for step in np.flatnonzero(states != OUTAGE).tolist():
            at, direction = divmod(step, self.directions)
            profile: SalehValenzuela = getattr(self, STATES[states[step]])
            paths = profile.draw(rng, next_cluster[at]).with_columns(
                azimuth_rad=2 * np.pi * direction / self.directions,
                extra={"state": STATES[states[step]], "step": str(step)},
            )
            next_cluster[at] += profile.clusters
            yield at, paths
