"""Rails, tables and scattered elements: their paths, their flaws, and what they cannot tell."""

from dataclasses import replace

import numpy as np
import pytest
from array_scenes import (
    errors_over_bound,
    folded,
    grid,
    match_directions,
    measure,
    plain_response,
    scatter,
    scattered_paths,
    towards,
)
from flawed_scenes import ARRAY_FLAWS, Setup, flawed_scan, flaws_of, judge
from noted import noted
from scipy.spatial.transform import Rotation
from uca_scenes import listed, ring

from chansounder import Antenna, GaussianPattern, Geometry, InputError, Pointing, Position
from chansounder.processing.estimation import EstimatorSettings, estimate_paths

# Smaller than the benchmark's, for speed.
LAYOUTS = {"table": grid(y=16, x=16), "rail": grid(x=100), "scatter": scatter(120, (0.1,) * 3)}
FULL_LAYOUTS = {"table": grid(y=30, x=30), "rail": grid(x=200), "scatter": scatter(300)}
BAND = np.linspace(27e9, 29e9, 401)
SHORT_BAND = BAND[::4]
FEW = listed((12, 60, 20, 3, 0), (20, 250, -30, 5, -8), (31, 140, 35, 9, -15))


def degrees(paths):
    return np.degrees([paths.azimuth_rad, paths.elevation_rad]).T


@pytest.mark.parametrize("name", LAYOUTS)
def test_ideal_paths_are_found_at_the_bound(name):
    element_m = LAYOUTS[name]
    truth = folded(scattered_paths(1), element_m)
    estimate = estimate_paths(measure(truth, element_m, BAND, 40))
    found = len(match_directions(truth, estimate.paths)[0])
    assert found >= 0.95 * len(truth) and len(estimate.paths) <= found + 2
    errors = errors_over_bound(truth, estimate.paths, element_m, BAND, 40)
    assert np.all(np.sqrt(np.mean(errors**2, axis=1)) < 1.5)
    assert estimate.method == "array" and estimate.budget.unexplained < 0.001


@pytest.mark.parametrize("flaw", [*ARRAY_FLAWS, "all"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_flaws_leave_the_paths_and_add_few_others(name, flaw):
    setup, paths = Setup.of(FULL_LAYOUTS[name], points=501), None
    if flaw != "all":
        setup, paths = Setup.of(LAYOUTS[name], points=321, snr_db=38), scattered_paths(11, 4)
        paths = paths.with_columns(delay_s=paths.delay_s / 2.5 + 8e-9)
    truth, scan = flawed_scan(setup, flaws_of(setup, flaw), 11, paths)
    judged = judge(setup, truth, estimate_paths(scan).paths)
    assert judged.found >= (0.8 if flaw in ("dense", "all") else 0.9)
    assert judged.others <= 4 and abs(judged.power_error_db) < 1


def test_a_line_reports_one_angle_on_its_left_unless_told_otherwise():
    rail = LAYOUTS["rail"]
    cone_deg = np.degrees(np.arccos(towards(FEW.azimuth_rad, FEW.elevation_rad)[:, 0]))
    left = estimate_paths(measure(FEW, rail, SHORT_BAND, 50))
    assert np.degrees(left.paths.azimuth_rad) == pytest.approx(cone_deg, abs=0.02)
    assert left.paths.distance_m == pytest.approx(FEW.distance_m, rel=0.03)
    assert left.paths.elevation_std_rad is None and noted(left, "directions-folded")
    right = estimate_paths(measure(FEW, rail, SHORT_BAND, 50, side="-y")).paths
    assert np.degrees(right.azimuth_rad) == pytest.approx(360 - cone_deg, abs=0.02)


def test_an_upright_line_reports_elevations_and_no_azimuth():
    paths = estimate_paths(measure(FEW, grid(z=40), SHORT_BAND, 50)).paths
    assert paths.elevation_rad == pytest.approx(FEW.elevation_rad, abs=1e-3)
    assert np.isnan(paths.azimuth_rad).all()


@pytest.mark.parametrize(("side", "sign"), [(None, 1), ("-z", -1)])
def test_a_level_plane_reports_one_sign_of_elevation(side, sign):
    paths = estimate_paths(measure(FEW, LAYOUTS["table"], SHORT_BAND, 55, side=side)).paths
    expected = [[60, 20 * sign], [250, 30 * sign], [140, 35 * sign]]
    assert degrees(paths) == pytest.approx(np.array(expected), abs=0.1)


def test_level_paths_stay_level_and_a_wrong_scale_is_named():
    level = FEW.with_columns(elevation_rad=0.0)
    scan = measure(level, LAYOUTS["table"], SHORT_BAND, 45)
    assert np.degrees(estimate_paths(scan).paths.elevation_rad) == pytest.approx(0, abs=1e-3)
    shrunk = replace(scan, pointing=Pointing.at(LAYOUTS["table"] / 1.02))
    assert noted(estimate_paths(shrunk), "array-too-small").values["scale"] == pytest.approx(
        1.02, abs=5e-4
    )


def test_a_tilted_plane_of_shuffled_elements_far_from_the_origin():
    element_m = Rotation.from_euler("xz", [25, 40], degrees=True).apply(LAYOUTS["table"]) + 7
    above = FEW.with_columns(elevation_rad=np.radians([35, 50, 70]))
    element_m = np.random.default_rng(0).permutation(element_m)
    paths = estimate_paths(measure(above, element_m, SHORT_BAND, 50)).paths
    assert len(paths) == len(match_directions(above, paths, 0.01, 0.2, 0.1)[0]) == 3


def test_a_circle_of_elements_gives_the_paths_of_its_radius():
    angles = ring(90)
    scan = measure(FEW, 0.06 * towards(angles, 0) + [1, 2, 1.5], SHORT_BAND)
    circle = replace(scan, geometry=Geometry("uca", 0.06), pointing=Pointing(angles))
    expected, paths = estimate_paths(circle).paths, estimate_paths(scan).paths
    assert paths.amplitude == pytest.approx(expected.amplitude, rel=1e-3)
    assert degrees(paths) == pytest.approx(degrees(expected), abs=1e-3)
    # Seen from below it is no circle to the estimator, whose general search must agree.
    below = estimate_paths(replace(scan, geometry=Geometry("array", side="-z"))).paths
    assert degrees(below) * [1, -1] == pytest.approx(degrees(expected), abs=0.05)
    assert below.delay_s == pytest.approx(expected.delay_s, abs=1e-12)


def test_a_directional_element_is_allowed_for():
    element_m, width = grid(z=12, y=12), np.radians(70)
    ahead = listed((12, 10, 5, 3, 0), (20, 320, -20, 5, -8), (31, 85, 0, 9, -3))
    off_axis = np.arccos(towards(ahead.azimuth_rad, ahead.elevation_rad)[:, 0])
    seen = ahead.amplitude * np.exp(-2 * np.log(2) * (off_axis / width) ** 2)
    horn = Antenna(pattern=GaussianPattern(width))
    scan = measure(ahead.with_columns(amplitude=seen), element_m, SHORT_BAND, 45, antenna=horn)
    estimate = estimate_paths(scan)
    assert estimate.paths.power_db == pytest.approx([0, -3, -8], abs=0.2)
    assert estimate.paths.power_std_db[1] > 1
    narrow = replace(scan.geometry, antenna=Antenna(pattern=GaussianPattern(width / 2)))
    assert noted(estimate_paths(replace(scan, geometry=narrow)), "behind-pattern").values == {
        "count": 1
    }


@pytest.mark.parametrize("distance_m", [4.5, np.inf])
@pytest.mark.parametrize("name", ["rail", "table"])
def test_a_wave_from_broadside_is_a_path_and_what_precedes_it_is_leakage(name, distance_m):
    late = (95, 140, 20, 9, -22)  # As if it came before zero, and so before the leakage.
    truth = listed((15, 90, 90 * (name == "table"), distance_m, 0), (30, 40, 20, 5, -10), late)
    scan = measure(truth, LAYOUTS[name], BAND[::2], 50)
    leakage = [2, -1j, 1.5] @ np.exp(-2j * np.pi * np.outer([3e-9, 3.7e-9, 4.6e-9], BAND[::2]))
    estimate = estimate_paths(replace(scan, s21=scan.s21 + leakage))
    assert estimate.paths.delay_s * 1e9 == pytest.approx([15, 30, 95], abs=0.01)
    assert estimate.paths.power_db == pytest.approx([0, -10, -22], abs=0.1)
    assert np.linalg.norm(estimate.static - leakage) < 0.02 * np.linalg.norm(leakage)


def test_known_positions_tell_late_leakage_from_a_wave():
    truth = listed((15, 90, 0, np.inf, 0), (30, 40, 0, 9, -10))
    scan = measure(truth, LAYOUTS["rail"], SHORT_BAND, 50)
    assert noted(estimate_paths(scan), "broadside-path").values["delay_ns"] == pytest.approx(
        15, abs=0.05
    )
    placed = replace(scan, position=Position("p", tx_m=(0, 0, 0), rx_m=(9, 0, 0)))
    assert estimate_paths(placed).paths.delay_s == pytest.approx([30e-9], abs=1e-11)


def test_a_shadow_across_a_table_is_one_blocked_path():
    element_m = LAYOUTS["table"]
    lit = (element_m[:, 0] + element_m[:, 1] > 0.052)[:, None]
    s21 = plain_response(FEW[1:], element_m, SHORT_BAND)
    s21 += plain_response(FEW[:1], element_m, SHORT_BAND) * np.where(lit, 1, 0.1)
    paths = estimate_paths(measure(FEW, element_m, SHORT_BAND, 45, s21=s21)).paths
    assert paths.power_db == pytest.approx(FEW.power_db, abs=0.3)
    assert paths.visibility == pytest.approx([lit.mean(), 1, 1], abs=0.03)


def test_wide_spacing_is_warned_of_and_noise_gives_no_path():
    narrow = np.linspace(27.9e9, 28.1e9, 64)
    wide = estimate_paths(measure(FEW, 3 * grid(x=16), narrow))
    assert noted(wide, "grating-lobes")
    noise = measure(FEW, LAYOUTS["table"], narrow, s21=np.zeros((256, 64), complex))
    assert len(estimate_paths(noise).paths) == 0 and not noted(
        estimate_paths(noise), "grating-lobes"
    )


@pytest.mark.parametrize(
    ("element_m", "method", "message"),
    [
        (grid(x=3), "auto", "3 distinct elements, and directions need 4"),
        (1000 * grid(x=20), "auto", "Check the units of the positions"),
        (grid(x=20) / 1000, "auto", "distinct element|Check the units"),
        (grid(x=20), "uca", "has an array at Rx.*Choose one of auto, array, delay"),
    ],
)
def test_what_cannot_be_estimated_is_refused(element_m, method, message):
    with pytest.raises(InputError, match=message):
        estimate_paths(measure(FEW, element_m, SHORT_BAND), EstimatorSettings(method=method))


@pytest.mark.parametrize("shared", [False, True])
def test_leakage_beside_an_echo_leaves_no_paths_at_broadside(shared):
    setup = Setup.of(LAYOUTS["rail"], points=501)
    truth, scan = flawed_scan(setup, ["leakage"] if shared else ["leakage", "far echo", "response"])
    echo = 1 + 0.3 * shared * np.exp(-2j * np.pi * scan.frequency_hz * 80e-9)
    estimate = estimate_paths(replace(scan, s21=scan.s21 * echo))
    assert estimate.echoes[0].delay_s == pytest.approx(80e-9, abs=0.1e-9)
    assert judge(setup, truth, estimate.paths).others <= 2


def test_a_level_dense_field_leaves_no_paths_at_the_ends_of_a_rail():
    rail, rng = grid(x=64), np.random.default_rng(0)
    ahead = np.exp(2j * np.pi * 28e9 / 3e8 * np.outer(rail[:, 0], np.cos(ring(500))))
    field = ahead @ rng.normal(size=(500, 2 * len(BAND))).view(complex) / np.sqrt(1000)
    scan = measure(FEW, rail, BAND, 45)
    paths = estimate_paths(replace(scan, s21=scan.s21 + 0.3 * field)).paths
    assert paths.delay_s == pytest.approx(FEW.delay_s, abs=1e-10)


def test_a_sloping_line_measures_no_elevation():
    rail = Rotation.from_euler("y", -3, degrees=True).apply(LAYOUTS["rail"])
    paths = estimate_paths(measure(FEW, rail, SHORT_BAND, 50)).paths
    along = rail[-1] / np.linalg.norm(rail[-1])
    cosines = [towards(p.azimuth_rad, p.elevation_rad) @ along for p in (paths, FEW)]
    assert cosines[0] == pytest.approx(cosines[1], abs=1e-3) and paths.elevation_std_rad is None
