"""The named models, against the thesis and against closed forms."""

import numpy as np
import pytest
from planted_scans import noise, scan_of
from scipy import stats

from chansounder import SPEED_OF_LIGHT, Band, InputError, Position, synthesize
from chansounder.processing.models import generate_paths, load_model, model_names, save_model
from chansounder.processing.models.nonstationary import (
    connection_ratios,
    fit_nakagami,
    omnidirectional_paths,
)
from chansounder.processing.models.nonstationary._directional_fit import decay_ns
from chansounder.storage import read_paths

NAMES = [name for name in model_names() if name.startswith("tan-")]


def changed(name, **keys):
    return load_model(name).model_copy(update=keys)


def test_published_slopes_convert_to_the_named_models_decays():
    angular, markov = load_model("tan-angular"), load_model("tan-markov")
    decays = [decay_ns(slope) for slope in (-0.4147, -0.5048, -0.3543, -0.4321)]
    assert decays == pytest.approx([10.4725, 8.6033, 12.2578, 10.0508], abs=1e-4)
    named = [angular.los, angular.nlos, markov.nlos]
    assert [item.ray_decay_ns for item in named] == pytest.approx(np.delete(decays, 2), abs=1e-4)
    assert markov.los.cluster_decay_ns == pytest.approx(decays[2], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "limit"),
    [("tan-markov", [0.1808, 0.3746, 0.4445]), ("tan-markov-nlos", [0, 0.9243, 0.0757])],
)
def test_named_chains_have_the_published_limits(name, limit):
    assert load_model(name).chain.limiting_distribution == pytest.approx(limit, abs=5e-5)


@pytest.mark.parametrize("name", NAMES)
def test_each_named_model_survives_a_file_and_repeats_with_its_seed(name, tmp_path):
    save_model(tmp_path / "model.toml", load_model(name))
    assert load_model(tmp_path / "model.toml") == load_model(name)
    count = 2 if "wideband" in name or "angular" in name or "scan" in name else 100
    first, again, other = (generate_paths(load_model(name), count=count, seed=s) for s in (1, 1, 2))
    assert np.array_equal(first.amplitude, again.amplitude)
    assert not np.array_equal(first.amplitude, other.amplitude)


def test_generate_writes_the_states(cli, tmp_path):
    assert cli("generate", "tan-markov", "-o", str(tmp_path / "paths.csv"), "--seed", "3")[0] == 0
    assert set(read_paths(tmp_path / "paths.csv").extra["state"]) <= {"los", "nlos"}


def test_a_position_gives_the_first_arrival_its_delay_direction_and_gain():
    position = Position("a", tx_m=(0, 10, 1), rx_m=(0, 0, 1))
    band = Band("b", 27e9, 29e9, 101)
    paths = generate_paths(load_model("tan-angular"), positions=[position], band=band)
    ahead = paths[np.isclose(paths.azimuth_rad, np.pi / 2)]
    assert set(ahead.extra["state"]) == {"los"}
    assert ahead.delay_s.min() == pytest.approx(10 / SPEED_OF_LIGHT)
    assert 10 * np.log10(ahead.power.sum()) == pytest.approx(-81.4, abs=0.02)


def test_sub_bands_cover_every_frequency_of_any_band_once():
    band = Band("b", 26e9, 30e9, 751)
    paths = generate_paths(load_model("tan-wideband-29ghz"), count=1, band=band)
    frequency = band.frequency_hz[:, None]
    assert len(np.unique(paths.from_hz)) == 6
    assert set(np.sum((paths.from_hz <= frequency) & (frequency < paths.to_hz), axis=1)) == {400}
    assert np.all(synthesize(paths, band.frequency_hz) != 0)


def test_the_omnidirectional_channel_has_each_cluster_once():
    paths = generate_paths(load_model("tan-angular"), count=1)
    once = omnidirectional_paths(paths)
    assert set(once.cluster) == set(paths.cluster)
    assert len(set(zip(once.cluster, once.azimuth_rad, strict=True))) == len(set(paths.cluster))
    assert len(once) < len(paths) / 3


def test_the_printed_rule_is_equation_4_17():
    profile = load_model("tan-markov").los.model_copy(update={"ratio_rule": "printed"})
    paths = profile.draw(np.random.default_rng(0))
    power, onset_s = np.bincount(paths.cluster, paths.power), paths.delay_s[paths.cluster == 2][0]
    assert power[2] / power[0] == pytest.approx(np.exp(-onset_s / 12.2578e-9) / 10**2.4346)


def test_located_los_ratio_has_a_closed_form():
    tolerance_deg = np.array([1, 5, 20])
    beam = stats.truncnorm(-3, 3, scale=10)
    unblocked = (1 - 0.5 / (5 * np.tan(np.radians(30)))) ** 2
    expected = (beam.cdf(tolerance_deg) - beam.cdf(-tolerance_deg)) ** 2 * unblocked
    ratios = connection_ratios(load_model("tan-beams"), np.radians(tolerance_deg))
    assert np.all(np.abs(ratios.los - expected) < 3 * np.sqrt(expected * (1 - expected) / 20_000))


@pytest.mark.parametrize("name", ["tan-beams", "tan-beams-dislocated"])
@pytest.mark.parametrize("timing_offset", [0, 0.5, 0.8])
def test_simulated_ratios_match_integration_whatever_the_timing(name, timing_offset):
    model = changed(name, timing_offset=timing_offset)
    ratios = connection_ratios(model, np.radians([2, 10]))
    expected = [model.plane.expected_ratios(angle) for angle in ratios.misalignment_rad]
    assert np.column_stack([ratios.los, ratios.nlos]) == pytest.approx(np.array(expected), abs=0.01)


def test_ratios_follow_the_published_trends():
    def at_5_deg(**keys):
        ratios = connection_ratios(changed("tan-beams", **keys), np.radians(5))
        return np.array([ratios.los[0], ratios.nlos[0]])

    assert np.all(at_5_deg() > at_5_deg(offset_m=2)) and np.all(
        at_5_deg(offset_m=2) > at_5_deg(offset_m=4)
    )
    assert list(at_5_deg(blocker_m=3) > at_5_deg()) == [False, True]


def test_fading_deeper_than_any_nakagami_law_gets_the_least_m_and_is_rejected():
    amplitude = stats.nakagami(0.3).rvs(800, random_state=1)
    fit = fit_nakagami(scan_of(amplitude[:, None] + 0 * noise((800, 401), 0), noise_db=-150))
    assert (fit.m[0], fit.p_value[0] < 0.01) == (0.5, True)


@pytest.mark.parametrize("m", [0.6, 1, 3])
def test_nakagami_fit_agrees_with_scipy(m):
    amplitude = stats.nakagami(m).rvs(800, random_state=1)
    fit = fit_nakagami(scan_of(amplitude[:, None] + 0 * noise((800, 401), 0), noise_db=-150))
    assert fit.m[0] == pytest.approx(stats.nakagami.fit(amplitude, floc=0)[0], rel=1e-3)
    law = stats.nakagami(fit.m[0], scale=np.sqrt(fit.power[0]))
    assert fit.p_value[0] == pytest.approx(stats.kstest(amplitude, law.cdf).pvalue, abs=1e-3)


def test_the_wideband_model_fades_nearly_as_rayleigh():
    model = changed("tan-wideband-29ghz", clusters=60)
    fit = fit_nakagami(generate_paths(model, count=80), band=model.band(750))
    assert 0.8 < np.median(fit.m[fit.delay_s < 60e-9]) < 1.1


@pytest.mark.parametrize(
    ("name", "keys", "blamed"),
    [
        ("tan-angular", {"step_deg": 6}, "sectors"),
        ("tan-angular", {"nlos": None}, "nlos"),
        ("tan-markov", {"transitions": ((0.0,) * 3,) * 3}, "transitions"),
        ("tan-markov", {"los": None}, "los"),
        ("tan-beams", {"offset_m": 6}, "offset_m"),
        ("tan-wideband-3ghz", {"delay_scaling": 1}, "delay_scaling"),
    ],
)
def test_an_impossible_file_names_its_key(name, keys, blamed, tmp_path):
    save_model(tmp_path / "model.toml", changed(name, **keys))
    with pytest.raises(InputError, match=f"model.toml: {blamed}"):
        load_model(tmp_path / "model.toml")
