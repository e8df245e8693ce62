"""The circular array's estimator on ideal scans, against scenes made from the equations."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from noted import noted
from uca_scenes import (
    Scene,
    clustered_paths,
    cramer_rao,
    listed,
    measure,
    plain_response,
    reference_scene,
    response,
    ring,
    robust_spread,
    score,
)

from chansounder import InputError, Pointing, Position, synthesize
from chansounder.processing.estimation import EstimatorSettings, estimate_paths

LOW_BAND = {"start_hz": 2e9, "stop_hz": 4e9, "points": 750}
TEN = listed(
    (12, 10, 0, 3.6, 0),
    (20, 100, 0, np.inf, -5),
    (31.3, 200, 10, np.inf, -10),
    (45, 359.99, 0, 6, -12),
    (45.2, 170, 20, 9, -15),
    (60, 270, 35, 2, -20),
    (80, 45, 5, 30, -22),
    (0, 300, 0, np.inf, -8),
    (149.3, 123, 0, np.inf, -9),
    (130, 80, 0, np.inf, -30),
)
SMALL = Scene(TEN, points=301, radius_m=0.1, angle_rad=ring(144), snr_db=40)


def assert_all_found(scene, estimate, within=(0.05, 0.2, 0.5)):
    assert score(scene.paths, estimate.paths, within).share == 1
    assert len(estimate.paths) == len(scene.paths)


def test_the_scene_generator_steps_to_the_plain_sum():
    assert np.allclose(response(SMALL), plain_response(SMALL), atol=1e-9)


def test_the_bound_of_a_lone_plane_wave_has_its_closed_form():
    scene = Scene(listed((20, 30, 0, np.inf, 0)), snr_db=30)
    (delay_s,), (azimuth_rad,) = cramer_rao(scene)
    assert delay_s == pytest.approx(np.sqrt(12 / 2000) / (2 * np.pi * 2e9), rel=0.01)
    assert azimuth_rad == pytest.approx(1 / (np.sqrt(1000) * 151.95), rel=0.01)


def test_the_reference_scene_is_estimated_at_the_bound():
    scene = reference_scene(1000)
    estimate = estimate_paths(measure(scene))
    found = score(scene.paths, estimate.paths)
    assert found.share >= 0.98 and found.ghosts <= 2
    delay_s, azimuth_rad = cramer_rao(scene, found.true_rows)
    assert robust_spread(found.delay_error_s / delay_s) < 1.5
    assert robust_spread(found.azimuth_error_rad / azimuth_rad) < 1.5
    stated = estimate.paths[found.found_rows]
    assert np.median(stated.delay_std_s / delay_s) == pytest.approx(1, abs=0.05)
    assert np.median(stated.azimuth_std_rad / azimuth_rad) == pytest.approx(1, abs=0.05)
    assert estimate.noise_db == pytest.approx(10 * np.log10(scene.noise_power), abs=0.1)
    assert estimate.diffuse is None and estimate.notes == ()


@pytest.mark.parametrize("start_hz", [2e9, 9e9])
def test_the_lower_bands(start_hz):
    scene = reference_scene(1001, start_hz=start_hz, stop_hz=start_hz + 2e9, points=750)
    found = score(scene.paths, estimate_paths(measure(scene)).paths)
    assert found.share >= 0.95 and found.ghosts <= 3


@pytest.mark.parametrize("points", [300, 301])
@pytest.mark.parametrize("snr_db", [35, 80, np.inf])
def test_ten_paths_from_zero_delay_to_the_alias_limit(points, snr_db):
    scene = replace(SMALL, points=points, snr_db=snr_db)
    scan = measure(scene)
    estimate = estimate_paths(scan)
    assert_all_found(scene, estimate)
    paths = estimate.paths[score(scene.paths, estimate.paths).found_rows]
    assert np.degrees(paths.elevation_rad) == pytest.approx(np.degrees(TEN.elevation_rad), abs=0.5)
    assert 1 / paths.distance_m == pytest.approx(1 / TEN.distance_m, abs=0.02)
    assert abs(paths.distance_m[5] - 2) < 4 * paths.distance_std_m[5] + 1e-3
    rebuilt = synthesize(paths, scan.frequency_hz, scan.geometry, scan.pointing)
    assert np.abs(rebuilt + estimate.residual - scan.s21).max() < 1e-4


@pytest.mark.parametrize(
    "changes",
    [
        {"angle_rad": np.random.default_rng(0).permutation(7 - ring(144))[:100]},
        {"angle_rad": np.tile(ring(72), 3) + np.random.default_rng(0).normal(0, 0.01, 216)},
        {"angle_rad": ring(360)[300:400] + 0.5, "snr_db": 55},
        {"angle_rad": ring(36), "radius_m": 0.25},
        {"angle_rad": ring(36), "radius_m": 0.05, "snr_db": 55, **LOW_BAND},
        {"start_hz": 55e9, "stop_hz": 65e9, "points": 1601, "radius_m": 0.05},
    ],
    ids=["clockwise, shuffled, gaps", "repeats", "unfinished", "sparse", "small", "wide"],
)
def test_other_arrays(changes):
    scene = replace(SMALL, **changes)
    scan = measure(scene)
    estimate = estimate_paths(scan)
    assert_all_found(scene, estimate)
    assert np.mean(np.abs(estimate.residual) ** 2) == pytest.approx(scene.noise_power, rel=0.05)


def test_two_paths_in_one_resolution_cell_are_split():
    scene = Scene(listed((30, 100, 5, 8, 0), (30.15, 104, 17, 9, -2)), snr_db=32, **LOW_BAND)
    assert_all_found(scene, estimate_paths(measure(scene)), within=(0.1, 1, 3))


def test_strong_paths_beyond_the_searched_ranges_are_followed_and_named():
    paths = listed((10, 20, 5, 3, 0), (14, 20, 58, 4, -6), (25, 200, 10, 0.8, -10))
    scene = replace(SMALL, paths=paths, radius_m=0.25, angle_rad=ring(360))
    estimate = estimate_paths(measure(scene))
    assert_all_found(scene, estimate)
    assert [note.code for note in estimate.notes] == ["steep-paths", "near-paths"]


@pytest.mark.parametrize("method", ["uca", "trajectory"])
def test_noise_alone_and_silence_give_no_paths(method):
    settings = EstimatorSettings(method=method)
    for seed in range(6):
        scan = measure(replace(SMALL, angle_rad=ring([36, 144, 360][seed % 3])), seed, gains=0)
        assert len(estimate_paths(scan, settings).paths) == 0
    silent = estimate_paths(replace(scan, s21=np.zeros_like(scan.s21)), settings)
    assert len(silent.paths) == 0 and silent.budget.paths == 0


@pytest.mark.parametrize("limit", [{"max_paths": 4}, {"dynamic_range_db": 9.5}])
def test_limits_keep_the_strongest_paths(limit):
    paths = estimate_paths(measure(SMALL), EstimatorSettings(**limit)).paths
    assert paths.power_db == pytest.approx([0, -5, -8, -9], abs=0.2)


@pytest.mark.parametrize("stated_m", [0.096, 0.103])
def test_the_radius_follows_from_the_flattest_path(stated_m):
    scan = measure(SMALL)
    scan = replace(scan, geometry=replace(scan.geometry, radius_m=stated_m))
    estimate = estimate_paths(scan, EstimatorSettings(refine_radius=True))
    assert estimate.radius_m == pytest.approx(0.1, rel=1e-4)
    assert_all_found(SMALL, estimate)


def test_the_radius_follows_from_surveyed_positions():
    paths = listed((5 / 0.29979, 0, np.degrees(np.arcsin(0.6)), 5, 0), (30, 90, 20, 9, -9))
    scan = measure(replace(SMALL, paths=paths))
    scan = replace(
        scan,
        geometry=replace(scan.geometry, radius_m=0.103),
        position=Position("p", tx_m=(4, 0, 4), rx_m=(0, 0, 1)),
    )
    estimate = estimate_paths(scan, EstimatorSettings(refine_radius=True))
    assert estimate.radius_m == pytest.approx(0.1, rel=1e-3)


def test_a_radius_that_is_too_small_is_named():
    scan = measure(SMALL)
    estimate = estimate_paths(replace(scan, geometry=replace(scan.geometry, radius_m=0.098)))
    assert_all_found(SMALL, estimate)
    assert 0.098 * noted(estimate, "array-too-small").values["scale"] == pytest.approx(
        0.1, abs=5e-5
    )


def test_threads_do_not_disturb_each_other():
    scans = [measure(SMALL, seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(estimate_paths, scans))
    for scan, estimate in zip(scans, together, strict=True):
        assert estimate.paths.delay_s == pytest.approx(
            estimate_paths(scan).paths.delay_s, abs=1e-14
        )


@pytest.mark.parametrize("elements", [144, 48])
def test_the_published_procedure_finds_separate_paths(elements):
    scene = replace(SMALL, paths=TEN[:7], angle_rad=ring(elements))
    estimate = estimate_paths(measure(scene), EstimatorSettings(method="trajectory"))
    found = score(scene.paths, estimate.paths, (0.1, 0.5, 1))
    assert estimate.method == "trajectory" and found.share == 1 and found.ghosts == 0
    assert estimate.budget.paths > 0.95
    assert bool(noted(estimate, "bartlett")) == (elements == 48)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency_hz": np.linspace(28e15, 30e15, 301)}, "units"),
        ({"pointing": Pointing(np.zeros(144))}, "1 distinct angle,"),
        ({"pointing": Pointing(np.full(144, np.nan))}, "unknown azimuth"),
        ({"pointing": Pointing(ring(144), np.full(144, 0.3))}, "level"),
    ],
)
def test_unsuitable_scans_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        estimate_paths(replace(measure(SMALL), **change))


def test_clustered_paths_span_the_stated_ranges():
    paths = clustered_paths(0)
    assert len(paths) == 97 and np.ptp(paths.power_db) == pytest.approx(40)
    assert paths.distance_m.min() >= 2 and np.degrees(paths.elevation_rad).max() <= 25


def test_two_equal_paths_do_not_stay_on_each_others_side_lobes():
    truth = listed(
        (20.32, 247.0, 13.8, 5.4, 0), (20.42, 248.66, 22.9, 6.4, -0.6), (20.51, 248.35, 4.7, 21, -7)
    )
    scene = Scene(truth, 14e9, 16e9, 101, 0.4, ring(240), snr_db=45)
    for seed in range(6):
        phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(3))
        turned = truth.with_columns(amplitude=truth.amplitude * phases)
        paths = estimate_paths(measure(replace(scene, paths=turned), seed)).paths
        assert score(turned, paths).share == 1 and len(paths) == 3
