import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ray_scenes import link, screen

from chansounder import InputError
from chansounder.processing.raytracing import Material, Room, build_room, load_room, trace_rays
from chansounder.processing.raytracing._scene._shapes import box_facets, polygon_facets
from chansounder.processing.raytracing._vectors import area_vectors

SHELL = "[room]\nsize_m = [7.7, 5.9, 3.1]\n"


def with_triangles(folder, data):
    (folder / "walls.csv").write_bytes(data)
    (folder / "room.toml").write_text('[[triangles]]\nfile = "walls.csv"\n', encoding="utf-8")
    return load_room(folder / "room.toml")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("max_reflection = 2\n" + SHELL, "Did you mean 'max_reflections'"),
        ("max_reflections = 40\n" + SHELL, "max_reflections: should be less than or equal to 6"),
        (SHELL + "diffraction = true", "room.diffraction: move this line above"),
        (SHELL + 'material = "concret"', "room.material: .*Did you mean 'concrete'"),
        (SHELL + "[materials.foam]", "materials.foam: .*Add permittivity"),
        ("[room]\nsize_m = [7, 5]", "room.size_m: should be 3 numbers"),
        ("[room]\nsize_m = [7, -5, nan]", r"room.size_m\[2\]"),
        ("frequency_ghz = 28", "room: add this table"),
        ("frequency_ghz = 28e9\n" + SHELL, "frequency_ghz"),
        (SHELL + "[route]\ntx_m = [1, 1, 1]", "route.rx_m: give either this or rx_file"),
        (SHELL + '[[triangles]]\nfile = "gone.csv"', "Cannot read .*gone.csv"),
        ("[[polygons]]\nvertices_m = [[0,0,0], [1,0,0], [1,1,0], [0,1,1]]", "off one plane"),
        ("[[polygons]]\nvertices_m = [[0,0,0], [2,2,0], [2,0,0], [0,1,0]]", "crosses itself"),
        ("[[polygons]]\nvertices_m = [[0,0,0], [1,0,0], [2,0,0]]", r"polygons\[1\].*no area"),
        (SHELL + '[[positions]]\nname = "a"\ntx_m = [1,1,1]\nrx_m = [2,2,2]\n' * 2, "named 'a'"),
    ],
)
def test_mistakes_are_named(tmp_path, text, complaint):
    (tmp_path / "room.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=complaint):
        load_room(tmp_path / "room.toml")


def test_a_route_takes_even_steps_around_its_corners():
    route = {"tx_m": [1, 1, 2], "rx_m": [[2, 1, 1], [5, 1, 1], [5, 4, 1]], "count": 4}
    room = build_room({**tomllib.loads(SHELL), "route": route})
    assert [p.rx_m for p in room.positions] == [(2, 1, 1), (4, 1, 1), (5, 2, 1), (5, 4, 1)]
    assert [p.name for p in room.positions] == ["p01", "p02", "p03", "p04"]
    assert {p.tx_m for p in room.positions} == {(1, 1, 2)}


@pytest.mark.parametrize(
    "data",
    [
        b"0,0,0,1.5,0,0,0,2,0\r\n\r\n",
        b"Walls 2\nx1,y1,z1,x2,y2,z2,x3,y3,z3\n0,0,0,1.5,0,0,0,2,0,\n,,,,\n",
        b"x1,x2,x3,y1,y2,y3,z1,z2,z3\n0,1.5,0,0,0,2,0,0,0",
        b"# comment\n0;0;0;1,5;0;0;0;2;0\n1;1;1;1;1;1;1;1;1",
        "0 0 0  1.5 0 0  0 2 -0".encode("utf-16"),
    ],
)
def test_triangle_lists_in_any_dialect(tmp_path, data):
    (surface,) = with_triangles(tmp_path, data).surfaces
    assert surface.facets_m[:, :3].tolist() == [[[0, 0, 0], [1.5, 0, 0], [0, 2, 0]]]
    assert surface.name == "plane z=0"


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"0,0,0,1,0,0,0,2,0\n0,0,0,1,0,0,0,2", "line 2: .*8 of 9"),
        (b"0,0,0,1,0,0,0,2,nan", "line 1"),
        (b"0,0,0,1e9,0,0,0,2,0", "line 1: .*must be in metres"),
        (b"", "is empty"),
        (b"0,0,0\n1,1,1", "rows of 9 numbers"),
    ],
    ids=["short", "nan", "far", "empty", "narrow"],
)
def test_bad_triangle_lists(tmp_path, data, complaint):
    with pytest.raises(InputError, match=complaint):
        with_triangles(tmp_path, data)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,0.75",
        "z_m,y_m,x_m\n0.75,2,1.5",
        "Point,Rx X (mm),Rx Y (mm),Rx Z (cm),Remark\n1,1500,2000,75,door",
    ],
)
def test_the_headers_of_a_route_give_its_axes_and_units(tmp_path, text):
    (tmp_path / "route.csv").write_text(text, encoding="utf-8")
    route = {"tx_m": [1, 1, 2], "rx_file": str(tmp_path / "route.csv")}
    room = build_room({"room": {"size_m": [5, 5, 3], "material": "Brick"}, "route": route})
    assert (room.positions[0].rx_m, [*room.materials]) == ((1.5, 2, 0.75), ["brick"])


def test_a_turned_box_of_triangles_traces_like_a_box(tmp_path):
    triangles = box_facets((0, 0, 0), (4, 4, 4), 0.4)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 9)
    room = with_triangles(tmp_path, "\n".join(" ".join(map(str, t)) for t in triangles).encode())
    turn = np.array([[np.cos(0.4), np.sin(0.4), 0], [-np.sin(0.4), np.cos(0.4), 0], [0, 0, 1]])
    paths = link(room, *(np.array([[1, 1, 1], [3, 3, 3]]) @ turn), 28e9)
    expected = link(Room.box((4, 4, 4)), (1, 1, 1), (3, 3, 3), 28e9)
    assert paths.delay_s == pytest.approx(expected.delay_s, abs=1e-18)


@given(st.lists(st.integers(1, 9), min_size=3, max_size=14), st.booleans())
def test_facets_cover_a_concave_polygon_exactly(radii, clockwise):
    turn = 2 * np.pi / len(radii)
    corners = radii * np.exp(1j * turn * np.arange(len(radii)) * (-1 if clockwise else 1))
    facets = polygon_facets(np.column_stack([corners.real, 0.6 * corners.imag, 0.8 * corners.imag]))
    area = np.dot(radii, np.roll(radii, 1)) * np.sin(turn) / 2
    assert np.linalg.norm(area_vectors(facets), axis=1).sum() == pytest.approx(area)


def test_repeated_names_are_numbered():
    room = build_room({"polygons": [screen(x, name="pane") for x in range(3)]})
    assert [surface.name for surface in room.surfaces] == ["pane", "pane (2)", "pane (3)"]


def test_an_antenna_may_stand_outside_a_room_that_has_a_window():
    window = screen(0, (2, 3), (1, 2), name="window", material="glass", thickness_m=0.006)
    room = build_room({**tomllib.loads(SHELL), "polygons": [window]})
    assert link(room, (-5, 2.5, 1.5), (3, 2.5, 1.5), 3e9).extra["surfaces"][0] == "window"


def test_a_room_with_too_many_images_to_try_is_traced():
    panes = [screen(x / 10) for x in range(400)]
    paths = link(build_room({"polygons": panes, "rays": 1000}), (0.01, 0, 0), (0.04, 0, 0), 1e9)
    assert paths.distance_m == pytest.approx([0.03, 0.05, 0.15, 0.17, 0.23, 0.25, 0.35])


def test_a_pile_of_repeated_surfaces_is_refused():
    room = build_room({"polygons": [screen()] * 1100})
    with pytest.raises(InputError, match="Remove repeated surfaces"):
        link(room, (1, 0, 0), (2, 0, 0), 1e9)


@pytest.mark.parametrize("wrong", [{"max_reflections": 7}, {"tile_m": 0}, {"rx_polarisation": "H"}])
def test_python_and_files_refuse_the_same_settings(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Room.box((3, 3, 3)).with_settings(**wrong)
    with pytest.raises(InputError, match=next(iter(wrong))):
        build_room({**wrong, **tomllib.loads(SHELL)})


def test_a_material_that_would_amplify_is_refused():
    room = Room.box((3, 3, 3), material=Material("foam", 1.2, conductivity_s_per_m=-1))
    with pytest.raises(InputError, match="conductivity_s_per_m must be 0 to"):
        link(room, (1, 1, 1), (2, 2, 2), 1e9)


def test_paths_can_be_seen_from_the_transmitter_and_dark_positions_are_named():
    ends = [{"tx_m": [1, 0, 0], "rx_m": [x, 3, 0]} for x in (4, -4)]
    room = build_room({"frequency_ghz": 28, "polygons": [screen()], "positions": ends})
    rays = trace_rays(room, seen_from="tx")
    paths = rays.paths()
    assert np.degrees([paths.azimuth_rad[0], paths.departure_azimuth_rad[0]]) == pytest.approx(
        [45, 225]
    )
    (note,) = rays.notes
    assert (note.code, note.values) == ("no-path", {"positions": ["p02"]})


@pytest.mark.parametrize(
    ("name", "doubted"),
    [("concret", True), ("concrete", False), ("oak", False)],
)
def test_constants_that_miss_their_material_by_a_letter_are_doubted(name, doubted):
    room = build_room(tomllib.loads(f"{SHELL}[materials.{name}]\npermittivity = 7\n"))
    assert [note.code for note in room.notes] == ["material-unused"] * doubted
