"""Reading a room file."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, fields, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from chansounder import InputError, Position
from chansounder._internal import FloatArray, Location, Table, key_error, suggest
from chansounder.processing.raytracing._scene._materials import ITU_MATERIALS, Material
from chansounder.processing.raytracing._scene._positions import MOST_POSITIONS
from chansounder.processing.raytracing._scene._room import (
    FARTHEST_M,
    MOST_FACETS,
    SHELL_SIDES,
    Room,
    Surface,
    TraceSettings,
)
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


def _table_of(kind: type) -> Any:
    """A table whose keys are a dataclass's fields that have defaults."""
    optional = (item for item in fields(kind) if item.default is not MISSING)
    keys: Any = {item.name: (item.type, Field(item.default, **item.metadata)) for item in optional}
    return create_model(kind.__name__, __base__=Table, **keys)


def _three_numbers(value: Any) -> Any:
    if not isinstance(value, str) and hasattr(value, "__len__") and len(value) == 3:
        return tuple(value)
    raise ValueError(f"should be 3 numbers, [x, y, z]; got {str(value)[:60]}.")


def _one_or_more(value: Any) -> Any:
    single = isinstance(value, list | tuple) and value and not hasattr(value[0], "__len__")
    return [value] if single else value


def _without_separator(name: str) -> str:
    if ";" in name:
        raise ValueError("';' separates names in the path table. Leave it out of this one.")
    return name


_Coordinate = Annotated[float, Field(ge=-FARTHEST_M, le=FARTHEST_M)]
_Length = Annotated[float, Field(ge=1e-4, le=FARTHEST_M)]
_Point = Annotated[tuple[_Coordinate, _Coordinate, _Coordinate], BeforeValidator(_three_numbers)]
_Size = Annotated[tuple[_Length, _Length, _Length], BeforeValidator(_three_numbers)]
_Waypoints = Annotated[list[_Point], BeforeValidator(_one_or_more), Field(min_length=1)]
_Name = Annotated[str, Field(max_length=60), AfterValidator(_without_separator)]
_Label = Annotated[str, Field(max_length=200)]
_MaterialTable: Any = _table_of(Material)
_Settings: Any = _table_of(TraceSettings)


class _Made(Table):
    material: str = "concrete"
    thickness_m: float | None = Field(None, gt=0, le=10)


class ShellTable(_Made):
    size_m: _Size
    origin_m: _Point = (0.0, 0.0, 0.0)
    floor_material: str | None = None
    ceiling_material: str | None = None


class BoxTable(_Made):
    name: _Name = ""
    origin_m: _Point
    size_m: _Size
    rotation_deg: float = 0.0


class PolygonTable(_Made):
    name: _Name = ""
    vertices_m: list[_Point] = Field(min_length=3, max_length=200)


class TrianglesTable(_Made):
    name: _Name = ""
    file: str = Field(min_length=1)


class PositionTable(Table):
    name: _Label = ""
    scenario: _Label = ""
    tx_m: _Point
    rx_m: _Point
    route_m: float | None = None


class RouteTable(Table):
    tx_m: _Waypoints | None = None
    rx_m: _Waypoints | None = None
    tx_file: str | None = Field(None, min_length=1)
    rx_file: str | None = Field(None, min_length=1)
    count: int | None = Field(None, ge=1, le=MOST_POSITIONS)
    scenario: _Label = ""

    @model_validator(mode="after")
    def _one_source_for_each_end(self) -> Self:
        for end in ("tx", "rx"):
            if (getattr(self, f"{end}_m") is None) == (getattr(self, f"{end}_file") is None):
                raise key_error((f"{end}_m",), f"give either this or {end}_file.")
        return self


class RoomFile(_Settings):
    format_version: Literal[1] = 1
    frequency_ghz: float | None = Field(None, gt=0, le=10_000)
    materials: dict[_Name, _MaterialTable] = Field(default_factory=dict)
    room: ShellTable | None = None
    triangles: list[TrianglesTable] = Field([], max_length=MOST_FACETS)
    polygons: list[PolygonTable] = Field([], max_length=MOST_FACETS)
    boxes: list[BoxTable] = Field([], max_length=MOST_FACETS // 6)
    positions: list[PositionTable] = Field([], max_length=MOST_POSITIONS)
    route: RouteTable | None = None

    @model_validator(mode="before")
    @classmethod
    def _settings_come_first(cls, data: Any) -> Any:
        """TOML gives a key to the table above it, which catches those who append a setting."""
        for where, table in _tables(data) if isinstance(data, dict) else ():
            for key in table.keys() & {"frequency_ghz", *_Settings.model_fields}:
                raise key_error((*where, key), "move this line above the first [table].")
        return data

    @model_validator(mode="after")
    def _has_surfaces_of_known_materials(self) -> Self:
        if not (self.room or self.triangles or self.polygons or self.boxes):
            raise key_error(("room",), "add this table, or boxes, polygons or triangles.")
        for name, material in self.materials.items():
            if name not in ITU_MATERIALS and material.permittivity is None:
                raise key_error(("materials", name), "this is no ITU material. Add permittivity.")
        known = [*ITU_MATERIALS, *self.materials]
        for where, table in _tables(self.model_dump()):
            for key, wanted in table.items():
                if key.endswith("material") and wanted not in (None, *known):
                    hint = suggest(wanted, known)
                    raise key_error((*where, key), f"unknown material {wanted!r}. {hint}")
        return self


def _tables(data: Mapping[str, Any]) -> Iterator[tuple[Location, dict[str, Any]]]:
    """Every table but the materials', with its place in the file."""
    for name, value in data.items():
        if isinstance(value, list):
            yield from (((name, at), t) for at, t in enumerate(value) if isinstance(t, dict))
        elif isinstance(value, dict) and name != "materials":
            yield (name,), value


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
    for surface in _surfaces(file, folder, source):
        # Repeated names are numbered, since a path names its surfaces and the fit looks them up.
        name = surface.name
        while name in surfaces:
            uses[surface.name] += 1
            name = f"{surface.name} ({uses[surface.name] + 1})"
        surfaces[name] = replace(surface, name=name)
        count += len(surface.facets_m)
        if count > MOST_FACETS:
            raise InputError(f"{source} has more than {MOST_FACETS} facets. Leave out details.")
    named = [table.file for table in file.triangles]
    named += filter(None, [file.route.tx_file, file.route.rx_file] if file.route else [])
    return Room(
        surfaces=tuple(surfaces.values()),
        settings=TraceSettings(**{key: getattr(file, key) for key in _Settings.model_fields}),
        frequency_hz=file.frequency_ghz and file.frequency_ghz * 1e9,
        positions=_positions(file, folder, source),
        bounds_m=_closed_bounds(file, surfaces.values()),
        files=tuple(named_file(folder, name) for name in named),
    )


def _surfaces(file: RoomFile, folder: Path, source: str) -> Iterator[Surface]:
    materials = {name: Material(name) for name in ITU_MATERIALS}
    materials |= {name: Material(name, **t.model_dump()) for name, t in file.materials.items()}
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
        in_shell = np.any(np.all(beyond > -1e-9, axis=1))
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
