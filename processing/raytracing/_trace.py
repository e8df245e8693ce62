"""Tracing a room along a route."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import groupby

import numpy as np

from chansounder import ChansounderWarning, InputError, PathTable, Position
from chansounder._internal import FloatArray, with_route_lengths
from chansounder.processing.raytracing._geometry._images import mirror_images, place
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._geometry._sight import Sight
from chansounder.processing.raytracing._notes import trace_notes
from chansounder.processing.raytracing._propagation._courses import Courses
from chansounder.processing.raytracing._propagation._diffraction import Diffraction
from chansounder.processing.raytracing._propagation._scattering import Scattering
from chansounder.processing.raytracing._propagation._specular import find_specular
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._scene._materials import check_limits
from chansounder.processing.raytracing._scene._room import MOST_POSITIONS, Room, TraceSettings
from chansounder.processing.raytracing._traced import TracedRays, responses

MOST_PATHS = 1_000_000
LOWEST_HZ, HIGHEST_HZ = 1.0, 1e13
# Positions are traced together until they have about so many paths, which bounds the memory.
_PATHS_AT_ONCE = 10_000


def trace_paths(
    room: Room,
    positions: Sequence[Position] | None = None,
    *,
    frequency_hz: float | None = None,
    seen_from: str = "rx",
) -> PathTable:
    """Trace the paths between isotropic antennas, by the mechanisms of N. Zhang et al. 2015, II-B.

    What was assumed, or may be missing, comes as a `ChansounderWarning`.

    Args:
        room: The surfaces, and what to trace among them.
        positions: Each with `tx_m` and `rx_m`. By default, the room's own.
        frequency_hz: By default, the room's own.
        seen_from: "tx" swaps the two ends' columns, as for a scan that turns the transmitter.

    Returns:
        Each position's paths, shortest first. Azimuth, elevation and `distance_m` are seen from the
        receiver, and departure angles from the transmitter. `extra` holds the columns `mechanism`,
        `interactions`, `surfaces` and `points_m`.
    """
    rays = trace_rays(room, positions, frequency_hz=frequency_hz, seen_from=seen_from)
    for note in rays.notes:
        warnings.warn(note, ChansounderWarning, stacklevel=2)
    return rays.paths()


def trace_rays(
    room: Room,
    positions: Sequence[Position] | None = None,
    *,
    frequency_hz: float | None = None,
    seen_from: str = "rx",
) -> TracedRays:
    """Trace as `trace_paths` does, and keep the geometry, to try other materials on.

    Args:
        room: The surfaces, and what to trace among them.
        positions: Each with `tx_m` and `rx_m`. By default, the room's own.
        frequency_hz: It decides which walls are opaque. By default, the room's own.
        seen_from: "rx" or "tx".

    Returns:
        Each position's paths, shortest first.
    """
    frequency_hz = room.frequency_hz if frequency_hz is None else frequency_hz
    if frequency_hz is None:
        raise InputError("The room has no frequency. Add frequency_ghz to the top of its file.")
    if not LOWEST_HZ <= frequency_hz <= HIGHEST_HZ:
        raise InputError(f"Cannot trace at {frequency_hz:g} Hz. Check the frequency's unit.")
    if seen_from not in ("rx", "tx"):
        raise InputError(f"seen_from is {seen_from!r}. Give 'rx' or 'tx'.")
    for material in room.materials.values():
        check_limits(material)
    route = with_route_lengths(room.locate(room.positions if positions is None else positions))
    if not 0 < len(route) <= MOST_POSITIONS:
        raise InputError(
            f"There are {len(route)} positions to trace. Give 1 to {MOST_POSITIONS}, "
            "as [[positions]] or a [route] in the room file."
        )
    walls, settings = Walls(room, frequency_hz), room.settings
    mesh = Mesh(room.surfaces, sharp_rims=settings.diffraction)
    cost = np.where(walls.opaque, np.inf, walls.share)[mesh.surface]
    sight = Sight(mesh, cost, settings.max_penetrations)
    edges = Diffraction(sight, settings) if settings.diffraction else None
    tiles = Scattering(sight, walls) if settings.scattering else None
    pieces = mesh.normal, edges.wedges if edges else None, tiles.tiles if tiles else None
    ends = np.array([(p.tx_m, p.rx_m) for p in route], float)[:, :: 1 if seen_from == "rx" else -1]
    least = 10 ** (-(settings.dynamic_range_db or np.inf) / 10)
    parts, orders, count = [], [], 0
    for courses, done, order in _courses(sight, settings, ends, [f for f in (edges, tiles) if f]):
        rays = TracedRays(room, route, frequency_hz, seen_from, courses, pieces)
        table, strongest = responses(rays), np.zeros(len(route))
        np.maximum.at(strongest, rays.link, table.power)
        rows = np.lexsort((table.delay_s, rays.link))
        parts.append(courses[rows[(table.power >= least * strongest[rays.link])[rows]]])
        orders.append(order)
        count += len(parts[-1])
        # Judged by the pace so far, once that is known, so that the refusal comes early.
        if count > MOST_PATHS / 20 and count / done * len(route) > MOST_PATHS:
            raise InputError(
                f"{len(route)} positions of about {count // done} paths each exceed the "
                f"limit of {MOST_PATHS} paths. Set dynamic_range_db, or split the route."
            )
    rays = replace(rays, courses=Courses.join(parts))
    return replace(rays, notes=(*room.notes, *trace_notes(rays, mesh, min(orders))))


def _courses(
    sight: Sight, settings: TraceSettings, ends: FloatArray, others: list[Diffraction | Scattering]
) -> Iterator[tuple[Courses, int, int]]:
    """Those of a few links at a time, how many links are done, and their complete order."""
    site = lru_cache(4)(partial(place, sight.mesh))
    # The antenna that moves less often is the one that is mirrored.
    tx_moves, rx_moves = np.diff(ends, axis=0).any(axis=2).sum(axis=0)
    from_rx, done, step = bool(rx_moves < tx_moves), 0, 1
    fixed_m, moving_m = ends.swapaxes(0, 1)[:: -1 if from_rx else 1].tolist()
    for source_m, run in groupby(fixed_m):
        source, stop = site(tuple(source_m)), done + len(list(run))
        levels, order = mirror_images(sight, source, settings.max_reflections, settings.rays)
        while done < stop:
            targets = [site(tuple(point)) for point in moving_m[done : min(done + step, stop)]]
            parts = [find_specular(sight, levels, source, targets, from_rx=from_rx)]
            for link, target in enumerate(targets):
                found = (
                    find(target, source) if from_rx else find(source, target) for find in others
                )
                parts += [replace(part, link=part.link + link) for part in found]
            courses = Courses.join(parts)
            yield replace(courses, link=courses.link + done), done + len(targets), order
            done += len(targets)
            step = min(8 * step, 64, 1 + _PATHS_AT_ONCE * len(targets) // (1 + len(courses)))
