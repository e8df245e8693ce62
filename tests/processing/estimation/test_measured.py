"""The estimator at its defaults on public measurements, against answers found without it."""

import csv

import numpy as np
import pytest
from noted import noted

from chansounder.processing.estimation import estimate_paths
from chansounder.storage import ImportOptions, Scan, import_session


def estimate(source, folder, **options):
    scan = import_session([source], folder / "session", ImportOptions(**options)).scans[0]
    return estimate_paths(scan)


def off_by_deg(azimuth_rad, azimuth_deg):
    return np.abs((np.degrees(azimuth_rad) - azimuth_deg + 180) % 360 - 180)


def test_a_vivaldi_antenna_on_a_turntable(public_data, tmp_path):
    result = estimate(
        public_data / "turntable-5ghz" / "scan.csv", tmp_path, hpbw_rad=np.radians(70)
    )
    paths, delay_ns = result.paths, result.paths.delay_s * 1e9
    assert delay_ns[:2] == pytest.approx([91.7, 103.8], abs=0.4)
    assert off_by_deg(paths.azimuth_rad[:2], [355, 196]).max() < 8
    assert paths.power_db[:2] == pytest.approx([-39.5, -50], abs=2)
    assert len(paths) <= 60
    # Neither the leakage nor the echoes, which follow every path by 79.4 ns, are listed.
    assert not np.any((delay_ns % 250 > 25) & (delay_ns % 250 < 37))
    assert np.abs(delay_ns[:, None] % 250 - [171.1, 183.1, 0.5, 12.3]).min() > 1
    assert result.echoes[0].delay_s == pytest.approx(79.4e-9, abs=0.2e-9)
    assert result.echoes[0].power_db == pytest.approx(-10, abs=1)
    assert 28 < noted(result, "leakage").values["delay_ns"] < 29


@pytest.mark.parametrize(
    ("hpbw_deg", "sweeps", "points"),
    [(50, ..., ...), (90, ..., ...), (70, ..., np.s_[:250]), (70, np.s_[1::3], np.s_[250:])],
)
def test_the_turntable_with_another_beam_width_band_or_step(
    public_data, tmp_path, hpbw_deg, sweeps, points
):
    options = ImportOptions(hpbw_rad=np.radians(hpbw_deg))
    whole = import_session([public_data / "turntable-5ghz" / "scan.csv"], tmp_path / "s", options)
    scan = whole.scans[0]
    part = {"frequency_hz": scan.frequency_hz[points], "s21": scan.s21[sweeps][:, points]}
    result = estimate_paths(Scan(**part, pointing=scan.pointing[sweeps], geometry=scan.geometry))
    assert result.paths.delay_s[:2] * 1e9 == pytest.approx([91.7, 103.8], abs=0.4)
    assert off_by_deg(result.paths.azimuth_rad[:2], [355, 196]).max() < 10
    assert result.echoes[0].delay_s == pytest.approx(79.4e-9, abs=0.2e-9)


def test_eight_microphones_in_reverberant_rooms(public_data, tmp_path):
    folder, errors_deg = public_data / "reverb-8-microphones", []
    for answer in csv.DictReader((folder / "answers.csv").read_text().splitlines()):
        paths = estimate(folder / answer["file"], tmp_path / answer["file"]).paths
        errors_deg.append(off_by_deg(paths.azimuth_rad[0], float(answer["azimuth_deg"])))
        assert 10 * np.log10(paths.power.sum()) < float(answer["measured_db"]) + 1
    assert len(errors_deg) == 12 and max(errors_deg) < 3 and np.median(errors_deg) < 1


def test_a_cardioid_microphone_in_an_anechoic_room(public_data, tmp_path):
    paths = estimate(public_data / "sofia-anechoic" / "scan.npz", tmp_path).paths
    assert off_by_deg(paths.azimuth_rad[0], 180) < 1
    assert np.all(paths.power_db[1:] < paths.power_db[0] - 15)


def test_a_reverberant_laboratory(public_data, tmp_path):
    result = estimate(public_data / "baert-lab-6ghz" / "data01.mat", tmp_path)
    assert result.paths.delay_s[0] == pytest.approx(37.94e-9, abs=0.1e-9)
    assert result.paths.delay_s.min() > 37e-9 and result.paths.delay_s.max() < 3e-6
    assert result.budget.dense > 0.7 and noted(result, "mostly-dense")


@pytest.mark.parametrize("crosstalk", [0, 0.3])
def test_the_laboratory_over_a_range_that_its_tail_fills(public_data, tmp_path, crosstalk):
    scan = import_session([public_data / "baert-lab-6ghz" / "data01.mat"], tmp_path / "s").scans[0]
    frequency_hz, s21 = scan.frequency_hz[:20000:5], scan.s21[:, :20000:5]
    s21 = s21 + crosstalk * s21.std() * np.exp(2j * np.pi * frequency_hz * 5e-9)
    result = estimate_paths(Scan(frequency_hz=frequency_hz, s21=s21, pointing=scan.pointing))
    assert not result.echoes and result.paths.delay_s.max() < 1.8e-6
    assert result.paths.delay_s.min() == pytest.approx(-5e-9 if crosstalk else 38e-9, abs=0.3e-9)
