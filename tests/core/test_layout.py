import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chansounder import (
    SPEED_OF_LIGHT,
    Antenna,
    Aperture,
    GaussianPattern,
    Geometry,
    InputError,
    PathTable,
    Pointing,
    synthesize,
)
from chansounder._pointings import group_pointings

X, Y, Z = np.eye(3)


def grid(*axes, count=6, step_m=0.005):
    steps = np.indices([count] * len(axes)).reshape(len(axes), -1).T
    return step_m * steps @ np.array(axes) + [3.0, 2.0, 1.0]


def layout(element_m, **geometry):
    return Aperture.of(Geometry("array", **geometry), Pointing.at(element_m)).layout


@pytest.mark.parametrize(
    ("axes", "side", "true_deg", "reported_deg"),
    [
        ([X], None, (300, 0), (60, 0)),
        ([-X], None, (300, 0), (60, 0)),
        ([X], None, (0, 60), (60, 0)),
        ([X], "-y", (60, 0), (300, 0)),
        ([Y], None, (30, 0), (150, 0)),
        ([Z], None, (123, -20), (0, -20)),
        ([X, Y], None, (200, -25), (200, 25)),
        ([X, Y], "-z", (200, 25), (200, -25)),
        ([X, Z], None, (290, -25), (70, -25)),
        ([X, Y, Z], None, (290, -25), (290, -25)),
    ],
)
def test_a_line_or_a_plane_reports_waves_on_one_side(axes, side, true_deg, reported_deg):
    found = layout(grid(*axes), side=side)
    assert found.dimensions == len(axes)
    assert np.degrees(found.fold(*np.radians(true_deg))) == pytest.approx(reported_deg, abs=1e-6)
    assert bool(found.ambiguity) == (len(axes) < 3)


def test_a_directional_antenna_chooses_the_side_that_it_faces():
    horn = Antenna(pattern=GaussianPattern(1.0))
    assert layout(grid(Y, Z), antenna=horn).side == pytest.approx(X)


def test_a_side_along_the_array_is_refused():
    with pytest.raises(InputError, match="extends along -x"):
        layout(grid(X, Y), side="-x")


def test_a_wobble_is_no_second_row_and_a_second_row_is_no_wobble():
    rail = grid(X, count=200)
    assert layout(rail + np.random.default_rng(0).normal(0, 2e-4, rail.shape)).shape == "line"
    assert layout(np.vstack([rail, rail + 0.005 * Y])).shape == "plane"


@given(st.integers(0, 1000), st.integers(1, 2))
def test_a_folded_wave_gives_the_same_sweeps(seed, dimensions):
    random = np.random.default_rng(seed)
    element_m = grid(*np.linalg.qr(random.normal(size=(3, 3)))[0][:dimensions])
    true = random.uniform(0, 6.28, 1), random.uniform(-1.5, 1.5, 1)
    frequency_hz, pointing = np.array([27e9, 29e9]), Pointing.at(element_m)
    source_m = 2 * np.append(
        np.cos(true[1]) * [*np.cos(true[0]), *np.sin(true[0])], np.sin(true[1])
    )
    length_m = np.linalg.norm(source_m - (element_m - element_m.mean(axis=0)), axis=1)[:, None]
    azimuth, elevation = layout(element_m).fold(*true)
    wave = PathTable(
        delay_s=[2 / SPEED_OF_LIGHT],
        amplitude=[1.0],
        azimuth_rad=azimuth,
        elevation_rad=elevation,
        distance_m=[2.0],
    )
    expected = 2 / length_m * np.exp(-2j * np.pi * frequency_hz * length_m / SPEED_OF_LIGHT)
    assert synthesize(wave, frequency_hz, Geometry("array"), pointing) == pytest.approx(expected)


def test_repeats_of_an_element_are_one_pointing_and_elements_are_not():
    element_m = np.repeat(grid(X, Y), 2, axis=0)
    jitter_m = np.random.default_rng(0).uniform(-1e-6, 1e-6, element_m.shape)
    distinct, index = group_pointings(Pointing.at(element_m + jitter_m))
    assert len(distinct) == 36
    assert distinct.element_m[index] == pytest.approx(Pointing.at(element_m).element_m, abs=3e-6)
