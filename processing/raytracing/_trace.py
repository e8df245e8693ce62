"""Tracing a room along a route."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, Diagnostic, InputError, PathTable, Position
from chansounder._internal import direction_angles
from chansounder.processing.raytracing._geometry._images import place
from chansounder.processing.raytracing._propagation._scattering import Scattering
from chansounder.processing.raytracing._propagation._specular import Specular
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import Arrivals
from chansounder.processing.raytracing._scene._positions import check_positions, with_route
from chansounder.processing.raytracing._scene._room import Room

MOST_PATHS = 1_000_000
LOWEST_HZ, HIGHEST_HZ = 1.0, 1e13

SEPARATOR = "; "
"""Between the interactions of one path, in the columns of text."""
# A path is named after the first of these that it has.
_MECHANISMS = {"S": "scattering", "D": "diffraction", "R": "reflection", "T": "penetration"}


def trace_paths(
    room: Room,
    positions: Sequence[Position] | None = None,
    *,
    frequency_hz: float | None = None,
    seen_from: str = "rx",
) -> PathTable:
    """Trace the paths between isotropic antennas, by the mechanisms of N. Zhang et al. 2015, II-B.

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
    frequency_hz = room.frequency_hz if frequency_hz is None else frequency_hz
    if frequency_hz is None:
        raise InputError("The room has no frequency. Add frequency_ghz to the top of its file.")
    if not LOWEST_HZ <= frequency_hz <= HIGHEST_HZ:
        raise InputError(f"Cannot trace at {frequency_hz:g} Hz. Check the frequency's unit.")
    positions = room.positions if positions is None else positions
    check_positions(room, positions)
    if seen_from == "tx":
        positions = [replace(p, tx_m=p.rx_m, rx_m=p.tx_m) for p in positions]
        room = room.with_settings(
            tx_polarisation=room.settings.rx_polarisation,
            rx_polarisation=room.settings.tx_polarisation,
        )
    elif seen_from != "rx":
        raise InputError(f"seen_from is {seen_from!r}. Give 'rx' or 'tx'.")
    tables, count = [], 0
    for table in _trace_route(room, with_route(positions), frequency_hz):
        tables.append(table)
        count += len(tables[-1])
        # Judged by the pace so far, once that is known, so that the refusal comes early.
        if count > MOST_PATHS / 20 and count / len(tables) * len(positions) > MOST_PATHS:
            raise InputError(
                f"{len(positions)} positions of about {count // len(tables)} paths each exceed the "
                f"limit of {MOST_PATHS} paths. Set dynamic_range_db, or split the route."
            )
    return PathTable.concatenate(tables)


def trace_notes(room: Room, paths: PathTable) -> list[Diagnostic]:
    """Say what a room's traced paths lack.

    Args:
        room: With its positions.
        paths: From `trace_paths`.

    Returns:
        A warning if no path reaches some positions.
    """
    reached = set(paths.position.tolist())
    dark = [position.name for position in room.positions if position.name not in reached]
    text = (
        f"No path reaches {', '.join(dark[:5])}{' and others' if dark[5:] else ''}. "
        "Try more reflections, diffraction = true, or a thickness_m for the walls between."
    )
    return [Diagnostic("no-path", text, "warning", positions=dark)] if dark else []


def _trace_route(room: Room, route: Sequence[Position], frequency_hz: float) -> Iterator[PathTable]:
    """Each mechanism keeps what neighbouring positions share."""
    walls, settings = Walls(room, frequency_hz), room.settings
    ends = np.array([(position.tx_m, position.rx_m) for position in route])
    tx_moves, rx_moves = np.diff(ends, axis=0).any(axis=2).sum(axis=0)
    mechanisms: list[Callable[..., Arrivals]] = [Specular(walls, mirror_rx=rx_moves < tx_moves)]
    if settings.diffraction:
        # SciPy's special functions take far longer to load than a plain room takes to trace.
        from chansounder.processing.raytracing._propagation._diffraction import Diffraction

        mechanisms.append(Diffraction(walls))
    if settings.scattering:
        mechanisms.append(Scattering(walls))
    site = lru_cache(4)(partial(place, walls.mesh))
    least = 10 ** (-(settings.dynamic_range_db or np.inf) / 20)
    # Horizontal antennas that face each other have opposite fields; give their link phase 0.
    sign = -1 if settings.tx_polarisation == settings.rx_polarisation == "horizontal" else 1
    for position, (tx_m, rx_m) in zip(route, ends, strict=True):
        parts = [find(site(tuple(tx_m)), site(tuple(rx_m))) for find in mechanisms]
        strongest = max(np.abs(part.gain_per_m).max(initial=0) for part in parts)
        parts = [part[np.abs(part.gain_per_m) >= strongest * least] for part in parts]
        paths = PathTable.concatenate(_tabulate(room, walls, part) for part in parts)
        # Friis's formula would turn into a gain where the antennas are within a wavelength / 4 pi.
        aperture_m = sign * min(0.5 / walls.wavenumber, position.distance_m or np.inf)
        yield paths.with_columns(
            amplitude=paths.amplitude * aperture_m,
            position=position.name,
            scenario=position.scenario or None,
            route_m=position.route_m,
        )[np.argsort(np.concatenate([part.length_m for part in parts]), kind="stable")]


def _tabulate(room: Room, walls: Walls, arrivals: Arrivals) -> PathTable:
    happened = arrivals.events["kind"] != ""
    events, bounds = arrivals.events[happened], np.cumsum(happened.sum(axis=1)).tolist()

    def per_path(words: list[str], separator: str = SEPARATOR) -> Any:
        return [separator.join(words[start:stop]) for start, stop in pairwise([0, *bounds])]

    letters = per_path(events["kind"].tolist(), "")
    names = {k: next((v for at, v in _MECHANISMS.items() if at in k), "direct") for k in {*letters}}
    met = walls.mesh.surface[events["facet"]].tolist()
    points = (np.round(events["point_m"], 3) + 0.0).tolist()
    azimuth, elevation = direction_angles(arrivals.from_rx)
    departure_azimuth, departure_elevation = direction_angles(arrivals.from_tx)
    return PathTable(
        delay_s=arrivals.length_m / SPEED_OF_LIGHT,
        amplitude=arrivals.gain_per_m,
        azimuth_rad=azimuth,
        elevation_rad=elevation,
        distance_m=arrivals.wavefront_m,
        departure_azimuth_rad=departure_azimuth,
        departure_elevation_rad=departure_elevation,
        extra={
            "mechanism": np.array([names[kinds] for kinds in letters], str),
            "interactions": letters,
            "surfaces": per_path([room.surfaces[k].name for k in met]),
            "points_m": per_path([f"({x:.3f} {y:.3f} {z:.3f})" for x, y, z in points]),
        },
    )
