"""Reading meshes.

trimesh reads STL and glTF, which hold only triangles. It would cut the concave faces of an OBJ or
PLY into fans that overlap, refuse a binary PLY of mixed polygons, and lose an OBJ's materials
without its .mtl file. It also takes longer to load than a Sionna scene takes to trace.
"""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.raytracing._scene._room import MOST_FACETS
from chansounder.processing.raytracing._scene._shapes import face_facets
from chansounder.storage._internal import named_file, read_bytes, read_text

_LARGEST_MB = 200
_PLY_TYPES = {"char": "i1", "uchar": "u1", "int": "i4", "uint": "u4", "float": "f4"}

# A material's name or "", vertices, and the faces that list them.
_Meshes = list[tuple[str, Any, Any]]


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


def read_mesh(path: Path, found: list[Path]) -> list[Part]:
    """A part for each material. It adds the files that this one names to `found`."""
    if path.suffix.lower() not in (".obj", ".ply", ".stl", ".gltf", ".glb"):
        raise InputError(f"{path} is no .obj, .ply, .stl, .gltf, .glb or .xml. Export it as one.")
    return checked(path, _materials(path, Files(path.parent, found)))


def checked(path: Path, read: Iterator[Part]) -> list[Part]:
    """Those that have an area. A fault in reading them is blamed on the file."""
    try:
        parts = [part for part in read if len(part.facets)]
    except InputError:
        raise
    except Exception as error:  # trimesh passes on whatever its parsers meet.
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} cannot be read as {path.suffix[1:].upper()} ({cause}). Export it again."
        ) from error
    if not parts:
        raise InputError(
            f"{path} has no face with an area. A point cloud must be meshed first, and a "
            "compressed mesh exported without compression."
        )
    return parts


def _materials(path: Path, files: Files) -> Iterator[Part]:
    kind, parts = path.suffix.lower()[1:], defaultdict(list)
    if kind == "obj":
        meshes = _read_obj(read_text(path, _LARGEST_MB))
    else:
        data = read_bytes(path, _LARGEST_MB * 10**6)
        meshes = _read_ply(data) if kind == "ply" else _read_triangles(data, kind, files)
    for material, vertices, faces in meshes:
        parts[material].append(face_facets(vertices, faces))
    yield from (Part(material, np.concatenate(part)) for material, part in parts.items())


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
