import numpy as np
import pytest

from chansounder import Antenna, Geometry, InputError, Pointing, Quality
from chansounder.processing.calibration import calibrate, fibre_drift_s
from chansounder.storage import Calibration, Scan


def drifting(frequency, drift_s, noise=0.0, **fields):
    """A flat channel behind 300 m of fibre. `drift_s` is per sweep, or per sweep and point."""
    rng = np.random.default_rng(1)
    drift_s = np.asarray(drift_s).reshape(len(drift_s), -1)
    fibre = np.exp(-2j * np.pi * frequency * 1.47e-6)
    moved = fibre * np.exp(-2j * np.pi * frequency * drift_s)
    hiss = noise * (rng.normal(size=moved.shape) + 1j * rng.normal(size=moved.shape))
    return Scan(
        frequency_hz=frequency,
        s21=moved,
        pointing=Pointing(np.zeros(len(drift_s))),
        feedback=moved**2 + hiss,
        feedback_reference=fibre**2,
        calibration=Calibration(fibre / 100, attenuation_db=40),
        **fields,
    )


def test_jumps_of_many_turns_between_sweeps_are_compensated():
    drift_s = [15e-12, 200e-12, -740e-12, 8.4e-12, 0, 3e-9]
    scan = drifting(np.linspace(26.5e9, 30e9, 501), drift_s, noise=0.01)
    np.testing.assert_allclose(fibre_drift_s(scan), drift_s, atol=2e-14)
    np.testing.assert_allclose(calibrate(scan).s21, 1, atol=0.01)
    assert np.abs(calibrate(scan, compensate_fibre=False).s21 - 1).max() > 1.9


def test_a_narrow_noisy_band_is_followed_from_sweep_to_sweep():
    drift_s = 40e-12 + np.arange(600) * 0.5e-12
    scan = drifting(np.linspace(28e9, 28.1e9, 101), drift_s, noise=0.1)
    np.testing.assert_allclose(calibrate(scan).s21, 1, atol=0.03)


def test_drift_during_a_slow_sweep_flips_no_sign():
    time = np.arange(300)[:, None] + np.linspace(0, 0.9, 201)
    scan = drifting(np.linspace(28e9, 30e9, 201), 100e-12 * np.sin(time / 48), noise=0.001)
    np.testing.assert_allclose(calibrate(scan).s21, 1, atol=0.02)


def test_gains_go_once_and_unusable_rows_are_left_out():
    geometry = Geometry(antenna=Antenna(14), far_antenna=Antenna(6))
    flags, done = [0, Quality.FEEDBACK_LOST, Quality.LOW_SNR, 0], [1, 1, 1, 0]
    scan = drifting(np.linspace(2e9, 4e9, 51), [0] * 4, geometry=geometry, flags=flags, done=done)
    np.testing.assert_allclose(calibrate(calibrate(scan)).s21, np.full((2, 51), 0.1), atol=1e-9)
    with pytest.raises(InputError, match="no finished, usable sweep"):
        calibrate(scan.select([1, 3]))
