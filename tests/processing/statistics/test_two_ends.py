"""Figures and spectra of polarised scans, of two moving ends, and of scans over time."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from report_sessions import scan_at, true_paths
from two_ended_scans import FREQUENCY_HZ, PATHS, POLARISED, blocked_link, noisy, scan_of

from chansounder import Antenna, InputError, PathTable, synthesize
from chansounder.processing import estimate_paths, spectra, stationarity, statistics
from chansounder.processing.analysis._doubts import find_doubts
from chansounder.processing.analysis._scan import scan_result
from chansounder.processing.analysis._two_ends import analyse_time
from chansounder.processing.calibration import calibrate, fibre_drift_s
from chansounder.processing.estimation import Rig
from chansounder.processing.statistics._fading import change_across_array, change_among_repeats
from chansounder.storage import Calibration, ScanSummary, import_scans

FOUR, SLANTED = ([*product(pair, pair)] for pair in ((0, 90), (-45, 45)))
ROLLED = [*product(range(0, 180, 30), (0, 90))]


def result_of(scan, estimate):
    count = len(scan.s21)
    facts = scan.position, scan.band, scan.geometry, scan.frequency_hz, count, count
    summary = ScanSummary(
        None, *facts, None, {}, scan.scan_flags, None, {}, 0, planned=scan.pointing
    )
    return scan_result(summary, scan, estimate)


def spread_rad(power, angle_rad):
    return np.sqrt(-2 * np.log(abs(power @ np.exp(1j * angle_rad)) / power.sum()))


@pytest.mark.parametrize(
    ("near", "far", "slants"),
    [
        *((*pair, None) for pair in product(("circle", "line", "horn"), repeat=2)),
        *((near, "none", FOUR) for near in ("circle", "line", "horn")),
        ("circle", "none", SLANTED),
        ("circle", "none", ROLLED),
        ("line", "horn", FOUR),
    ],
)
def test_every_pairing_gives_the_same_channel(near, far, slants):
    scan, estimate = scan_of(near, far, slants)
    result, entries = result_of(scan, estimate), np.abs(POLARISED.matrix.reshape(-1, 4)) ** 2
    power = entries.sum(axis=1) / 2 if slants else PATHS.power
    for figures in (result.figures.whole, result.figures.profile):
        assert figures.loss_db == pytest.approx(-10 * np.log10(power.sum()), abs=0.15)
        assert figures.k_factor_db == pytest.approx(
            10 * np.log10(power[0] / power[1:].sum()), abs=0.2
        )
        spread_s = np.sqrt(np.cov(PATHS.delay_s, aweights=power, ddof=0))
        assert figures.delay_spread_s == pytest.approx(spread_s, rel=0.03)
        xpr_db = 10 * np.log10(entries[:, ::3].sum() / entries[:, 1:3].sum()) if slants else np.nan
        assert figures.xpr_db == pytest.approx(xpr_db, abs=0.2, nan_ok=True)
    assert not result.figures.disagreeing
    for kind, axis, name in ((near, "azimuth", "azimuth"), (far, "departure_azimuth", "departure")):
        if kind == "none":
            continue
        angle_rad = getattr(PATHS, f"{axis}_rad")
        for figures in (result.figures.whole, result.figures.profile)[: 1 + (kind == "circle")]:
            found = getattr(figures, f"{name}_spread_rad")
            assert found == pytest.approx(spread_rad(power, angle_rad), rel=0.05)
        assert (f"{name}_spread_rad" in result.figures.folded_spreads) == (kind == "line")
        spectrum = spectra.angle_delay_spectrum(scan, axis=axis, oversample=4)
        assert spectrum.power.max() == pytest.approx(power[0], rel=0.1)
        peak_rad = spectrum.angle_rad[spectrum.power.max(axis=1).argmax()]
        assert peak_rad == pytest.approx(angle_rad[0], abs=0.03)
        profile = spectra.angle_profile(scan, axis=axis)
        assert profile.angle_rad[profile.power.argmax()] == pytest.approx(angle_rad[0], abs=0.06)


@pytest.mark.parametrize("slants", [FOUR, SLANTED])
def test_the_four_profiles_are_in_v_and_h_whatever_the_slants(slants):
    profiles = result_of(*scan_of("circle", slants=slants)).polarised
    for name, entry in zip(("vv", "vh", "hv", "hh"), POLARISED.matrix[1].ravel(), strict=True):
        at = np.abs(profiles[name].delay_s - PATHS.delay_s[1]).argmin()
        assert profiles[name].power[at] == pytest.approx(abs(entry) ** 2, rel=0.08)


@pytest.mark.parametrize("seen", [(0, 2), (0, 3), (0, 1, 2)])
def test_some_of_the_polarisations_add_up_as_a_path_does(seen):
    scan, _ = scan_of("none", slants=[FOUR[entry] for entry in seen])
    known = np.where(np.isin(range(4), seen), POLARISED.matrix.reshape(-1, 4), np.nan)
    peak = spectra.delay_profile(scan).power.max()
    assert peak == pytest.approx(POLARISED.with_matrix(known).power[0], rel=0.03)


def test_stationarity_keeps_polarisations_and_far_elements_apart():
    for scan in (scan_of("circle", "line", FOUR)[0], scan_of("line", "circle")[0]):
        assert stationarity.space_regions(scan).median_size() == np.inf
    turn = stationarity.direction_statistics(scan_of("horn", "line", FOUR)[0])
    assert len(turn.peak_gain_db) == 18
    assert turn.peak_gain_db.max() == pytest.approx(POLARISED.power_db[0], abs=0.2)


def test_capacity_follows_its_definition_in_any_order_of_sweeps():
    scan, estimate = scan_of("circle", "line")
    matrices = np.moveaxis(scan.s21.reshape(24, 8, -1), -1, 0)
    matrices = matrices / np.sqrt(np.mean(np.abs(matrices) ** 2))
    gram = np.eye(24) + 100 / 8 * matrices @ matrices.conj().mT
    shuffled = scan.select(np.random.default_rng(0).permutation(24 * 8))
    found = statistics.mimo_figures(statistics.channel_matrix(shuffled))
    assert found.capacity(20) == pytest.approx(np.linalg.slogdet(gram)[1].mean() / np.log(2))
    rebuilt = statistics.mimo_figures(statistics.channel_matrix(shuffled, estimate.paths))
    assert rebuilt.capacity() == pytest.approx(found.capacity(), abs=0.05)
    assert np.all(rebuilt.eigenvalues[..., 3] < 1e-6)
    step = 2 * np.pi * 0.005 * FREQUENCY_HZ.mean() / 299792458
    waves = np.exp(-1j * step * np.cos(PATHS.departure_azimuth_rad))
    expected = PATHS.power @ waves / PATHS.power.sum()
    assert found.tx_correlation[0, 1] == pytest.approx(expected, abs=0.02)


def test_a_matrix_has_the_ports_that_were_measured():
    def shape(scan):
        return statistics.channel_matrix(scan).shape[2:]

    lines = scan_of("line", "line")[0]
    assert shape(lines.select(slice(45))) == (5, 8)
    assert shape(scan_of("horn", slants=FOUR)[0]) == (2, 2)
    circle = scan_of("circle", slants=FOUR)[0]
    assert shape(circle) == (48, 2)
    assert shape(replace(circle, geometry=replace(circle.geometry, scanned_end="tx"))) == (2, 48)
    for scan in (lines.select(slice(None, None, 9)), scan_of("horn", "horn")[0]):
        with pytest.raises(InputError, match="no matrix"):
            shape(scan)


@pytest.mark.parametrize(("name", "capacity"), [("a", 25.96), ("c", 26.73)])
def test_capacity_of_a_traced_room(public_data, name, capacity):
    (scan,) = import_scans(public_data / f"sionna-mimo/{name}.npz")
    found = statistics.mimo_figures(statistics.channel_matrix(scan))
    assert found.shape == (24, 12)
    assert found.capacity() == pytest.approx(capacity, abs=0.01)


@pytest.mark.parametrize("snr_db", [30, 10, 5])
def test_a_fade_is_neither_filled_nor_deepened_by_noise(snr_db):
    (fade,) = statistics.find_fades(blocked_link(noise=1e-4 / 10 ** (snr_db / 20))).fades
    assert (fade.start_s, fade.length_s) == pytest.approx((1, 0.5), abs=0.04)
    assert fade.path_depth_db == pytest.approx(22, abs=3)
    assert fade.depth_db == pytest.approx(22, abs=3)
    assert not fade.cut_short


def test_a_fade_is_found_without_phase_and_at_one_frequency():
    scan = blocked_link()
    one = replace(scan, s21=scan.s21[:, :1], frequency_hz=FREQUENCY_HZ[:1])
    for own in (one, replace(scan, s21=np.abs(scan.s21), magnitude_only=True)):
        (fade,) = statistics.find_fades(own).fades
        assert fade.depth_db == pytest.approx(22, abs=3) or (fade.in_noise and fade.depth_db < 22)


def test_an_echo_fills_the_fade_of_the_whole_channel_only():
    (fade,) = statistics.find_fades(blocked_link(sweeps=280, echo=0.5, noise=1e-6)).fades
    assert fade.depth_db == pytest.approx(10 * np.log10(1.25 / (0.25 + 10**-2.2)), abs=0.2)
    assert fade.path_depth_db == pytest.approx(22, abs=0.5)
    assert fade.cut_short


def test_a_fade_below_the_noise_is_a_bound_and_noise_makes_none():
    (fade,) = statistics.find_fades(blocked_link(depth_db=60, noise=1e-4)).fades
    assert fade.in_noise and 15 < fade.path_depth_db < 60
    assert not statistics.find_fades(blocked_link(5000, depth_db=0, noise=4e-4)).fades


@pytest.mark.parametrize(("depth_db", "snr_db"), [(15, 0), (22, 10), (22, 5), (35, 20)])
def test_a_pointed_fade_is_within_3_db_or_marked_as_a_bound(depth_db, snr_db):
    scan = blocked_link(depth_db=0, noise=0)
    dip_db = depth_db * np.clip(1 - np.abs(scan.pointing.time_s - 1) / 0.2, 0, 1)
    for seed in range(8):
        s21 = noisy(scan.s21 * 10 ** (-dip_db[:, None] / 20), 1e-4 / 10 ** (snr_db / 20), seed)
        fade = max(statistics.find_fades(replace(scan, s21=s21)).fades, key=lambda f: f.length_s)
        assert fade.path_depth_db < depth_db + 3
        assert fade.in_noise or fade.path_depth_db > depth_db - 3


def test_a_long_pause_ends_a_fade_and_a_short_one_does_not():
    scan = blocked_link()
    for pause_s, lengths_s in ((60, [0.2, 0.3]), (0.1, [0.6])):
        time_s = scan.pointing.time_s + pause_s * (np.arange(600) >= 240)
        fades = statistics.find_fades(
            replace(scan, pointing=replace(scan.pointing, time_s=time_s))
        ).fades
        assert [fade.length_s for fade in fades] == pytest.approx(lengths_s, abs=0.01)
        assert all(fade.cut_short == (pause_s == 60) for fade in fades)


def test_a_horns_second_turn_that_is_shadowed_is_no_spoilt_sweep():
    turns = scan_of("horn")[0].select(np.tile(np.arange(18), 2))
    turns.s21[20:23] *= 0.3  # The three pointings at the strongest path.
    assert change_among_repeats(turns) > 0.1


def test_a_walker_shows_at_its_shift_and_delay():
    spectrum = spectra.delay_doppler_spectrum(blocked_link(depth_db=0, walker=0.3))
    moving = spectrum.power * (np.abs(spectrum.doppler_hz) > 5)[:, None]
    shift, delay = np.unravel_index(moving.argmax(), moving.shape)
    assert spectrum.doppler_hz[shift] == pytest.approx(40, abs=1)
    assert spectrum.delay_s[delay] == pytest.approx(27e-9, abs=0.5e-9)
    assert spectrum.spread_hz == pytest.approx(40 * 0.3 / 1.09, rel=0.03)
    still = blocked_link(depth_db=0)
    jitter_s = np.random.default_rng(0).uniform(0, 2e-3, 600)
    still = replace(
        still, pointing=replace(still.pointing, time_s=still.pointing.time_s + jitter_s)
    )
    assert spectra.delay_doppler_spectrum(still).spread_hz < 0.1


def test_the_dips_of_fast_fading_are_no_spoilt_sweeps():
    scan, shift_hz = blocked_link(depth_db=0), 20 * np.cos(2.4 * np.arange(40))
    turns = np.outer(scan.pointing.time_s, shift_hz) + np.random.default_rng(0).random(40)
    scan = replace(scan, s21=scan.s21 * np.exp(2j * np.pi * turns).sum(axis=1, keepdims=True))
    assert statistics.find_fades(scan).spoilt < 5
    assert spectra.delay_doppler_spectrum(scan).spread_hz == pytest.approx(shift_hz.std(), rel=0.1)


def test_a_spoilt_sweep_is_neither_fade_nor_motion():
    timed, repeats = blocked_link(noise=1e-6), blocked_link(50, timed=False)
    still, turn = blocked_link(depth_db=0), scan_of("circle")[0]
    for scan in (timed, repeats, still, turn):
        scan.s21[[20, 250 % len(scan.s21)]] *= 0.3j
    fading = statistics.find_fades(timed)
    assert fading.spoilt == 2
    assert [fade.depth_db for fade in fading.fades] == pytest.approx([22], abs=0.3)
    assert spectra.delay_doppler_spectrum(still).spread_hz < 0.1
    assert change_among_repeats(repeats) < 0.01
    assert change_across_array(turn, PATHS) == 0
    repeats.s21[30] *= 10 ** (-25 / 20)
    assert change_among_repeats(repeats) > 0.5


def test_fades_and_shifts_are_those_of_the_channel_that_the_rig_settled():
    scan = blocked_link(noise=1e-6, walker=0.03)
    leakage = np.full(len(FREQUENCY_HZ), 3e-5 + 0j)
    estimate = replace(scan_of("none")[1], rig=Rig(conjugated=True), static=leakage)
    stated = replace(scan, s21=(scan.s21 + leakage).conj())
    found = analyse_time(stated, replace(estimate, residual=scan.s21))
    assert found.fading.fades[0].depth_db == pytest.approx(21.4, abs=0.5)
    shift_hz = np.linspace(*found.doppler.picture.rows, len(found.doppler.picture.shades))
    level_db = found.doppler.picture.values.max(axis=1)
    assert level_db[abs(shift_hz - 40) < 2].max() > level_db[abs(shift_hz + 40) < 2].max() + 6


def test_rays_of_dense_multipath_count_in_the_xpr():
    paths = POLARISED.with_columns(extra={"component": np.array(["path", "dense", "dense"])})
    (fits,) = statistics.channel_statistics(paths.with_columns(position="p", band="28ghz"))
    entries = np.abs(POLARISED.matrix.reshape(-1, 4)) ** 2
    xpr_db = 10 * np.log10(entries[:, ::3].sum() / entries[:, 1:3].sum())
    assert fits.distributions["channel.xpr"].samples == pytest.approx([xpr_db])


def test_windows_are_averaged_and_never_summed():
    windows = [PATHS.scaled([gain, 1, 1]).with_columns(time_s=t) for t, gain in enumerate([1, 0.1])]
    paths = PathTable.concatenate(windows).with_columns(position="p", band="28ghz")
    figures = statistics.channel_figures(paths)
    assert figures.loss_db == pytest.approx(80 - 10 * np.log10(0.505 + 0.25))
    assert figures.k_factor_db == pytest.approx(10 * np.log10((1 + 0.16) / (0.25 + 0.1)))
    (fits,) = statistics.channel_statistics(paths)
    assert fits.position_count == 1
    assert fits.distributions["composite.path_count"].samples.tolist() == [3]


def test_a_far_horn_without_its_pattern_is_doubted():
    scan, estimate = scan_of("circle", "horn")
    assert not [*find_doubts([result_of(scan, estimate)])]
    blind = replace(scan, geometry=replace(scan.geometry, far_antenna=Antenna()))
    assert "pattern-unknown" in [doubt.code for doubt in find_doubts([result_of(blind, estimate)])]


def test_only_a_changing_channel_is_doubted():
    faded = blocked_link(depth_db=25, timed=False).select([*range(190, 203)])
    assert "channel-not-static" in [d.code for d in find_doubts([result_of(faded, None)])]
    assert change_among_repeats(blocked_link(20, walker=0.4, timed=False)) > 0.1
    weak = blocked_link(5000, depth_db=0, noise=3e-4, timed=False)
    drifting = replace(weak, s21=weak.s21 * np.exp(1j * np.arange(5000))[:, None])
    for scan in (weak, drifting, blocked_link(), scan_of("none", slants=FOUR)[0]):
        assert change_among_repeats(scan) < 0.01


@pytest.mark.parametrize(("faded", "doubted"), [(0, False), (2, True), (18, True)])
def test_a_fade_during_a_turn_is_doubted(faded, doubted):
    scan = scan_at(0, "uca")
    direct = true_paths(scan.position).strongest_first()[:1]
    rows = slice(20, 20 + faded)
    scan.s21[rows] -= (
        0.94 * synthesize(direct, scan.frequency_hz, scan.geometry, scan.pointing)[rows]
    )
    codes = [doubt.code for doubt in find_doubts([result_of(scan, estimate_paths(scan))])]
    assert ("channel-not-static" in codes) == doubted


@pytest.mark.parametrize(("near", "far"), [("circle", "none"), ("horn", "circle")])
def test_a_slow_fade_over_half_a_turn_is_doubted_and_a_floor_reflection_is_not(near, far):
    scan, estimate = scan_of(near, far)
    direct = synthesize(estimate.paths[:1], FREQUENCY_HZ, scan.geometry, scan.pointing)
    turned = scan.aperture.ends[-1].azimuth_rad / (2 * np.pi)
    lost = 0.5 * np.clip(4 * turned - 1.5, 0, 1)[:, None] * direct
    assert change_across_array(replace(scan, s21=scan.s21 - lost), estimate.paths) > 0.6
    floor = PATHS[:1].scaled(0.6).with_columns(elevation_rad=-0.7, departure_elevation_rad=-0.7)
    scan, estimate = scan_of(near, far, paths=PathTable.concatenate([PATHS, floor]))
    assert change_across_array(scan, estimate.paths) == 0


def test_each_chain_has_its_own_through_and_each_trigger_one_drift():
    scan, _ = scan_of("line", slants=FOUR)
    trigger, chain = np.divmod(np.arange(32), 4)
    through = noisy(np.ones((4, 64)), 0.3)
    drift = np.exp(-2j * np.pi * np.outer(3e-12 * trigger, FREQUENCY_HZ))
    raw = replace(
        scan,
        s21=scan.s21 * through[chain] * drift,
        pointing=replace(scan.pointing, trigger=trigger),
        calibration=Calibration(through, 0.0, chain),
        feedback=drift**2,
        feedback_reference=np.ones(64, complex),
        time_s=trigger,
    ).select(slice(1, None))
    np.testing.assert_allclose(fibre_drift_s(raw), 3e-12 * trigger[1:], atol=1e-15)
    np.testing.assert_allclose(calibrate(raw).s21, scan.s21[1:], atol=1e-9)


def test_a_horns_beamformer_adds_polarisations_in_power():
    spectrum = spectra.angle_delay_spectrum(scan_of("horn", slants=FOUR)[0], method="bartlett")
    assert spectrum.power_db.max() == pytest.approx(POLARISED.power_db[0], abs=0.4)
