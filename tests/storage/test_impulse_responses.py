from dataclasses import replace

import numpy as np
import pytest
from lab_files import rows, save

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    PathTable,
    Pointing,
    synthesize,
)
from chansounder.processing.estimation import estimate_paths
from chansounder.storage import ImportOptions, SlidingCorrelator, import_scans

PATHS = PathTable(
    delay_s=np.array([20.3, 33.1, 34.0, 61.7, 118.4]) * 1e-9,
    amplitude=10 ** (np.array([-70, -76, -80, -85, -90]) / 20) * np.exp(1j * np.arange(5)),
    azimuth_rad=np.radians([3.7, 124.0, 251.5, 358.0, 76.2]),
    elevation_rad=np.radians([0, 4, -6, 2, -3]),
)
THROUGH = PathTable(delay_s=[0.0], amplitude=1.0)


def test_yins_sounder_has_the_published_code_and_slide_factor():
    sounder = SlidingCorrelator()
    correlation = np.fft.ifft(abs(np.fft.fft(sounder.code)) ** 2).real
    np.testing.assert_allclose(correlation, [4095] + [-1] * 4094, atol=1e-8)
    assert sounder.slide_factor == pytest.approx(12500)
    np.testing.assert_allclose(
        abs(sounder.record(THROUGH)[0, :6]), [1, 0.75, 0.5, 0.25, 0, 0], atol=0.06
    )


def test_the_model_equals_multiplying_the_two_chip_streams():
    """With a slide factor of only 20 the self-noise is large, so it is checked too."""
    sounder = SlidingCorrelator(
        register_length=4, receiver_chip_rate_hz=475e6, transmitted_lobes=200
    )
    chip = (np.arange(15 * 20 * 1900) + 0.5) / 1900
    code = sounder.code
    product = code[np.floor(chip - 3).astype(int) % 15] * code[(chip * 0.95).astype(int) % 15]
    harmonics = np.fft.rfft(product, norm="forward")[:30]
    expected = np.fft.irfft(harmonics, 60, norm="forward")
    recorded = sounder.record(PathTable(delay_s=[6e-9], amplitude=1.0))[0]
    np.testing.assert_allclose(recorded, expected, atol=1e-3)


@pytest.fixture(scope="module")
def yin_scan():
    """The first 256 ns of 36 x 3 pointings, with the noise 30 dB below the weakest path."""
    sounder = SlidingCorrelator()
    azimuth, elevation = (a.ravel() for a in np.meshgrid(np.arange(0, 360, 10.0), [-10.0, 0, 10]))
    geometry = Geometry("horn", antenna=Antenna(pattern=GaussianPattern(np.radians(10))))
    pointing = Pointing(np.radians(azimuth), np.radians(elevation))
    output = sounder.record(PATHS, geometry, pointing, noise_db=-120)
    return {
        "cir": output[:, :512],
        "time_s": sounder.delay_s[:512] * sounder.slide_factor,
        "azimuth_deg": azimuth,
        "elevation_deg": elevation,
        "hpbw_deg": 10,
    }


@pytest.mark.parametrize("measured_pulse", [False, True])
def test_sage_recovers_known_paths_from_the_sliding_correlator(tmp_path, yin_scan, measured_pulse):
    np.savez(tmp_path / "office.npz", **yin_scan)
    known = {"chip_rate_hz": 500e6}
    if measured_pulse:
        pulse = np.roll(SlidingCorrelator().record(THROUGH)[0], 64)[:128]
        np.savez(tmp_path / "pulse.npz", pulse=pulse)
        known = {"pulse": tmp_path / "pulse.npz"}
    options = ImportOptions(carrier_hz=28e9, slide_factor=12500, **known)
    estimate = estimate_paths(import_scans(tmp_path / "office.npz", options)[0])
    found = estimate.paths
    assert (estimate.method, len(found)) == ("sage", 5)
    np.testing.assert_allclose(found.delay_s, PATHS.delay_s, atol=0.1e-9)
    np.testing.assert_allclose(found.power_db, PATHS.power_db, atol=0.5)
    np.testing.assert_allclose(found.azimuth_rad, PATHS.azimuth_rad, atol=np.radians(0.3))
    np.testing.assert_allclose(found.elevation_rad, PATHS.elevation_rad, atol=np.radians(0.3))


def test_a_whole_period_has_no_line_at_the_carrier_yet_imports_cleanly(tmp_path):
    sounder = SlidingCorrelator(register_length=9, receiver_chip_rate_hz=499.99e6)
    np.savez(tmp_path / "a.npz", cir=sounder.record(PATHS), pulse=sounder.record(THROUGH))
    options = ImportOptions(carrier_hz=28e9, sample_rate_hz=2e9)
    (scan,) = import_scans(tmp_path / "a.npz", options)
    np.testing.assert_allclose(scan.s21, synthesize(PATHS, scan.frequency_hz), atol=5e-6)


def gaussian_response(paths, time_s):
    baseband = paths.amplitude * np.exp(-2j * np.pi * 60e9 * paths.delay_s)
    return np.exp(-(((time_s[:, None] - paths.delay_s) / 1e-9) ** 2)) @ baseband


def test_a_measured_pulse_is_divided_out_of_a_table(tmp_path):
    time_s = np.arange(-40, 600) * 0.25e-9
    cable = PathTable(delay_s=[4e-9], amplitude=0.1)
    for name, paths in (("a", PATHS.with_columns(delay_s=PATHS.delay_s + 4e-9)), ("b", cable)):
        h = gaussian_response(paths, time_s)
        save(tmp_path / f"{name}.csv", "Time (ns),I,Q\n" + rows([time_s * 1e9, h.real, h.imag]))
    options = ImportOptions(carrier_hz=60e9, pulse=tmp_path / "b.csv", attenuation_db=20)
    (scan,) = import_scans(tmp_path / "a.csv", options)
    np.testing.assert_allclose(scan.s21, synthesize(PATHS, scan.frequency_hz), atol=1e-10)
    # The pulse's spectrum exp(-(pi f 1 ns)^2) is 3 dB down at 187 MHz.
    assert np.ptp(scan.frequency_hz) == pytest.approx(2 * 187e6, rel=0.04)
    (wider,) = import_scans(tmp_path / "a.csv", replace(options, frequency_hz=(59.6e9, 60.4e9)))
    assert wider.frequency_hz[[0, -1]] == pytest.approx([59.6e9, 60.4e9])
    with pytest.raises(InputError, match="--carrier-ghz"):
        import_scans(tmp_path / "a.csv", ImportOptions(frequency_hz=(59.6e9, 60.4e9)))


def test_delay_profiles_without_phase_give_their_total_power(tmp_path):
    np.savez(tmp_path / "a.npz", pdp=[[0, 1e-6, 3e-6], [1e-8, 0, 0]], delay_ns=[0, 1, 2], az=[0, 9])
    (scan,) = import_scans(tmp_path / "a.npz", ImportOptions(frequency_hz=(27e9, 28e9)))
    np.testing.assert_allclose(scan.s21[:, 0], [2e-3, 1e-4])
    with pytest.raises(InputError, match=r"phase|magnitude"):
        estimate_paths(scan)
