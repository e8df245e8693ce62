"""Markov chains over the three classes of directional channel (Tan 2019, section 5.4)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chansounder import InputError
from chansounder._internal import FloatArray, IntArray

STATES = ("los", "outage", "nlos")
"""The order of every matrix and distribution, as published."""
LOS, OUTAGE, NLOS = range(3)
UNMEASURED = -1


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A chain given by how often each state (row) was followed by each other (column)."""

    counts: FloatArray

    def __post_init__(self) -> None:
        counts = np.asarray(self.counts, dtype=float)
        square = counts.ndim == 2 and counts.shape[0] == counts.shape[1]
        if not (square and np.all(np.isfinite(counts) & (counts >= 0)) and counts.any()):
            raise InputError(
                "A Markov chain needs a square table of counts, none negative and not all zero."
            )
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


def count_transitions(sequences: Iterable[ArrayLike]) -> IntArray:
    """One-step transitions within each sequence of states. None spans an unmeasured step."""
    counts = np.zeros((len(STATES), len(STATES)), int)
    for sequence in sequences:
        states = np.asarray(sequence, dtype=int)
        before, after = states[:-1], states[1:]
        seen = (before != UNMEASURED) & (after != UNMEASURED)
        np.add.at(counts, (before[seen], after[seen]), 1)
    return counts
