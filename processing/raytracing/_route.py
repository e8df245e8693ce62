"""Moved."""

from typing import Any

from chansounder.processing.raytracing._scene import _positions
from chansounder.processing.raytracing._scene._positions import locate

__all__ = ["check_positions", "locate"]


def check_positions(room: Any, mesh: Any, positions: Any) -> None:
    _positions.check_positions(room, positions)
