from dataclasses import replace

import numpy as np
import pytest
from horn_scenes import DOUBLE_HORN, HORN_SCAN, Rig, horn_scan, match, random_paths, score
from noted import noted

from chansounder import Antenna, Geometry, InputError, PathTable, Pointing, Position, synthesize
from chansounder.processing import estimation
from chansounder.processing.estimation import EstimatorSettings, estimate_paths
from chansounder.processing.estimation._engine._conclude import conclude
from chansounder.processing.estimation._engine._fit import Fitter
from chansounder.processing.estimation._problem import Problem
from chansounder.processing.estimation._pursuit import Goal, Pursuit
from chansounder.processing.estimation._results import estimate_of
from chansounder.processing.estimation._rounds import pursue
from chansounder.processing.raytracing import Room, trace_paths

RIG = Rig()


def scene(rig=RIG, seed=0, count=8, **flaws):
    rng = np.random.default_rng(seed)
    paths = random_paths(rng, rig, count)
    return paths, horn_scan(rng, rig, paths, **flaws)


def estimate(scan, **settings):
    return estimate_paths(scan, EstimatorSettings(**settings))


def given(delay_ns, azimuth_deg, amplitude, **more):
    delay_s = np.array(delay_ns) * 1e-9
    return PathTable(
        delay_s=delay_s, azimuth_rad=np.radians(azimuth_deg), amplitude=amplitude, **more
    )


@pytest.mark.parametrize("seed", range(3))
def test_21_paths_over_30_db_are_found_with_a_10_degree_beam(seed):
    paths, scan = scene(seed=seed, count=21)
    result = estimate(scan)
    hits, ghosts = score(paths, result.paths)
    assert hits >= 20
    assert ghosts <= 1
    assert result.method == "sage"
    assert result.noise_db == pytest.approx(-30 + 10 * np.log10(251) - 28, abs=0.5)


def test_paths_within_one_beam_and_one_delay_cell_are_told_apart():
    paths = given([40, 40.8, 41.2], [358, 3, 355], [1, 0.5j, -0.4])
    scan = horn_scan(np.random.default_rng(0), RIG, paths, snr_db=50)
    assert score(paths, estimate(scan).paths, delay_ns=0.2, angle_deg=0.5) == (3, 0)


@pytest.mark.parametrize(("snr_db", "jitter_deg"), [(80, 0), (300, 0), (60, 0.01)])
def test_a_very_clean_scan_has_no_ghosts(snr_db, jitter_deg):
    paths, scan = scene(snr_db=snr_db, jitter_deg=jitter_deg)
    assert score(paths, estimate(scan).paths, delay_ns=0.01, angle_deg=0.1) == (8, 0)


def test_a_gain_that_slopes_across_the_band_splits_no_path():
    paths, scan = scene(snr_db=60)
    sloped = replace(scan, s21=scan.s21 * np.linspace(1.04, 0.96, 251))
    assert score(paths, estimate(sloped).paths) == (8, 0)


@pytest.mark.parametrize("method", ["auto", "noncoherent", "peaks"])
@pytest.mark.parametrize("level", [1e-5, 0])
def test_noise_alone_gives_no_paths(method, level):
    _, scan = scene(HORN_SCAN)
    noise = level * np.random.default_rng(1).normal(size=(108, 502)).view(complex)
    assert len(estimate(replace(scan, s21=noise), method=method).paths) == 0


def test_errors_match_the_standard_errors_and_the_bound():
    columns = {"delay_s": "delay_std_s", "power_db": "power_std_db"}
    columns |= {"azimuth_rad": "azimuth_std_rad", "elevation_rad": "elevation_std_rad"}
    scaled = []
    for seed in range(3):
        paths, scan = scene(HORN_SCAN, seed, count=15)
        found = estimate(scan).paths
        true, found = (t[rows] for t, rows in zip((paths, found), match(paths, found), strict=True))
        scaled.append(
            [(getattr(found, c) - getattr(true, c)) / getattr(found, s) for c, s in columns.items()]
        )
    assert np.std(np.hstack(scaled), axis=1) == pytest.approx(1, abs=0.3)

    # One path on boresight: var(delay) = 12 / (8 pi^2 bandwidth^2 SNR), over all the beams.
    scan = horn_scan(np.random.default_rng(0), RIG, given([40], [90], [1]), snr_db=30)
    bound_s = np.sqrt(12 / (8 * np.pi**2 * 500e6**2 * 1000 * (1 + 2 / 16)))
    assert estimate(scan).paths.delay_std_s[0] == pytest.approx(bound_s, rel=0.1, abs=0)


def test_a_level_scan_does_not_trade_elevation_against_power():
    paths = given([40], [93], [1], elevation_rad=np.radians(5))
    result = estimate(horn_scan(np.random.default_rng(0), RIG, paths, snr_db=60))
    assert result.paths.elevation_rad.tolist() == [0]
    assert result.paths.power_db[0] == pytest.approx(-3.01, abs=0.05)
    assert result.paths.elevation_std_rad is None
    assert noted(result, "elevation-unresolved")


def test_both_ends_with_repeats_and_missing_rows_rebuild_the_scan():
    rig = replace(DOUBLE_HORN, band=(23.17e9, 23.83e9, 128), repeats=2, radius_m=0.08)
    paths, scan = scene(rig, snr_db=35)
    scan = scan.select(np.random.default_rng(0).permutation(1344)[:1000])
    result = estimate(scan)
    assert score(paths, result.paths, delay_ns=0.05) == (8, 0)
    rebuilt = synthesize(result.paths, scan.frequency_hz, scan.geometry, scan.pointing)
    noise = 10 ** (result.noise_db / 10)
    assert np.mean(np.abs(scan.s21 - rebuilt - result.residual) ** 2) < 1e-3 * noise
    assert np.mean(np.abs(result.residual) ** 2) == pytest.approx(noise, rel=0.05)


def test_a_measured_complex_pattern_is_removed_with_its_side_lobes():
    paths, scan = scene(replace(RIG, side_lobes=True))
    assert score(paths, estimate(scan).paths) == (8, 0)


def test_an_uneven_frequency_axis():
    paths, scan = scene(snr_db=35)
    kept = np.sort(np.random.default_rng(0).choice(251, 150, replace=False))
    uneven = replace(scan, frequency_hz=scan.frequency_hz[kept], s21=scan.s21[:, kept])
    assert score(paths, estimate(uneven).paths) == (8, 0)


@pytest.mark.parametrize("settings", [{"method": "sage", "refine_radius": True}, {}])
def test_an_unstated_phase_centre_is_found(settings):
    paths, scan = scene(replace(RIG, radius_m=0.15), snr_db=35)
    result = estimate(replace(scan, geometry=replace(scan.geometry, radius_m=0)), **settings)
    assert result.radius_m == pytest.approx(0.15, abs=0.005)
    assert score(paths, result.paths, delay_ns=0.1) == (8, 0)
    assert noted(result, "phase-centre")


def test_a_misstated_beam_width_is_found():
    paths, scan = scene(replace(RIG, hpbw=11), count=5, snr_db=35)
    result = estimate(replace(scan, geometry=Geometry("horn", antenna=RIG.antenna())))
    assert score(paths, result.paths) == (5, 0)
    assert noted(result, "beam-width").values["stretch"] == pytest.approx(1.1, abs=0.005)


@pytest.mark.parametrize("repeats", [1, 3])
def test_a_wandering_phase_is_noticed_and_fitted(repeats):
    paths, scan = scene(replace(RIG, repeats=repeats), wander_rad=10)
    result = estimate(scan)
    assert result.method == "noncoherent"
    assert noted(result, "free-phases")
    assert score(paths, result.paths) == (8, 0)
    residual_db = 10 * np.log10(np.mean(np.abs(result.residual) ** 2))
    assert residual_db == pytest.approx(result.noise_db, abs=0.4)


def test_diffuse_echoes_are_not_fitted_by_paths_that_cancel():
    rng = np.random.default_rng(3)
    echoes = given(
        40 + 0.15 * rng.normal(size=30),
        90 + 0.5 * rng.normal(size=30),
        rng.normal(size=60).view(complex),
    )
    scan = horn_scan(rng, RIG, echoes, snr_db=40)
    measured = np.sum(np.mean(np.abs(scan.s21) ** 2, axis=1))
    assert estimate(scan, method="sage").paths.power.sum() < 6 * measured


def test_the_dynamic_range_and_the_most_paths_keep_the_strongest():
    paths, scan = scene()
    strong = paths[paths.power_db > -15]
    assert score(strong, estimate(scan, dynamic_range_db=15).paths) == (len(strong), 0)
    limited = estimate(scan, max_paths=2)
    assert score(paths.strongest_first()[:2], limited.paths) == (2, 0)
    assert noted(limited, "path-limit")


def test_peak_detection_lists_a_wave_once_for_each_beam():
    scan = horn_scan(np.random.default_rng(0), RIG, given([40.3], [90], [1]), snr_db=70)
    peaks = estimate(scan, method="peaks").paths
    peaks = peaks[np.argsort(peaks.azimuth_rad)]
    assert np.degrees(peaks.azimuth_rad) == pytest.approx([80, 90, 100])
    assert peaks.power_db == pytest.approx([-12.04, 0, -12.04], abs=0.05)
    assert peaks.delay_s * 1e9 == pytest.approx(40.3, abs=0.02)


def test_sage_removes_the_frosted_glass_from_a_traced_room():
    position = Position("p01", tx_m=(1, 4.3, 2), rx_m=(7, 2, 1.5))
    traced = trace_paths(Room.box((12, 9, 3), max_reflections=2), [position], frequency_hz=23.5e9)
    scan = horn_scan(np.random.default_rng(0), replace(DOUBLE_HORN, repeats=1), traced, snr_db=40)
    sage, peaks = (estimate(scan, method=m, dynamic_range_db=30).paths for m in ("auto", "peaks"))

    def copies_of_the_direct_path(found):
        return np.sum(np.abs(found.delay_s - traced.delay_s.min()) < 0.5e-9)

    assert copies_of_the_direct_path(peaks) > 20
    assert copies_of_the_direct_path(sage) == 1
    assert len(peaks) > 5 * len(sage)
    assert score(traced, sage) == (len(sage), 0)
    assert len(sage) >= 6


def test_a_horn_without_a_pattern_or_angles_is_refused():
    _, scan = scene()
    with pytest.raises(InputError, match="beam width or pattern file"):
        estimate(replace(scan, geometry=Geometry("horn", antenna=Antenna())))
    with pytest.raises(InputError, match="where the horn pointed"):
        estimate(replace(scan, pointing=Pointing(np.full(36, np.nan))))


def test_a_horn_behind_its_axis_loses_no_path():
    rng, rig = np.random.default_rng(1), replace(RIG, radius_m=-0.06)
    truth = random_paths(rng, rig, count=12, range_db=25)
    scan = horn_scan(rng, rig, truth, snr_db=50)
    found = estimate_paths(replace(scan, geometry=replace(scan.geometry, radius_m=0))).paths
    assert np.sort(found.delay_s) == pytest.approx(np.sort(truth.delay_s), abs=0.05e-9)


@pytest.mark.parametrize(("true_deg", "listed_deg"), [(56, [56]), (73, [])])
def test_a_fit_on_a_side_lobe_moves_to_the_flank_or_is_left_out(true_deg, listed_deg):
    rig = Rig(hpbw=18, azimuths=tuple(range(-45, 46, 15)), side_lobes=True)
    scan = horn_scan(np.random.default_rng(0), rig, given([40], [true_deg], [1]), snr_db=45)
    settings = EstimatorSettings(plain=True)
    goal = Goal.of(settings, lambda _: None)
    pursuit = Pursuit(Problem.of(scan, settings), estimation.Rig(), goal)
    start = np.array([40e-9 / pursuit.steering.band.cell_s, np.radians(74), 0])
    stuck = Fitter(pursuit.steering, pursuit.residual.reader(start[0]), 0.0).fit([(start, None)])
    assert np.degrees(stuck.parameters[0, 1]) > 65
    pursuit.residual.replace([], stuck.paths)
    pursuit.refresh()
    pursue([pursuit], ())
    result = estimate_of(pursuit, conclude(pursuit), pursuit.rig)
    assert np.degrees(result.paths.azimuth_rad) == pytest.approx(listed_deg, abs=1)
    assert result.paths.power_db == pytest.approx([0] * len(listed_deg), abs=0.5)
    assert bool(noted(result, "outside-scan")) != bool(listed_deg)


def test_repeats_do_not_bring_a_path_from_outside_the_sector_into_the_list():
    rig = Rig(hpbw=18, azimuths=(*range(-45, 46, 15), *[45] * 15))
    paths = given([20, 40], [0, 66], [1, 3])
    result = estimate(horn_scan(np.random.default_rng(0), rig, paths, snr_db=60))
    assert result.paths.delay_s == pytest.approx([20e-9], abs=1e-10)
    assert noted(result, "outside-scan")
