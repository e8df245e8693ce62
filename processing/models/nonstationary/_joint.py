"""The Markov joint model: stationary LoS, non-stationary NLoS, outage (Tan 2019, section 5.5)."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import Band, PathTable, Position
from chansounder._internal import IntArray, key_error
from chansounder.processing.models.nonstationary._link import LinkModel
from chansounder.processing.models.nonstationary._profile import SalehValenzuela, draw_channel
from chansounder.processing.stationarity._classes import LOS, NLOS, OUTAGE, STATES, MarkovChain

_Weight = Annotated[float, Field(ge=0, le=1e15)]
_Row = tuple[_Weight, _Weight, _Weight]


class MarkovModel(LinkModel):
    """Directional channels whose class follows a three-state Markov chain."""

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

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        states = self._states(len(positions) * self.directions, rng)
        links = [self.link(position, band) for position in positions]
        next_cluster, tables = [0] * len(links), []
        for step in np.flatnonzero(states != OUTAGE).tolist():
            at, direction = divmod(step, self.directions)
            profile: SalehValenzuela = getattr(self, STATES[states[step]])
            paths = draw_channel(profile, rng, next_cluster[at])
            extra = {"state": STATES[states[step]], "step": str(step)}
            next_cluster[at] += profile.clusters
            tables.append(
                links[at].place(paths, 2 * np.pi * direction / self.directions, extra=extra)
            )
        return PathTable.concatenate(tables)

    def _states(self, count: int, rng: np.random.Generator) -> IntArray:
        limit = self.chain.limiting_distribution
        # Rounding may leave a trace of a state that the chain only ever leaves.
        limit = np.where(limit > 1e-12, limit, 0.0)
        states = rng.choice(len(STATES), count, p=limit / limit.sum())
        if self.memory:
            matrix = self.chain.transition_matrix
            for step in range(1, count):
                states[step] = rng.choice(len(STATES), p=matrix[states[step - 1]])
        return states
