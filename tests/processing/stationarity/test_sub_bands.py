import numpy as np
import pytest
from planted_scans import BAND, horn, noise, scan_of, sounded, taps, turn

from chansounder import InputError, PathTable
from chansounder.processing.stationarity import estimate_sub_band_paths, frequency_correlation


def test_an_exponential_profile_has_a_lorentzian_correlation():
    decay_ns, delay_ns = 8.0, np.arange(0.125, 80, 0.25)
    gains = noise((400, len(delay_ns)), 0, seed=2) * np.exp(-delay_ns / decay_ns / 2)
    found = frequency_correlation(scan_of(gains @ taps(delay_ns)), sub_bands=2)
    expected = 1 / (1 + 2j * np.pi * found.lag_hz * decay_ns * 1e-9)
    assert np.abs(found.correlation - expected).max() < 0.04
    half_hz = np.sqrt(3) / (2 * np.pi * decay_ns * 1e-9)
    assert found.coherence_bandwidth_hz() == pytest.approx(half_hz, abs=BAND.step_hz + 1e6)
    assert found.largest_difference < 0.05


def test_each_sub_band_gives_its_own_path():
    truth = PathTable(
        delay_s=[20e-9, 45e-9],
        amplitude=[1e-3, 1e-3j],
        azimuth_rad=[1.0, 4.0],
        from_hz=[59e9, 60e9],
        to_hz=[60e9, 62e9],
    )
    (scan,) = sounded(truth, horn(20), turn(36), noise_db=-90)
    paths = estimate_sub_band_paths(scan, 2)
    assert paths.delay_s == pytest.approx(truth.delay_s, abs=0.01e-9)
    assert paths.azimuth_rad == pytest.approx(truth.azimuth_rad, abs=0.01)
    assert paths.from_hz == pytest.approx([59e9, 60e9])


@pytest.mark.parametrize("count", [0, 2.5, 60, 10**12])
def test_an_impossible_number_of_sub_bands_is_refused(count):
    with pytest.raises(InputError, match="sub-bands"):
        frequency_correlation(scan_of(taps([20])), sub_bands=count)
