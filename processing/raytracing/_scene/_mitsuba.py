"""Reading a Mitsuba scene, as Sionna RT does."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from chansounder._internal import FloatArray
from chansounder.processing.raytracing._scene._materials import (
    ITU_MATERIALS,
    Material,
    check_limits,
)
from chansounder.processing.raytracing._scene._mesh_file import Files, Part, checked, read_mesh
from chansounder.processing.raytracing._scene._room import THICKEST_M
from chansounder.processing.raytracing._scene._shapes import box_facets, with_area
from chansounder.processing.raytracing._vectors import unit
from chansounder.storage._internal import read_text

# Sionna's, for a material that states none.
_THICKNESS_M = 0.1
_BUILT_IN = {
    "rectangle": box_facets((-1, -1, -1), (2, 2, 1))[5:],
    "cube": box_facets((-1, -1, -1), (2, 2, 2)),
}


def read_scene(path: Path, found: list[Path], materials: dict[str, Material]) -> list[Part]:
    """A part for each shape. It adds the meshes to `found`, and its own to `materials`."""
    return checked(path, _shapes(path, Files(path.parent, found), materials))


def _shapes(path: Path, files: Files, materials: dict[str, Material]) -> Iterator[Part]:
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
            facets = np.concatenate([part.facets for part in read_mesh(file, files.found)])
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
