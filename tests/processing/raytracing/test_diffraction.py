import numpy as np
import pytest
from ray_scenes import friis, ground, link, phasors, screen, total_field
from scipy.special import fresnel, hankel2, jv

from chansounder import SPEED_OF_LIGHT, Position
from chansounder.processing.raytracing import Room, build_room, trace_paths
from chansounder.processing.raytracing._geometry._edges import find_wedges
from chansounder.processing.raytracing._geometry._mesh import Mesh

POLARISATIONS = [("vertical", "vertical"), ("horizontal", "horizontal"), ("vertical", "horizontal")]


def wedge(shape, material, polarisations, frequency_ghz=3, **keys):
    """One edge along z, whose first face runs along +x. The other edges are far away."""
    if shape == "sheet":
        corners = [[0, 0, -900], [900, 0, -900], [900, 0, 900], [0, 0, 900]]
        parts = {"polygons": [{"vertices_m": corners, "material": material, **keys}]}
    else:
        box = {"origin_m": [0, -900, -900], "size_m": [900, 900, 1800]}
        parts = {"boxes": [{**box, "material": material, **keys}]}
    ends = dict(zip(("tx_polarisation", "rx_polarisation"), polarisations, strict=True))
    return build_room({"frequency_ghz": frequency_ghz, "diffraction": True, **parts, **ends})


def around(radius_m, angle_deg, z_m=0.0):
    return radius_m * np.cos(np.radians(angle_deg)), radius_m * np.sin(np.radians(angle_deg)), z_m


@pytest.mark.parametrize(("shape", "n"), [("sheet", 2), ("box", 1.5)])
@pytest.mark.parametrize(("polarisation", "sign"), [("vertical", -1), ("horizontal", 1)])
def test_a_metal_wedge_matches_the_exact_series(shape, n, polarisation, sign):
    """The eigenfunction solution for a plane wave, which a distant transmitter stands for."""
    room = wedge(shape, "metal", (polarisation,) * 2)
    k, near, far, source = 2 * np.pi * 3e9 / SPEED_OF_LIGHT, 0.3, 600, 50
    orders = np.arange(200) / n
    weights = np.where(orders, 2, 1) / n * jv(orders, k * near) * hankel2(orders, k * far)
    weights *= friis(3e9, far) * np.exp(-1j * k * far) / hankel2(0, k * far)
    for angle in (20, 100, 130, 140, 200, 229, 230, 231, 260):
        difference, total = np.radians([angle - source, angle + source])
        exact = weights @ (np.cos(orders * difference) + sign * np.cos(orders * total))
        paths = link(room, around(far, source), around(near, angle))
        ours = phasors(paths[paths.delay_s * SPEED_OF_LIGHT < far + 1], 3e9).sum()
        assert abs(ours - exact) < 0.01 * friis(3e9, far)


@pytest.mark.parametrize("height_m", [-0.3, 0.0, 0.2, 0.6])
def test_a_screen_gives_the_knife_edge_loss(height_m):
    wall = screen(0, (-900, 900), (-900, height_m), material="metal")
    room = build_room({"frequency_ghz": 28, "diffraction": True, "polygons": [wall]})
    sine, cosine = fresnel(height_m * np.sqrt(2 * 28e9 / SPEED_OF_LIGHT * (1 / 30 + 1 / 20)))
    expected = np.hypot(0.5 - sine, 0.5 - cosine) / np.sqrt(2) * friis(28e9, 50)
    assert abs(total_field(room, (-30, 0, 0), (20, 0, 0))) == pytest.approx(expected, rel=0.03)


def assert_continuous(room, tx, before, after):
    """The field steps across a boundary without diffraction, and no longer does with it."""
    points = np.array(before) + np.outer([-1, 0, 1, 2], np.subtract(after, before))
    route = [Position(str(n), tx_m=tuple(tx), rx_m=tuple(rx)) for n, rx in enumerate(points)]

    def jump(scene):
        paths = trace_paths(scene, route)
        fields = [phasors(paths[paths.position == p.name], room.frequency_hz).sum() for p in route]
        steps = np.diff(fields)
        return abs(steps[1] - (steps[0] + steps[2]) / 2)

    assert jump(room) < 1e-3 * jump(room.with_settings(diffraction=False))


@pytest.mark.parametrize("polarisations", POLARISATIONS)
@pytest.mark.parametrize(
    ("shape", "material", "keys"),
    [
        ("box", "concrete", {}),
        ("box", "wood", {"thickness_m": 0.02}),
        ("sheet", "glass", {"thickness_m": 0.006}),
    ],
)
def test_the_field_is_continuous_at_every_boundary(shape, material, keys, polarisations):
    room = wedge(shape, material, polarisations, 1, **keys).with_settings(max_reflections=1)
    last = 360 if shape == "sheet" else 270
    boundaries = [(50, 130), (130, 50), (last - 35, last - 145), (last - 145, last - 35)]
    if polarisations[0] == polarisations[1] or keys:
        boundaries += [(50, 230), (230, 50)]
    for source, boundary in boundaries:
        sides = (around(2, boundary + step, 2.5) for step in (-5e-4, 5e-4))
        assert_continuous(room, around(3, source), *sides)


def test_the_field_is_continuous_behind_a_translucent_solid():
    box = {"origin_m": [0, -0.1, -50], "size_m": [0.3, 0.1, 100], "material": "wood"}
    room = build_room({"frequency_ghz": 2, "diffraction": True, "boxes": [box]})
    assert_continuous(room, around(3, 50), *(around(2, 230 + step, 1) for step in (-5e-4, 5e-4)))


def test_reflected_paths_are_continuous_too():
    pillar = {"origin_m": [3, 2, 0], "size_m": [1, 1, 3], "material": "metal"}
    room = build_room(
        {"frequency_ghz": 2, "diffraction": True, "room": {"size_m": [8, 6, 3]}, "boxes": [pillar]}
    )
    tx, rx = (1.1, 2.3, 1.3), np.array([3 + 1.9 * 1.37, 3 + 0.7 * 1.37, 1.6])
    step = np.array([0, 3e-5, 0])
    assert_continuous(room, tx, rx - step, rx + step)
    on_the_line = total_field(room, tx, rx)
    assert on_the_line == pytest.approx(total_field(room, tx, rx + step), rel=0.01)


def test_a_diffracted_path_reports_its_edge():
    paths = link(wedge("sheet", "metal", ("vertical",) * 2), (3, 4, 0), (6, -8, 3))[:1]
    assert (paths.extra["interactions"][0], paths.extra["mechanism"][0]) == ("D", "diffraction")
    assert paths.extra["points_m"][0] == "(0.000 0.000 1.000)"
    assert paths.distance_m[0] == pytest.approx(np.hypot(10, 2))
    assert paths.delay_s[0] * SPEED_OF_LIGHT == pytest.approx(np.hypot(15, 3))


def edge_length_m(**parts):
    ends = find_wedges(Mesh(build_room(parts).surfaces)).ends_m
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


def test_only_edges_in_open_air_diffract():
    cube = {"origin_m": [0, 0, 0], "size_m": [1, 1, 1]}
    assert edge_length_m(boxes=[cube]) == pytest.approx(12)
    assert edge_length_m(boxes=[{**cube, "rotation_deg": 25}], polygons=[ground(5)]) == (
        pytest.approx(8 + 40)
    )
    assert edge_length_m(boxes=[cube, {**cube, "origin_m": [1, 0, 0]}]) == pytest.approx(16)
    assert edge_length_m(boxes=[cube, {**cube, "origin_m": [0.5, 0, 1]}]) == pytest.approx(20)
    outline = [[0, 0, 0], [2, 0, 0], [2, 1, 0], [1, 1, 0], [1, 2, 0], [0, 2, 0]]
    assert edge_length_m(polygons=[{"vertices_m": outline}]) == pytest.approx(8)


def test_an_empty_box_has_no_edge_to_diffract_at():
    room = Room.box((4, 5, 3)).with_settings(diffraction=True)
    assert len(link(room, (1, 1, 1), (2, 2, 2), 28e9)) == 63
