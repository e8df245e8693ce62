"""Paths depend on the room, not on how it is written down; and large rooms lose none."""

import sys
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ray_scenes import link, screen, total_field
from scipy.spatial.transform import Rotation

from chansounder import SPEED_OF_LIGHT
from chansounder.processing.raytracing import Material, Room, build_room, trace_paths, trace_rays
from chansounder.processing.raytracing._geometry._edges import find_wedges
from chansounder.processing.raytracing._geometry._mesh import Mesh
from chansounder.processing.raytracing._scene._room import Surface
from chansounder.processing.raytracing._scene._shapes import box_facets, triangle_facets

PARTS = [
    ("walls", box_facets((0, 0, 0), (7, 5, 3)), "concrete", None),
    ("partition", [screen(4.5, (0, 3), (0, 3))["vertices_m"]], "plasterboard", 0.02),
    ("window", [screen(4.5, (1, 2), (1, 2))["vertices_m"]], "glass", 0.006),
    ("cabinet", box_facets((2, 3, 0), (1.2, 0.6, 1.8), 0.5), "metal", 0.002),
]
ROUNDINGS = {
    "none": (lambda points: points, 1e-7),
    "single": (lambda points: points.astype(np.float32).astype(float), 1e-4),
    "millimetre": (lambda points: points.round(3), 0.01),
}
# Near no edge: a path that grazes one truly comes and goes when the edge moves by a millimetre.
LINKS = [((1.03, 1.21, 1.37), (6.11, 1.74, 1.62)), ((0.83, 2.19, 2.31), (3.71, 1.23, 0.91))]


def cut_up(quad, draw):
    """Triangles on a grid whose strips are each cut differently, which leaves T-junctions."""
    corner, first, _, second = np.array(quad, float)

    def cuts():
        return np.linspace(0, 1, count := draw.integers(2, 5)) ** draw.uniform(0.7, 1.4), count

    (us, columns), triangles = cuts(), []
    for i in range(columns - 1):
        vs, rows = cuts()
        for j in range(rows - 1):
            u, v = us[[i, i + 1, i + 1, i], None], vs[[j, j, j + 1, j + 1], None]
            cell = np.roll(corner + u * (first - corner) + v * (second - corner), j, axis=0)
            triangles += [cell[[0, 1, 2]], cell[[0, 2, 3]][:: draw.choice([1, -1])]]
    return draw.permutation(triangles)


def rewritten(move, draw=None, **keys):
    surfaces = []
    for name, quads, material, thickness_m in PARTS:
        facets = move(np.array(quads, float))
        if draw:
            facets = triangle_facets(move(np.concatenate([cut_up(quad, draw) for quad in quads])))
        surfaces.append(Surface(name, facets, Material(material), thickness_m, meshed=True))
    return Room(surfaces=tuple(surfaces), frequency_hz=6e9).with_settings(**keys)


def described(room, ends):
    """By the total power, which a tilt of the whole room does not change."""
    paths = link(room.with_settings(tx_polarisation="both", rx_polarisation="both"), *ends)
    paths = paths[np.lexsort((paths.delay_s, paths.extra["surfaces"]))]
    return paths.extra["surfaces"].tolist(), paths.delay_s * SPEED_OF_LIGHT, paths.power_db


@settings(max_examples=12, derandomize=True)
@given(
    st.integers(0, 2**32), st.sampled_from(list(ROUNDINGS)), st.sampled_from(LINKS), st.booleans()
)
def test_turning_rounding_and_triangulating_change_no_path(seed, rounding, ends, tilted):
    draw, (rounded, tolerance_m) = np.random.default_rng(seed), ROUNDINGS[rounding]
    turn = Rotation.from_euler("zyx", draw.uniform(0, 7, 3) * [1, tilted, tilted]).as_matrix()
    shift = draw.uniform(-20, 20, 3)
    room = rewritten(lambda points: rounded(points @ turn + shift), draw, max_reflections=2)
    names, length_m, power_db = described(room, ends @ turn + shift)
    expected = described(rewritten(np.array, max_reflections=2), ends)
    assert len(Mesh(room.surfaces)) == 12
    assert names == expected[0]
    assert length_m == pytest.approx(expected[1], abs=tolerance_m)
    assert power_db == pytest.approx(expected[2], abs=0.1)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_seams_neither_diffract_nor_scatter(rounding):
    rounded, tolerance_m = ROUNDINGS[rounding]
    turn = Rotation.from_euler("z", 0.4).as_matrix()
    keys = {"diffraction": True, "scattering": True, "max_reflections": 0}
    plain = rewritten(np.array, **keys)
    cut = rewritten(lambda points: rounded(points @ turn), np.random.default_rng(1), **keys)
    edges_m = [
        np.linalg.norm(np.diff(find_wedges(Mesh(room.surfaces)).ends_m, axis=1), axis=2).sum()
        for room in (plain, cut)
    ]
    assert edges_m[1] == pytest.approx(edges_m[0], abs=10 * tolerance_m)
    tables = link(plain, *LINKS[1]), link(cut, *(LINKS[1] @ turn))
    for mechanism in ("diffraction", "scattering"):
        power = [paths.power[paths.extra["mechanism"] == mechanism].sum() for paths in tables]
        assert power[1] == pytest.approx(power[0], rel=0.05)


def test_no_ray_slips_through_a_crack():
    left, right = screen(0, (-2, 0), (0, 3)), screen(0, (0.001, 2), (0, 3))
    room = build_room({"polygons": [left, right]})
    assert len(link(room, (-1, 0.0005, 1), (1, 0.0005, 1), 1e9)) == 0
    assert len(link(room, (-1, 0.0005, 1), (-1, 0.0005, 2), 1e9)) == 2


def test_a_round_pillar_keeps_its_facets_and_a_board_its_gap():
    ring = 0.1 * np.exp(2j * np.pi * np.arange(129) / 128)
    sides = [
        [[p.real, p.imag, z] for p, z in ((a, 0), (b, 0), (b, 3), (a, 3))]
        for a, b in pairwise(ring)
    ]
    assert len(Mesh([Surface("pillar", np.array(sides), Material("metal"))])) == 128
    room = build_room({"polygons": [screen(), screen(0.002, (-1, 1), (-1, 1))]})
    assert link(room, (1, 0, 0), (2, 0, 0), 1e9).distance_m[1] == pytest.approx(2.996, abs=1e-9)


def test_an_antenna_typed_onto_a_slanted_wall_stands_in_the_room():
    for along in (1.0, 2.0, 3.0, 4.0):
        box = {"origin_m": [0, 0, 0], "size_m": [6, 4, 3], "rotation_deg": 20, "thickness_m": 1}
        on_wall = np.round([along * np.cos(np.pi / 9), along * np.sin(np.pi / 9), 2], 3)
        paths = link(build_room({"boxes": [box], "max_reflections": 1}), on_wall, (2, 3, 1), 28e9)
        assert paths.extra["interactions"].tolist() == ["", "R", "R", "R", "R", "R"]


def test_a_meshed_cupboard_makes_no_hole_in_its_wall():
    wall = Surface("wall", np.array([screen()["vertices_m"]], float), Material("concrete"))
    sides = box_facets((0, -1, -1), (0.5, 2, 2))
    room = Room(surfaces=(wall, Surface("cupboard", sides, Material("wood"), 0.01, meshed=True)))
    assert total_field(Room(surfaces=room.surfaces, frequency_hz=1e9), (-1, 0, 0), (2, 0, 0)) == 0


def hall(count, **keys):
    draw = np.random.default_rng(0)
    boxes = [
        {
            "origin_m": [1 + 1.3 * (k % 14), 1 + 1.4 * (k // 14), 0],
            "size_m": draw.uniform(0.4, [0.6, 0.6, 1.3]).tolist(),
            "rotation_deg": draw.uniform(0, 90),
            "material": ("wood", "metal")[k % 2],
        }
        for k in range(count)
    ]
    route = {"tx_m": [3.1, 2.3, 2.4], "rx_m": [[1.3, 0.7, 1.4], [16, 3, 1.6]], "count": 5}
    shell = {"size_m": [20, 2 + 1.4 * (count // 14 + 1), 3]}
    return build_room({"frequency_ghz": 6, "room": shell, "boxes": boxes, "route": route, **keys})


def test_shot_rays_find_what_trying_every_mirror_does():
    every, shot = (trace_rays(hall(40, rays=rays)) for rays in (1_000_000, 5000))
    assert [(n.code, n.values) for n in shot.notes] == [("shot-rays", {"complete_order": 2})]
    assert not every.notes
    every, shot = every.paths(), shot.paths()
    assert np.isin(shot.delay_s, every.delay_s).all()
    assert len(shot) >= 0.95 * len(every)  # With a fortieth of the usual rays.


def test_the_last_mirror_is_tried_after_every_sequence_that_rays_meet():
    every, shot = (trace_rays(hall(28, rays=n, max_reflections=4)) for n in (40_000, 10_000))
    assert (every.notes, shot.notes[0].values) == ((), {"complete_order": 3})
    assert len(shot) >= 0.98 * len(every)


@pytest.mark.filterwarnings("ignore::chansounder.ChansounderWarning")
def test_a_platform_without_embree_gives_the_same_paths(monkeypatch):
    room = hall(40, rays=2000)
    expected = trace_paths(room)
    monkeypatch.setitem(sys.modules, "embreex.rtcore_scene", None)
    assert trace_paths(room).delay_s == pytest.approx(expected.delay_s, abs=1e-20)


def test_memory_stays_in_proportion():
    tracemalloc.start()
    assert len(trace_paths(hall(190))) > 100
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
