"""Meshes and scenes, in and out; and the constants of materials and air."""

import csv
import json
import struct
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from ray_scenes import FURNISHED, friis, link, notes, screen
from typer.testing import CliRunner

from chansounder import ChansounderWarning, InputError, Position
from chansounder.cli._trace import commands
from chansounder.processing.raytracing import (
    Material,
    Room,
    build_room,
    load_room,
    room_files,
    scene_files,
    trace_paths,
)
from chansounder.processing.raytracing._vectors import area_vectors

SIZE, ENDS = (7.7, 5.9, 3.1), ((1, 2, 1), (6, 3, 2))
Y_UP = trimesh.transformations.rotation_matrix(-np.pi / 2, [1, 0, 0])
FLOOR = "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 1 1 0\nv 1 2 0\nv 0 2 0\n"


def shell():
    return trimesh.creation.box(bounds=[(0, 0, 0), SIZE])


def meshed(path, **keys):
    return build_room({"meshes": [{"file": str(path), **keys}]})


def assert_is_the_box(room):
    paths, expected = link(room, *ENDS, 28e9), link(Room.box(SIZE), *ENDS, 28e9)
    assert paths.delay_s == pytest.approx(expected.delay_s, abs=1e-14)
    assert paths.power.sum() == pytest.approx(expected.power.sum(), rel=1e-5)


@pytest.mark.parametrize("kind", ["obj", "ply", "stl", "glb", "gltf"])
def test_each_format_traces_like_a_box(tmp_path, kind):
    mesh = shell().apply_transform(Y_UP) if kind.startswith("gl") else shell()
    mesh.export(path := tmp_path / f"room.{kind}")
    room = meshed(path, material="concrete")
    assert_is_the_box(room)
    assert set(room.files) == set(tmp_path.iterdir())
    assert not room.notes


def test_millimetres_and_y_up_are_noticed(tmp_path):
    shell().apply_scale(1000).apply_transform(Y_UP).export(path := tmp_path / "room.obj")
    with pytest.raises(InputError, match='with unit = "mm"'):
        meshed(path)
    with pytest.raises(InputError, match='up = "y"'):
        meshed(path, unit="mm")
    assert_is_the_box(meshed(path, unit="mm", up="y"))
    trimesh.creation.box(bounds=[(0, 0, 0), (30, 2.2, 3)]).export(path)
    assert [note.code for note in meshed(path).notes] == ["unknown-material"]


def test_y_up_is_noticed_where_the_floor_is_a_small_part(tmp_path):
    mesh = shell()
    mesh.vertices[:, 2] *= 1 + mesh.vertices[:, 0] / 20  # A sloping ceiling.
    mesh.apply_transform(Y_UP @ trimesh.transformations.rotation_matrix(0.4, [0, 0, 1]))
    mesh.export(tmp_path / "room.stl")
    with pytest.raises(InputError, match="on its side"):
        meshed(tmp_path / "room.stl")


def test_materials_follow_the_names_in_the_file(tmp_path):
    faces = "".join(f"usemtl {name}\nf 1 2 3\n" for name in ("itu_Brick.001", "Pane", "Odd"))
    (path := tmp_path / "room.obj").write_text("mtllib gone.mtl\n" + FLOOR + faces, "utf-8")
    room = meshed(path, thickness_m=0.2, parts={"Pane": {"material": "glass", "thickness_m": 0.01}})
    assert [(s.name, s.material.name, s.thickness_m) for s in room.surfaces] == [
        ("room itu_Brick.001", "brick", 0.2),
        ("room Pane", "glass", 0.01),
        ("room Odd", "concrete", 0.2),
    ]
    assert room.notes[0].values == {"names": ["Odd"]}
    with pytest.raises(InputError, match="Did you mean 'Pane'"):
        meshed(path, parts={"Pan": {"material": "glass"}})
    mesh = shell().apply_transform(Y_UP)
    mesh.visual = trimesh.visual.TextureVisuals(
        material=trimesh.visual.material.PBRMaterial("wood")
    )
    mesh.export(tmp_path / "room.glb")
    assert list(meshed(tmp_path / "room.glb").materials) == ["wood"]


PLY = (
    "ply\nformat ascii 1.0\nelement vertex 6\nproperty float x\nproperty float y\n"
    "property float z\nelement face 2\nproperty list uchar int vertex_indices\nend_header\n"
    + FLOOR.replace("v ", "")
)


def binary_ply(endian, order):
    """Mixed polygons, as Blender writes them, among properties that mean nothing here."""
    head = (
        f"ply\nformat binary_{endian}_endian 1.0\ncomment element 1\nelement vertex 6\n"
        "property double x\nproperty float32 y\nproperty uchar red\nproperty float z\n"
        "element face 2\nproperty list uint8 uint vertex_index\nproperty int64 flag\nend_header\n"
    )
    points = np.array(FLOOR.replace("v", "").split(), float).reshape(-1, 3)
    rows = [struct.pack(f"{order}dfBf", x, y, 10, z) for x, y, z in points]
    faces = [(2, 3, 4, 5, 0), (0, 1, 2)]
    rows += [struct.pack(f"{order}B{len(face)}Iq", len(face), *face, 7) for face in faces]
    return head + b"".join(rows).decode("latin-1")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("l.obj", FLOOR + "f 3/1/1 4//1 -2 \\\n6 1 2 # L\n"),
        ("l.ply", PLY + "6 2 3 4 5 0 1\n3 0 0 0\n"),
        ("l.ply", binary_ply("little", "<")),
        ("l.ply", binary_ply("big", ">")),
    ],
    ids=["obj", "ply", "little", "big"],
)
def test_a_concave_face_is_covered_once(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode("latin-1"))
    (surface,) = meshed(tmp_path / name).surfaces
    assert np.linalg.norm(area_vectors(surface.facets_m), axis=1).sum() == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("a.obj", FLOOR, "point cloud"),
        ("a.obj", FLOOR + "f 1 2 9", "not among its 6"),
        ("a.obj", "v 1,5 0 0", "line 1"),
        ("a.obj", FLOOR + "v nan 0 0\nf 1 2 7", "not a finite number"),
        ("a.ply", PLY + "3 0 1 2\n", "ends before face 2"),
        ("a.glb", "junk", "cannot be read as GLB"),
        ("a.gltf", "{,}", "line 1"),
        ("a.stl", "", "no face"),
        ("a.fbx", "", "Export it as one"),
    ],
    ids=range(9),
)
def test_bad_meshes_are_named(tmp_path, name, text, complaint):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"{name}.*{complaint}"):
        meshed(tmp_path / name)


def from_scene(folder, body, **keys):
    (folder / "scene.xml").write_text(f'<scene version="2.1.0">{body}</scene>', "utf-8")
    return build_room({"scene": str(folder / "scene.xml"), **keys})


def test_a_scene_on_its_side_is_refused_until_its_axes_are_given(tmp_path):
    shell().apply_transform(Y_UP).export(tmp_path / "lab.ply")
    body = '<string name="filename" value="lab.ply"/><bsdf id="itu_concrete"/>'
    with pytest.raises(InputError, match=r"on its side.*under \[\[meshes"):
        from_scene(tmp_path, f'<shape type="ply">{body}</shape>')
    assert_is_the_box(meshed(tmp_path / "scene.xml", up="y", thickness_m=1))


@pytest.mark.parametrize("order", [1, -1])
def test_a_door_counts_in_its_wall_however_much_wood_there_is(tmp_path, order):
    sheets = {
        "wood": [screen(0, (-0.5, 0.5), (-1, 1)), screen(9, (-5, 5), (-5, 5))],
        "brick": [screen(0, (-3, 3), (-1, 2))],
    }
    for name, quads in sheets.items():
        corners = np.concatenate([quad["vertices_m"] for quad in quads])
        faces = np.arange(len(corners)).reshape(-1, 4)
        trimesh.Trimesh(corners, faces).export(tmp_path / f"{name}.ply")
    tables = [{"file": str(tmp_path / f"{name}.ply"), "thickness_m": 0.04} for name in sheets]
    room = build_room({"meshes": [{**t, "up": "z"} for t in tables[::order]], "max_reflections": 1})
    assert set(room.materials) == set(sheets)  # By their files' names.
    for y, name in ((0, "wood"), (2, "brick")):
        assert link(room, (1, y, 0), (2, y, 0), 3e9).extra["surfaces"][1] == name
        assert link(room, (-1, y, 0), (2, y, 0), 3e9).extra["surfaces"][0] == name


def test_a_scene_from_blender_with_transforms(tmp_path):
    body = """<default name="thick" value="0.3"/>
    <bsdf type="twosided" id="mat-itu_concrete"><float name="thickness" value="$thick"/></bsdf>
    <shape type="cube" id="mesh-Hall"><ref id="mat-itu_concrete"/><transform name="to_world">
      <translate value="1, -1, 1"/><scale x="2.95" y="3.85" z="1.55"/><rotate z="1" angle="90"/>
    </transform></shape>"""
    room = from_scene(tmp_path, body, materials={"concrete": {"scattering_exponent": 7}})
    assert_is_the_box(room)
    (surface,) = room.surfaces
    assert (surface.name, surface.thickness_m) == ("Hall", 0.3)
    assert surface.material == Material("concrete", scattering_exponent=7)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("<shape", "cannot be read"),
        ('<shape type="sphere"/>', "make it a mesh"),
        ('<shape type="cube"/>', "has no material"),
        (
            '<shape type="cube"><bsdf type="diffuse" id="red"/></shape>',
            "'red' is no radio material",
        ),
        ('<shape type="ply"/>', "'filename' is missing"),
        ('<shape type="ply"><string name="filename" value="gone.ply"/></shape>', "gone.ply"),
        (
            '<shape type="cube"><bsdf id="itu_wood"/>'
            '<transform><scale value="1500"/></transform></shape>',
            "millimetres",
        ),
    ],
    ids=range(7),
)
def test_bad_scenes_are_named(tmp_path, body, complaint):
    with pytest.raises(InputError, match=complaint):
        from_scene(tmp_path, body)


def test_the_office_has_every_path_that_sionna_finds(public_data):
    folder = public_data / "sionna-office"
    answers = json.loads((folder / "answers.json").read_text("utf-8"))
    further = next(v for v in answers.values() if isinstance(v, dict) and "f01" in v)
    positions = [
        {"name": k, "tx_m": answers["tx_m"], "rx_m": v["rx_m"]} for k, v in further.items()
    ]
    keys = {"scene": str(folder / "scene.xml"), "max_penetrations": 0, "positions": positions}
    paths = trace_paths(build_room(keys), frequency_hz=28e9)
    rows = list(csv.DictReader((folder / "specular.csv").read_text("utf-8").splitlines()))
    assert len(paths) == len(rows) + 2  # Sionna's rays miss two.
    for row in rows:
        same = abs(paths.delay_s * 1e9 - float(row["delay_ns"])) < 1e-4
        error_db = paths.power_db[same & (paths.position == row["position"])] - float(
            row["power_db"]
        )
        # The weakest lie in the null at Brewster's angle.
        assert abs(error_db).min() < (0.1 if float(row["power_db"]) > -120 else 1)


def store(files, folder):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def test_a_written_scene_traces_the_same_with_its_window_cut_out(tmp_path):
    window = screen(0, (2, 3), (1, 2), material="glass", thickness_m=0.006)
    room = build_room({"room": {"size_m": SIZE}, "polygons": [window], "frequency_ghz": 28})
    room = room.with_materials([Material("concrete", 3.2, 0.01, conductivity_exponent=1)])
    store(scene_files(room), tmp_path / "out")
    again = build_room({"scene": str(tmp_path / "out" / "scene.xml")})
    areas = [np.linalg.norm(area_vectors(s.facets_m), axis=1).sum() for s in again.surfaces]
    assert areas == pytest.approx([shell().area - 1, 1])
    for ends in (ENDS, ((-1, 2.4, 1.5), (2, 2.7, 1.4))):
        expected = link(room, *ends).amplitude
        assert link(again, *ends, 28e9).amplitude == pytest.approx(expected, rel=1e-6)


def test_a_written_room_stands_alone(tmp_path):
    shell().export(tmp_path / "shell.stl")
    (tmp_path / "list.csv").write_text("1,1,1,2,1,1,1,2,1.5\n", "utf-8")
    furnished = load_room(FURNISHED).with_settings(tile_m=3, max_reflections=1)
    ends = [{"tx_m": ENDS[0], "rx_m": ENDS[1]}]
    files = {
        "meshes": [{"file": str(tmp_path / "shell.stl"), "material": "concrete"}],
        "triangles": [{"file": str(tmp_path / "list.csv")}],
    }
    rooms = [
        replace(furnished, positions=furnished.positions[:2]),
        build_room({**files, "positions": ends}),
        replace(
            Room.box((12, 9, 3), material=Material("foam", 1.2)), positions=furnished.positions[:1]
        ),
    ]
    for number, room in enumerate(rooms):
        tuned = room.with_materials([Material("concrete", 4, 0.1, 0.5, conductivity_exponent=0.7)])
        store(room_files(tuned), tmp_path / str(number))
        again = load_room(tmp_path / str(number) / "room.toml")
        assert all(file.is_relative_to(tmp_path / str(number)) for file in again.files)
        paths, expected = (trace_paths(r, frequency_hz=9e9) for r in (again, tuned))
        assert paths.amplitude == pytest.approx(expected.amplitude)
        assert paths.extra["surfaces"].tolist() == expected.extra["surfaces"].tolist()


@pytest.mark.parametrize(("noise_m", "codes"), [(2e-4, []), (3e-3, ["rough-mesh"])])
def test_a_scanner_s_rough_walls_are_noticed(tmp_path, noise_m, codes):
    mesh = shell().subdivide().subdivide().subdivide().subdivide()
    mesh.vertices += np.random.default_rng(0).normal(0, noise_m, mesh.vertices.shape)
    mesh.export(tmp_path / "concrete.ply")
    room = meshed(tmp_path / "concrete.ply").with_settings(max_reflections=0)
    assert [note.code for note in notes(room, *ENDS, 28e9)] == codes


def test_a_material_beyond_its_band_is_named():
    room = build_room({"room": {"size_m": SIZE, "material": "brick", "floor_material": "wood"}})
    (note,) = notes(room, *ENDS, 60e9)
    assert (note.code, note.values) == ("material-beyond-band", {"materials": ["brick"]})
    with pytest.warns(ChansounderWarning) as caught:
        trace_paths(room, [Position("p", "", *ENDS)], frequency_hz=60e9)
    assert [warning.message.args[0].code for warning in caught] == [note.code]
    assert not notes(room, *ENDS, 140e9)
    assert not notes(room.with_materials([Material("brick", 4, 0.1)]), *ENDS, 60e9)
    assert Material("wood").complex_permittivity(380e9).real == 2.1183


@pytest.mark.parametrize(
    ("ghz", "db_per_km"),
    [
        (28, 0),
        (57, 10.1),
        (60, 14.7),
        (65, 3.94),
        (119, 1.92),
        (183.3, 28.3),
        (300, 5.21),
        (380, 301),
    ],
)
def test_air_absorbs_as_the_sum_over_its_lines_does(ghz, db_per_km):
    """The values are those of P.676-12, Annex 1, as ITU-Rpy 0.4 computes them."""
    room = build_room({"polygons": [screen(-1)], "max_reflections": 0})
    for keys, expected in (({}, db_per_km), ({"air_absorption": False}, 0)):
        gain = link(room.with_settings(**keys), (0, 0, 0), (1000, 0, 0), ghz * 1e9).amplitude[0]
        loss_db = -20 * np.log10(abs(gain) / friis(ghz * 1e9, 1000))
        assert loss_db == pytest.approx(expected, rel=0.11, abs=1e-9)


def test_the_command_says_what_it_assumed_and_a_scene_holds_the_same(tmp_path):
    shell().export(tmp_path / "lab.stl")
    text = '[[meshes]]\nfile = "lab.stl"\nmaterial = "brick"\n[route]\n'
    (tmp_path / "room.toml").write_text(text + "tx_m = [1, 2, 1]\nrx_m = [6, 3, 2]", "utf-8")
    files = [tmp_path / "room.toml", "-o", tmp_path / "p.csv"]
    result = CliRunner().invoke(commands, [*map(str, files), "--frequency-ghz", "60"])
    assert "63 paths" in result.output
    assert "60 GHz for brick" in result.output
    store(scene_files(load_room(files[0]), 60e9, "s"), tmp_path)
    (material,) = build_room({"scene": str(tmp_path / "s.xml")}).materials.values()
    expected = Material("brick").complex_permittivity(60e9)
    assert material.complex_permittivity(60e9) == pytest.approx(expected)
