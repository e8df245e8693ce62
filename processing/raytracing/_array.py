"""Tracing along an array that is too large for one point to stand for it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from chansounder import SPEED_OF_LIGHT, PathTable, Position
from chansounder._internal import BoolArray, FloatArray, IntArray, direction_angles
from chansounder.processing.raytracing._propagation._courses import EVENT, Interaction
from chansounder.processing.raytracing._scene._room import Room
from chansounder.processing.raytracing._trace import trace_rays
from chansounder.processing.raytracing._traced import TracedRays
from chansounder.processing.raytracing._vectors import length

# One element is traced in each cell of this size, which grows until there are no more than these.
_SPACING_M, _MOST_POINTS = 0.1, 64


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayTrace:
    """The paths along an array. Delays, angles and powers all refer to the position itself."""

    paths: PathTable
    """Each path once, as the point nearest the middle sees it, with its `visibility`."""
    rays: TracedRays
    """The geometry of `paths`, row for row."""
    seen: BoolArray
    """Rows of the scan by `paths`."""


def trace_array(
    room: Room,
    position: Position,
    element_m: ArrayLike,
    far_element_m: ArrayLike | None = None,
    *,
    frequency_hz: float | None = None,
    seen_from: str = "rx",
) -> ArrayTrace:
    """Trace several points of an array, so that shadows and the ends of mirrors can fall on it.

    They are about 10 cm apart, so an array that reaches 5 cm is traced at the position alone.

    Args:
        room: The surfaces, and what to trace among them.
        position: Where the two ends stand.
        element_m: Each row's offset from the place of the end that the paths are seen from.
        far_element_m: The same at the other end.
        frequency_hz: By default, the room's own.
        seen_from: "rx" or "tx".

    Returns:
        The paths of the whole array, and which elements see them.
    """
    (position,) = room.locate([position])
    far_m = 0.0 if far_element_m is None else far_element_m
    points_m, nearest = _points(np.hstack(np.broadcast_arrays(element_m, far_m)))
    near, far = ("rx_m", "tx_m") if seen_from == "rx" else ("tx_m", "rx_m")
    places = (points_m + np.r_[getattr(position, near), getattr(position, far)]).tolist()
    position = replace(position, route_m=position.route_m or 0.0)
    route = [replace(position, **{near: tuple(p[:3]), far: tuple(p[3:])}) for p in places]  # type: ignore[arg-type]
    rays = trace_rays(room, route, frequency_hz=frequency_hz, seen_from=seen_from)

    # A path is the same while it turns at the same planes, and passes the same materials.
    materials = np.unique([s.material.name for s in room.surfaces], return_inverse=True)[1]
    piece = rays.courses.events.view(EVENT)["piece"]
    piece = np.where(rays.kind == Interaction.TRANSMISSION, materials[rays.surface], piece)
    keys = np.column_stack([np.zeros(len(rays)), rays.kind, piece])
    _, first, path = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    seen = np.zeros((len(points_m), len(first)), bool)
    seen[rays.link, path.ravel()] = True
    table = _referred(rays[first], points_m[rays.link[first]])
    order = np.lexsort((first, table.delay_s))
    seen = seen[nearest][:, order]
    paths = table[order].with_columns(visibility=seen.mean(axis=0))
    return ArrayTrace(paths=paths, rays=rays[first[order]], seen=seen)


def _points(offsets_m: FloatArray) -> tuple[FloatArray, IntArray]:
    """The offsets to trace, from the middle outwards, and the one that stands for each row."""
    spacing_m = _SPACING_M
    while len(cells := np.unique(np.round(offsets_m / spacing_m), axis=0)) > _MOST_POINTS:
        spacing_m *= 1.2
    if not cells.any():
        return np.zeros((1, 6)), np.zeros(len(offsets_m), int)
    rows = {length(offsets_m - cell * spacing_m).argmin() for cell in cells}
    points_m = offsets_m[sorted(rows, key=lambda row: (length(offsets_m[row]), row))]
    return points_m, np.argmin([length(offsets_m - point) for point in points_m], axis=0)


def _referred(rays: TracedRays, offsets_m: FloatArray) -> PathTable:
    """The same spherical waves, as they would be without the offsets."""
    table = rays.paths()
    ends = (
        ("", rays.courses.from_rx, offsets_m[:, :3]),
        ("departure_", rays.courses.from_tx, offsets_m[:, 3:]),
    )
    for prefix, centre_m, offset_m in ends:
        moved_m = centre_m + offset_m
        old_m, new_m = length(centre_m), length(moved_m)
        names = (prefix + name for name in ("azimuth_rad", "elevation_rad", "distance_m"))
        table = table.scaled(old_m / new_m).with_columns(
            delay_s=table.delay_s + (new_m - old_m) / SPEED_OF_LIGHT,
            **dict(zip(names, (*direction_angles(moved_m), new_m), strict=True)),
        )
    return table
