import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.special import jv, jvp

from chansounder import Antenna, GaussianPattern, Geometry, InputError, Pointing
from chansounder.processing.spectra import (
    angle_delay_spectrum,
    angle_profile,
    delay_profile,
    delay_trajectories,
    impulse_responses,
)
from chansounder.storage import Scan

C = 299_792_458.0
FREQUENCY = np.linspace(9e9, 11e9, 201)
RADIUS = 0.15
CIRCLE = np.radians(np.arange(0, 360, 4.0))


def noise(shape, level_db, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    return (parts[0] + 1j * parts[1]) * 10 ** (level_db / 20) / np.sqrt(2)


def plain_scan(s21, frequency=FREQUENCY):
    s21 = np.atleast_2d(s21)
    return Scan(frequency_hz=frequency, s21=s21, pointing=Pointing(np.full(len(s21), np.nan)))


def element_delay(elements, delay_ns, azimuth_deg, elevation_deg=0, distance=1e5):
    cosine = np.cos(np.radians(elevation_deg)) * np.cos(np.radians(azimuth_deg) - elements)
    to_element = np.sqrt(distance**2 + RADIUS**2 - 2 * RADIUS * distance * cosine)
    return delay_ns * 1e-9 + (to_element - distance) / C


def array_scan(paths, elements=CIRCLE):
    s21 = sum(
        10 ** (db / 20) * np.exp(-2j * np.pi * np.outer(element_delay(elements, *path), FREQUENCY))
        for db, *path in paths
    )
    geometry = Geometry("uca", RADIUS)
    return Scan(frequency_hz=FREQUENCY, s21=s21, pointing=Pointing(elements), geometry=geometry)


def horn_scan(azimuth_deg, departure_deg=None):
    """One path of -70 dB at 30 ns, from 120 deg, which leaves the far end at 40 deg."""
    off_deg2 = ((azimuth_deg - 120 + 180) % 360 - 180) ** 2
    if departure_deg is not None:
        off_deg2 = off_deg2 + (departure_deg - 40) ** 2
    field = 10 ** (-70 / 20) * np.exp(-2 * np.log(2) * off_deg2 / 20**2)
    horn = Antenna(0, GaussianPattern(np.radians(20)))
    far = None if departure_deg is None else np.radians(departure_deg)
    return Scan(
        frequency_hz=FREQUENCY,
        s21=np.outer(field, np.exp(-2j * np.pi * FREQUENCY * 30e-9)),
        pointing=Pointing(np.radians(azimuth_deg), departure_azimuth_rad=far),
        geometry=Geometry("horn", antenna=horn, far_antenna=horn),
    )


def peak(spectrum):
    row, column = np.unravel_index(np.argmax(spectrum.power), spectrum.power.shape)
    return (
        np.degrees(spectrum.azimuth_rad[row]),
        spectrum.delay_s[column] * 1e9,
        spectrum.power_db[row, column],
    )


@pytest.mark.parametrize("window", ["hann", "hamming", "blackman-harris", "none"])
@pytest.mark.parametrize(
    "frequency", [FREQUENCY, np.geomspace(9e9, 11e9, 201), FREQUENCY[np.r_[0:101, 100:200]]]
)
def test_the_response_at_a_paths_delay_is_its_amplitude(window, frequency):
    delay_s = impulse_responses(plain_scan(np.ones(201), frequency)).delay_s[170]
    amplitude = 3e-4 * np.exp(0.7j)
    scan = plain_scan(amplitude * np.exp(-2j * np.pi * frequency * delay_s), frequency)
    found = impulse_responses(scan, window=window, max_delay_s=40e-9)
    assert found.power[0].argmax() == 170
    assert found.response[0, 170] == pytest.approx(amplitude)
    assert 39e-9 < found.delay_s[-1] <= 40e-9


@pytest.mark.parametrize(("sweeps", "tolerance_db"), [(1, 0.7), (30, 0.15)])
def test_the_noise_floor_is_found_beside_a_channel_that_fills_half_the_range(sweeps, tolerance_db):
    frequency = np.linspace(28e9, 30e9, 1001)
    delays = np.random.default_rng(1).uniform(10e-9, 250e-9, 300)
    channel = 1e-4 * np.exp(-2j * np.pi * np.outer(frequency, delays)).sum(axis=1)
    scan = plain_scan(channel + noise((sweeps, 1001), -80), frequency)
    hann_bandwidth = 1.5
    expected_db = -80 + 10 * np.log10(hann_bandwidth / 1001)
    assert delay_profile(scan, max_delay_s=50e-9).noise_db == pytest.approx(
        expected_db, abs=tolerance_db
    )
    assert impulse_responses(scan).profile().power == pytest.approx(delay_profile(scan).power)


def test_the_brno_measurement_has_its_known_direct_path_and_floor(public_data):
    s21 = loadmat(public_data / "brno-60ghz-4x4" / "CTF.mat")["CTF_mat"].reshape(16, -1)
    profile = delay_profile(plain_scan(s21, np.linspace(55e9, 65e9, 1001)), oversample=16)
    assert profile.delay_s[profile.power.argmax()] == pytest.approx(8.29e-9, abs=0.015e-9)
    assert profile.power_db.max() == pytest.approx(-67.0, abs=0.5)
    assert profile.noise_db == pytest.approx(-122, abs=3)


def test_bartlett_equals_the_textbook_sum_on_an_uneven_unfinished_array():
    elements = np.random.default_rng(2).permutation(CIRCLE)[:60] + 0.003 * np.sin(np.arange(60))
    scan = array_scan([(-60, 20, 77, 10, 3), (-66, 33, 200)], elements)
    found = angle_delay_spectrum(
        scan, window="none", max_delay_s=40e-9, elevation_rad=np.radians(10), distance_m=3
    )
    to_delay = np.exp(2j * np.pi * np.outer(FREQUENCY, found.delay_s)) / len(FREQUENCY)
    for row in (0, 77, 150, 200):
        lag = element_delay(elements, 0, np.degrees(found.azimuth_rad[row]), 10, 3)
        gain = 3 / (3 + C * lag)
        beam = gain @ (scan.s21 * np.exp(2j * np.pi * np.outer(lag, FREQUENCY))) / (gain @ gain)
        assert np.sqrt(found.power[row]) == pytest.approx(np.abs(beam @ to_delay), abs=1e-7)


@pytest.mark.parametrize(("method", "tolerance_db"), [("bartlett", 0.05), ("phase-mode", 1)])
def test_an_arrays_spectrum_peaks_at_the_path(method, tolerance_db):
    scan = array_scan([(-60, 20, 77), (-70, 45, 300)], np.tile(CIRCLE, 2))
    azimuth, delay, power = peak(angle_delay_spectrum(scan, method=method, oversample=8))
    assert (azimuth, delay) == pytest.approx((77, 20), abs=0.07)
    assert power == pytest.approx(-60, abs=tolerance_db)


@pytest.mark.parametrize("method", ["bartlett", "phase-mode"])
@pytest.mark.parametrize("hpbw_deg", [30, 60, 120, 300])
def test_an_arrays_spectrum_allows_for_a_directional_element(method, hpbw_deg):
    scan = directional(array_scan([(-60, 20, 77)]), 77, hpbw_deg)
    azimuth, delay, power = peak(angle_delay_spectrum(scan, method=method, oversample=8))
    assert (azimuth, delay) == pytest.approx((77, 20), abs=0.07)
    assert power == pytest.approx(-60, abs=0.05)
    assert angle_profile(scan).power_db.max() == pytest.approx(-60, abs=0.01)


def test_an_arc_of_directional_elements_reads_the_power_of_what_it_faces():
    scan = directional(array_scan([(-60, 20, 77)], CIRCLE[:30]), 77, 60)
    assert peak(angle_delay_spectrum(scan, oversample=8)) == pytest.approx((77, 20, -60), abs=0.07)


def directional(scan, azimuth_deg, hpbw_deg):
    off_deg = (np.degrees(scan.pointing.azimuth_rad) - azimuth_deg + 180) % 360 - 180
    field = 2 ** (-2 * (off_deg / hpbw_deg) ** 2)
    antenna = Antenna(pattern=GaussianPattern(np.radians(hpbw_deg)))
    geometry = replace(scan.geometry, antenna=antenna)
    return replace(scan, s21=scan.s21 * field[:, None], geometry=geometry)


def test_the_phase_mode_beam_is_that_of_the_bessel_filter():
    found = angle_delay_spectrum(array_scan([(0, 20, 77)]), method="phase-mode", window="none")
    size = 2 * np.pi * FREQUENCY * RADIUS / C
    orders = np.arange(-int(size[0]), int(size[0]) + 1)[:, None]
    modes = 2 * jv(orders, size) / (jv(orders, size) - 1j * jvp(orders, size)) / len(orders)
    beams = np.exp(1j * np.outer(found.azimuth_rad - np.radians(77), orders)) @ modes
    to_delay = np.exp(2j * np.pi * np.outer(FREQUENCY, found.delay_s - 20e-9)) / len(FREQUENCY)
    assert np.abs(np.sqrt(found.power) - np.abs(beams @ to_delay)).max() < 1e-3


def test_a_sparse_array_is_refused_by_the_phase_mode_beamformer():
    with pytest.raises(InputError, match="bartlett"):
        angle_delay_spectrum(array_scan([(0, 20, 77)], CIRCLE[::6]), method="phase-mode")


def test_a_horns_repeats_are_averaged_and_its_far_end_is_searched():
    near, far = (grid.ravel() for grid in np.meshgrid(np.arange(0, 360, 10.0), [20.0, 40, 60]))
    jitter = np.random.default_rng(3).normal(0, 0.01, 2 * len(near))
    scan = horn_scan(np.tile(near, 2) + jitter, np.tile(far, 2))
    spectrum = angle_delay_spectrum(scan, oversample=8)
    assert len(spectrum.azimuth_rad) == 36
    assert peak(spectrum) == pytest.approx((120, 30, -70), abs=0.07)
    departure = angle_profile(scan, axis="departure_azimuth")
    assert departure.power_db == pytest.approx([-82.04, -70, -82.04], abs=0.02)


def test_a_horns_bartlett_spectrum_finds_a_path_between_pointings():
    scan = horn_scan(np.arange(4, 360, 10.0))
    found = peak(angle_delay_spectrum(scan, method="bartlett", oversample=8))
    assert found == pytest.approx((120, 30, -70), abs=0.07)


def test_magnitudes_give_power_against_angle_and_no_delays():
    scan = horn_scan(np.arange(0, 360, 10.0))
    scan = replace(scan, s21=np.abs(scan.s21), magnitude_only=True)
    assert angle_profile(scan).power_db[11:14] == pytest.approx([-73.01, -70, -73.01], abs=0.01)
    with pytest.raises(InputError, match="magnitudes only"):
        delay_profile(scan)


def test_an_arrays_angle_profile_peaks_at_the_path():
    profile = angle_profile(array_scan([(-60, 20, 77)]))
    assert np.degrees(profile.angle_rad[profile.power.argmax()]) == pytest.approx(77)
    assert profile.power_db.max() == pytest.approx(-60, abs=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: angle_delay_spectrum(plain_scan(np.ones(201))), "no angles"),
        (lambda: angle_delay_spectrum(horn_scan(np.zeros(1)), method="phase-mode"), "pointing"),
        (lambda: angle_profile(horn_scan(np.zeros(1)), axis="elevation"), "azimuth"),
        (lambda: delay_profile(plain_scan(np.ones(201)), window="han"), "hann"),
        (lambda: delay_profile(plain_scan([1], np.array([1e9]))), "two or more"),
    ],
)
def test_a_request_that_does_not_suit_the_scan_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_trajectories_follow_each_path_round_the_array():
    paths = [(-60, 20, 77), (-64, 21.8, 250), (-75, 60, 10)]
    scan = array_scan(paths)
    found = delay_trajectories(replace(scan, s21=scan.s21 + noise(scan.s21.shape, -90)))
    assert np.bincount(found.element).tolist() == [3] * len(CIRCLE)
    for index, (power_db, *path) in enumerate(paths):
        true_s = element_delay(CIRCLE, *path)
        assert found.delay_s[index::3] == pytest.approx(true_s, abs=0.03e-9)
        assert found.power_db[index::3] == pytest.approx(power_db, abs=0.6)
    rebuilt = found.amplitude[:3] @ np.exp(-2j * np.pi * np.outer(found.delay_s[:3], FREQUENCY))
    assert np.abs(rebuilt - scan.s21[0]).max() < 3e-5


def test_noise_has_next_to_no_trajectories():
    assert len(delay_trajectories(plain_scan(noise((50, 201), -90))).delay_s) <= 1


def test_spectra_need_neither_matplotlib_nor_numba():
    code = (
        "import sys, chansounder.processing.spectra, chansounder.processing.pipeline as p;"
        "[getattr(p, name) for name in p.__all__];"
        "print({'matplotlib', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
