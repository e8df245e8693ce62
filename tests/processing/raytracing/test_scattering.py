import numpy as np
import pytest
from ray_scenes import friis, ground, link

from chansounder import InputError
from chansounder._units import unit_vectors
from chansounder.processing.raytracing import Room, build_room
from chansounder.processing.raytracing._propagation._scattering import lobe_integral


def rough_ground(half_m, **settings):
    materials = {"metal": {"scattering_coefficient": 0.6, "scattering_exponent": 3}}
    scene = {"polygons": [ground(half_m, material="metal")], "materials": materials}
    return build_room({"frequency_ghz": 1, "scattering": True, **scene, **settings})


def hemisphere(steps):
    """Directions above the ground, each standing for the same solid angle."""
    middles = (np.arange(steps) + 0.5) / steps
    return unit_vectors(2 * np.pi * middles[:, None], np.arcsin(middles)).reshape(-1, 3)


@pytest.mark.parametrize("exponent", [1, 4, 7, 60])
def test_the_lobe_integral_matches_quadrature(exponent):
    angles = np.radians([0, 40, 85])
    lobes = ((1 + hemisphere(300) @ unit_vectors(0, np.pi / 2 - angles).T) / 2) ** exponent
    closed = lobe_integral(np.full(3, exponent), np.cos(angles))
    assert closed == pytest.approx(2 * np.pi * lobes.mean(axis=0), rel=1e-3)


@pytest.mark.parametrize(("model", "tolerance"), [("directive", 0.02), ("reciprocal", 0.15)])
def test_a_tile_scatters_the_power_that_its_reflection_loses(model, tolerance):
    room = rough_ground(0.25, scattering_model=model, max_reflections=0)
    scattered = 0.0
    for polarisation in ("vertical", "horizontal"):
        for direction in hemisphere(7):
            paths = link(
                room.with_settings(rx_polarisation=polarisation), (6, 0, 8), 20 * direction
            )
            scattered += paths.power[paths.extra["mechanism"] == "scattering"].sum()
    # An isotropic antenna takes in friis^2 of the power that crosses a sphere, if evenly spread.
    share = scattered / 49 / 2 / friis(1e9, 20) ** 2
    intercepted = 0.25 * 0.8 / (4 * np.pi * 10**2)
    assert share == pytest.approx(0.6**2 * intercepted, rel=tolerance)
    mirrored = link(rough_ground(0.25), (6, 0, 8), (-6, 0, 8))
    reflection = mirrored.amplitude[mirrored.extra["mechanism"] == "reflection"]
    assert abs(reflection) == pytest.approx(0.8 * friis(1e9, 20), rel=1e-3)


def test_the_diffuse_power_does_not_depend_on_the_tiles():
    coarse, fine = (link(rough_ground(5, tile_m=size), (0, 0, 2), (3, 1, 1)) for size in (0.5, 0.2))
    assert (len(coarse), len(fine)) == (402, 2502)
    diffuse = [
        paths.power[paths.extra["mechanism"] == "scattering"].sum() for paths in (coarse, fine)
    ]
    assert diffuse[0] == pytest.approx(diffuse[1], rel=0.01)


def test_phases_follow_the_seed():
    a, again, b = (link(rough_ground(2, seed=seed), (0, 0, 2), (3, 1, 1)) for seed in (1, 1, 2))
    assert np.array_equal(a.amplitude, again.amplitude)
    assert a.power == pytest.approx(b.power)
    assert abs(np.mean(np.exp(1j * np.angle(a.amplitude / b.amplitude)))) < 0.3


def test_too_many_tiles_are_refused():
    room = Room.box((50, 50, 5)).with_settings(scattering=True, tile_m=0.001)
    with pytest.raises(InputError, match="Make tile_m larger"):
        link(room, (1, 1, 1), (2, 2, 2), 1e9)
