"""Writing a room back: as a room file, and as a scene for Sionna RT."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import tomlkit

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._scene._materials import VACUUM_PERMITTIVITY
from chansounder.processing.raytracing._scene._room import THICKEST_M, Room
from chansounder.processing.raytracing._scene._schema import RoomFile
from chansounder.storage._internal import safe_file_name, validate


def room_files(room: Room, stem: str = "room") -> dict[str, bytes]:
    """Write a room as it now is, with its materials, settings and positions, to stand alone.

    Args:
        room: Any room.
        stem: The room file is STEM.toml, and its meshes go in the folder STEM-meshes.

    Returns:
        The content of each file, by its name relative to the room file's folder.
    """
    files: dict[str, bytes] = {}
    triangles, meshes = [], []
    for table in room.tables.get("triangles", []):
        name = f"{stem}-meshes/{len(files) + 1}-{safe_file_name(table['file'].name)}"
        files[name] = table["file"].read_bytes()
        triangles.append({**table, "file": name})
    for surface in (s for s in room.surfaces if s.meshed or not room.tables):
        name = f"{stem}-meshes/{len(files) + 1}.obj"
        files[name] = _obj(list(surface.facets_m))
        made = {"material": surface.material.name, "thickness_m": surface.thickness_m}
        meshes.append({"name": surface.name, "file": name, "unit": "m", "up": "z", **made})
    materials = [asdict(material) for material in room.materials.values()]
    description = {
        **vars(room.settings),
        **room.tables,
        "frequency_ghz": room.frequency_hz and room.frequency_hz / 1e9,
        "materials": {keys.pop("name"): keys for keys in materials},
        "triangles": triangles,
        "meshes": meshes,
        "positions": [vars(position) for position in room.positions],
    }
    stated = validate(RoomFile, description, "The room").model_dump(exclude_defaults=True)
    return {f"{stem}.toml": tomlkit.dumps(stated).encode(), **files}


def scene_files(
    room: Room, frequency_hz: float | None = None, stem: str = "scene"
) -> dict[str, bytes]:
    """Write a room as a Mitsuba scene that Sionna RT loads.

    Every surface becomes a slab: a wall without a thickness is 10 m thick, and a solid's sides have
    half its depth each. Windows are cut out of their walls. Sionna has no place for a material's
    `reflection_loss_db` and `penetration_loss_db`, nor in its files for the diffuse lobe.

    Args:
        room: Any room.
        frequency_hz: At which the constants of all but unchanged ITU materials hold. By default,
            the room's own.
        stem: The scene is STEM.xml, and its meshes go in the folder STEM-meshes.

    Returns:
        The content of each file, by its name relative to the scene's folder.
    """
    if not (frequency_hz := frequency_hz or room.frequency_hz):
        raise InputError("The room has no frequency. Add frequency_ghz to the top of its file.")
    groups: dict[tuple[str, float], list[FloatArray]] = {}
    for number, polygon in _uncovered(Mesh(room.surfaces)):
        surface = room.surfaces[number]
        thickness_m = (surface.thickness_m or THICKEST_M) / (2 if surface.solid else 1)
        groups.setdefault((surface.material.name, thickness_m), []).append(polygon)
    root, files, materials = Element("scene", version="2.1.0"), {}, room.materials
    for number, ((name, thickness_m), polygons) in enumerate(groups.items(), 1):
        material, values = materials[name], {"thickness": thickness_m}
        label = f"m{number}-" + "".join(c if c.isalnum() else "_" for c in name)
        bsdf = SubElement(root, "bsdf", type="itu-radio-material", id=label)
        own = material.permittivity is not None or material.conductivity_s_per_m is not None
        if own or material.is_extrapolated(frequency_hz):
            bsdf.set("type", "radio-material")
            value = material.complex_permittivity(frequency_hz)
            loss = abs(value.imag) * 2 * np.pi * frequency_hz * VACUUM_PERMITTIVITY
            values |= {"relative_permittivity": value.real, "conductivity": loss}
        else:
            SubElement(bsdf, "string", name="type", value=material.fitted_as)
        diffuse = material.scattering_coefficient if room.settings.scattering else 0
        for key, constant in {**values, "scattering_coefficient": diffuse}.items():
            SubElement(bsdf, "float", name=key, value=f"{constant:.9g}")
        files[file := f"{stem}-meshes/{number}.obj"] = _obj(polygons)
        shape = SubElement(root, "shape", type="obj", id=f"mesh-{label}-faces")
        SubElement(shape, "string", name="filename", value=file)
        SubElement(shape, "boolean", name="face_normals", value="true")
        SubElement(shape, "ref", name="bsdf", id=label)
    indent(root)
    return {f"{stem}.xml": tostring(root) + b"\n", **files}


def _uncovered(mesh: Mesh) -> Iterator[tuple[int, FloatArray]]:
    """Convex pieces with their surfaces, without what later surfaces take the place of."""

    def covers(facet: Any, later: Any) -> Any:
        same = (mesh.plane[facet] == mesh.plane[later]) & ~mesh.solid[facet]
        above = (mesh.layer[later] > mesh.layer[facet]) & (
            mesh.surface[later] != mesh.surface[facet]
        )
        return same & above & mesh.replaces[later]

    pieces = [[corners] for corners in mesh.corners]
    pairs = mesh.facet_boxes.pairs(mesh.corners.min(axis=1), mesh.corners.max(axis=1), covers)
    for facet, later in zip(*pairs, strict=True):
        outside, rest = [], pieces[facet]
        for normal, offset in zip(mesh.rim_normal[later], mesh.rim_offset[later], strict=True):
            outside += [part for piece in rest for part in _clip(piece, offset - piece @ normal)]
            rest = [part for piece in rest for part in _clip(piece, piece @ normal - offset)]
        if rest:
            pieces[facet] = outside
    return ((mesh.surface[facet], part) for facet, parts in enumerate(pieces) for part in parts)


def _clip(polygon: FloatArray, height_m: FloatArray) -> list[FloatArray]:
    """The part of a convex polygon that has a positive height, if there is one."""
    kept, height_m = [], height_m.round(9)
    for k, (point, here) in enumerate(zip(polygon, height_m, strict=True)):
        if here * (last := height_m[k - 1]) < 0:
            kept.append(point + (polygon[k - 1] - point) * here / (here - last))
        if here >= 0:
            kept.append(point)
    return [np.array(kept)] if height_m.max() > 0 else []


def _obj(polygons: list[FloatArray]) -> bytes:
    """Faces share their vertices, from which Sionna finds the wedges."""
    numbers: dict[tuple[float, ...], int] = {}
    faces = []
    for polygon in polygons:
        corners = (numbers.setdefault(tuple(point), len(numbers) + 1) for point in polygon.tolist())
        if len(face := dict.fromkeys(corners)) > 2:
            faces.append(f"f {' '.join(map(str, face))}\n")
    return "".join([*(f"v {x!r} {y!r} {z!r}\n" for x, y, z in numbers), *faces]).encode()
