"""Reading a room file."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from chansounder import Diagnostic, InputError, Position
from chansounder._internal import FloatArray, listed, suggest
from chansounder.processing.raytracing._geometry._planes import FLAT_M
from chansounder.processing.raytracing._scene._materials import ITU_MATERIALS, Material
from chansounder.processing.raytracing._scene._mesh_file import Files, Part, read_mesh
from chansounder.processing.raytracing._scene._mitsuba import read_scene
from chansounder.processing.raytracing._scene._room import (
    FARTHEST_M,
    MOST_FACETS,
    MOST_POSITIONS,
    SHELL_SIDES,
    Room,
    Surface,
    TraceSettings,
)
from chansounder.processing.raytracing._scene._schema import UNITS_M, MeshTable, RoomFile
from chansounder.processing.raytracing._scene._shapes import (
    BOX_SIDES,
    box_facets,
    polygon_facets,
    triangle_facets,
    with_area,
)
from chansounder.processing.raytracing._vectors import area_vectors, dot, length, unit
from chansounder.storage._internal import (
    LENGTHS,
    Account,
    SettingsError,
    named_file,
    read_table,
    read_toml,
    validate,
    warn,
    words,
)

# Heights and widths that cannot be metres: a low room in inches, and a floor in millimetres.
_SUSPECT = 90, 2000
# A scene may be a city on hills.
_SUSPECT_IN_SCENE = 1000, np.inf


def load_room(path: str | PathLike[str]) -> Room:
    """Read a room file.

    Args:
        path: The TOML file. The files that it names are looked for beside it.

    Returns:
        The room, with its settings and positions.
    """
    path = Path(path)
    return _RoomReader(read_toml(path), path.parent, str(path)).room()


def build_room(description: Mapping[str, Any]) -> Room:
    """Make a room without a file.

    Args:
        description: A dictionary with the keys and units of a room file.

    Returns:
        The room, with its settings and positions.
    """
    return _RoomReader(description, Path(), "Room").room()


class _RoomReader:
    """Turns the tables of one room file into surfaces and positions."""

    def __init__(self, description: Mapping[str, Any], folder: Path, source: str) -> None:
        self.file = file = validate(RoomFile, description, source)
        self.source, self.files = source, Files(folder, [])
        self.notes: list[Diagnostic] = []
        self.meshes: list[tuple[MeshTable, Path, list[Part]]] = []
        defined: dict[str, Material] = {}
        for table in [MeshTable(file=file.scene), *file.meshes] if file.scene else file.meshes:
            path = self.files.path(table.file)
            if path.suffix.lower() == ".xml":
                parts = read_scene(path, self.files.found, defined)
            else:
                parts = read_mesh(path, self.files.found)
            self.meshes.append((table, path, parts))
        # The ITU's, then the scenes', then what the file changes or adds.
        self.known = known = {name: Material(name) for name in ITU_MATERIALS} | defined
        for given, changes in file.materials.items():
            is_own = given in known or given.lower() in file.materials or given.lower() not in known
            name = given if is_own else given.lower()
            keys = vars(known[name]) if name in known else {"name": name}
            with self._blaming("materials", given):
                known[name] = Material(**keys | changes.model_dump(exclude_unset=True))

    def room(self) -> Room:
        file, surfaces = self.file, dict[str, Surface]()
        count, uses = 0, Counter[str]()
        for surface in self._surfaces():
            # The path table tells surfaces by their names, which it separates with semicolons.
            name = plain = surface.name.replace(";", ",")
            while name in surfaces:
                uses[plain] += 1
                name = f"{plain} ({uses[plain] + 1})"
            surfaces[name] = replace(surface, name=name)
            count += len(surface.facets_m)
            if count > MOST_FACETS:
                raise InputError(f"{self.source} has over {MOST_FACETS} facets. Leave out details.")
        used = {surface.material.name for surface in surfaces.values()}
        for name in sorted(self.known.keys() & file.materials.keys() - used - ITU_MATERIALS.keys()):
            for meant in get_close_matches(name.lower(), used - file.materials.keys(), 1, 0.75):
                text = f"No surface is made of [materials.{name}]. Did you mean {meant!r}?"
                self.notes.append(Diagnostic("material-unused", text, "warning", name=name))
        tables = file.model_dump(include={"room", "triangles", "polygons", "boxes"})
        for table in tables["triangles"]:
            table["file"] = named_file(self.files.folder, table["file"]).resolve()
        return Room(
            surfaces=tuple(surfaces.values()),
            settings=TraceSettings(**file.model_dump(include={*vars(TraceSettings())})),
            frequency_hz=file.frequency_ghz and file.frequency_ghz * 1e9,
            positions=self._positions(),
            bounds_m=_closed_bounds(file, surfaces.values()),
            files=tuple(self.files.found),
            notes=tuple(self.notes),
            tables=tables,
        )

    @contextmanager
    def _blaming(self, *where: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise SettingsError(self.source, [(where, str(error))]) from error

    def _material(self, name: str, *where: str | int) -> Material:
        if found := self.known.get(name) or self.known.get(name.lower()):
            return found
        text = f"unknown material {name!r}. {suggest(name, list(self.known))}"
        raise SettingsError(self.source, [(where, text)])

    def _surfaces(self) -> Iterator[Surface]:
        if shell := self.file.room:
            sides = box_facets(shell.origin_m, shell.size_m)
            for name, side in zip(SHELL_SIDES, sides, strict=True):
                key = f"{name}_material" if getattr(shell, f"{name}_material", None) else "material"
                material = self._material(getattr(shell, key), "room", key)
                yield Surface(name, side[None], material, shell.thickness_m)
        for at, table in enumerate(self.file.triangles):
            path = self.files.path(table.file)
            facets = triangle_facets(read_coordinates(path, 9, MOST_FACETS).reshape(-1, 3, 3))
            if not len(facets):
                raise InputError(f"No triangle in {path} has an area. Check its columns' order.")
            material = self._material(table.material, "triangles", at, "material")
            for label, part in _by_plane(facets):
                yield Surface(f"{table.name} {label}".strip(), part, material, table.thickness_m)
        meshed = [surface for read in self.meshes for surface in self._placed(*read)]
        unstated = [table.file for table, *_ in self.meshes if table.up is None]
        if unstated and _lies_on_its_side(np.concatenate([s.facets_m for s in meshed])):
            raise InputError(
                f"The room seems to lie on its side. Say which axis points up: list "
                f'{listed(unstated, 5)} under [[meshes]] with up = "y" or up = "z".'
            )
        yield from meshed
        for at, polygon in enumerate(self.file.polygons):
            material = self._material(polygon.material, "polygons", at, "material")
            with self._blaming("polygons", at, "vertices_m"):
                facets = polygon_facets(polygon.vertices_m)
            name = polygon.name or f"polygon {at + 1}"
            yield Surface(name, facets, material, polygon.thickness_m)
        for at, box in enumerate(self.file.boxes):
            sides = box_facets(box.origin_m, box.size_m, np.radians(box.rotation_deg))
            material = self._material(box.material, "boxes", at, "material")
            name = box.name or f"box {at + 1}"
            # It is hollow where its panels have a thickness, and otherwise solid.
            solid = "" if box.thickness_m else name
            depths_m = np.repeat(box.size_m, 2).tolist()
            for label, side, depth_m in zip(BOX_SIDES, sides, depths_m, strict=True):
                thickness_m = box.thickness_m or depth_m
                yield Surface(f"{name} {label}", side[None], material, thickness_m, solid)

    def _placed(self, table: MeshTable, path: Path, parts: list[Part]) -> Iterator[Surface]:
        labels = [part.material for part in parts]
        for label in table.parts.keys() - labels:
            raise InputError(f"{path} has no material {label!r}. {suggest(label, labels)}")
        axes = _axes(table, path, np.concatenate([part.facets for part in parts]))
        unknown = []
        for part in parts:
            given, label = table.parts.get(part.material, table), part.material or path.stem
            plain = re.sub(r"^(mat-)?(itu[_-])?|\.\d+$", "", label.lower()).replace(" ", "_")
            wanted = given.material or table.material or (label if label in self.known else plain)
            if not (given.material or table.material or wanted in self.known):
                unknown.append(part.material or path.name)
                wanted = "concrete"
            material = self._material(wanted, "meshes", table.file)
            name = part.name or f"{table.name or path.stem} {part.material if parts[1:] else ''}"
            thickness_m = given.thickness_m or table.thickness_m or part.thickness_m
            if len(facets_m := with_area(part.facets @ axes)):
                yield Surface(name.strip(), facets_m, material, thickness_m, meshed=True)
        if unknown:
            text = (
                f"{listed(unknown, 8)} is taken for concrete. Give {path.name} a material or parts."
            )
            self.notes.append(Diagnostic("unknown-material", text, "warning", names=unknown))

    def _positions(self) -> tuple[Position, ...]:
        positions = [Position(**table.model_dump()) for table in self.file.positions]
        if route := self.file.route:
            tx_m = self._points(route.tx_m, route.tx_file, route.count)
            rx_m = self._points(route.rx_m, route.rx_file, route.count)
            if len({1, len(tx_m), len(rx_m)}) > 2:
                raise InputError(
                    f"{self.source}: route: the transmitter has {len(tx_m)} points and the "
                    f"receiver {len(rx_m)}. Give both as many, or add count."
                )
            ends = np.stack(np.broadcast_arrays(tx_m, rx_m), axis=1).tolist()
            positions += [Position("", route.scenario, tuple(tx), tuple(rx)) for tx, rx in ends]
        digits = max(2, len(str(len(positions))))
        named = [replace(p, name=p.name or f"p{k:0{digits}}") for k, p in enumerate(positions, 1)]
        for name, count in Counter(position.name for position in named).items():
            if count > 1:
                raise InputError(
                    f"{self.source}: {count} positions are named {name!r}. Rename one."
                )
        return tuple(named)

    def _points(self, given: Any, file: str | None, count: int | None) -> FloatArray:
        """One end of a route."""
        points_m = read_coordinates(self.files.path(file), 3, MOST_POSITIONS) if file else given
        if count is None:
            return np.array(points_m)
        along = np.append(0, np.cumsum(length(np.diff(points_m, axis=0))))
        stops, axes = np.linspace(0, along[-1], count), np.transpose(points_m)
        return np.column_stack([np.interp(stops, along, axis) for axis in axes]).round(9)


def _axes(table: MeshTable, path: Path, facets: FloatArray) -> FloatArray:
    """The matrix that takes a mesh to metres, with z up."""
    kind = path.suffix.lower()
    y_up = table.up == "y" or (table.up is None and kind in (".gltf", ".glb"))
    axes = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]) if y_up else np.eye(3)
    axes = axes * UNITS_M[table.unit or "m"]
    whole_m = facets @ axes
    size = np.ptp(whole_m, axis=(0, 1))
    high, wide = _SUSPECT_IN_SCENE if kind == ".xml" else _SUSPECT
    if not table.unit and (size[2] > high or np.median(size) > wide):
        raise InputError(
            f"{path} measures {' by '.join(f'{side:g}' for side in size)}, which seems to be "
            'millimetres. List it under [[meshes]] with unit = "mm", "cm", "in", "ft" or "m".'
        )
    if abs(whole_m).max() > FARTHEST_M or not len(with_area(whole_m)):
        raise InputError(
            f"{path} reaches {abs(whole_m).max():g} m from the origin, and the limit is "
            f"{FARTHEST_M:g}. Check its unit, or move it nearer."
        )
    return axes


def _lies_on_its_side(facets_m: FloatArray) -> bool:
    """Whether y looks like the height: it is a storey or more, z is more, and floors face y."""
    low, areas = facets_m.min(axis=(0, 1)), area_vectors(facets_m)
    _, y_m, z_m = facets_m.max(axis=(0, 1)) - low
    area_m2 = length(areas)
    _, facing_y, facing_z = area_m2 @ (abs(areas) > 0.9999 * area_m2[:, None]) / area_m2.sum()
    # A narrow corridor is also like that, but is neither so high nor sunk into the ground.
    return bool(2 <= y_m < z_m and facing_y > min(0.25, facing_z) and (z_m > 4.5 or low[2] < -1))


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


def read_coordinates(path: Path, columns: int, most_rows: int) -> FloatArray:
    """A table of triangles or of points, one to a row. Headers may name axes and units."""
    table = read_table(path)
    warn(path, Account("table", table.unread()).notes)
    units, corners = [], dict[str, dict[str, int]]()
    for index, header in enumerate(table.headers):
        *said, last = words(header) or ("",)
        units.append(LENGTHS.get(last, 1.0))
        name = "".join(said if last in LENGTHS else [*said, last]).replace("height", "z")
        # The three names of one point differ only in their axis, as `PosX` or `x1` do.
        for axis in re.finditer("[xyz]", name):
            corners.setdefault(name[: axis.start()] + name[axis.end() :], {})[axis[0]] = index
    order = [own[axis] for _, own in sorted(corners.items()) if len(own) == 3 for axis in "xyz"]
    if not any(len(own) > 1 for own in corners.values()):
        order = [*range(len(units))]
    if len(order) != columns or not 0 < len(table) <= most_rows:
        named = f"; {table.describe_headers()}" if table.has_header else ""
        raise InputError(
            f"{path} has {len(table)} rows of {len(units)} cells{named}. Give 1 to {most_rows} "
            f"rows of {columns} numbers: x, y and z of each point."
        )
    values_m = np.array([table.numbers(k) * units[k] for k in order])
    for index, far in zip(order, np.abs(values_m) > FARTHEST_M, strict=True):
        table.refuse(index, far, f"must be in metres, and within {FARTHEST_M:g} of the origin")
    return values_m.T
