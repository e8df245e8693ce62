"""The steps that need hands."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from chansounder import Position


@dataclass(frozen=True, kw_only=True)
class Request:
    """Something for the operator to do. RF is off meanwhile, except for `turn`."""

    kind: Literal["connect-through", "connect-antennas", "position", "turn", "home"]
    message: str
    needs_hands: bool = True
    """False where things should already be so, as at the first position."""
    position: Position | None = None
    instrument: str | None = None
    angle_rad: float | None = None
    """For `turn`: the angle on the axis's own scale."""


Operator = Callable[[Request], bool | None]
"""A person's prompt or a robot. It returns when the step is done, or False to stop the run."""
