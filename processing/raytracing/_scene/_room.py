"""A room: its surfaces, what to trace in it, and where the antennas stand."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from chansounder import Diagnostic, InputError, Position
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._scene._materials import Material, check_limits, limited
from chansounder.processing.raytracing._scene._shapes import box_facets
from chansounder.processing.raytracing._vectors import area_vectors, dot, unit

MOST_FACETS = 300_000
MOST_POSITIONS = 10_000
FARTHEST_M = 1e4
THICKEST_M = 10.0
_CLOSEST_M = 1e-4
_ON_SURFACE_M = 1e-9

Polarisation = Literal["vertical", "horizontal", "both"]

SHELL_SIDES = ("west wall", "east wall", "south wall", "north wall", "floor", "ceiling")


@dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """Which paths to look for. The room file has a key of the same name for each."""

    max_reflections: int = limited(3, 0, 6)
    max_penetrations: int = limited(10, 0, 100)
    """Walls and solid boxes that one path may pass through."""
    diffraction: bool = False
    """Adds paths that bend at one edge."""
    reflections_with_diffraction: int | None = limited(None, 0, 6)
    """The most reflections on a diffracted path. None: 3 in a simple room, 0 in a city, else 1."""
    scattering: bool = False
    """Adds one path for each tile that both antennas reach."""
    scattering_model: Literal["reciprocal", "directive"] = "reciprocal"
    tile_m: float = limited(0.5, 1e-4, FARTHEST_M)
    """The tiles' longest side."""
    seed: int = limited(0, 0, 2**128)
    """Draws the tiles' phases."""
    tx_polarisation: Polarisation = "vertical"
    rx_polarisation: Polarisation = "vertical"
    """With "both" at either end, the paths have their polarisation matrices."""
    rays: int = limited(200_000, 1000, 10_000_000)
    """How many are shot from an antenna, in a room too large to try every sequence of mirrors.
    The more, the larger a room must be for that."""
    air_absorption: bool = True
    """Of oxygen and water vapour at sea level, from 40 GHz up."""
    water_vapour_g_per_m3: float = limited(7.5, 0, 50)
    dynamic_range_db: float | None = limited(None, 1e-3, np.inf)
    """Paths further than this below a position's strongest are left out."""

    def __post_init__(self) -> None:
        check_limits(self)


@dataclass(frozen=True, eq=False)
class Surface:
    """A named wall, or a part of one, made of one material."""

    name: str
    facets_m: FloatArray
    """Convex pieces: (N, 4, 3) corners."""
    material: Material
    thickness_m: float | None = None
    """None for a wall that lets nothing through."""
    solid: str = ""
    """The solid box that this is a side of. It then reflects on its outside only."""
    meshed: bool = False
    """Whether it is from a mesh. The faces of its bodies then make no window in what they touch."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Room:
    """Surfaces to trace among. Make one with `load_room`, `build_room` or `Room.box`."""

    surfaces: tuple[Surface, ...] = field(repr=False)
    """Where two overlap in one plane, the later one counts."""
    settings: TraceSettings = TraceSettings()
    frequency_hz: float | None = None
    positions: tuple[Position, ...] = field(default=(), repr=False)
    bounds_m: FloatArray | None = field(default=None, repr=False)
    """The lowest and highest corner of a shell that no wave can leave, where there is one."""
    files: tuple[Path, ...] = field(default=(), repr=False)
    """The other files that the room file names, and that those name."""
    notes: tuple[Diagnostic, ...] = field(default=(), repr=False)
    """What was assumed in reading them."""
    tables: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The room file's tables of all surfaces but the meshes, for writing it again."""

    @classmethod
    def box(
        cls,
        size_m: Sequence[float],
        *,
        origin_m: Sequence[float] = (0, 0, 0),
        material: str | Material = "concrete",
        max_reflections: int = 3,
    ) -> "Room":
        """Make an empty, closed room.

        Args:
            size_m: Its extent along x, y and z.
            origin_m: Its lowest corner.
            material: Of all six sides: an ITU name, or a `Material`.
            max_reflections: The highest order to trace.

        Returns:
            A room without positions or a frequency.
        """
        if np.shape(size_m) != (3,) or np.shape(origin_m) != (3,):
            raise InputError("A room's size_m and origin_m need 3 numbers each: x, y and z.")
        bounds = np.array([origin_m, np.add(origin_m, size_m)], dtype=float)
        if not (min(size_m) >= 1e-3 and np.all(np.abs(bounds) <= FARTHEST_M)):
            raise InputError(
                f"A room needs a positive size, within {FARTHEST_M:g} m of the origin; "
                f"got {bounds[0].tolist()} to {bounds[1].tolist()} m."
            )
        made_of = Material(material) if isinstance(material, str) else material
        sides = zip(SHELL_SIDES, box_facets(origin_m, size_m), strict=True)
        shell = {"origin_m": bounds[0].tolist(), "size_m": [float(side) for side in size_m]}
        return cls(
            surfaces=tuple(Surface(name, corners[None], made_of) for name, corners in sides),
            settings=TraceSettings(max_reflections=max_reflections),
            bounds_m=bounds,
            tables={"room": {**shell, "material": made_of.name}},
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        """The materials in use, by name."""
        return {surface.material.name: surface.material for surface in self.surfaces}

    def with_settings(self, **settings: Any) -> "Room":
        """Change what is traced.

        Args:
            **settings: Fields of `TraceSettings`.

        Returns:
            A copy of the room.
        """
        return replace(self, settings=replace(self.settings, **settings))

    def with_materials(self, materials: Iterable[Material]) -> "Room":
        """Change what the surfaces are made of.

        Args:
            materials: They replace those of the same names.

        Returns:
            A copy of the room.
        """
        new = {material.name: material for material in materials}
        surfaces = (
            replace(s, material=new.get(s.material.name, s.material)) for s in self.surfaces
        )
        return replace(self, surfaces=tuple(surfaces))

    def locate(self, positions: Sequence[Position]) -> list[Position]:
        """Place antennas in the room. An `InputError` says why one cannot stand where it is.

        Args:
            positions: One that lacks a place takes it from the room's position of the same name.

        Returns:
            The positions, each with `tx_m` and `rx_m`.
        """
        solids = [surface for surface in self.surfaces if surface.solid]
        sides_m = np.reshape([surface.facets_m for surface in solids], (-1, 6, 4, 3))
        outwards = unit(area_vectors(sides_m))
        low, high = np.outer([-1, 1], [np.inf] * 3) if self.bounds_m is None else self.bounds_m

        def checked(given: Any, where: str) -> Any:
            if given is None:
                raise InputError(f"{where} is missing. Ray tracing needs both antennas' places.")
            point = np.array(given, float)
            if point.shape != (3,) or not np.all(np.abs(point) <= FARTHEST_M):
                raise InputError(f"{where} needs x, y and z within {FARTHEST_M:g} m; got {given}.")
            if np.any((point < low - _ON_SURFACE_M) | (point > high + _ON_SURFACE_M)):
                raise InputError(
                    f"{where} = {point.tolist()} lies outside the room, which reaches from "
                    f"{low.tolist()} to {high.tolist()}. Move it inside."
                )
            inside = np.all(dot(outwards, point - sides_m[:, :, 0]) < -_ON_SURFACE_M, axis=1)
            if inside.any():
                name = solids[6 * inside.argmax()].solid
                raise InputError(f"{where} lies inside the solid box {name!r}. Move one of them.")
            return given

        located, namesakes = [], {position.name: position for position in self.positions}
        for position in positions:
            known, where = namesakes.get(position.name, position), f"Position {position.name!r}"
            tx_m = checked(position.tx_m or known.tx_m, f"{where}: tx_m")
            rx_m = checked(position.rx_m or known.rx_m, f"{where}: rx_m")
            if math.dist(tx_m, rx_m) < _CLOSEST_M:
                raise InputError(f"{where}: the antennas coincide. Move one.")
            located.append(replace(position, tx_m=tx_m, rx_m=rx_m))
        return located
