"""The courses of paths: what each meets and where, which does not depend on the fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from chansounder._internal import FloatArray, IntArray
from chansounder.processing.raytracing._geometry._images import Rays
from chansounder.processing.raytracing._geometry._sight import Sight
from chansounder.processing.raytracing._vectors import Batch, length, unit


class Interaction(IntEnum):
    """What happens to a path at a surface. The path table gives the names' first letters."""

    NONE = 0
    TRANSMISSION = 1
    REFLECTION = 2
    DIFFRACTION = 3
    SCATTERING = 4


EVENT = np.dtype(
    [(name, np.int32) for name in ("kind", "surface", "piece")]
    + [(name, float, 3) for name in ("point_m", "before", "after")],
    align=True,
)
"""An interaction, with the ray's directions. Its piece is a plane, an edge or a tile."""
# NumPy copies records field by field, and raw bytes many times faster.
RAW = np.dtype((np.void, EVENT.itemsize))


@dataclass(frozen=True, eq=False)
class Courses(Batch):
    """Paths between antennas; or their halves, from an antenna to an edge or a tile."""

    link: IntArray
    length_m: FloatArray
    from_tx: FloatArray
    """To the centre of the wavefront: the other end's image, an edge or a tile."""
    from_rx: FloatArray
    passages: FloatArray
    """Walls passed through. Beyond the most that are allowed, the path is blocked."""
    events: np.ndarray
    """Paths by their interactions in order, as raw bytes, padded with ones of no kind."""

    @staticmethod
    def join(parts: Sequence["Courses"]) -> "Courses":
        *columns, events = zip(*(vars(part).values() for part in parts), strict=True)
        joined = np.zeros((sum(map(len, parts)), max(e.shape[1] for e in events)), RAW)
        for part, stop in zip(events, np.cumsum([len(e) for e in events]), strict=True):
            joined[stop - len(part) : stop, : part.shape[1]] = part
        return Courses(*map(np.concatenate, columns), joined)  # type: ignore[call-arg]


def _rows(count: int, row: IntArray, events: np.ndarray) -> np.ndarray:
    """Events that are sorted by their rows, as a padded table."""
    rank = np.arange(len(row)) - np.searchsorted(row, row)
    table = np.zeros((count, rank.max(initial=-1) + 1), RAW)
    table[row, rank] = events.view(RAW)
    return table


def _events(*columns: np.ndarray | int) -> np.ndarray:
    events = np.empty(np.size(columns[1]), EVENT)
    for name, column in zip(EVENT.names or (), columns, strict=True):
        events[name] = column
    return events


def pass_walls(sight: Sight, rays: Rays) -> Courses:
    """Find the walls that rays pass through, and list them among their reflections."""
    mesh = sight.mesh
    ray, leg = np.nonzero(np.column_stack([np.ones(len(rays), bool), rays.facets >= 0]))
    starts_m = rays.points_m[ray, leg]
    segment, facet, fraction, hits_m = mesh.crossings(starts_m, rays.points_m[ray, leg + 1])
    passages = np.bincount(ray[segment], sight.cost[facet], len(rays)).astype(float)

    # Every leg but the first begins with a reflection.
    later = np.flatnonzero(leg)
    segment = np.append(later, segment)
    order = np.flatnonzero(passages[ray[segment]] <= sight.most)
    order = order[np.lexsort((np.append(np.zeros(len(later)), fraction)[order], segment[order]))]
    facet = np.append(rays.facets[ray[later], leg[later] - 1], facet)[order]
    ray, leg, reflects = ray[segment[order]], leg[segment[order]], order < len(later)
    met = _events(
        np.where(reflects, Interaction.REFLECTION, Interaction.TRANSMISSION),
        mesh.surface[facet],
        mesh.plane[facet],
        np.concatenate([starts_m[later], hits_m])[order],
        rays.directions[ray, leg - reflects],
        rays.directions[ray, leg],
    )
    length_m = length(np.diff(rays.points_m, axis=1)).sum(axis=1)
    ends = rays.directions[:, 0] * length_m[:, None], -rays.directions[:, -1] * length_m[:, None]
    return Courses(np.zeros(len(rays), int), length_m, *ends, passages, _rows(len(rays), ray, met))


def join_halves(
    tx_side: Courses, rx_side: Courses, kind: Interaction, *where: np.ndarray
) -> Courses:
    """Paths of a half from each antenna. They meet `where`: at a surface, piece and point."""
    turns = _events(kind, *where, -unit(tx_side.from_rx), unit(rx_side.from_rx))
    back = rx_side.events[:, ::-1].copy().view(EVENT)
    back["before"], back["after"] = -back["after"], -back["before"]
    events = np.hstack([tx_side.events, turns.view(RAW)[:, None], back.view(RAW)])
    path, step = np.nonzero(events.view(EVENT)["kind"])
    return Courses(
        link=tx_side.link,
        length_m=tx_side.length_m + rx_side.length_m,
        from_tx=tx_side.from_tx,
        from_rx=rx_side.from_tx,
        passages=tx_side.passages + rx_side.passages,
        events=_rows(len(turns), path, events[path, step]),
    )
