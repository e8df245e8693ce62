import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chansounder import (
    SPEED_OF_LIGHT,
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    PathTable,
    Pointing,
    TablePattern,
    synthesize,
)


@pytest.mark.parametrize("frequency", [np.linspace(28e9, 30e9, 77), np.geomspace(28e9, 30e9, 77)])
def test_circular_array_follows_the_published_equation(frequency):
    radius, distance, azimuth, elevation, delay = 0.25, 2.5, 1.1, 0.3, 40e-9
    element = np.radians(np.arange(0, 360, 7.0))[:, None]
    cosine = np.cos(elevation) * np.cos(azimuth - element)
    d_p = np.sqrt(distance**2 + radius**2 - 2 * radius * distance * cosine)
    phase = frequency * (delay + (d_p - distance) / SPEED_OF_LIGHT)
    path = PathTable(
        delay_s=[delay],
        amplitude=2j,
        azimuth_rad=azimuth,
        elevation_rad=elevation,
        distance_m=distance,
    )
    found = synthesize(path, frequency, Geometry("uca", radius), Pointing(element[:, 0]))
    np.testing.assert_allclose(found, 2j * distance / d_p * np.exp(-2j * np.pi * phase), atol=1e-9)


def test_a_path_exists_only_in_its_sub_band():
    paths = PathTable(delay_s=[0, 0], amplitude=[1, 10], from_hz=[1, np.nan], to_hz=[3, np.nan])
    assert synthesize(paths, np.arange(5.0))[0].real.tolist() == [10, 11, 11, 10, 10]


@given(turn=st.floats(-7, 7), tilt=st.floats(-1.2, 1.2))
def test_a_gaussian_horn_has_half_power_at_half_its_width(turn, tilt):
    horn = Antenna(pattern=GaussianPattern(0.3, 0.1))
    assert horn.response(turn, tilt, turn, tilt) == pytest.approx(1)
    assert horn.response(turn, tilt + 0.05, turn, tilt) ** 2 == pytest.approx(0.5)
    assert horn.response(turn - 0.15, 0, turn, 0) ** 2 == pytest.approx(0.5)


def test_a_table_wraps_a_full_turn_and_is_zero_where_unmeasured():
    level = np.zeros(1)
    full = TablePattern(np.radians([0.0, 90, 180, 270]), level, np.array([[1, 2, 3, 5j]]))
    assert full.response(np.radians(-45), 0.4) == pytest.approx(0.5 + 2.5j)
    part = TablePattern(np.radians([-20.0, 0, 20]), np.array([-0.1, 0.1]), np.ones((2, 3)))
    found = part.response(np.radians([350, 20, 25, 0]), np.array([0, 0, 0, 0.2]))
    np.testing.assert_allclose(found, [1, 1, 0, 0], atol=1e-9)


def test_path_tables_join_with_unknowns_and_keep_azimuths_in_range():
    first = PathTable(delay_s=[1e-9], amplitude=1, azimuth_rad=-1e-20, extra={"note": ["a"]})
    both = PathTable.concatenate([first, first.with_columns(cluster=3, extra={})])
    assert both.cluster.tolist() == [-1, 3]
    assert both.extra["note"].tolist() == ["a", ""]
    assert both.azimuth_rad.tolist() == [0, 0]
    with pytest.raises(InputError, match="amplitude"):
        PathTable(delay_s=[1, 2], amplitude=[1, 2, 3])
