"""Tracing a room along a route."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from chansounder import InputError, PathTable, Position
from chansounder.processing.raytracing._geometry._images import Rays, Site, mirror_images, place
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._propagation._scattering import Scattering
from chansounder.processing.raytracing._propagation._specular import (
    specular_arrivals,
    specular_rays,
)
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._propagation._waves import Arrivals, tabulate
from chansounder.processing.raytracing._scene._positions import check_positions, with_route
from chansounder.processing.raytracing._scene._room import Room

MOST_PATHS = 1_000_000
LOWEST_HZ, HIGHEST_HZ = 1.0, 1e13

Mechanism = Callable[[Site, Site], Arrivals]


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
    mesh = Mesh(room.surfaces, sharp_rims=room.settings.diffraction)
    tracer = _Tracer(room, mesh, frequency_hz, positions)
    tables, count = [], 0
    for position in with_route(positions):
        tables.append(tracer.trace(position))
        count += len(tables[-1])
        # Judged by the pace so far, once that is known, so that the refusal comes early.
        if count > MOST_PATHS / 20 and count / len(tables) * len(positions) > MOST_PATHS:
            raise InputError(
                f"{len(positions)} positions of about {count // len(tables)} paths each exceed the "
                f"limit of {MOST_PATHS} paths. Set dynamic_range_db, or split the route."
            )
    return PathTable.concatenate(tables)


class _Tracer:
    """Keeps what neighbouring positions share, above all the images of the antenna that stays."""

    def __init__(
        self, room: Room, mesh: Mesh, frequency_hz: float, positions: Sequence[Position]
    ) -> None:
        self._room, self._mesh, self._settings = room, mesh, room.settings
        self._walls = Walls(room, mesh, frequency_hz)
        ends = np.array([(position.tx_m, position.rx_m) for position in positions])
        tx_moves, rx_moves = np.diff(ends, axis=0).any(axis=2).sum(axis=0)
        self._mirror_rx = rx_moves < tx_moves
        self._place = lru_cache(4)(lambda point: place(mesh, point))
        order = room.settings.max_reflections
        self._images = lru_cache(1)(lambda site: mirror_images(mesh, site, order))
        self._mechanisms: list[Mechanism] = [self._specular]
        if room.settings.diffraction:
            # SciPy's special functions take far longer to load than a plain room takes to trace.
            from chansounder.processing.raytracing._propagation._diffraction import Diffraction

            self._mechanisms.append(Diffraction(mesh, self._walls, room.settings))
        if room.settings.scattering:
            self._mechanisms.append(Scattering(mesh, self._walls, room.settings))

    def trace(self, position: Position) -> PathTable:
        tx, rx = (self._place(tuple(end)) for end in np.array([position.tx_m, position.rx_m]))
        arrivals = self._select(Arrivals.join([find(tx, rx) for find in self._mechanisms]))
        # Friis's formula would turn into a gain where the antennas are within a wavelength / 4 pi.
        aperture_m = min(0.5 / self._walls.wavenumber, position.distance_m or np.inf)
        # Horizontal antennas that face each other have opposite fields; give their link phase 0.
        if self._settings.tx_polarisation == self._settings.rx_polarisation == "horizontal":
            aperture_m = -aperture_m
        return tabulate(self._room, self._mesh, arrivals, aperture_m).with_columns(
            position=position.name, scenario=position.scenario or None, route_m=position.route_m
        )

    def _specular(self, tx: Site, rx: Site) -> Arrivals:
        if self._mirror_rx:
            parts = [rays.reversed() for rays in specular_rays(self._mesh, self._images(rx), tx)]
        else:
            parts = specular_rays(self._mesh, self._images(tx), rx)
        rays = Rays.join(parts)
        return specular_arrivals(self._mesh, self._walls, self._settings, rays, (tx, rx))

    def _select(self, arrivals: Arrivals) -> Arrivals:
        rows = np.flatnonzero(arrivals.passages <= self._settings.max_penetrations)
        if self._settings.dynamic_range_db is not None:
            gain = np.abs(arrivals.gain_per_m[rows])
            rows = rows[gain >= gain.max(initial=0) * 10 ** (-self._settings.dynamic_range_db / 20)]
        return arrivals[rows[np.argsort(arrivals.length_m[rows], kind="stable")]]


def trace_seen_from(
    room: Room, positions: Sequence[Position], frequency_hz: float, scanned_end: str
) -> PathTable:
    """`trace_paths` with the plain angles and `distance_m` at the scanned end, "tx" or "rx"."""
    return trace_paths(room, positions, frequency_hz=frequency_hz, seen_from=scanned_end)
