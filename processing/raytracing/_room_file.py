"""Reading a room file."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError, Position
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._coordinates import read_coordinates
from chansounder.processing.raytracing._materials import ITU_MATERIALS, Material
from chansounder.processing.raytracing._room import (
    MOST_FACETS,
    SHELL_SIDES,
    Room,
    Surface,
    TraceSettings,
    box_surfaces,
)
from chansounder.processing.raytracing._room_tables import RoomFile, RouteTable, ShellTable
from chansounder.processing.raytracing._route import MOST_POSITIONS, spread_along
from chansounder.processing.raytracing._shapes import (
    area_vectors,
    box_facets,
    polygon_facets,
    triangle_facets,
)
from chansounder.processing.raytracing._vectors import dot, unit
from chansounder.storage._internal import SettingsError, read_toml, validate


def load_room(path: str | PathLike[str]) -> Room:
    """Read a room file.

    Args:
        path: The TOML file. The files that it names are looked for beside it.

    Returns:
        The room, with its settings and positions.
    """
    path = Path(path)
    return _build(read_toml(path), path.parent, str(path))


def build_room(description: Mapping[str, Any]) -> Room:
    """Make a room without a file.

    Args:
        description: A dictionary with the keys and units of a room file.

    Returns:
        The room, with its settings and positions.
    """
    return _build(description, Path(), "Room")


def _build(description: Mapping[str, Any], folder: Path, source: str) -> Room:
    file = validate(RoomFile, description, source)
    surfaces, count = [], 0
    for surface in _surfaces(file, folder, source):
        surfaces.append(surface)
        count += len(surface.facets_m)
        if count > MOST_FACETS:
            raise InputError(f"{source} has more than {MOST_FACETS} facets. Leave out details.")
    named = [table.file for table in file.triangles]
    named += filter(None, [file.route.tx_file, file.route.rx_file] if file.route else [])
    settings = file.model_dump(include={item.name for item in fields(TraceSettings)})
    return Room(
        surfaces=tuple(_tell_apart(surfaces)),
        settings=TraceSettings(**settings),
        frequency_hz=file.frequency_ghz and file.frequency_ghz * 1e9,
        positions=_positions(file, folder, source),
        bounds_m=_closed_bounds(file, surfaces),
        files=tuple(folder / name for name in named),
    )


def _surfaces(file: RoomFile, folder: Path, source: str) -> Iterator[Surface]:
    materials = {name: Material(name) for name in ITU_MATERIALS}
    materials |= {name: Material(name, **t.model_dump()) for name, t in file.materials.items()}
    if file.room:
        yield from _shell(file.room, materials)
    for table in file.triangles:
        path = folder / table.file
        facets = triangle_facets(read_coordinates(path, 9, MOST_FACETS).reshape(-1, 3, 3))
        if not len(facets):
            raise InputError(f"No triangle in {path} has an area. Check the order of its columns.")
        for label, part in _by_plane(facets):
            name = f"{table.name} {label}".strip()
            yield Surface(name, part, materials[table.material], table.thickness_m)
    for at, polygon in enumerate(file.polygons):
        try:
            facets = polygon_facets(polygon.vertices_m)
        except InputError as error:
            raise SettingsError(source, [(("polygons", at, "vertices_m"), str(error))]) from error
        name = polygon.name or f"polygon {at + 1}"
        yield Surface(name, facets, materials[polygon.material], polygon.thickness_m)
    for at, box in enumerate(file.boxes):
        sides = box_facets(box.origin_m, box.size_m, np.radians(box.rotation_deg))
        name = box.name or f"box {at + 1}"
        yield from box_surfaces(name, sides, materials[box.material], box.thickness_m)


def _shell(shell: ShellTable, materials: Mapping[str, Material]) -> Iterator[Surface]:
    special = {"floor": shell.floor_material, "ceiling": shell.ceiling_material}
    for name, corners in zip(SHELL_SIDES, box_facets(shell.origin_m, shell.size_m), strict=True):
        material = materials[special.get(name) or shell.material]
        yield Surface(name, corners[None], material, shell.thickness_m)


def _by_plane(facets: FloatArray) -> Iterator[tuple[str, FloatArray]]:
    """A list's triangles have no names, so each takes that of its plane."""
    normals = unit(area_vectors(facets))
    groups: dict[str, list[int]] = {}
    for row, (normal, offset) in enumerate(zip(normals, dot(normals, facets[:, 0]), strict=True)):
        axis = int(np.argmax(np.abs(normal)))
        level = f"plane {'xyz'[axis]}={round(offset / normal[axis], 4) + 0.0:g}"
        label = level if abs(normal[axis]) > 1 - 1e-9 else f"triangle {row + 1}"
        groups.setdefault(label, []).append(row)
    return ((label, facets[rows]) for label, rows in groups.items())


def _tell_apart(surfaces: list[Surface]) -> Iterator[Surface]:
    """Number repeated names, since a path names its surfaces and the fit looks them up."""
    taken: set[str] = set()
    uses = Counter[str]()
    for surface in surfaces:
        name = surface.name
        while name in taken:
            uses[surface.name] += 1
            name = f"{surface.name} ({uses[surface.name] + 1})"
        taken.add(name)
        yield replace(surface, name=name)


def _closed_bounds(file: RoomFile, surfaces: list[Surface]) -> FloatArray | None:
    """The shell's corners, unless a wave might pass through it or something stands outside."""
    if file.room is None or file.room.thickness_m is not None:
        return None
    bounds = np.array([file.room.origin_m, np.add(file.room.origin_m, file.room.size_m)])
    for surface in surfaces:
        corners = surface.facets_m.reshape(-1, 3)
        beyond = np.array([bounds[0] - corners, corners - bounds[1]])
        in_shell = np.any(np.all(beyond > -1e-9, axis=1))
        if surface.thickness_m is not None and not surface.solid and in_shell:
            return None
    return bounds


def _positions(file: RoomFile, folder: Path, source: str) -> tuple[Position, ...]:
    tables = [table.model_dump() for table in file.positions]
    if file.route:
        ends = zip(*_route_points(file.route, folder, source), strict=True)
        scenario = file.route.scenario
        tables += [{"tx_m": tuple(tx), "rx_m": tuple(rx), "scenario": scenario} for tx, rx in ends]
    digits = max(2, len(str(len(tables))))
    positions = tuple(
        Position(**{**table, "name": table.get("name") or f"p{number:0{digits}}"})
        for number, table in enumerate(tables, 1)
    )
    for name, count in Counter(position.name for position in positions).items():
        if count > 1:
            raise InputError(f"{source}: {count} positions are named {name!r}. Rename them.")
    return positions


def _route_points(route: RouteTable, folder: Path, source: str) -> list[list[list[float]]]:
    ends = [
        read_coordinates(folder / name, 3, MOST_POSITIONS) if name else np.array(points)
        for points, name in ((route.tx_m, route.tx_file), (route.rx_m, route.rx_file))
    ]
    if route.count is not None:
        return [spread_along(end, route.count).round(9).tolist() for end in ends]
    tx_count, rx_count = map(len, ends)
    if tx_count != rx_count and min(tx_count, rx_count) > 1:
        raise InputError(
            f"{source}: route: the transmitter has {tx_count} points and the receiver {rx_count}. "
            "Give both as many, or add count."
        )
    return [end.tolist() for end in np.broadcast_arrays(*ends)]
