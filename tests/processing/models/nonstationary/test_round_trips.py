"""Generate, fit, generate, fit: each model comes back, from its paths and through scans."""

from dataclasses import replace

import numpy as np
import pytest
from planted_scans import BAND, horn, scan_of, sounded, taps, turn

from chansounder import Band, Geometry, InputError, PathTable, Position, synthesize
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.models import generate_paths, load_model
from chansounder.processing.models.nonstationary import (
    PeakAnalysis,
    fit_angular_model,
    fit_beam_model,
    fit_markov_model,
    fit_wideband_model,
)
from chansounder.processing.stationarity import ClassLevels
from chansounder.storage import read_paths, write_paths, write_session

WIDE = Band("wide", 57e9, 63e9, 901)
DEEP = PeakAnalysis(dynamic_range_db=60)
# Halfway between the classes, and far enough down for the weakest NLoS peak.
LEVELS = ClassLevels(los_db=-13, outage_db=-45, relative=True)
TRENDS = ("delay_spread_ns", "azimuth_std_deg", "ray_delay_spread_ns", "ray_azimuth_std_deg")


def assert_profiles_agree(found, truth, rel, db):
    for state in ("los", "nlos"):
        ours, theirs = getattr(found, state), getattr(truth, state)
        assert ours.clusters == theirs.clusters
        for key in ("ray_gap_ns", "ray_decay_ns", "cluster_decay_ns"):
            assert getattr(ours, key) == pytest.approx(getattr(theirs, key), rel=rel), (state, key)
        spacing_ns = 12 + theirs.cluster_gap_ns
        assert 12 + ours.cluster_gap_ns == pytest.approx(spacing_ns, rel=rel), state
        for key in ("gain_db", "first_cluster_ratio_db", "first_cluster_ratio_std_db"):
            assert getattr(ours, key) == pytest.approx(getattr(theirs, key), abs=db), (state, key)


def test_wideband_model_from_its_paths():
    truth = load_model("tan-wideband-3ghz").model_copy(update={"rays": 6, "k_factor_db": 6.0})
    model = truth
    for seed in (1, 2):
        model = fit_wideband_model(generate_paths(model, count=16, seed=seed))
        assert (model.sub_bands, model.clusters, model.rays) == (25, 20, 6)
        assert model.survival_rate == pytest.approx(0.075, rel=0.15)
        assert model.k_factor_db == pytest.approx(6)
        assert (model.frequency_ghz, model.bandwidth_ghz) == pytest.approx((3, 2))
        for key in (*TRENDS, "delay_scaling", "ray_delay_scaling"):
            assert getattr(model, key) == pytest.approx(getattr(truth, key), rel=0.2), key


def test_wideband_model_through_scans():
    keys = {"clusters": 4, "rays": 4, "survival_rate": 0.2, "bandwidth_ghz": 6.0}
    keys |= dict(zip(TRENDS, [(12, 12), (60, 60), (0.6, 0.6), (3, 3)], strict=True))
    truth = load_model("tan-wideband-29ghz").model_copy(update=keys)
    band = truth.band(1200)
    paths = generate_paths(truth, count=4, band=band)
    scans = sounded(paths, horn(20), turn(24), band=band, noise_db=-110)
    model = fit_wideband_model(
        scans, line_of_sight=False, settings=EstimatorSettings(max_paths=16, dynamic_range_db=30)
    )
    drawn = fit_wideband_model(paths, line_of_sight=False)
    assert (model.sub_bands, model.clusters, model.notes) == (3, 4, ())
    assert model.rays == pytest.approx(4, abs=1)
    assert model.survival_rate == pytest.approx(drawn.survival_rate, abs=0.08)
    assert model.distance_m == pytest.approx(5, abs=0.02)
    for key in TRENDS:
        assert np.mean(getattr(model, key)) == pytest.approx(np.mean(getattr(drawn, key)), rel=0.25)


def test_angular_model_from_its_paths():
    model = truth = load_model("tan-angular")
    for seed in (1, 2):
        model = fit_angular_model(generate_paths(model, count=16, seed=seed), band=BAND)
        assert (model.sectors, model.step_deg, model.start_deg) == (truth.sectors, 5, -45)
        assert model.survival_rate == pytest.approx(0.1, rel=0.2)
        assert model.nlos.cluster_decay_std_db == pytest.approx(1.1158, rel=0.15)
        assert_profiles_agree(model, truth, rel=0.08, db=1)


def test_angular_model_through_a_session(tmp_path):
    truth = load_model("tan-angular")
    paths = generate_paths(truth, count=8, band=WIDE)
    # The model's channels have been through a horn already, so this one must add no overlap.
    write_session(tmp_path / "session", sounded(paths, horn(2), turn(), band=WIDE))
    model = fit_angular_model(tmp_path / "session", levels=LEVELS, analysis=DEEP)
    assert (model.sectors, model.start_deg) == (truth.sectors, -45)
    assert model.survival_rate == pytest.approx(0.1, abs=0.04)
    assert (model.distance_m, model.excess_loss_db) == pytest.approx((4, 0), abs=0.4)
    assert_profiles_agree(model, truth, rel=0.15, db=1.5)


def test_markov_model_from_its_paths():
    truth = load_model("tan-markov")
    for seed in (1, 2):
        model = fit_markov_model(generate_paths(truth, count=1200, seed=seed), band=BAND)
        matrix, steps = truth.chain.transition_matrix, model.chain.counts.sum(axis=1)[:, None]
        error = np.sqrt(matrix * (1 - matrix) / steps)
        assert np.all(np.abs(model.chain.transition_matrix - matrix) <= 3.5 * error)
        assert model.los.first_gap_offset_ns == pytest.approx(truth.los.first_gap_offset_ns, abs=1)
        assert_profiles_agree(model, truth, rel=0.08, db=1.5)
        truth = model


def test_markov_model_through_scans():
    truth = load_model("tan-markov-scan")
    paths = generate_paths(truth, count=8, band=WIDE)
    drawn = fit_markov_model(paths, band=WIDE)
    # The published levels' sense: the same for every scan, even one that has no LoS direction.
    levels = ClassLevels(los_db=-94, outage_db=-125)
    model = fit_markov_model(
        sounded(paths, horn(2), turn(), band=WIDE), levels=levels, analysis=DEEP
    )
    assert model.directions == 72
    assert model.chain.transition_matrix == pytest.approx(drawn.chain.transition_matrix, abs=0.04)
    assert_profiles_agree(model, drawn, rel=0.15, db=1.5)


def test_without_memory_each_row_is_the_limiting_distribution():
    truth = load_model("tan-markov").model_copy(update={"memory": False})
    chain = fit_markov_model(generate_paths(truth, count=1200), band=BAND).chain
    assert np.abs(chain.transition_matrix - truth.chain.limiting_distribution).max() < 0.07


@pytest.mark.parametrize(
    ("name", "sigma_error_deg", "blocker_error_m"),
    [("tan-beams", 0.33, 0.075), ("tan-beams-dislocated", 1.3, 0.105)],
)
def test_beam_model_from_its_paths(name, sigma_error_deg, blocker_error_m):
    """The errors are the standard deviations that counting 2000 beams leaves."""
    truth = load_model(name)
    for seed in (1, 2):
        paths = generate_paths(truth, count=2000, seed=seed)
        model = fit_beam_model(paths, offset_m=truth.offset_m, band=BAND)
        assert model.sigma_deg == pytest.approx(truth.sigma_deg, abs=3 * sigma_error_deg)
        assert model.blocker_m == pytest.approx(truth.blocker_m, abs=3 * blocker_error_m)
        truth = model


def test_beam_model_through_one_sweep_per_beam():
    paths = generate_paths(load_model("tan-beams"), count=400)
    sweeps = np.zeros((400, BAND.points), complex)
    for name, _, rows in paths.scan_rows():
        sweeps[int(name[1:]) - 1] = synthesize(paths[rows], BAND.frequency_hz)
    scans = [scan_of(sweep[None], noise_db=-150) for sweep in sweeps]
    model = fit_beam_model(scans, levels=ClassLevels(los_db=-102, outage_db=-130))
    assert (model.sigma_deg, model.distance_m) == pytest.approx((10, 10), rel=0.12)
    assert model.blocker_m == pytest.approx(1, rel=0.25)


def test_a_path_file_can_be_fitted(tmp_path):
    paths = generate_paths(load_model("tan-angular"), count=2)
    write_paths(tmp_path / "paths.csv", paths)
    stored, held = (
        fit_angular_model(p, band=BAND) for p in (read_paths(tmp_path / "paths.csv"), paths)
    )
    assert stored.sectors == held.sectors
    assert stored.survival_rate == pytest.approx(held.survival_rate)


def test_lone_paths_give_a_model_that_says_what_it_assumed():
    sweeps = taps([20] * 4, [-70, -90, -90, -200])
    blocked = Position("p", scenario="hall NLoS")
    model = fit_markov_model(scan_of(sweeps, turn(4), horn(), noise_db=-120, position=blocked))
    assert model.los is None and model.nlos.clusters == 1
    assert "nlos.cluster_decay_ns" in model.assumed
    assert len(generate_paths(model)) > 0


def test_unsuitable_sources_are_explained():
    scan = scan_of(taps([20] * 4), turn(4), horn())
    plain = PathTable(delay_s=[1e-8], amplitude=[1], azimuth_rad=[0])
    for fit, source, remedy in (
        (fit_angular_model, replace(scan, geometry=Geometry("uca", 0.1)), "not a horn"),
        (fit_angular_model, [scan, replace(scan, band="other")], "one band"),
        (fit_angular_model, [], "no measured scan"),
        (fit_angular_model, plain, "column `state`"),
        (fit_markov_model, generate_paths(load_model("tan-markov")), "Give its band"),
        (fit_markov_model, scan_of(0 * scan.s21, turn(4), horn()), "outage"),
        (fit_beam_model, scan, "both LoS and NLoS"),
        (fit_wideband_model, plain, "no sub-bands"),
        (fit_wideband_model, plain.with_columns(from_hz=1e9, to_hz=2e9), "two clusters"),
    ):
        with pytest.raises(InputError, match=remedy):
            fit(source)
