"""Directions as LoS, NLoS or outage, and the Markov chain of these (Tan 2019, section 5.4)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from chansounder import InputError, Position
from chansounder._internal import FloatArray, IntArray, TextArray
from chansounder.processing.stationarity._directions import DirectionStatistics
from chansounder.processing.stationarity._grid import find_turns

STATES = ("los", "outage", "nlos")
"""The order of every matrix and distribution, as published."""
LOS, OUTAGE, NLOS = range(3)
UNMEASURED = -1
_PUBLISHED_PEAK_DB = -48.0
"""The direct path in the office where the published levels were chosen (section 4.3.3)."""


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A chain given by how often each state (row) was followed by each other (column)."""

    counts: FloatArray

    def __post_init__(self) -> None:
        counts = np.asarray(self.counts, dtype=float)
        square = counts.ndim == 2 and counts.shape[0] == counts.shape[1]
        if not (square and np.all(np.isfinite(counts) & (counts >= 0)) and counts.any()):
            raise InputError("A Markov chain needs a square table of counts from 0 up, not all 0.")
        object.__setattr__(self, "counts", counts)

    @property
    def transition_matrix(self) -> FloatArray:
        """Rows sum to 1. A state that was never left is given the overall shares as its row."""
        shares = self.counts.sum(axis=0)
        rows = np.where(self.counts.any(axis=1, keepdims=True), self.counts, shares)
        return rows / rows.sum(axis=1, keepdims=True)

    @property
    def limiting_distribution(self) -> FloatArray:
        """The long-run share of each state, starting from the shares that were counted."""
        # Staying put half the time changes no long-run share, and lets a periodic chain converge.
        step = (self.transition_matrix + np.eye(len(self.counts))) / 2
        for _ in range(60):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        return self.counts.sum(axis=1) / self.counts.sum() @ step


def count_transitions(turns: Iterable[tuple[IntArray, bool]]) -> FloatArray:
    """Steps within sequences of states, each open or closed. None spans an unmeasured direction."""
    counts = np.zeros((len(STATES), len(STATES)))
    for states, closed in turns:
        pairs = np.array([states, np.roll(states, -1)])[:, : None if closed else -1]
        np.add.at(counts, tuple(pairs[:, (pairs != UNMEASURED).all(axis=0)]), 1)
    if not counts.any():
        raise InputError("A Markov chain needs neighbouring azimuths. Scan at least two.")
    return counts


@dataclass(frozen=True, kw_only=True)
class ClassLevels:
    """Peak gains above `los_db` are LoS, and those below `outage_db` are outage.

    The defaults are the published levels. They include both antennas' gains: the thesis's direct
    path peaks at -48 dB, while free space loses 68 dB in its first metre.
    """

    los_db: float = -62.0
    """Infinite for a link without a line of sight."""
    outage_db: float = -80.0
    relative: bool = False
    """Count both levels from the strongest direction instead."""

    def __post_init__(self) -> None:
        if not self.outage_db <= self.los_db:
            raise InputError(f"The outage level must lie below the LoS level; got {self}.")


@dataclass(frozen=True, eq=False)
class DirectionClasses:
    """Each direction's class, with the Markov chain that the classes form."""

    state: TextArray
    """`los`, `outage` or `nlos` for each direction."""
    chain: MarkovChain
    """Of one step anticlockwise in azimuth, at every elevation. None spans a gap."""


def classify_directions(
    statistics: DirectionStatistics, *, levels: ClassLevels | None = None, close_turns: bool = True
) -> DirectionClasses:
    """Class each direction by its peak gain (Tan 2019, section 5.4).

    Args:
        statistics: From `direction_statistics`.
        levels: The gains that part the classes; by default the published ones.
        close_turns: Count the step from a full turn's last direction to its first. The thesis does
            not, which makes the chain depend on where the turn starts.

    Returns:
        The classes, and the Markov chain that they form along azimuth.
    """
    states = direction_states(statistics, levels or ClassLevels())
    turns = find_turns(statistics.pointing)
    padded = np.array([*map(STATES.index, states), UNMEASURED])  # At `GAP`.
    counts = count_transitions((padded[t.members], close_turns and t.closed) for t in turns)
    return DirectionClasses(states, MarkovChain(counts))


def direction_states(statistics: DirectionStatistics, levels: ClassLevels) -> TextArray:
    above_noise = np.isfinite(statistics.delay_spread_s)
    gain_db = np.where(above_noise, statistics.peak_gain_db + statistics.antenna_gain_db, -np.inf)
    return np.array(STATES)[states_by_level(gain_db, levels)]


def states_by_level(gain_db: FloatArray, levels: ClassLevels) -> IntArray:
    """A gain of minus infinity stands for noise, which is outage at any level."""
    heard = np.isfinite(gain_db)
    if levels.relative and heard.any():
        gain_db = gain_db - gain_db.max()
    outage = ~heard | (gain_db < levels.outage_db)
    return np.select([outage, gain_db > levels.los_db], [OUTAGE, LOS], NLOS)


def relative_levels(position: Position) -> ClassLevels:
    """Levels that suit any bench: as far below the strongest direction as the published ones."""
    published = ClassLevels()
    blocked = "nlos" in position.scenario.lower()
    los_db = np.inf if blocked else published.los_db - _PUBLISHED_PEAK_DB
    outage_db = published.outage_db - _PUBLISHED_PEAK_DB
    return ClassLevels(los_db=los_db, outage_db=outage_db, relative=True)
