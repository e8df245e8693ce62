from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted_scans import BAND, horn, noise, scan_of, taps, turn

from chansounder import Band, Geometry, InputError, Pointing, Position
from chansounder._units import unit_vectors
from chansounder.processing.stationarity import (
    StationarityRegions,
    azimuth_regions,
    frequency_regions,
    solid_angle_regions,
    space_regions,
    time_regions,
)
from chansounder.processing.stationarity._domains import route_regions


def blocks(*lengths):
    """Sweeps whose one path moves to a new delay after each of these many."""
    return taps(np.repeat(20 + 15 * np.arange(len(lengths)), lengths))


def test_time_regions_are_the_planted_ones_whatever_the_order_of_the_rows():
    scan = scan_of(blocks(10, 25, 15), time_s=1e9 + 0.5 * np.arange(50))
    regions = time_regions(scan.select(np.random.default_rng(0).permutation(50)))
    assert regions.size()[[0, 10, 34]] == pytest.approx([5, 12.5, 0.5])
    assert regions.size(backward=True)[34] == pytest.approx(12.5)
    assert list(regions.bounded()[[34, 35]]) == [True, False]


def test_similarity_divides_by_the_larger_energy():
    scan = scan_of(taps([20, 20], [0, -10 * np.log10(2)]), noise_db=-100)
    assert time_regions(scan, interval_s=1).similarity[0, 1] == pytest.approx(0.5, abs=1e-3)
    same_shape = time_regions(scan, interval_s=1, normalise=True)
    assert same_shape.similarity[0, 1] == pytest.approx(1, abs=1e-3)


def test_a_region_ends_at_the_first_crossing_though_the_channel_returns():
    regions = time_regions(scan_of(taps([20, 20, 20, 50, 20, 20])), interval_s=1)
    assert regions.size()[0] == 3


@pytest.mark.parametrize("level", [0.5, 0.8, 0.9])
def test_a_steady_fade_gives_the_closed_form_size(level):
    fade_db = 0.05
    scan = scan_of(taps(np.full(200, 20), -fade_db * np.arange(200)), noise_db=-80)
    expected = np.ceil(-10 * np.log10(level) / fade_db)
    assert time_regions(scan, interval_s=1).median_size(level) == expected


@given(st.lists(st.integers(1, 6), min_size=2, max_size=6), st.floats(0.05, 0.9))
def test_a_higher_level_never_widens_a_region(lengths, level):
    sweeps = blocks(*lengths) + 0.7 * taps([150])
    regions = time_regions(scan_of(sweeps), interval_s=1)
    assert np.all(regions.size(level + 0.05) <= regions.size(level))
    assert np.allclose(regions.similarity, regions.similarity.T)


def test_an_unchanging_channel_has_no_end_and_noise_has_no_region():
    assert time_regions(scan_of(blocks(12)), interval_s=1).median_size() == np.inf
    assert np.isnan(time_regions(scan_of(0 * blocks(12)), interval_s=1).size()).all()


def test_array_regions_run_through_the_end_of_the_turn():
    scan = scan_of(np.roll(blocks(40, 50, 30), -20, axis=0), turn(120), Geometry("uca", 0.5))
    step_m = 0.5 * 2 * np.pi / 120
    assert space_regions(scan, window=1).size()[[100, 20, 70]] / step_m == pytest.approx(
        [40, 50, 30]
    )
    # A window is too unlike once over a fifth of it, here 3 of 12, lies beyond the border.
    assert space_regions(scan, window=12).size()[100] / step_m == pytest.approx(40 - 12 + 3)


def test_route_regions():
    scans = [
        scan_of(sweep[None], position=Position(f"p{index}", route_m=0.9 * index))
        for index, sweep in enumerate(blocks(4, 6, 2))
    ]
    assert space_regions(scans).size()[[0, 4]] == pytest.approx([3.6, 5.4])


def test_frequency_regions_end_at_a_planted_step():
    level = np.where(BAND.frequency_hz < 59.8e9, 1.0, 0.1)
    scan = scan_of(noise((300, 401), 0, seed=5) * level, magnitude_only=True)
    regions = frequency_regions(scan, window_hz=100e6)
    # The window's far edge must pass the step by a fifth of its width.
    assert regions.size()[0] == pytest.approx(800e6 - 100e6 + 20e6, abs=10e6)
    assert not regions.bounded()[regions.reference > 59.9e9].any()


def test_azimuth_regions_survive_jitter_repeats_and_a_missing_direction():
    rows = np.delete(np.tile(np.arange(72), 2), [50, 122])
    jitter = np.radians(np.random.default_rng(1).uniform(-0.05, 0.05, len(rows)))
    pointing = Pointing(turn().azimuth_rad[rows] + jitter)
    regions = azimuth_regions(scan_of(blocks(15, 9, 48)[rows], pointing, horn()))
    starts = [np.abs(np.exp(1j * regions.reference) - np.exp(1j * a)).argmin() for a in (0, 1.309)]
    assert np.degrees(regions.size()[starts]) == pytest.approx([75, 45], abs=0.11)


def test_a_planted_cone_of_65_degrees_is_the_published_3_63_sr():
    pointing = turn(72, np.arange(-60, 61, 5))
    off_axis = np.arccos(unit_vectors(pointing.azimuth_rad, pointing.elevation_rad)[:, 0])
    band = Band("narrow", 59e9, 60e9, 64)
    sweeps = taps(np.where(off_axis < np.radians(64.99), 20, 40), band=band)
    scan = scan_of(sweeps, pointing, horn(), band=band)
    regions = solid_angle_regions(scan, window=1)
    ahead = np.abs(regions.reference).sum(axis=1).argmin()
    assert regions.size()[ahead] == pytest.approx(3.63, abs=0.005)
    cones = StationarityRegions(
        domain="solid-angle",
        reference=np.zeros((1, 2)),
        offset=np.radians([[0, 5]]),
        similarity=np.eye(1, 2),
    )
    assert cones.size() == pytest.approx(0.023, abs=0.001)
    # The published patch of five reaches one step further, and so meets the border a step sooner.
    assert solid_angle_regions(scan).size()[ahead] == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (time_regions, "interval_s"),
        (space_regions, "spacing_m"),
        (azimuth_regions, "horn"),
        (lambda scan: time_regions(scan, interval_s=1, window=6), "cannot slide"),
        (lambda scan: time_regions(scan, interval_s=1).size(80), "between 0 and 1"),
        (lambda scan: frequency_regions(scan, window_hz=3e9), "narrower"),
        (
            lambda scan: frequency_regions(replace(scan, frequency_hz=scan.frequency_hz**9)),
            "uneven",
        ),
        (lambda scan: space_regions([scan, scan]), "route_m"),
        (
            lambda s: solid_angle_regions(replace(s, geometry=horn(), pointing=turn(6))),
            "elevations",
        ),
    ],
)
def test_unsuitable_input_is_explained(call, remedy):
    with pytest.raises(InputError, match=remedy):
        call(scan_of(blocks(6)))


def test_a_region_that_ends_at_once_is_one_step():
    regions = route_regions(np.eye(5), 0.9 * np.arange(5))
    assert regions.median_size() == pytest.approx(0.9)
    assert regions.smallest_size == pytest.approx(0.9)
