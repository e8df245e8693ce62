"""Positions along a route, and whether they can be traced."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chansounder import InputError, Position
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._geometry._vectors import dot, unit
from chansounder.processing.raytracing._scene._room import FARTHEST_M, Room
from chansounder.processing.raytracing._scene._shapes import area_vectors

MOST_POSITIONS = 10_000

_CLOSEST_M = 1e-4
_ON_SURFACE_M = 1e-9


def spread_along(waypoints_m: FloatArray, count: int) -> FloatArray:
    """Points at even steps along a broken line, both ends included."""
    steps = np.linalg.norm(np.diff(waypoints_m, axis=0), axis=1)
    travelled = np.append(0, np.cumsum(steps))
    stops = np.linspace(0, travelled[-1], count)
    return np.column_stack([np.interp(stops, travelled, axis) for axis in waypoints_m.T])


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
    for known in room.positions:
        if known.name == position.name:
            return replace(
                position, tx_m=position.tx_m or known.tx_m, rx_m=position.rx_m or known.rx_m
            )
    return position


def check_positions(room: Room, positions: Sequence[Position]) -> None:
    if not 0 < len(positions) <= MOST_POSITIONS:
        raise InputError(
            f"There are {len(positions)} positions to trace. Give 1 to {MOST_POSITIONS}, "
            "as [[positions]] or a [route] in the room file."
        )
    solids = [surface for surface in room.surfaces if surface.solid]
    sides_m = np.reshape([surface.facets_m for surface in solids], (-1, 4, 3))
    outwards = unit(area_vectors(sides_m))
    for position in positions:
        for key, point in (("tx_m", position.tx_m), ("rx_m", position.rx_m)):
            problem = _problem(room, point)
            if not problem:
                behind = dot(outwards, np.array(point) - sides_m[:, 0]) < -_ON_SURFACE_M
                if (inside := behind.reshape(-1, 6).all(axis=1)).any():
                    box, at = solids[6 * inside.argmax()].solid, np.array(point, float).tolist()
                    problem = f"= {at} lies inside the solid box {box!r}. Move one of them."
            if problem:
                raise InputError(f"Position {position.name!r}: {key} {problem}")
        if (position.distance_m or 0) < _CLOSEST_M:
            raise InputError(f"Position {position.name!r}: the antennas coincide. Move one.")


def _problem(room: Room, point_m: tuple[float, float, float] | None) -> str:
    if point_m is None:
        return "is missing. Ray tracing needs the place of both antennas."
    point = np.array(point_m, dtype=float)
    if point.shape != (3,) or not np.all(np.abs(point) <= FARTHEST_M):
        return f"needs x, y and z within {FARTHEST_M:g} m of the origin; got {point_m}."
    if room.bounds_m is not None:
        low, high = room.bounds_m
        if np.any((point < low - _ON_SURFACE_M) | (point > high + _ON_SURFACE_M)):
            return (
                f"= {point.tolist()} lies outside the room, which reaches from {low.tolist()} "
                f"to {high.tolist()}. Move it inside."
            )
    return ""
