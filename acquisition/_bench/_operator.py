"""The steps that need hands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from chansounder import Position


@dataclass(frozen=True, kw_only=True)
class Request:
    """Something for the operator to do. RF is off meanwhile, except for `turn` and `move`."""

    kind: Literal["connect-through", "connect-antennas", "position", "turn", "move", "home"]
    message: str
    needs_hands: bool = True
    """False at the first position, and wherever else things are so already or stages see to it."""
    position: Position | None = None
    instrument: str | None = None
    angle_rad: float | None = None
    """For `turn`: the angle on the axis's own scale."""
    position_m: float | None = None
    """For `move`: the position on a linear axis's own scale."""


Operator = Callable[[Request], bool | None]
"""A person's prompt or a robot. It returns when the step is done, or False to stop the run."""
