import json
import subprocess
import sys
from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from ray_scenes import FURNISHED, box_images, friis, ground, link, phasors, screen

from chansounder import SPEED_OF_LIGHT, InputError, Position
from chansounder._units import unit_vectors
from chansounder.processing.raytracing import Material, Room, build_room, load_room, trace_paths
from chansounder.processing.raytracing._geometry import _images

SIZE = (7.7, 5.9, 3.1)
share = st.one_of(st.sampled_from([0.25, 0.5, 0.75]), st.floats(1e-6, 1 - 1e-6))
inside = st.tuples(share, share, share).map(lambda shares: np.multiply(shares, SIZE))


def assert_lattice(paths, size, tx, rx, order=3):
    seen = rx + unit_vectors(paths.azimuth_rad, paths.elevation_rad) * paths.distance_m[:, None]
    expected = box_images(size, tx, order)
    assert len(seen) == len(expected)
    assert np.linalg.norm(seen[:, None] - expected, axis=2).min(axis=0).max() < 1e-10
    assert paths.delay_s * SPEED_OF_LIGHT == pytest.approx(paths.distance_m, rel=1e-12)


@given(inside, inside)
def test_a_box_gives_its_63_mirror_images(tx, rx):
    assume(np.linalg.norm(tx - rx) > 1e-3)
    paths = link(Room.box(SIZE), tx, rx, 28e9)
    assert len(paths) == 63
    assert_lattice(paths, SIZE, tx, rx)


def test_rays_into_edges_and_corners_are_counted_once():
    points = [(1, 1, 1), (2, 2, 2), (3, 3, 3), (2, 2, 1), (1, 3, 2), (3, 1, 2)]
    for tx, rx in permutations(points, 2):
        assert_lattice(link(Room.box((4, 4, 4)), tx, rx, 28e9), (4, 4, 4), tx, rx)


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_other_orders(order):
    paths = link(Room.box(SIZE, max_reflections=order), (1, 2, 1), (6, 3, 2), 28e9)
    assert_lattice(paths, SIZE, (1, 2, 1), (6, 3, 2), order)


def test_a_path_reports_its_course():
    paths = link(Room.box(SIZE, origin_m=(-1, -1, 0)), (0, 0, 1), (4, 0, 1), 28e9)
    assert paths.extra["mechanism"][0] == "direct"
    assert paths.amplitude[0] == pytest.approx(friis(28e9, 4))
    assert (paths.azimuth_rad[0], paths.departure_azimuth_rad[0]) == (np.pi, 0)
    floor = paths[paths.extra["surfaces"] == "floor"]
    assert floor.extra["points_m"].tolist() == ["(2.000 0.000 0.000)"]
    assert floor.elevation_rad == floor.departure_elevation_rad == pytest.approx(-np.arctan(0.5))
    twice = paths[paths.extra["surfaces"] == "west wall; east wall"]
    assert (twice.extra["interactions"][0], twice.distance_m[0]) == ("RR", pytest.approx(11.4))


@pytest.mark.parametrize("frequency_hz", [50e3, 3e6, 28e9, 300e9])
def test_any_frequency_gives_finite_passive_paths(frequency_hz):
    paths = link(Room.box(SIZE), (1, 2, 1), (6, 3, 2), frequency_hz)
    assert len(paths) == 63
    assert np.all((paths.power_db > -200) & (paths.power_db < 1e-9))


def test_materials_follow_the_itu_fits_and_hold_their_ends():
    concrete = Material("concrete").complex_permittivity
    assert concrete(10e9) == pytest.approx(5.24 - 17.98j * 0.0462 * 10**0.7822 / 10, rel=1e-4)
    assert (concrete(50e3), concrete(900e9)) == (concrete(1e9), concrete(330e9))
    assert [Material("brick").complex_permittivity(f).real for f in (60e9, 80e9)] == [3.91, 4.15]


def test_fresnel_coefficients_at_brewsters_angle():
    room = build_room(
        {"materials": {"clear": {"permittivity": 4}}, "polygons": [ground(material="clear")]}
    )
    vertical = link(room, (0, 0, 1), (4, 0, 1), 10e9)
    assert abs(vertical.amplitude[1] / vertical.amplitude[0]) < 1e-5
    level = room.with_settings(tx_polarisation="horizontal", rx_polarisation="horizontal")
    expected = [friis(10e9, 4), -0.6 * friis(10e9, np.sqrt(20))]
    assert link(level, (0, 0, 1), (4, 0, 1), 10e9).amplitude == pytest.approx(expected, rel=1e-5)


def test_a_metal_box_obeys_image_theory():
    paths = link(Room.box(SIZE, material="metal"), (1, 2, 1), (6, 3, 2), 1e9)
    signs = [(-1) ** names.count("wall") for names in paths.extra["surfaces"]]
    assert paths.amplitude / friis(1e9, paths.distance_m) == pytest.approx(signs, abs=5e-3)


def slab(permittivity, thickness_m, frequency_hz, angle_rad, polarisation):
    """Reflection and insertion gain from the ABCD matrix of an equivalent transmission line."""
    k = 2 * np.pi * frequency_hz / SPEED_OF_LIGHT
    cos, root = np.cos(angle_rad), np.sqrt(permittivity - np.sin(angle_rad) ** 2)
    z = cos / root if polarisation == "vertical" else root / permittivity / cos
    a, sin = np.cos(k * root * thickness_m), 1j * np.sin(k * root * thickness_m)
    below = 2 * a + sin * (z + 1 / z)
    return sin * (z - 1 / z) / below, 2 / below * np.exp(1j * k * cos * thickness_m)


@pytest.mark.parametrize("polarisation", ["vertical", "horizontal"])
@pytest.mark.parametrize("solid", [False, True])
def test_a_wall_matches_a_transmission_line(polarisation, solid):
    box = {"origin_m": [0, -50, -50], "size_m": [0.1, 100, 100], "material": "brick"}
    wall = {"boxes": [box]} if solid else {"polygons": [screen(material="brick", thickness_m=0.1)]}
    room = build_room({**wall, "tx_polarisation": polarisation, "rx_polarisation": polarisation})
    permittivity = Material("brick").complex_permittivity(6e9)
    reflected, passed = slab(permittivity, 0.1, 6e9, np.arctan(3 / 4), polarisation)
    through = link(room, (-2, 0, 0), (2, 3, 0), 6e9)
    free = friis(6e9, 5) * np.exp(-2j * np.pi * 6e9 * 5 / SPEED_OF_LIGHT)
    assert through.extra["mechanism"].tolist() == ["penetration"]
    assert phasors(through, 6e9) / free == pytest.approx([passed], rel=1e-4)
    assert through.delay_s * SPEED_OF_LIGHT - 5 == pytest.approx(0.108, abs=1e-3)
    back = link(room, (-2, 0, 0), (-2, 3, 0), 6e9)
    assert abs(back.amplitude[1] / free) == pytest.approx(abs(reflected), rel=1e-4)


def test_what_stops_a_ray():
    def count(*walls, **settings):
        return len(link(build_room({"polygons": walls, **settings}), (-1, 0, 0), (9, 0, 0), 3e9))

    panes = [screen(x, material="glass", thickness_m=0.004) for x in (0, 1, 2)]
    assert count(*panes, max_reflections=0, max_penetrations=3) == 1
    assert count(*panes, max_reflections=0, max_penetrations=2) == 0
    assert count(screen(material="glass")) == 0
    assert count(screen(material="metal", thickness_m=0.001)) == 0
    window = screen(0, (-1, 1), (-1, 1), material="glass", thickness_m=0.004)
    assert (count(screen(), window), count(window, screen())) == (1, 0)


def test_a_window_takes_the_place_of_its_wall():
    window = screen(0, (2, 3), (1, 2), name="window", material="glass")
    room = build_room({"room": {"size_m": SIZE}, "polygons": [window]})
    paths = link(room, (1, 2, 1), (1, 3, 2), 28e9)
    assert_lattice(paths, SIZE, (1, 2, 1), (1, 3, 2))
    assert {"window", "west wall"} & set(paths.extra["surfaces"]) == {"window"}


def test_delays_and_angles_match_nist_at_all_200_steps(public_data):
    folder = public_data / "nist-qd-routes" / "L-Room"
    route = {f"{end}_file": f"{folder}/NodePosition{n}.dat" for n, end in enumerate(("tx", "rx"))}
    triangles = [{"file": str(folder / "RoomCoordinates.csv")}]
    room = build_room({"max_reflections": 2, "triangles": triangles, "route": route})
    paths = trace_paths(room, frequency_hz=60e9)
    nist = json.loads((folder / "qdOutput.json").read_text(encoding="utf-8").splitlines()[0])
    assert len(room.positions) == 200
    for step, position in enumerate(room.positions):
        ours = paths[paths.position == position.name]
        lengths = np.atleast_1d(nist["Delay"][step]) * 3e8
        assert ours.delay_s * SPEED_OF_LIGHT == pytest.approx(np.sort(lengths), rel=2e-7)
        assert ("direct" in ours.extra["mechanism"]) == (step <= 129)
        theirs = unit_vectors(
            np.radians(nist["AOAAZ"][step]), np.radians(90 - np.atleast_1d(nist["AOAEL"][step]))
        )
        alike = unit_vectors(ours.azimuth_rad, ours.elevation_rad) @ theirs.T
        assert alike.max(axis=1).min() > np.cos(1e-4)


def test_pruning_the_images_loses_no_path(monkeypatch):
    room = load_room(FURNISHED).with_settings(
        max_reflections=2, scattering=False, dynamic_range_db=None
    )
    pruned = trace_paths(room, room.positions[::6])

    def every_mirror(mesh, images, _most):
        heights = images.image_m @ mesh.normal.T - mesh.offset
        possible = np.where(heights > 0, *mesh.reflects)
        for last in images.planes[:, -1:].T:
            possible &= abs(mesh.outline @ mesh.normal.T - mesh.offset).max(axis=1)[last] > 1e-9
        return _images._reflect(mesh, images, *np.nonzero(possible))

    def everywhere(images, shapes, _most=None):
        return np.indices((len(images), len(shapes))).reshape(2, -1)

    monkeypatch.setattr(_images, "_following", every_mirror)
    monkeypatch.setattr(_images.Images, "may_reach", everywhere)
    assert trace_paths(room, room.positions[::6]).delay_s == pytest.approx(
        pruned.delay_s, abs=1e-18
    )


@pytest.mark.parametrize(("tx", "rx"), list(product(["vertical", "horizontal"], repeat=2)))
def test_the_link_is_reciprocal(tx, rx):
    room = load_room(FURNISHED).with_settings(tile_m=1.5, dynamic_range_db=None)
    route = room.positions[::14]
    swapped = [Position(p.name, tx_m=p.rx_m, rx_m=p.tx_m) for p in route]
    there = trace_paths(room.with_settings(tx_polarisation=tx, rx_polarisation=rx), route)
    back = trace_paths(room.with_settings(tx_polarisation=rx, rx_polarisation=tx), swapped)
    assert {"reflection", "diffraction", "scattering"} <= set(there.extra["mechanism"])

    def in_order(paths, step):
        walls = ["".join(names.split("; ")[::step]) for names in paths.extra["surfaces"]]
        return paths[np.lexsort((walls, paths.delay_s.round(17), paths.position))]

    there, back = in_order(there, 1), in_order(back, -1)
    assert there.delay_s == pytest.approx(back.delay_s, abs=1e-18)
    assert there.amplitude == pytest.approx(back.amplitude, rel=1e-6, abs=1e-14)
    assert there.elevation_rad == pytest.approx(back.departure_elevation_rad, abs=1e-9)


def test_an_antenna_on_a_surface_stands_on_its_open_side():
    paths = link(Room.box(SIZE, max_reflections=1), (0, 2, 3.1), (5, 3, 1), 28e9)
    assert set(paths.extra["surfaces"]) == {"", "east wall", "south wall", "north wall", "floor"}
    at_the_foot_of_a_box = link(load_room(FURNISHED), (5, 3, 0), (4, 2, 3))
    assert at_the_foot_of_a_box.extra["mechanism"][0] == "direct"


def test_a_route_is_measured_along_the_moving_antenna():
    stops = [(1, 1, 1), (4, 5, 1), (4, 5, 2)]
    route = [Position(str(n), "hall", stop, (2, 2, 2)) for n, stop in enumerate(stops)]
    paths = trace_paths(Room.box(SIZE, max_reflections=0), route, frequency_hz=1e9)
    assert paths.route_m.tolist() == [0, 5, 6]
    assert (paths.position.tolist(), set(paths.scenario)) == (["0", "1", "2"], {"hall"})


@pytest.mark.parametrize(
    ("rx", "complaint"),
    [
        (None, "rx_m is missing"),
        ((20, 1, 1), "outside the room"),
        ((4, 4.5, 1), "inside the solid box 'west pillar'"),
        ((1, 1, 2), "coincide"),
        ((1, np.nan, 1), "needs x, y and z"),
    ],
)
def test_impossible_positions_are_named(rx, complaint):
    room = load_room(FURNISHED)
    closed = Room(surfaces=room.surfaces, bounds_m=Room.box((12, 9, 3)).bounds_m)
    with pytest.raises(InputError, match=f"Position 'odd'.*{complaint}"):
        trace_paths(closed, [Position("odd", tx_m=(1, 1, 2), rx_m=rx)], frequency_hz=1e9)


def test_a_plain_box_needs_no_heavy_library():
    script = (
        "import sys; from chansounder import Position\n"
        "from chansounder.processing.raytracing import Room, trace_paths\n"
        "trace_paths(Room.box((3, 3, 3)), [Position('p', '', (1, 1, 1), (2, 2, 2))], "
        "frequency_hz=1e9)\n"
        "sys.exit(len({'scipy', 'numba', 'pydantic', 'h5py', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
