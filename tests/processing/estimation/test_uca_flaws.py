"""What real rigs and rooms do to a circular array must not turn into ghosts."""

from dataclasses import replace

import numpy as np
import pytest
from noted import noted
from uca_scenes import (
    Scene,
    clustered_paths,
    diffuse_paths,
    listed,
    measure,
    reference_scene,
    response,
    ring,
    score,
)

from chansounder import Antenna, GaussianPattern, TablePattern
from chansounder.processing.estimation import estimate_paths

SCENE = Scene(clustered_paths(1002, 3, 3), points=401, radius_m=0.1, angle_rad=ring(180), snr_db=35)


def clean_estimate(scene, scan, within=(0.1, 0.5, 1)):
    estimate = estimate_paths(scan)
    found = score(scene.paths, estimate.paths, within)
    assert found.share == 1 and found.ghosts == 0
    return estimate


def test_jitter_and_drift_in_the_reference_scene():
    scene = reference_scene(1003)
    estimate = estimate_paths(measure(scene, jitter_deg=0.01, drift_deg=3))
    found = score(scene.paths, estimate.paths)
    assert found.share >= 0.95 and found.ghosts <= 5


def test_larger_errors_are_measured_and_corrected():
    estimate = clean_estimate(SCENE, measure(SCENE, jitter_deg=0.2, drift_deg=10))
    assert noted(estimate, "phase-drift")
    # 0.2 deg at a radius of 0.1 m.
    assert noted(estimate, "element-errors").values["rms_mm"] == pytest.approx(0.35, abs=0.05)
    assert np.mean(np.abs(estimate.residual) ** 2) == pytest.approx(SCENE.noise_power, rel=0.05)


def test_drift_does_not_multiply_a_lone_path():
    scene = replace(SCENE, paths=SCENE.paths[:1], snr_db=80)
    assert len(clean_estimate(scene, measure(scene, drift_deg=3)).paths) == 1


@pytest.mark.parametrize("edge_elements", [0.01, 2])
def test_a_partly_blocked_path_is_one_path(edge_elements):
    gains = np.ones((10, 180))
    from_middle = np.abs((np.arange(180) + 89.5) % 180 - 90)
    gains[0] = 0.55 + 0.45 * np.tanh((from_middle - 30) / edge_elements)
    estimate = clean_estimate(SCENE, measure(SCENE, gains=gains))
    assert estimate.paths.visibility == pytest.approx([2 / 3] + [1] * 9, abs=0.02)


def test_a_known_element_pattern_is_applied():
    paths = SCENE.paths
    ahead = np.cos(paths.elevation_rad[:, None]) * np.cos(paths.azimuth_rad[:, None] - ring(180))
    scan = measure(SCENE, gains=np.exp(-2 * np.log(2) * (np.arccos(ahead) / 2) ** 2))
    antenna = Antenna(pattern=GaussianPattern(2.0))
    estimate = clean_estimate(
        SCENE, replace(scan, geometry=replace(scan.geometry, antenna=antenna))
    )
    assert np.all(estimate.paths.visibility == 1)


def test_a_measured_pattern_that_covers_one_sector():
    scene = Scene(clustered_paths(1, 3, 3), points=401, snr_db=40)
    azimuth = np.radians(np.arange(-60, 61, 5))
    field = np.cos(1.5 * azimuth) * np.exp(0.5j * azimuth**2)
    off_axis = np.angle(np.exp(1j * (scene.paths.azimuth_rad[:, None] - scene.angle_rad)))
    scan = measure(scene, gains=np.interp(off_axis, azimuth, field))
    antenna = Antenna(pattern=TablePattern(azimuth, np.zeros(1), field[None]))
    clean_estimate(scene, replace(scan, geometry=replace(scan.geometry, antenna=antenna)))


def test_an_unknown_ripple_in_the_pattern_is_not_reported_as_paths():
    ripple_db = 0.5 * np.cos(5 * (ring(180) - SCENE.paths.azimuth_rad[:, None]))
    clean_estimate(SCENE, measure(SCENE, gains=10 ** (ripple_db / 20)))


def test_free_space_loss_across_a_wide_band_is_divided_out():
    scene = replace(SCENE, start_hz=2e9, stop_hz=4e9, radius_m=0.25)
    scan = measure(scene, gains=0, extra=response(scene) * 3e9 / scene.frequency_hz)
    assert noted(clean_estimate(scene, scan, (0.1, 1, 1)), "shared-response").values[
        "span_db"
    ] == pytest.approx(6.02, abs=0.1)


def test_spoilt_sweeps_are_left_out():
    scan = measure(SCENE)
    scan.s21[7] = 0
    scan.s21[100] *= 10
    estimate = clean_estimate(SCENE, scan)
    assert [(note.code, note.values) for note in estimate.notes] == [
        ("spoilt-sweeps", {"count": 2})
    ]
    assert estimate.residual[7] == pytest.approx(-response(SCENE)[7], abs=1e-5)


def test_a_diffuse_tail_is_reported_as_one():
    scene = replace(SCENE, paths=listed((20, 10, 5, 6, 0), (35, 200, 10, 9, -9)), snr_db=60)
    tail = response(replace(scene, paths=diffuse_paths(0, 22, 15, power=0.3, count=4000)))
    estimate = estimate_paths(measure(scene, extra=tail))
    assert score(scene.paths, estimate.paths).share == 1 and len(estimate.paths) < 12
    assert estimate.diffuse.onset_s == pytest.approx(22e-9, abs=2e-9)
    assert estimate.diffuse.decay_s == pytest.approx(15e-9, rel=0.15)
    assert estimate.diffuse.power_db == pytest.approx(10 * np.log10(0.3), abs=1)


def test_sweeps_without_a_common_phase_are_named_as_the_likely_cause():
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random(180))
    estimate = estimate_paths(measure(SCENE, gains=gains))
    assert len(estimate.paths) == 0 and noted(estimate, "power-unexplained").values["incoherent"]
