"""The Markov joint model: stationary LoS, non-stationary NLoS, outage (Tan 2019, section 5.5)."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import Band, PathTable, Position
from chansounder._internal import key_error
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
        # Rounding may leave a trace of a state that the chain only ever leaves.
        limit, matrix = self.chain.limiting_distribution, self.chain.transition_matrix
        limit = np.where(limit > 1e-12, limit, 0.0)
        states = rng.choice(len(STATES), len(positions) * self.directions, p=limit / limit.sum())
        for step in range(1, len(states)) if self.memory else ():
            states[step] = rng.choice(len(STATES), p=matrix[states[step - 1]])
        next_cluster, tables = [0] * len(positions), []
        for step in np.flatnonzero(states != OUTAGE).tolist():
            at, direction = divmod(step, self.directions)
            profile: SalehValenzuela = getattr(self, STATES[states[step]])
            paths = draw_channel(profile, rng, next_cluster[at]).with_columns(
                azimuth_rad=2 * np.pi * direction / self.directions,
                extra={"state": STATES[states[step]], "step": str(step)},
            )
            next_cluster[at] += profile.clusters
            tables.append(self._placed(paths, positions[at], band))
        return PathTable.concatenate(tables)
