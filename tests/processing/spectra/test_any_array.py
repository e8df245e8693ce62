"""Spectra of lines, planes and volumes, against the sums that define them."""

from dataclasses import replace

import numpy as np
import pytest

from chansounder import (
    SPEED_OF_LIGHT,
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    PathTable,
    Pointing,
    synthesize,
)
from chansounder.processing.spectra import angle_delay_spectrum, angle_profile, direction_spectrum
from chansounder.processing.stationarity import space_regions, time_regions
from chansounder.storage import Scan

F = np.linspace(26e9, 30e9, 201)


def grid(*counts):
    return np.stack(np.meshgrid(*(np.arange(n) * 0.005 for n in counts)), -1).reshape(-1, 3)


def scan_of(element_m, azimuth_deg, elevation_deg=0, *, distance_m=np.inf, facing=0.0, **geometry):
    paths = PathTable(
        delay_s=[12e-9],
        amplitude=[1e-3],
        azimuth_rad=np.radians(azimuth_deg),
        elevation_rad=np.radians(elevation_deg),
        distance_m=distance_m,
    )
    geometry, pointing = Geometry("array", **geometry), Pointing.at(element_m, facing)
    s21 = synthesize(paths, F, geometry, pointing)
    return Scan(frequency_hz=F, s21=s21, geometry=geometry, pointing=pointing)


def peak(spectrum):
    row, column = np.unravel_index(spectrum.power.argmax(), spectrum.power.shape)
    return np.degrees(spectrum.angle_rad[row]), spectrum.delay_s[column], spectrum.power_db.max()


@pytest.mark.parametrize(
    ("counts", "true", "side", "seen_deg"),
    [
        ((60, 1, 1), (300, 0), None, 60),
        ((60, 1, 1), (0, 60), "-y", 300),
        ((1, 1, 60), (200, -25), None, -25),
        ((12, 12, 1), (200, -40), None, 200),
        ((12, 1, 12), (250, 20), None, 110),
        ((5, 5, 5), (250, 20), None, 250),
    ],
)
def test_a_path_peaks_where_it_is_reported(counts, true, side, seen_deg):
    scan = scan_of(grid(*counts), *true, side=side)
    angle_deg, delay_s, level_db = peak(angle_delay_spectrum(scan, oversample=4, max_delay_s=2e-8))
    assert angle_deg == pytest.approx(seen_deg, abs=2.1)
    assert delay_s == pytest.approx(12e-9, abs=7e-11)
    assert level_db == pytest.approx(-60, abs=0.5)


@pytest.mark.parametrize("max_delay_s", [None, 13e-9])
@pytest.mark.parametrize("oversample", [1, 2])
def test_a_line_is_delay_and_sum(max_delay_s, oversample):
    """The path's delay changes by five cells along this line."""
    scan = scan_of(grid(100, 1, 1), 40)
    spectrum = angle_delay_spectrum(scan, oversample=oversample, max_delay_s=max_delay_s)
    broadside = np.argmin(np.abs(spectrum.azimuth_rad - np.pi / 2))
    assert spectrum.azimuth_rad[[0, -1]] == pytest.approx([0, np.pi])
    window = np.cos(np.pi * (np.arange(201) - 100) / 201) ** 2
    inverse = np.exp(2j * np.pi * np.outer(F, spectrum.delay_s)) * (window / window.sum())[:, None]
    cosines = np.linspace(-1, 1, 4001)
    early_s = np.outer(cosines, scan.pointing.element_m[:, 0]) / SPEED_OF_LIGHT
    for row in (np.argmax(spectrum.power.max(axis=1)), broadside):
        near = np.abs(np.arccos(cosines) - spectrum.azimuth_rad[row]) < np.radians(0.75)
        beams = [np.mean(scan.s21 * np.exp(-2j * np.pi * np.outer(t, F)), 0) for t in early_s[near]]
        expected = np.abs(np.array(beams) @ inverse).max(axis=0)
        np.testing.assert_allclose(np.sqrt(spectrum.power[row]), expected, atol=1.2e-5)


def test_focus_on_a_near_source():
    scan = scan_of(grid(100, 1, 1), 70, distance_m=2.0)
    focused = peak(angle_delay_spectrum(scan, distance_m=2.0))
    assert focused == pytest.approx((70, 12e-9, -60), abs=0.6)
    assert peak(angle_delay_spectrum(scan))[2] < -66


def test_a_directional_element_is_allowed_for():
    antenna = Antenna(pattern=GaussianPattern(np.radians(70)))
    scan = scan_of(grid(40, 1, 1), 300, antenna=antenna, facing=-np.pi / 2)
    assert peak(angle_delay_spectrum(scan)) == pytest.approx((300, 12e-9, -60), abs=1.1)


def test_profiles_and_directions_of_a_plane():
    scan = scan_of(grid(12, 1, 12), 60, 20)
    for axis, degrees in (("azimuth", 60), ("elevation", 20)):
        profile = angle_profile(scan, axis=axis)
        assert np.degrees(profile.angle_rad[profile.power.argmax()]) == pytest.approx(
            degrees, abs=2.1
        )
        assert profile.power_db.max() == pytest.approx(-60, abs=0.3)
    power_db = direction_spectrum(scan).power_db
    assert power_db[60, 110] == pytest.approx(-60, abs=0.3)
    assert np.isnan(power_db[181:, 1:-1]).all()


def test_refusals():
    line = scan_of(grid(1, 1, 9), 0)
    with pytest.raises(InputError, match="Choose from: elevation"):
        angle_profile(line)
    with pytest.raises(InputError, match="by phase"):
        direction_spectrum(replace(line, magnitude_only=True))
    with pytest.raises(InputError, match="two or more"):
        angle_delay_spectrum(line.select([0]))
    with pytest.raises(InputError, match="too wide"):
        angle_delay_spectrum(scan_of(100 * grid(9, 9, 1), 0))
    with pytest.raises(InputError, match="cannot slide along 1 profiles"):
        time_regions(line, interval_s=1)


@pytest.mark.parametrize("counts", [(60, 1, 1), (60, 2, 1)])
def test_regions_are_distances_whatever_the_order(counts):
    """Only half of the array sees the path, so no region reaches across the middle."""
    scan = scan_of(np.random.default_rng(0).permutation(grid(*counts)), 90)
    x_m = scan.pointing.element_m[:, 0]
    late = np.exp(-2j * np.pi * F * 9e-9)
    regions = space_regions(
        replace(scan, s21=np.where(x_m[:, None] > 0, late, 1) * scan.s21), window=1
    )
    place_m = regions.reference.reshape(len(regions.reference), -1)[:, 0]
    left = place_m < 0
    np.testing.assert_allclose(regions.size()[left], 0.0025 - place_m[left], atol=1e-9)
