"""Positions along a route, and whether they can be traced."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chansounder import InputError, Position
from chansounder.processing.raytracing._scene._room import FARTHEST_M, Room
from chansounder.processing.raytracing._vectors import area_vectors, dot, unit

MOST_POSITIONS = 10_000

_CLOSEST_M = 1e-4
_ON_SURFACE_M = 1e-9


def with_route(positions: Sequence[Position]) -> list[Position]:
    """Fill in `route_m` where it is missing, from the steps of whichever antenna moves further."""
    ends = np.array([(position.tx_m, position.rx_m) for position in positions], dtype=float)
    steps = np.linalg.norm(np.diff(ends, axis=0, prepend=ends[:1]), axis=2).max(axis=1)
    filled, travelled_m = [], 0.0
    for position, step_m in zip(positions, steps.tolist(), strict=True):
        travelled_m = travelled_m + step_m if position.route_m is None else position.route_m
        filled.append(replace(position, route_m=travelled_m))
    return filled


def locate(room: Room, position: Position) -> Position:
    """The position, completed from the room's namesake where it lacks the antennas' places."""
    known = next((known for known in room.positions if known.name == position.name), position)
    return replace(position, tx_m=position.tx_m or known.tx_m, rx_m=position.rx_m or known.rx_m)


def check_positions(room: Room, positions: Sequence[Position]) -> None:
    if not 0 < len(positions) <= MOST_POSITIONS:
        raise InputError(
            f"There are {len(positions)} positions to trace. Give 1 to {MOST_POSITIONS}, "
            "as [[positions]] or a [route] in the room file."
        )
    solids = [surface for surface in room.surfaces if surface.solid]
    sides_m = np.reshape([surface.facets_m for surface in solids], (-1, 4, 3))
    outwards = unit(area_vectors(sides_m))
    low, high = np.outer([-1, 1], [np.inf] * 3) if room.bounds_m is None else room.bounds_m
    for position in positions:
        for key, given in (("tx_m", position.tx_m), ("rx_m", position.rx_m)):
            where, point = f"Position {position.name!r}: {key}", np.array(given, float)
            if given is None:
                raise InputError(f"{where} is missing. Ray tracing needs both antennas' places.")
            if point.shape != (3,) or not np.all(np.abs(point) <= FARTHEST_M):
                raise InputError(f"{where} needs x, y and z within {FARTHEST_M:g} m; got {given}.")
            if np.any((point < low - _ON_SURFACE_M) | (point > high + _ON_SURFACE_M)):
                raise InputError(
                    f"{where} = {point.tolist()} lies outside the room, which reaches from "
                    f"{low.tolist()} to {high.tolist()}. Move it inside."
                )
            behind = dot(outwards, point - sides_m[:, 0]) < -_ON_SURFACE_M
            for box in np.flatnonzero(behind.reshape(-1, 6).all(axis=1)):
                name = solids[6 * box].solid
                raise InputError(f"{where} lies inside the solid box {name!r}. Move one of them.")
        if (position.distance_m or 0) < _CLOSEST_M:
            raise InputError(f"Position {position.name!r}: the antennas coincide. Move one.")
