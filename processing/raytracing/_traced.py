"""Traced paths as geometry, from which fields follow for any materials."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from chansounder import SPEED_OF_LIGHT, Diagnostic, PathTable, Position
from chansounder._internal import ComplexArray, FloatArray, IntArray, direction_angles
from chansounder.processing.raytracing._geometry._edges import Wedges
from chansounder.processing.raytracing._propagation._air import air_loss_db_per_km
from chansounder.processing.raytracing._propagation._courses import EVENT, Courses, Interaction
from chansounder.processing.raytracing._propagation._fields import Fields
from chansounder.processing.raytracing._propagation._scattering import Tiles
from chansounder.processing.raytracing._propagation._walls import Walls
from chansounder.processing.raytracing._scene._materials import Material
from chansounder.processing.raytracing._scene._room import Room, TraceSettings
from chansounder.processing.raytracing._vectors import blocks, dot, length

# A path is named after the highest `Interaction` that it has.
_MECHANISMS = np.array(["direct", "penetration", "reflection", "diffraction", "scattering"])
_LETTERS = np.array([kind.name[0] for kind in Interaction])
_PATHS_AT_ONCE = 20_000
_SLANTS = {"vertical": np.eye(2)[:1], "horizontal": np.eye(2)[1:], "both": np.eye(2)}


@dataclass(frozen=True, eq=False, repr=False)
class TracedRays:
    """The geometry of paths, from `trace_rays`. Indexing with a slice, mask or rows selects some.

    Interactions run from the far antenna to the one that the paths are seen from.
    """

    room: Room
    positions: tuple[Position, ...]
    frequency_hz: float
    seen_from: str
    courses: Courses
    pieces: tuple[FloatArray, Wedges | None, Tiles | None]
    notes: tuple[Diagnostic, ...] = ()
    """What the tracing assumed, and what its paths may lack."""

    def __len__(self) -> int:
        return len(self.courses)

    def __getitem__(self, rows: Any) -> "TracedRays":
        return replace(self, courses=self.courses[rows])

    @property
    def link(self) -> IntArray:
        """Each path's index in `positions`."""
        return self.courses.link

    @property
    def kind(self) -> IntArray:
        """Paths by their interactions: values of `Interaction`, padded with its `NONE`."""
        return self.courses.events.view(EVENT)["kind"]

    @property
    def surface(self) -> IntArray:
        """Each interaction's index in the room's `surfaces`, padded with -1."""
        return np.where(self.kind, self.courses.events.view(EVENT)["surface"], -1)

    @property
    def polyline_m(self) -> FloatArray:
        """Paths by points by x, y and z: both antennas, and the interactions between them."""
        ends_m = np.array([(p.tx_m, p.rx_m) for p in self.positions])[self.link]
        far_m, near_m = np.split(ends_m if self.seen_from == "rx" else ends_m[:, ::-1], 2, axis=1)
        turns_m = np.where(self.kind[..., None], self.courses.events.view(EVENT)["point_m"], near_m)
        return np.hstack([far_m, turns_m, near_m])

    @cached_property
    def _fields(self) -> Fields:
        return Fields(self.courses, *self.pieces)

    @cached_property
    def _distance_m(self) -> FloatArray:
        return np.array([position.distance_m for position in self.positions])[self.link]

    def fields(self, materials: Iterable[Material] = ()) -> tuple[ComplexArray, FloatArray]:
        """Work out the paths' fields, without tracing again.

        Walls that were opaque stay so, and surfaces that scattered nothing have no tiles.

        Args:
            materials: They replace those of the same names.

        Returns:
            The whole polarisation matrices, as in `PathTable.matrix`, and the delays in seconds.
        """
        walls, settings = Walls(self.room, self.frequency_hz, materials), self.room.settings
        matrix, length_m = self._fields(walls)
        if settings.air_absorption:
            loss_db_per_km = air_loss_db_per_km(self.frequency_hz, settings.water_vapour_g_per_m3)
            matrix *= 10 ** (-loss_db_per_km * self.courses.length_m / 20e3)[:, None, None]
        # Friis's formula would turn into a gain where the antennas are within a wavelength / 4 pi.
        matrix *= np.minimum(0.5 / walls.wavenumber, self._distance_m)[:, None, None]
        seen = matrix if self.seen_from == "rx" else matrix.swapaxes(1, 2)
        return seen, length_m / SPEED_OF_LIGHT

    def paths(self, materials: Iterable[Material] = ()) -> PathTable:
        """Tabulate the paths, for the polarisations of the room's settings.

        Args:
            materials: They replace those of the same names.

        Returns:
            A row for each path, as `trace_paths` describes them.
        """
        if len(self) > _PATHS_AT_ONCE:
            parts, materials = blocks(len(self), 1, _PATHS_AT_ONCE), list(materials)
            return PathTable.concatenate(self[p].paths(materials) for p in parts)
        table = responses(self, materials)
        azimuth, elevation = direction_angles(self.courses.from_rx)
        departure_azimuth, departure_elevation = direction_angles(self.courses.from_tx)
        scenarios = np.array([position.scenario for position in self.positions])
        return table.with_columns(
            azimuth_rad=azimuth,
            elevation_rad=elevation,
            distance_m=length(self.courses.from_rx),
            departure_azimuth_rad=departure_azimuth,
            departure_elevation_rad=departure_elevation,
            departure_distance_m=length(self.courses.from_tx),
            position=np.array([position.name for position in self.positions])[self.link],
            scenario=scenarios[self.link] if any(scenarios) else None,
            route_m=np.array([position.route_m for position in self.positions])[self.link],
            extra=self._texts(),
        )

    def _texts(self) -> dict[str, Any]:
        happened = self.kind > 0
        bounds = list(pairwise([0, *np.cumsum(happened.sum(axis=1)).tolist()]))

        def per_path(words: list[str], separator: str = "; ") -> list[str]:
            return [separator.join(words[start:stop]) for start, stop in bounds]

        names = [surface.name for surface in self.room.surfaces]
        points = (np.round(self.polyline_m[:, 1:-1][happened], 3) + 0.0).tolist()
        return {
            "mechanism": _MECHANISMS[self.kind.max(axis=1, initial=0)],
            "interactions": per_path(_LETTERS[self.kind[happened]].tolist(), ""),
            "surfaces": per_path([names[k] for k in self.surface[happened].tolist()]),
            "points_m": per_path([f"({x:.3f} {y:.3f} {z:.3f})" for x, y, z in points]),
        }


def ports_of(settings: TraceSettings) -> FloatArray:
    """For each pair of the antennas' polarisations, what it takes of vv, vh, hv and hh."""
    return np.kron(_SLANTS[settings.rx_polarisation], _SLANTS[settings.tx_polarisation])


def observed(paths: PathTable, matrix: ComplexArray, ports: FloatArray) -> PathTable:
    """The paths with what these ports see of their matrices."""
    if len(ports) > 1:
        return paths.with_matrix(np.where(ports.any(axis=0), matrix.reshape(-1, 4), np.nan))
    # Horizontal antennas that face each other have opposite fields; give their link phase 0.
    amplitude = dot(matrix.reshape(-1, 4), ports[0]) * (1 if ports[0, 0] > 1e-9 else -1)
    return paths.with_columns(amplitude=amplitude, vv=None, vh=None, hv=None, hh=None)


def responses(rays: TracedRays, materials: Iterable[Material] = ()) -> PathTable:
    """Only the delays, and the fields that the room's antennas see."""
    matrix, delay_s = rays.fields(materials)
    paths = PathTable(delay_s=delay_s, amplitude=matrix[:, 0, 0])
    return observed(paths, matrix, ports_of(rays.room.settings))
