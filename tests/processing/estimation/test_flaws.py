"""What real rigs and rooms add, alone and all together, on an array and on a horn."""

from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from flawed_scenes import ARRAY, HORN, flawed_scan, flaws_of, judge
from horn_scenes import DOUBLE_HORN, Rig, horn_scan, random_paths
from noted import noted
from uca_scenes import Scene, diffuse_paths, listed, response

from chansounder import Antenna, PathTable, Pointing, Position, Quality
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.storage import Scan

# Half the benchmark's aperture and points, for speed.
SETUPS = {
    "array": replace(ARRAY, points=451, sweeps=180, radius_m=0.125),
    "horn": replace(HORN, points=451),
}
MATRIX = [(name, flaw) for name, setup in SETUPS.items() for flaw in (*setup.flaws, "all")]
ONE = listed((10, 130, 0, 3, -60))


@cache
def outcome(name, flaw):
    truth, scan = flawed_scan(SETUPS[name], flaws_of(SETUPS[name], flaw), seed=11)
    return truth, scan, estimate_paths(scan)


@pytest.mark.parametrize(("name", "flaw"), MATRIX)
def test_the_paths_are_found_and_few_others(name, flaw):
    truth, _, estimate = outcome(name, flaw)
    judged = judge(SETUPS[name], truth, estimate.paths)
    in_dense, others = {"array": (0.8, 4), "horn": (0.7, 3)}[name]
    assert judged.found >= (in_dense if flaw in ("dense", "all") else 0.9)
    assert judged.others <= others
    assert abs(judged.power_error_db) < 1
    assert sum(asdict(estimate.budget).values()) == pytest.approx(1)
    assert min(asdict(estimate.budget).values()) >= 0 and estimate.budget.unexplained < 0.02


@pytest.mark.parametrize("name", SETUPS)
def test_the_intervals_hold_the_truth(name):
    outcomes = [outcome(name, flaw) for flaw in (*SETUPS[name].flaws, "all")]
    covered = [judge(SETUPS[name], truth, found.paths).covered for truth, _, found in outcomes]
    assert np.hstack(covered).mean(axis=1) == pytest.approx([0.92] * 3, abs=0.07)


@pytest.mark.parametrize("name", SETUPS)
def test_each_correction_is_said_with_its_size(name):
    for flaw, (delay_ns, power_db) in {"near echo": (4, -25), "far echo": (80, -10)}.items():
        (echo,) = outcome(name, flaw)[2].echoes
        assert echo.delay_s * 1e9 == pytest.approx(delay_ns, abs=0.1)
        assert echo.power_db == pytest.approx(power_db, abs=0.5)
    assert noted(outcome(name, "far echo")[2], "rig-echo").values == pytest.approx(
        {"delay_ns": 80, "power_db": -10}, abs=0.5
    )
    assert noted(outcome(name, "response")[2], "shared-response")
    assert noted(outcome(name, "spoilt sweeps")[2], "spoilt-sweeps").values == {"count": 2}


@pytest.mark.parametrize("kind", ["mast", "rod", "rippled cut"])
def test_a_mast_is_placed(kind):
    truth, _, estimate = outcome("array", kind)
    mast = noted(estimate, "mast").values
    assert (round(mast["distance_m"], 3), round(mast["power_db"])) == (0.06, -20)
    judged = judge(ARRAY, truth, estimate.paths)
    assert judged.found >= 0.95 and judged.others <= 1


@pytest.mark.parametrize("seed", [0, 1, 7002])
def test_a_flared_horn_is_not_taken_for_one_off_its_axis(seed):
    truth, scan = flawed_scan(replace(SETUPS["horn"], snr_db=50), ["flare"], seed)
    estimate = estimate_paths(scan)
    judged = judge(HORN, truth, estimate.paths)
    assert judged.found >= 0.95 and judged.others <= 1 and abs(estimate.radius_m or 0) < 0.04


@pytest.mark.parametrize("snr_db", [30, 55])
def test_an_echo_is_found_behind_clusters(snr_db):
    truth = random_paths(np.random.default_rng(1), Rig(), cluster_size=4)
    setup = replace(HORN, snr_db=snr_db)
    estimate = estimate_paths(flawed_scan(setup, ["far echo"], paths=truth)[1])
    assert estimate.echoes[0].delay_s == pytest.approx(80e-9, abs=0.1e-9)
    assert judge(setup, truth, estimate.paths).others <= 1


def test_a_sweep_of_mere_noise_is_left_out_where_a_weak_path_should_be():
    truth = listed((20, 33, 0, 1e6, 0), (50, 201, 0, 1e6, -30))
    scan = flawed_scan(SETUPS["horn"], paths=truth)[1]
    scan.s21[40] = scan.s21[60]
    estimate = estimate_paths(scan)
    assert noted(estimate, "spoilt-sweeps").values == {"count": 1}
    assert estimate.paths.power_db == pytest.approx([0, -30], abs=0.3)


def test_patterns_learned_from_few_pointings_keep_the_powers_within_their_errors():
    rng, rig = np.random.default_rng(0), replace(DOUBLE_HORN, repeats=1)
    truth = random_paths(rng, rig, count=6, range_db=20)
    scan = horn_scan(rng, replace(rig, side_lobes=True), truth, snr_db=35)
    stated = replace(scan.geometry, antenna=rig.antenna(), far_antenna=rig.antenna())
    paths = estimate_paths(replace(scan, geometry=stated), EstimatorSettings(method="sage")).paths
    assert abs(paths.power_db[0]) < 2.5 * paths.power_std_db[0] and paths.power_std_db[0] < 2


def test_a_horn_does_not_take_a_field_of_rays_apart():
    truth, scan = flawed_scan(HORN, seed=11)
    rays = diffuse_paths(0, 15, 40, 0.43 * truth.power.sum()).with_columns(elevation_rad=0.0)
    off_axis = np.angle(np.exp(1j * (rays.azimuth_rad - scan.pointing.azimuth_rad[:, None])))
    seen = rays.amplitude * np.exp(-2 * np.log(2) * (off_axis / np.radians(10)) ** 2)
    field = seen @ np.exp(-2j * np.pi * np.outer(rays.delay_s, scan.frequency_hz))
    judged = judge(HORN, truth, estimate_paths(replace(scan, s21=scan.s21 + field)).paths)
    assert judged.found >= 0.7 and judged.others <= 3


@pytest.mark.parametrize("name", SETUPS)
def test_leakage_is_reported_apart(name):
    truth, scan, estimate = outcome(name, "leakage")
    leakage = (scan.s21 - flawed_scan(SETUPS[name], seed=11)[1].s21)[0]
    assert np.linalg.norm(estimate.static - leakage) < 0.02 * np.linalg.norm(leakage)
    share = 10 * truth.power.max() / np.mean(np.abs(scan.s21) ** 2)
    assert estimate.budget.static == pytest.approx(share, rel=0.02)
    assert noted(estimate, "leakage")


@pytest.mark.parametrize("name", SETUPS)
def test_leakage_alone_gives_no_path_and_says_so(name):
    scan = outcome(name, "leakage")[1]
    clean = flawed_scan(replace(SETUPS[name], snr_db=300), seed=11)[1]
    estimate = estimate_paths(replace(scan, s21=scan.s21 - clean.s21))
    assert len(estimate.paths) == 0 and noted(estimate, "only-leakage")


@pytest.mark.parametrize("name", SETUPS)
@pytest.mark.parametrize(("flaw", "share"), [("dense", 0.3), ("reverberation", 0.85)])
def test_dense_multipath_has_its_power_and_decay(name, flaw, share):
    truth, _, estimate = outcome(name, flaw)
    total = truth.power.sum() / (1 - share)
    assert 10 * np.log10(
        (estimate.paths.power.sum() + estimate.dense.power.sum()) / total
    ) == pytest.approx(0, abs=0.5)
    assert estimate.budget.dense / (estimate.budget.dense + estimate.budget.paths) == pytest.approx(
        share, abs=0.08
    )
    assert estimate.diffuse.decay_s == pytest.approx(40e-9, rel=0.2)


@pytest.mark.parametrize("name", SETUPS)
def test_dense_multipath_is_mapped_over_delay_and_angle(name):
    dense = estimate_paths(
        flawed_scan(
            replace(SETUPS[name], snr_db=60), ["cluster tails"], paths=listed((30, 120, 0, 9, 0))
        )[1]
    ).dense
    mean_way = np.exp(1j * dense.azimuth_rad) @ dense.power.sum(axis=1) / dense.power.sum()
    assert np.degrees(np.angle(mean_way)) == pytest.approx(120, abs=5) and abs(mean_way) > 0.7
    assert dense.power.sum(axis=0) @ dense.delay_s / dense.power.sum() == pytest.approx(
        36e-9, abs=3e-9
    )


def test_a_dense_field_of_few_rays_is_not_taken_apart():
    truth, scan, _ = outcome("array", "weak leakage")
    rays = diffuse_paths(0, truth.delay_s.min() * 1e9, 25, 0.43 * truth.power.sum(), count=2000)
    field = Scene(rays, points=451, radius_m=0.125, angle_rad=scan.pointing.azimuth_rad)
    scan = replace(scan, s21=scan.s21 + response(field))
    judged = judge(ARRAY, truth, estimate_paths(scan).paths)
    assert judged.found >= 0.8 and judged.others <= 4


@pytest.mark.parametrize("sweeps", [8, 72])
@pytest.mark.parametrize("curvature_rad", [0.3, 3])
def test_one_dispersive_wave_is_one_path_at_its_mean_power(sweeps, curvature_rad):
    setup = replace(
        ARRAY, start_hz=2e9, stop_hz=4e9, points=201, sweeps=sweeps, radius_m=0.1, snr_db=75
    )
    scan = flawed_scan(setup, paths=ONE)[1]
    x = np.linspace(-1, 1, 201)
    shape = 10 ** (np.cos(4 * x) / 20) * np.exp(1j * curvature_rad * x**2)
    paths = estimate_paths(
        replace(scan, s21=scan.s21 * shape / np.sqrt(np.mean(np.abs(shape) ** 2)))
    ).paths
    assert 10 * np.log10(paths.power.sum()) == pytest.approx(-60, abs=0.1)
    assert np.degrees(paths.azimuth_rad[0]) == pytest.approx(130, abs=0.1)
    assert paths.delay_s[0] == pytest.approx(10e-9, abs=0.3e-9)
    assert np.all(paths.power_db[1:] < -95)


def test_the_plain_model_corrects_nothing():
    truth, scan, _ = outcome("horn", "far echo")
    estimate = estimate_paths(scan, EstimatorSettings(plain=True))
    assert estimate.response is None and len(estimate.paths) == 2 * len(truth)


def test_a_learned_pattern_serves_a_scan_with_too_few_paths_to_learn_it():
    pattern = outcome("horn", "side lobes")[2].pattern
    truth, scan = flawed_scan(SETUPS["horn"], ["side lobes"], 11, listed((20, 33, 0, 1e6, 0)))
    scan = replace(scan, geometry=replace(scan.geometry, antenna=Antenna(pattern=pattern)))
    judged = judge(HORN, truth, estimate_paths(scan, EstimatorSettings(plain=True)).paths)
    assert (judged.found, judged.others) == (1, 0)


def single_sweep(paths, **scan):
    frequency_hz = np.linspace(4e9, 6e9, 2001)
    s21 = paths.amplitude @ np.exp(-2j * np.pi * np.outer(paths.delay_s, frequency_hz))
    s21 += 1e-4 * np.random.default_rng(0).normal(size=4002).view(complex)
    return Scan(frequency_hz=frequency_hz, s21=s21[None], pointing=Pointing([np.nan]), **scan)


@pytest.mark.parametrize(("early_ns", "distance_m"), [(-15, None), (12, 9)])
def test_what_comes_too_early_is_not_channel(early_ns, distance_m):
    paths = PathTable(delay_s=np.array([30, 55, early_ns]) * 1e-9, amplitude=[1, 0.3, 0.04])
    position = Position("p", tx_m=(0, 0, 0), rx_m=distance_m and (distance_m, 0, 0))
    estimate = estimate_paths(single_sweep(paths, position=position))
    assert estimate.paths.delay_s * 1e9 == pytest.approx([30, 55], abs=0.01)
    assert noted(estimate, "early-arrivals").values["delay_ns"] == pytest.approx(early_ns, abs=0.05)
    assert estimate.budget.static == pytest.approx(0.0016 / 1.0916, rel=0.05)


def test_a_channel_that_starts_before_zero_stays_in_order():
    estimate = estimate_paths(single_sweep(PathTable(delay_s=[-8e-9, 20e-9], amplitude=[1, 0.3])))
    assert estimate.paths.delay_s * 1e9 == pytest.approx([-8, 20], abs=0.01)
    assert noted(estimate, "sooner-than-light")


def test_quality_flags_are_repeated_and_progress_is_shown():
    scan = single_sweep(ONE, flags=int(Quality.OVERLOAD), scan_flags=Quality.ROOM_CHANGED)
    counts = []
    estimate = estimate_paths(scan, progress=counts.append)
    assert noted(estimate, "scan-flagged").values["flags"] == [
        "room changed",
        "overload in 1 sweep",
    ]
    assert counts[-1] == 1


def test_the_alias_of_uneven_frequencies_is_not_named_as_an_echo():
    scan = outcome("horn", "response")[1]
    rows = np.arange(len(scan.frequency_hz))
    kept = rows % 2 <= (rows < len(rows) / 2)
    estimate = estimate_paths(
        replace(scan, frequency_hz=scan.frequency_hz[kept], s21=scan.s21[:, kept])
    )
    assert estimate.response is not None and estimate.echoes == ()


def test_leakage_whose_phase_wanders_leaves_no_paths():
    setup = SETUPS["array"]
    truth, scan = flawed_scan(setup, seed=1)
    leakage = flawed_scan(setup, ["leakage"], seed=1)[1].s21 - scan.s21
    walk = np.cumsum(np.random.default_rng(1).normal(size=(setup.sweeps, 1)), axis=0)
    turns = np.exp(1j * np.radians(8) * (walk - walk.mean()) / walk.std())
    paths = estimate_paths(replace(scan, s21=scan.s21 + leakage * turns)).paths
    judged = judge(setup, truth, paths)
    assert judged.found == 1 and judged.others <= 1
