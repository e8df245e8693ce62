"""Reading a room file."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import InputError, Position
from chansounder._internal import FloatArray, Location, suggest
from chansounder.processing.raytracing._geometry._planes import FLAT_M
from chansounder.processing.raytracing._scene._materials import ITU_MATERIALS, Material
from chansounder.processing.raytracing._scene._meshes import Meshes
from chansounder.processing.raytracing._scene._room import (
    FARTHEST_M,
    MOST_FACETS,
    MOST_POSITIONS,
    SHELL_SIDES,
    Room,
    Surface,
    TraceSettings,
)
from chansounder.processing.raytracing._scene._schema import RoomFile, RouteTable, tables_in
from chansounder.processing.raytracing._scene._shapes import (
    BOX_SIDES,
    box_facets,
    polygon_facets,
    triangle_facets,
)
from chansounder.processing.raytracing._vectors import area_vectors, dot, unit
from chansounder.storage._internal import (
    Account,
    SettingsError,
    named_file,
    read_table,
    read_toml,
    validate,
    warn,
)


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
    surfaces: dict[str, Surface] = {}
    count, uses = 0, Counter[str]()
    meshes = Meshes(file, folder)
    for surface in _surfaces(file, folder, source, meshes):
        # The path table tells surfaces by their names, which it separates with semicolons.
        name = plain = surface.name.replace(";", ",")
        while name in surfaces:
            uses[plain] += 1
            name = f"{plain} ({uses[plain] + 1})"
        surfaces[name] = replace(surface, name=name)
        count += len(surface.facets_m)
        if count > MOST_FACETS:
            raise InputError(f"{source} has more than {MOST_FACETS} facets. Leave out details.")
    tables = file.model_dump(
        include={"room", "triangles", "polygons", "boxes"}, exclude_defaults=True
    )
    for table in tables.get("triangles", []):
        table["file"] = named_file(folder, table["file"]).resolve()
    named = [table.file for table in file.triangles]
    named += filter(None, [file.route.tx_file, file.route.rx_file] if file.route else [])
    return Room(
        surfaces=tuple(surfaces.values()),
        settings=TraceSettings(**file.model_dump(include={*vars(TraceSettings())})),
        frequency_hz=file.frequency_ghz and file.frequency_ghz * 1e9,
        positions=_positions(file, folder, source),
        bounds_m=_closed_bounds(file, surfaces.values()),
        files=(*(named_file(folder, name) for name in named), *meshes.files),
        notes=tuple(meshes.notes),
        tables=tables,
    )


def _materials(file: RoomFile, meshes: Meshes, source: str) -> dict[str, Material]:
    """The ITU's, then the scene's, then what the file changes or adds."""
    known = {name: Material(name) for name in ITU_MATERIALS} | meshes.materials
    for name, table in file.materials.items():
        keys = table.model_dump(exclude_unset=True)
        try:
            known[name] = replace(known[name], **keys) if name in known else Material(name, **keys)
        except InputError as error:
            raise SettingsError(source, [(("materials", name), str(error))]) from error
    for where, table in tables_in(file.model_dump()):
        wanted: dict[Location, str] = {
            (key,): name for key, name in table.items() if key.endswith("material")
        }
        wanted |= {("parts", k): part["material"] for k, part in table.get("parts", {}).items()}
        for key, name in wanted.items():
            if name is not None and name not in known:
                text = f"unknown material {name!r}. {suggest(name, list(known))}"
                raise SettingsError(source, [((*where, *key), text)])
    return known


def _surfaces(file: RoomFile, folder: Path, source: str, meshes: Meshes) -> Iterator[Surface]:
    materials = _materials(file, meshes, source)
    if shell := file.room:
        special = {"floor": shell.floor_material, "ceiling": shell.ceiling_material}
        for name, side in zip(SHELL_SIDES, box_facets(shell.origin_m, shell.size_m), strict=True):
            material = materials[special.get(name) or shell.material]
            yield Surface(name, side[None], material, shell.thickness_m)
    for table in file.triangles:
        path = named_file(folder, table.file)
        facets = triangle_facets(read_coordinates(path, 9, MOST_FACETS).reshape(-1, 3, 3))
        if not len(facets):
            raise InputError(f"No triangle in {path} has an area. Check the order of its columns.")
        for label, part in _by_plane(facets):
            name = f"{table.name} {label}".strip()
            yield Surface(name, part, materials[table.material], table.thickness_m)
    yield from meshes.surfaces(materials)
    for at, polygon in enumerate(file.polygons):
        try:
            facets = polygon_facets(polygon.vertices_m)
        except InputError as error:
            raise SettingsError(source, [(("polygons", at, "vertices_m"), str(error))]) from error
        name = polygon.name or f"polygon {at + 1}"
        yield Surface(name, facets, materials[polygon.material], polygon.thickness_m)
    for at, box in enumerate(file.boxes):
        sides = box_facets(box.origin_m, box.size_m, np.radians(box.rotation_deg))
        name, material = box.name or f"box {at + 1}", materials[box.material]
        # It is hollow where its panels have a thickness, and otherwise solid.
        solid = "" if box.thickness_m else name
        for label, side, depth_m in zip(BOX_SIDES, sides, np.repeat(box.size_m, 2), strict=True):
            thickness_m = box.thickness_m or float(depth_m)
            yield Surface(f"{name} {label}", side[None], material, thickness_m, solid)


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


def _closed_bounds(file: RoomFile, surfaces: Iterable[Surface]) -> FloatArray | None:
    """The shell's corners, unless a wave might pass through it or something stands outside."""
    if file.room is None or file.room.thickness_m is not None:
        return None
    bounds = np.array([file.room.origin_m, np.add(file.room.origin_m, file.room.size_m)])
    for surface in surfaces:
        corners = surface.facets_m.reshape(-1, 3)
        beyond = np.array([bounds[0] - corners, corners - bounds[1]])
        in_shell = np.any(np.all(beyond > -FLAT_M, axis=1))
        if surface.thickness_m is not None and not surface.solid and in_shell:
            return None
    return bounds


def _positions(file: RoomFile, folder: Path, source: str) -> tuple[Position, ...]:
    tables: list[Any] = [table.model_dump() for table in file.positions]
    if file.route:
        ends, scenario = _route_points(file.route, folder, source), file.route.scenario
        tables += [{"tx_m": tuple(tx), "rx_m": tuple(rx), "scenario": scenario} for tx, rx in ends]
    digits = max(2, len(str(len(tables))))
    names = [table.get("name") or f"p{k:0{digits}}" for k, table in enumerate(tables, 1)]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{source}: {count} positions are named {name!r}. Rename them.")
    return tuple(Position(**t | {"name": name}) for t, name in zip(tables, names, strict=True))


def _route_points(route: RouteTable, folder: Path, source: str) -> list[list[list[float]]]:
    """Each position's transmitter and receiver."""
    ends = []
    for points, name in ((route.tx_m, route.tx_file), (route.rx_m, route.rx_file)):
        path = name and named_file(folder, name)
        end = read_coordinates(path, 3, MOST_POSITIONS) if path else np.array(points)
        if route.count is not None:
            along = np.append(0, np.cumsum(np.linalg.norm(np.diff(end, axis=0), axis=1)))
            stops = np.linspace(0, along[-1], route.count)
            end = np.column_stack([np.interp(stops, along, axis) for axis in end.T]).round(9)
        ends.append(end)
    if len({1, *map(len, ends)}) > 2:
        raise InputError(
            f"{source}: route: the transmitter has {len(ends[0])} points and the receiver "
            f"{len(ends[1])}. Give both as many, or add count."
        )
    return np.stack(np.broadcast_arrays(*ends), axis=1).tolist()


def read_coordinates(path: Path, columns: int, most_rows: int) -> FloatArray:
    """A table of triangles or of points: one to a row, in metres."""
    table = read_table(path)
    warn(path, Account("table", table.unread()).notes)
    if len(table.headers) != columns or not 0 < len(table) <= most_rows:
        raise InputError(
            f"{path} has {len(table)} rows of {len(table.headers)} cells. Give 1 to {most_rows} "
            f"rows of {columns} numbers: x, y and z of each point."
        )
    values = np.column_stack([table.numbers(index) for index in range(columns)])
    for index, far in enumerate(np.abs(values.T) > FARTHEST_M):
        table.refuse(index, far, f"must be in metres, and within {FARTHEST_M:g} of the origin")
    return values
