"""Polarisation matrices, fields without tracing again, and tracing along an array."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from ray_scenes import FURNISHED, friis, ground, link, phasors

from chansounder import Position
from chansounder._units import unit_vectors
from chansounder.processing.raytracing import (
    Interaction,
    Material,
    Room,
    build_room,
    load_room,
    trace_array,
    trace_paths,
    trace_rays,
)

BOTH = {"tx_polarisation": "both", "rx_polarisation": "both"}


def theta_and_phi(azimuth, elevation):
    return np.stack(
        [unit_vectors(azimuth, elevation - np.pi / 2), unit_vectors(azimuth + np.pi / 2, 0)], 1
    )


@pytest.mark.parametrize("rx", [(2, 3, 1), (0, 0, 0.5)], ids=["aside", "below"])
def test_a_tilted_metal_sheet_gives_the_matrix_of_image_theory(rx):
    corners = np.array(ground(20)["vertices_m"], float)
    corners[:, 2] = 0.3 * corners[:, 0] - 0.2 * corners[:, 1] - 2
    room = build_room({"polygons": [{"vertices_m": corners.tolist(), "material": "metal"}], **BOTH})
    paths = link(room, (0, 0, 2), rx, 1e9)
    normal = np.array([-0.3, 0.2, 1]) / np.sqrt(1.13)
    sent = theta_and_phi(paths.departure_azimuth_rad, paths.departure_elevation_rad)[1]
    taken = theta_and_phi(paths.azimuth_rad, paths.elevation_rad)[1]
    mirrored = taken @ (2 * np.outer(normal, normal) - np.eye(3)) @ sent.T
    matrices = paths.matrix / friis(1e9, paths.distance_m)[:, None, None]
    assert matrices == pytest.approx(np.array([np.diag([1, -1]), mirrored]), abs=1e-3)
    assert paths.departure_distance_m == pytest.approx(paths.distance_m)


def test_the_matrix_holds_what_single_antennas_see_from_either_end():
    room = load_room(FURNISHED).with_settings(tile_m=2, dynamic_range_db=None, max_reflections=2)
    route = room.positions[:1]
    matrix = trace_paths(room.with_settings(**BOTH), route).matrix
    for (i, rx), (j, tx) in product(enumerate(["vertical", "horizontal"]), repeat=2):
        one = trace_paths(room.with_settings(rx_polarisation=rx, tx_polarisation=tx), route)
        assert one.amplitude == pytest.approx(matrix[:, i, j] * (-1 if i or j else 1))
    back = trace_paths(room.with_settings(rx_polarisation="both"), route, seen_from="tx")
    assert back.hv.sum() == pytest.approx(matrix[:, 1, 0].sum(), rel=1e-5)
    assert np.isnan([back.vh, back.hh]).all()


def test_other_materials_need_no_new_tracing():
    room = load_room(FURNISHED).with_settings(tile_m=2, dynamic_range_db=None, **BOTH)
    rays = trace_rays(room, room.positions[:2])
    others = [replace(room.materials["glass"], permittivity=4), Material("concrete", 7, 2.0, 0.6)]
    again = trace_paths(room.with_materials(others), room.positions[:2])
    matrix, delay_s = rays.fields(others)
    assert np.sort(delay_s) == pytest.approx(np.sort(again.delay_s), abs=1e-20)
    assert matrix.sum(axis=0) == pytest.approx(again.matrix.sum(axis=0), rel=1e-9)
    assert matrix.sum() != pytest.approx(rays.fields()[0].sum(), rel=1e-3)


def test_interactions_are_typed():
    position = Position("p", tx_m=(1, 1, 1), rx_m=(3, 1, 1))
    rays = trace_rays(Room.box((9, 9, 9), max_reflections=1), [position], frequency_hz=1e9)[:2]
    assert rays.kind.tolist() == [[Interaction.NONE], [Interaction.REFLECTION]]
    assert rays.surface[0] == -1
    assert rays.room.surfaces[rays.surface[1, 0]].name in ("floor", "south wall")
    assert sorted(rays.polyline_m[1, 1]) == pytest.approx([0, 1, 2], abs=1e-5)
    assert rays.polyline_m[0].tolist() == [[1, 1, 1], [3, 1, 1], [3, 1, 1]]


@pytest.mark.parametrize("end", ["rx", "tx"])
def test_a_person_shadows_half_of_a_line(end):
    person = {"origin_m": [4, 3, 0], "size_m": [0.3, 0.9, 1.9], "material": "metal"}
    room = build_room({"frequency_ghz": 28, "room": {"size_m": [8, 6, 3]}, "boxes": [person]})
    ends = [(1, 3, 1.4), (5, 3, 1.4)][:: 1 if end == "rx" else -1]
    line_m = np.outer(np.linspace(-0.65, 0.65, 130), [0, 1, 0])
    along = trace_array(room, Position("p", "", *ends), line_m, seen_from=end)
    direct = np.flatnonzero(along.paths.extra["mechanism"] == "direct")
    assert along.paths.visibility[direct] == pytest.approx([0.5], abs=0.05)
    assert along.paths.distance_m[direct] == pytest.approx([4])
    assert along.seen[[0, -1], direct[0]].tolist() == [True, False]
    for row in (0, 40, 129):
        table = along.paths[along.seen[row]]
        centres_m = unit_vectors(table.azimuth_rad, table.elevation_rad) * table.distance_m[:, None]
        ranges_m = np.linalg.norm(centres_m - line_m[row], axis=1)
        exact = link(room, (1, 3, 1.4), line_m[row] + (5, 3, 1.4))
        assert ranges_m[0] == pytest.approx(exact.distance_m[0], abs=1e-9)
        assert abs(phasors(table, 28e9)[0]) * table.distance_m[0] == pytest.approx(
            abs(exact.amplitude[0]) * ranges_m[0], rel=0.03
        )


def test_a_small_array_is_traced_at_its_middle():
    room, position = Room.box((5, 4, 3)), Position("p", tx_m=(1, 1, 1), rx_m=(3, 2, 2))
    along = trace_array(room, position, 0.04 * np.eye(3), frequency_hz=1e10)
    plain = trace_paths(room, [position], frequency_hz=1e10)
    assert along.seen.all()
    assert along.paths.amplitude == pytest.approx(plain.amplitude)
