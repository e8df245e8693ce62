"""What every kind of channel model has in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, WrapValidator

from chansounder import Band, Diagnostic, PathTable, Position
from chansounder._internal import Table

FORMAT_VERSION = 1
SHORTEST_M = 0.1
"""Antennas at one point would have no loss."""


def _keep_code(note: Any, as_text: Callable[[Any], str]) -> Diagnostic:
    return note if isinstance(note, Diagnostic) else Diagnostic("model-note", as_text(note))


class ChannelModel(Table):
    """A model file. Each kind adds its parameters, with their units in the keys' names."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    kind: str
    name: str = ""
    source: str = ""
    """The publication or measurement that the parameters come from."""
    notes: tuple[Annotated[str, WrapValidator(_keep_code)], ...] = ()
    """Each is a `Diagnostic`. A file holds only their sentences, which read as `model-note`."""
    assumed: dict[str, str] = Field(default_factory=dict)
    """Keys whose values the source does not give, each with the reason for the value chosen."""

    def default_positions(self, count: int | None) -> list[Position]:
        """Where channels are drawn when the caller gives at most their number.

        Args:
            count: The number of positions, or None for the model's own.

        Returns:
            Positions named p01, p02, ..., with coordinates if the model uses them.
        """
        return [Position(name) for name in position_names(20 if count is None else count)]

    @abstractmethod
    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        """Draw channels. `generate_paths` calls this, and adds dense multipath and labels.

        Args:
            positions: Where to draw.
            band: The frequencies, or None for the model's own.
            rng: The source of all that is random.

        Returns:
            One channel for each position, in order, with `position` filled.
        """


def position_names(count: int) -> list[str]:
    """p01, p02, ..., padded so that they sort in order."""
    width = max(2, len(str(count)))
    return [f"p{number:0{width}d}" for number in range(1, count + 1)]
