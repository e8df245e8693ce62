"""Scans that ended at a depth with only some of their sweeps, against the whole scans."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from planted_scans import noise

from chansounder import (
    Antenna,
    GaussianPattern,
    Geometry,
    InputError,
    PathTable,
    Pointing,
    synthesize,
)
from chansounder.processing import calibrate, estimate_paths, stationarity
from chansounder.processing.estimation import Estimate, EstimatorSettings
from chansounder.processing.spectra import angle_delay_spectrum, angle_profile, delay_profile
from chansounder.processing.statistics import channel_figures, summarise_dense
from chansounder.processing.statistics._fading import change_across_array, change_among_repeats
from chansounder.processing.statistics._figures import profile_figures
from chansounder.processing.statistics._profiles import Profiler
from chansounder.storage import Scan

F = np.linspace(27e9, 29e9, 161)
PATHS = PathTable(
    delay_s=[10e-9, 16e-9, 23e-9, 31e-9],
    amplitude=[1, 0.4j, -0.3, 0.2],
    azimuth_rad=np.radians([52, 131, 17, 98]),
    departure_azimuth_rad=np.radians([4, -22, 31, 12]),
)


def measured(geometry, pointing):
    """The paths, and a tail from all round that holds a fifth of the power."""
    rng, count = np.random.default_rng(1), 600
    tail = PathTable(
        delay_s=10e-9 + rng.exponential(10e-9, count).clip(0, 45e-9),
        amplitude=np.sqrt(0.3 / count) * np.exp(2j * np.pi * rng.random(count)),
        azimuth_rad=rng.uniform(0, 2 * np.pi, count),
        departure_azimuth_rad=rng.uniform(-0.8, 0.8, count),
    )
    s21 = synthesize(PathTable.concatenate([PATHS, tail]), F, geometry, pointing)
    s21 += noise(s21.shape, -45)
    return Scan(frequency_hz=F, s21=s21, pointing=pointing, geometry=geometry)


def horns(hpbw_deg, stride, beside, chequered=False, **axes_deg):
    """A coarse grid, and the pointings that see most of each path."""
    index = np.indices([len(angles) for angles in axes_deg.values()]).reshape(len(axes_deg), -1)
    angles = zip(axes_deg.items(), index, strict=True)
    pointing = Pointing(**{f"{name}_rad": np.radians(deg)[at] for (name, deg), at in angles})
    antenna = Antenna(pattern=GaussianPattern(np.radians(hpbw_deg)))
    scan = measured(Geometry("horn", antenna=antenna, far_antenna=antenna), pointing)
    done = (index % stride == 0).all(axis=0)
    if chequered:
        done &= index.sum(axis=0) // stride % 2 == 0
    for gain in np.abs(scan.aperture.steer(PATHS)[0].T):
        done[np.argsort(-gain)[:beside]] = True
    return scan, done


def array(geometry, pointing, taken):
    return measured(geometry, pointing), np.isin(np.arange(len(pointing)), taken)


CIRCLE = Geometry("uca", 0.12), Pointing(np.radians(np.arange(0, 360, 2.0)))
LINE = Geometry("array"), Pointing.at(np.outer(np.arange(160) * 0.005, [1, 0, 0]))
SCATTERED = np.arange(0, 180, 5) + np.random.default_rng(0).integers(5, size=36)
SCANS = {
    "turn": lambda: horns(10, 4, 5, azimuth=np.arange(0, 360, 5)),
    "sphere": lambda: horns(20, 2, 5, azimuth=np.arange(0, 360, 10), elevation=range(-20, 21, 10)),
    "chequered": lambda: horns(
        20, 2, 4, True, azimuth=np.arange(0, 360, 10), elevation=range(-20, 21, 10)
    ),
    "both ends": lambda: horns(
        18, 2, 6, azimuth=np.arange(0, 360, 15), departure_azimuth=np.arange(-45, 46, 15)
    ),
    "every 4th": lambda: array(*CIRCLE, np.arange(0, 180, 4)),
    "scattered": lambda: array(*CIRCLE, SCATTERED),
    "line": lambda: array(*LINE, SCATTERED),
}


@cache
def both(name):
    scan, done = SCANS[name]()
    return scan, calibrate(replace(scan, done=done, depth_db=20.0))


def figures(scan):
    """A horn's paths are given, which is quicker. An array's tail needs the estimator's map."""
    left = scan.s21 - synthesize(PATHS, F, scan.geometry, scan.pointing)
    estimate = Estimate(paths=PATHS, method="", noise_db=-45, residual=left)
    if scan.aperture.resolves_by_phase:
        estimate = estimate_paths(scan, EstimatorSettings(max_paths=len(PATHS)))
    dense, profiler = summarise_dense(scan, estimate), Profiler(scan, 4)
    profile = profiler.profile(scan.s21)
    assert change_across_array(scan, estimate.paths) < 0.05 > change_among_repeats(scan)
    return channel_figures(estimate.paths, dense), profile_figures(
        profile,
        dense.extent,
        gain_db=10 * np.log10(profiler.mean_power(scan.s21)),
        sweeps=len(scan.s21),
        phasors=profiler.phasors(scan.s21, profile.noise_db),
    )


@pytest.mark.parametrize("name", SCANS)
def test_the_channels_figures_are_those_of_the_whole_scan(name):
    whole, thinned = both(name)
    assert len(thinned.s21) < len(whole.s21) / 2
    for true, found in zip(figures(whole), figures(thinned), strict=True):
        assert found.loss_db == pytest.approx(true.loss_db, abs=0.5)
        assert found.k_factor_db == pytest.approx(true.k_factor_db, abs=1)
        assert found.delay_spread_s == pytest.approx(true.delay_spread_s, rel=0.1)
        if found.threshold_db and whole.aperture.resolves_by_phase:
            assert np.isnan(found.azimuth_spread_rad)
        else:
            assert found.azimuth_spread_rad == pytest.approx(true.azimuth_spread_rad, rel=0.1)


@pytest.mark.parametrize("name", SCANS)
def test_spectra_are_those_of_the_whole_scan(name):
    def levels_db(scan):
        spectrum = angle_delay_spectrum(scan, max_delay_s=20e-9)
        peak_rad = spectrum.angle_rad[spectrum.power.max(axis=1).argmax()]
        assert np.degrees(peak_rad) == pytest.approx(
            52, abs=1.5 if scan.aperture.resolves_by_phase else 8
        )
        total = delay_profile(scan).power.sum()
        return 10 * np.log10([spectrum.power.max(), angle_profile(scan).power.max(), total])

    whole, thinned = both(name)
    assert levels_db(thinned) == pytest.approx(levels_db(whole), abs=0.5)
    true, found = (stationarity.frequency_correlation(s).correlation for s in (whole, thinned))
    assert np.abs(found - true).max() < 0.08


def test_a_chequerboard_leaves_no_dips_in_the_power_against_azimuth():
    true, found = map(angle_profile, both("chequered"))
    true_db = np.interp(found.angle_rad, true.angle_rad, true.power_db)
    errors_db = np.sort(found.power_db - true_db)
    # One skipped pointing lies on a path's flank, where its weaker neighbour is 5 dB down.
    assert errors_db[0] > -6 and np.abs(errors_db[1:]).max() < 3


def test_further_repeats_of_some_pointings_add_no_power():
    whole, thinned = both("turn")
    again = thinned.select(np.r_[: len(thinned.s21), 3, 3, 4, 20])
    assert delay_profile(again).power == pytest.approx(delay_profile(thinned).power)
    every = replace(whole, depth_db=20.0).select(np.r_[:72, 10, 10])
    assert Profiler(every, 1).mean_power(every.s21) == pytest.approx(
        Profiler(whole, 1).mean_power(whole.s21)
    )


def test_an_interrupted_scan_to_a_depth_is_weighted_alike():
    scan, done = SCANS["turn"]()
    interrupted = replace(scan, done=done, metadata={"depth_db": 20})
    assert delay_profile(interrupted).power == pytest.approx(delay_profile(both("turn")[1]).power)


@pytest.mark.parametrize(
    ("name", "analysis"),
    [
        ("sphere", stationarity.direction_statistics),
        ("sphere", stationarity.azimuth_regions),
        ("sphere", stationarity.solid_angle_regions),
        ("every 4th", stationarity.space_regions),
        ("line", stationarity.frequency_regions),
        ("line", lambda scan: stationarity.estimate_sub_band_paths(scan, 3)),
        ("turn", lambda scan: angle_delay_spectrum(scan, method="bartlett")),
        ("scattered", lambda scan: angle_delay_spectrum(scan, method="phase-mode")),
    ],
)
def test_what_needs_every_sweep_is_refused(name, analysis):
    with pytest.raises(InputError, match=r"resume --complete|does not suit"):
        analysis(both(name)[1])
