"""Uneven noise, gaps, near sources, misstated scans and overload, in closed-form scenes."""

from dataclasses import replace

import horn_scenes
import numpy as np
import pytest
from array_scenes import grid, match_directions, plain_response, towards
from noted import noted
from uca_scenes import LIGHT, listed, ring

from chansounder import Geometry, Pointing, Position
from chansounder.processing.estimation import (
    EstimatorSettings,
    estimate_paths,
    omnidirectional_profile,
)
from chansounder.storage import Scan

BAND_HZ = np.linspace(28e9, 30e9, 201)
RADIUS_M = 0.05
ARRAYS = {
    "circle": RADIUS_M * towards(ring(72), 0),
    "line": grid(x=48),
    "plane": grid(x=10, z=10),
}
HORN = horn_scenes.Rig((28e9, 30e9, 201), 20, tuple(range(0, 360, 10)))
APERTURES = [*ARRAYS, "horn"]
# All level and on the left, where every one of the apertures tells them.
ROOM = listed(
    (14, 65, 0, 14e-9 * LIGHT, 0),
    (23, 120, 0, 7, -7),
    (37, 45, 0, 11, -13),
    (52, 100, 0, 15, -19),
    (61, 135, 0, 18, -24),
)


def noise(shape, seed=0):
    """Of unit power."""
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def clean(name, paths=ROOM, frequency_hz=BAND_HZ):
    if name == "horn":
        return horn_scenes.horn_scan(np.random.default_rng(0), HORN, paths, snr_db=200)
    s21 = plain_response(paths, ARRAYS[name], frequency_hz)
    pointing, geometry = Pointing.at(ARRAYS[name]), Geometry("array")
    if name == "circle":
        pointing, geometry = Pointing(ring(72)), Geometry("uca", RADIUS_M)
    return Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing, geometry=geometry)


def noisy(scan, noise_db=-35.0):
    """The noise in one sample is relative to a path of 0 dB, and may differ with frequency."""
    return replace(scan, s21=scan.s21 + 10 ** (noise_db / 20) * noise(scan.s21.shape))


def placed(scan):
    """With the coordinates of the room's direct path, and that path's power in free space."""
    distance_m, rx_m = ROOM.distance_m[0], np.array([3, 2, 1.5])
    tx_m = rx_m + distance_m * towards(ROOM.azimuth_rad[0], 0)
    free_space = LIGHT / (4 * np.pi * BAND_HZ.mean() * distance_m)
    position = Position("p", tx_m=tuple(tx_m), rx_m=tuple(rx_m))
    return replace(scan, s21=scan.s21 * free_space, position=position)


def assert_same_paths(truth, found, within_deg=2.0):
    """To a fifth of a delay cell and 0.5 dB. Elevation is left out."""
    level = found.with_columns(elevation_rad=np.zeros(len(found)))
    rows, _ = match_directions(truth, level, 0.1, within_deg, 0.5)
    assert (len(rows), len(found)) == (len(truth), len(truth))


def assert_room_in_free_space(found):
    gain = LIGHT / (4 * np.pi * BAND_HZ.mean() * ROOM.distance_m[0])
    assert_same_paths(replace(ROOM, amplitude=gain * ROOM.amplitude), found)


@pytest.mark.parametrize("name", APERTURES)
def test_noise_that_rises_by_50_db_across_the_band_hides_no_path(name):
    estimate = estimate_paths(noisy(clean(name), np.linspace(-40, 10, len(BAND_HZ))))
    assert_same_paths(ROOM, estimate.paths)
    # The note gives a lower bound, since the quietest frequencies all count in full.
    assert 30 < noted(estimate, "uneven-noise").values["span_db"] <= 50
    assert estimate.weights[:20].min() > 1e3 * estimate.weights[-20:].max()


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize(
    "frequency_hz",
    [
        pytest.param(np.delete(BAND_HZ, slice(70, 120)), id="gap"),
        pytest.param(np.r_[28e9:29e9:7e6, 29.003e9:30e9:11e6], id="segments"),
    ],
)
def test_an_array_takes_gaps_and_segmented_sweeps(name, frequency_hz):
    assert_same_paths(ROOM, estimate_paths(noisy(clean(name, ROOM, frequency_hz))).paths)


@pytest.mark.parametrize(
    ("name", "distance_m"), [("line", 0.06), ("line", 0.3), ("plane", 0.05), ("circle", 0.1)]
)
def test_a_source_a_few_wavelengths_away_is_one_path_at_its_distance(name, distance_m):
    source = listed((5, 75, 0, distance_m, 0))
    found = estimate_paths(noisy(clean(name, source))).paths
    assert_same_paths(source, found)
    assert found.distance_m[0] == pytest.approx(distance_m, rel=0.02)


@pytest.mark.parametrize("name", ARRAYS)
def test_a_source_too_far_to_curve_the_wave_has_no_distance(name):
    source = listed((20, 75, 0, 3000, 0))
    found = estimate_paths(noisy(clean(name, source), -10)).paths
    assert_same_paths(source, found)
    assert not np.isfinite(found.distance_m[0])


@pytest.mark.parametrize("name", APERTURES)
def test_coordinates_change_nothing_in_a_scan_that_is_stated_rightly(name):
    estimate = estimate_paths(placed(noisy(clean(name))))
    assert_room_in_free_space(estimate.paths)
    assert (estimate.rig.conjugated, estimate.rig.mirrored, estimate.radius_m) == (False, (), None)
    assert not [note.code for note in estimate.notes if note.severity == "warning"]


@pytest.mark.parametrize("name", APERTURES)
def test_coordinates_settle_the_sign_convention(name):
    scan = noisy(clean(name))
    scan = replace(scan, s21=scan.s21.conj())
    estimate = estimate_paths(placed(scan))
    assert_room_in_free_space(estimate.paths)
    assert noted(estimate, "conjugated")
    assert noted(estimate_paths(scan), "runs-backwards")


@pytest.mark.parametrize("name", APERTURES)
def test_coordinates_settle_the_sense_of_an_axis(name):
    scan = noisy(clean(name))
    if name in ("circle", "horn"):
        axis, pointing = "azimuth", Pointing(-scan.pointing.azimuth_rad)
    else:
        axis, pointing = "x", Pointing.at(ARRAYS[name] * [-1, 1, 1])
    estimate = estimate_paths(placed(replace(scan, pointing=pointing)))
    assert_room_in_free_space(estimate.paths)
    assert noted(estimate, "sense-reversed").values["axis"] == axis


@pytest.mark.parametrize("stated_m", [0.048, 0.051, 0.054])
def test_coordinates_settle_the_radius(stated_m):
    scan = replace(noisy(clean("circle")), geometry=Geometry("uca", stated_m))
    estimate = estimate_paths(placed(scan))
    assert_room_in_free_space(estimate.paths)
    assert noted(estimate, "radius-fitted").values["radius_m"] == pytest.approx(RADIUS_M, rel=1e-3)
    assert np.degrees(estimate.paths.elevation_rad[0]) < 2


@pytest.mark.parametrize("name", ARRAYS)
def test_a_receiver_that_three_paths_compress_is_named_with_its_loss(name):
    scan = clean(name, ROOM[:3])
    # A cubic non-linearity that takes 1 dB from the largest sample.
    gain = 1 - (1 - 10 ** (-1 / 20)) * np.abs(scan.s21 / np.abs(scan.s21).max()) ** 2
    note = noted(estimate_paths(noisy(replace(scan, s21=gain * scan.s21))), "compression")
    assert note.severity == "warning"
    assert note.values["loss_db"] == pytest.approx(1, abs=0.5)


def with_tail(scan, onset_s, decay_s):
    """With half the power of a path of 0 dB, in rays that differ at every element."""
    after_s = np.arange(0, 8 * decay_s, 0.25e-9)
    power = np.exp(-after_s / decay_s)
    rays = noise((len(scan.s21), len(after_s)), seed=1) * np.sqrt(power / power.sum() / 2)
    phasors = np.exp(-2j * np.pi * np.outer(onset_s + after_s, scan.frequency_hz))
    return replace(scan, s21=scan.s21 + rays @ phasors)


@pytest.mark.parametrize("name", ARRAYS)
def test_a_late_channel_that_passes_the_end_of_the_range_is_named_and_stays_in_order(name):
    late = replace(ROOM[[0, 3]], delay_s=np.array([75e-9, 106e-9]))
    estimate = estimate_paths(noisy(with_tail(clean(name, late), 75e-9, 8e-9)))
    assert_same_paths(late, estimate.paths)
    assert noted(estimate, "tail-wrapped").values["paths"] == 1


def test_a_path_that_part_of_a_line_sees_has_those_elements_as_its_region():
    lit = np.arange(48) >= 18
    scan = clean("line", ROOM[[0, 2]])
    shadowed = lit[:, None] * clean("line", ROOM[[1]]).s21
    estimate = estimate_paths(noisy(replace(scan, s21=scan.s21 + shadowed)))
    assert_same_paths(ROOM[:3], estimate.paths)
    np.testing.assert_array_equal(estimate.visible, [lit | True, lit, lit | True])
    assert estimate.paths.visibility == pytest.approx([1, 30 / 48, 1])
    assert estimate_paths(noisy(scan)).visible is None


@pytest.mark.parametrize("name", ["horn", "circle"])
def test_the_omnidirectional_profile_leaves_the_leakage_out(name):
    scan = noisy(clean(name), -50)
    leakage = 0.5 * np.exp(-2j * np.pi * BAND_HZ * 3e-9)
    delay_s, power = omnidirectional_profile(replace(scan, s21=scan.s21 + leakage))
    assert power[delay_s < 8e-9].max() < 1e-4
    assert power == pytest.approx(omnidirectional_profile(scan)[1], rel=0.01, abs=1e-4)


def clusters(seed):
    """Four of 20 equal rays at one delay, spread by 5 deg, as in 3GPP TR 38.901."""
    rng = np.random.default_rng(seed)
    rays = ROOM[np.repeat(np.arange(4), 20)]
    return replace(
        rays,
        azimuth_rad=rays.azimuth_rad + np.radians(5) * rng.normal(size=80),
        amplitude=np.abs(rays.amplitude) / np.sqrt(20) * np.exp(2j * np.pi * rng.random(80)),
        distance_m=np.full(80, np.inf),
    )


@pytest.mark.parametrize("name", APERTURES)
@pytest.mark.parametrize("seed", [0, 1])
def test_dense_clusters_are_not_blamed_on_an_ideal_rig(name, seed):
    estimate = estimate_paths(noisy(clean(name, clusters(seed))))
    assert [note.code for note in estimate.rig.notes] == []
    assert not estimate.rig.is_flawed
    assert (estimate.radius_m, estimate.pattern, estimate.echoes) == (None, None, ())
    assert estimate.budget.static < 1e-3
    assert estimate.budget.paths + estimate.budget.dense > 0.9


@pytest.mark.parametrize("name", ["circle", "horn"])
def test_a_dynamic_range_of_15_db_changes_no_listed_power(name):
    scan = noisy(clean(name, clusters(2)))
    whole = estimate_paths(scan).paths.power_db
    short = estimate_paths(scan, EstimatorSettings(dynamic_range_db=15)).paths.power_db
    assert 1 < len(short) < len(whole)
    assert short == pytest.approx(whole[whole >= whole[0] - 15], abs=1e-6)


@pytest.mark.parametrize("name", ARRAYS)
def test_a_compressed_receiver_is_named_with_its_loss(name):
    scan = clean(name)
    # A cubic non-linearity that takes 1 dB from the largest sample.
    gain = 1 - (1 - 10 ** (-1 / 20)) * np.abs(scan.s21 / np.abs(scan.s21).max()) ** 2
    note = noted(estimate_paths(noisy(replace(scan, s21=gain * scan.s21))), "compression")
    assert note.severity == "warning"
    assert note.values["loss_db"] == pytest.approx(1, abs=0.5)


def with_dense_tail(scan, decay_s):
    """Half the direct path's power again, in rays that follow it and differ at every element."""
    after_s = np.arange(0, 8 * decay_s, 0.25e-9)
    power = np.exp(-after_s / decay_s)
    rays = noise((len(scan.s21), len(after_s)), seed=1) * np.sqrt(power / power.sum() / 2)
    phasors = np.exp(-2j * np.pi * np.outer(ROOM.delay_s[0] + after_s, scan.frequency_hz))
    return replace(scan, s21=scan.s21 + rays @ phasors)


@pytest.mark.parametrize("name", ["circle", "line"])
@pytest.mark.parametrize(("decay_s", "wraps"), [(8e-9, False), (40e-9, True)])
def test_a_tail_that_outlasts_the_delay_range_is_named(name, decay_s, wraps):
    estimate = estimate_paths(placed(noisy(with_dense_tail(clean(name, ROOM[:1]), decay_s))))
    assert bool(noted(estimate, "tail-wrapped")) == wraps


def test_the_edges_of_a_gap_are_not_taken_for_noise():
    frequency_hz = np.delete(BAND_HZ, np.s_[81:120])
    assert estimate_paths(noisy(clean("circle", frequency_hz=frequency_hz), -70)).weights is None
