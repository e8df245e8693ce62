"""Reading meshes, and Mitsuba scenes of them.

trimesh reads STL and glTF, which hold only triangles. It would cut the concave faces of an OBJ or
PLY into fans that overlap, refuse a binary PLY of mixed polygons, and lose an OBJ's materials
without its .mtl file. It also takes longer to load than a Sionna scene takes to trace.
"""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._scene._materials import (
    ITU_MATERIALS,
    Material,
    check_limits,
)
from chansounder.processing.raytracing._scene._room import MOST_FACETS, THICKEST_M
from chansounder.processing.raytracing._scene._shapes import box_facets, face_facets, with_area
from chansounder.processing.raytracing._vectors import unit
from chansounder.storage._internal import named_file, read_bytes, read_text

_LARGEST_MB = 200
_PLY_TYPES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}

# A material's name or "", vertices, and the faces that list them.
_Meshes = list[tuple[str, Any, Any]]
# Sionna's, for a material that states none.
_THICKNESS_M = 0.1
_BUILT_IN = {
    "rectangle": box_facets((-1, -1, -1), (2, 2, 1))[5:],
    "cube": box_facets((-1, -1, -1), (2, 2, 2)),
}


class Part(NamedTuple):
    """Facets of one material, in their file's own unit and axes."""

    material: str
    facets: FloatArray
    name: str = ""
    thickness_m: float | None = None


class Files(dict[str, bytes]):
    """Finds what a file names beside itself, and lists it. trimesh asks it for a glTF's buffers."""

    def __init__(self, folder: Path, found: list[Path]) -> None:
        super().__init__()
        self.folder, self.found = folder, found

    def path(self, name: str) -> Path:
        self.found.append(named_file(self.folder, name))
        return self.found[-1]

    def __missing__(self, name: str) -> bytes:
        if not name.lower().endswith(".bin"):
            raise KeyError(name)  # A texture.
        return read_bytes(self.path(unquote(name)), _LARGEST_MB * 10**6)


def read_parts(path: Path, found: list[Path], materials: dict[str, Material]) -> list[Part]:
    """It adds the files that this one names to `found`, and a scene's own to `materials`."""
    kind, files = path.suffix.lower()[1:], Files(path.parent, found)
    if kind not in ("obj", "ply", "stl", "gltf", "glb", "xml"):
        raise InputError(f"{path} is no .obj, .ply, .stl, .gltf, .glb or .xml. Export it as one.")
    try:
        read = _read_scene(path, files, materials) if kind == "xml" else _read_mesh(path, files)
        parts = [part for part in read if len(part.facets)]
    except InputError:
        raise
    except Exception as error:  # trimesh passes on whatever its parsers meet.
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} cannot be read as {kind.upper()} ({cause}). Export it again."
        ) from error
    if not parts:
        raise InputError(
            f"{path} has no face with an area. A point cloud must be meshed first, and a "
            "compressed mesh exported without compression."
        )
    return parts


def _read_mesh(path: Path, files: Files) -> list[Part]:
    """A part for each material."""
    kind, parts = path.suffix.lower()[1:], defaultdict(list)
    if kind == "obj":
        meshes = _read_obj(read_text(path, _LARGEST_MB))
    else:
        data = read_bytes(path, _LARGEST_MB * 10**6)
        meshes = _read_ply(data) if kind == "ply" else _read_triangles(data, kind, files)
    for material, vertices, faces in meshes:
        parts[material].append(face_facets(vertices, faces))
    return [Part(material, np.concatenate(part)) for material, part in parts.items()]


def _read_triangles(data: bytes, kind: str, files: Files) -> _Meshes:
    from trimesh import Trimesh, load

    if kind == "gltf":
        json.loads(data)  # trimesh would hide a fault in it behind a missing file.
    scene: Any = load(io.BytesIO(data), kind, resolver=files, force="scene", process=False)  # type: ignore[arg-type]
    return [
        (getattr(getattr(m.visual, "material", None), "name", None) or "", m.vertices, m.faces)
        for m in scene.dump()
        if isinstance(m, Trimesh)
    ]


def _read_obj(text: str) -> _Meshes:
    vertices: list[Sequence[float]] = []
    faces: dict[str, list[list[int]]] = defaultdict(list)
    material = ""
    for number, line in enumerate(text.replace("\\\n", " ").split("\n"), 1):
        key, *words = line.partition("#")[0].split() or [""]
        try:
            if key == "v":
                vertices.append((float(words[0]), float(words[1]), float(words[2])))
            elif key == "f":
                corners = (int(word.partition("/")[0]) for word in words)
                faces[material].append([k + len(vertices) if k < 0 else k - 1 for k in corners])
            elif key == "usemtl":
                material = re.sub(r"^(None|\(null\))$", "", " ".join(words))
        except (ValueError, IndexError):
            raise ValueError(f"line {number}: {line[:60]!r} is no vertex or face") from None
    points = np.reshape(vertices, (-1, 3))
    return [(material, points, part) for material, part in faces.items()]


def _read_ply(data: bytes) -> _Meshes:
    if not (found := re.search(rb"(?s)format (\w+)(.*?)\nend_header *(\r?\n|$)", data[:100_000])):
        raise ValueError("it has no header")
    text, big_endian = found[1] == b"ascii", b"big" in found[1]
    # Text is read as the binary file that holds the same numbers.
    body = data[found.end() :]
    file = io.BytesIO(np.array(body.split(), "<d").tobytes() if text else body)

    def take(kind: str, count: int = 1) -> list[Any]:
        number = np.dtype("f8" if text else _PLY_TYPES.get(kind, kind))
        number = number.newbyteorder(">" if big_endian else "<")
        return np.frombuffer(file.read(count * number.itemsize), number, count).tolist()

    columns: dict[tuple[str, str], list[Any]] = defaultdict(list)
    for element in re.split(r"\n\s*element\s", found[2].decode("latin-1"))[1:]:
        name, count = element.split()[:2]
        if int(count) > 4 * MOST_FACETS:
            raise ValueError(f"it is too fine: a room may have {MOST_FACETS} facets")
        layout = re.findall(r"\n\s*property\s+(?:list\s+(\w+)\s+)?(\w+)\s+(\S+)", element)
        try:
            for size, kind, key in layout * int(count):
                value = take(kind, int(take(size)[0])) if size else take(kind)[0]
                columns[name, key.replace("vertex_indices", "vertex_index")].append(value)
        except ValueError:
            raise ValueError(f"it ends before {name} {count}") from None
    vertices = np.transpose([columns["vertex", axis] for axis in "xyz"])
    return [("", vertices, columns["face", "vertex_index"])]


def _read_scene(path: Path, files: Files, materials: dict[str, Material]) -> Iterator[Part]:
    """A part for each shape of a Mitsuba scene, as Sionna RT reads it."""
    root = fromstring(read_text(path).lstrip())
    if root.tag != "scene" or root.find("include") is not None:
        raise ValueError("it must be one <scene>, with no <include>")
    for default in root.findall("default"):
        pattern, value = rf"\${re.escape(default.attrib['name'])}\b", default.attrib["value"]
        for node in root.iter():
            node.attrib = {k: value.join(re.split(pattern, v)) for k, v in node.items()}
    bsdfs = {node.get("id"): node for node in root.findall("bsdf")}
    for number, shape in enumerate(root.iter("shape"), 1):
        kind, name = shape.get("type", ""), shape.get("id", f"shape {number}").removeprefix("mesh-")
        if kind == "merge":
            continue
        if kind in ("obj", "ply"):
            file = files.path(_values(shape)["filename"].replace("\\", "/"))
            if file.suffix.lower() == ".xml":
                raise ValueError(f"{name!r} names a scene as its mesh")
            facets = np.concatenate([part.facets for part in read_parts(file, files.found, {})])
        elif (facets := _BUILT_IN.get(kind)) is None:  # type: ignore[assignment]
            raise ValueError(f"{name!r} is a {kind}; make it a mesh")
        for step in shape.iterfind("transform/*"):
            matrix = _transform(step)
            facets = facets @ matrix[:3, :3].T + matrix[:3, 3]
        own = [*shape.findall("bsdf"), *(bsdfs.get(r.get("id")) for r in shape.findall("ref"))]
        if not own or own[0] is None:
            raise ValueError(f"{name!r} has no material; give it a <bsdf>")
        label, material, thickness_m = _material(own[0])
        # Those of one ITU type go by its name, as long as they are alike.
        if materials.setdefault(material.name, material) != material:
            itu_type = material.name if material.permittivity is None else None
            material = replace(material, name=f"{material.name} ({label})", itu_type=itu_type)
            materials[material.name] = material
        yield Part(material.name, with_area(facets), name, thickness_m)


def _values(node: Element) -> dict[str | None, str]:
    return {child.get("name"): child.attrib["value"] for child in node if "value" in child.attrib}


def _material(bsdf: Element) -> tuple[str, Material, float]:
    """Its own label, what it is, and its thickness."""
    label, values = bsdf.get("id", "material").removeprefix("mat-"), _values(bsdf)
    thickness_m = min(float(values.get("thickness", _THICKNESS_M)), THICKEST_M)
    if not thickness_m > 0:
        raise ValueError(f"the thickness of {label!r} must be above 0 m; got {thickness_m:g}")
    if label.startswith(("itu_", "itu-")) or bsdf.get("type") == "itu-radio-material":
        if (name := values.get("type", label[4:].partition(".")[0])) not in ITU_MATERIALS:
            raise ValueError(f"{name!r} is none of the ITU materials {', '.join(ITU_MATERIALS)}")
        material = Material(name)
    elif bsdf.get("type") == "radio-material":
        constants = values.get("relative_permittivity", 1), values.get("conductivity", 0)
        material = Material(label, float(constants[0]), float(constants[1]))
    else:
        raise ValueError(f"{label!r} is no radio material; name it like 'itu_concrete'")
    if "scattering_coefficient" in values:
        material = replace(material, scattering_coefficient=float(values["scattering_coefficient"]))
    check_limits(material)
    return label, material, thickness_m


def _transform(step: Element) -> FloatArray:
    matrix, usual = np.eye(4), "1" if step.tag == "scale" else "0"
    words = step.get("value", "").replace(",", " ").split()
    numbers = np.array(words or [step.get(axis, usual) for axis in "xyz"], float)
    if step.tag == "translate":
        matrix[:3, 3] = numbers
    elif step.tag == "scale":
        matrix[:3, :3] *= numbers
    elif step.tag == "rotate":
        turn, angle = np.cross(np.eye(3), unit(numbers)), np.radians(float(step.attrib["angle"]))
        matrix[:3, :3] += np.sin(angle) * turn + (1 - np.cos(angle)) * turn @ turn
    elif step.tag == "matrix":
        side = 3 if len(numbers) == 9 else 4
        matrix[:side, :side] = numbers.reshape(side, side)
    else:
        raise ValueError(f"<{step.tag}> is not read; give a <matrix>")
    return matrix
