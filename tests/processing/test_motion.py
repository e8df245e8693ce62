"""The correction for motion, on sweeps written out from the equation of a plane wave."""

from dataclasses import replace

import numpy as np
import pytest

from chansounder import Antenna, GaussianPattern, Geometry, InputError, Pointing
from chansounder.processing.calibration import calibrate
from chansounder.storage import Motion, Scan

FREQUENCY_HZ = np.linspace(28e9, 30e9, 48)
WAVES = [(1, 12e-9, 0.7), (0.5j, 31e-9, 3.5), (-0.3, 55e-9, 5.4)]
ARRAY = Geometry("uca", 0.05)
HORN = Geometry("horn", antenna=Antenna(pattern=GaussianPattern(np.radians(20))))


def channel(geometry, azimuth_rad):
    """`azimuth_rad` is sweeps by frequencies, or by 1."""
    total = 0
    for amplitude, delay_s, towards in WAVES:
        off = np.angle(np.exp(1j * (azimuth_rad - towards)))
        beam = np.exp(
            -2 * np.log(2) * (off / getattr(geometry.antenna.pattern, "hpbw_rad", np.inf)) ** 2
        )
        delays_s = delay_s - geometry.radius_m * np.cos(off) / 299_792_458
        total = total + amplitude * beam * np.exp(-2j * np.pi * FREQUENCY_HZ * delays_s)
    return total


def swept(geometry, step_deg, count=None, share=0.97, still=(), error_deg=0.0):
    grid = np.radians(step_deg) * np.arange(count or round(360 / step_deg))
    turn = np.where(np.isin(np.arange(len(grid)), still), 0, share * np.radians(step_deg))
    start, nothing = grid - turn / 2, np.zeros(len(grid))
    motion = Motion(
        start_azimuth_rad=start,
        end_azimuth_rad=start + turn,
        azimuth_error_rad=nothing + np.radians(error_deg),
        start_time_s=nothing,
        end_time_s=nothing,
        band_hz=(28e9, 30e9),
    )
    s21 = channel(geometry, start[:, None] + np.outer(turn, np.linspace(0, 1, len(FREQUENCY_HZ))))
    return Scan(
        frequency_hz=FREQUENCY_HZ,
        s21=s21,
        pointing=Pointing(grid),
        geometry=geometry,
        motion=motion,
    )


def errors_db(scan):
    """Of each pointing that is left, relative to the mean power."""
    found = calibrate(scan)
    true = channel(scan.geometry, found.pointing.azimuth_rad[:, None])[:, : len(scan.frequency_hz)]
    return 10 * np.log10(np.mean(np.abs(found.s21 - true) ** 2, 1) / np.mean(np.abs(true) ** 2))


def notes(scan):
    return " ".join(calibrate(scan).metadata["motion_notes"])


def test_a_large_array_is_corrected_and_is_ruined_otherwise():
    scan = swept(Geometry("uca", 0.25), 1)
    assert errors_db(scan).max() < -65
    assert errors_db(replace(scan, motion=None)).mean() > -7
    assert not notes(scan)


@pytest.mark.parametrize("geometry", [ARRAY, HORN])
def test_either_sense_rows_at_rest_and_part_of_the_band(geometry):
    scan = swept(geometry, 4, share=-0.97, still=[0, 17, *range(40, 55)])
    assert len(errors_db(scan)) == 90
    assert errors_db(scan).max() < -50
    part = replace(scan, frequency_hz=FREQUENCY_HZ[:9], s21=scan.s21[:, :9])
    assert errors_db(part).max() < -45
    assert calibrate(calibrate(scan)).s21 == pytest.approx(calibrate(scan).s21)


def test_noise_stays_as_strong_and_as_white_as_it_was():
    scan = swept(ARRAY, 2)
    noise = np.random.default_rng(0).standard_normal((180, 96)).view(complex)
    left = calibrate(replace(scan, s21=noise)).s21
    assert np.linalg.norm(left) == pytest.approx(np.linalg.norm(noise), rel=0.02)
    assert abs(np.vdot(left[1:], left[:-1]) / np.vdot(left, left)) < 0.03


@pytest.mark.parametrize(("geometry", "step_deg"), [(ARRAY, 4.5), (HORN, 12)])
def test_what_a_gap_or_an_end_leaves_unsettled_is_left_out(geometry, step_deg):
    whole = swept(geometry, step_deg)
    rows = np.arange(len(whole.s21))
    scan = replace(whole, done=(rows < 0.7 * len(rows)) & ~np.isin(rows, [5, 6, 7]))
    assert scan.done.sum() - 8 <= len(errors_db(scan)) < scan.done.sum()
    assert errors_db(scan).max() < -27
    assert "beside a gap" in notes(scan)


@pytest.mark.parametrize(("geometry", "step_deg", "row"), [(ARRAY, 4, 30), (HORN, 6, 8)])
def test_a_spoilt_sweep_does_not_spread(geometry, step_deg, row):
    scan = swept(geometry, step_deg)
    scan.s21[row] *= 0.3j
    assert errors_db(scan).max() < -35
    assert "spoilt: 1 sweep" in notes(scan)


def test_coarse_steps_and_poor_timing_are_told_or_refused():
    coarse = swept(HORN, 18)
    stated_db = float(notes(coarse).split("error of about ")[1].split()[0])
    assert stated_db == pytest.approx(10 * np.log10(np.mean(10 ** (errors_db(coarse) / 10))), abs=3)
    assert "their timing" in notes(swept(ARRAY, 4, error_deg=0.2))
    with pytest.raises(InputError, match="too far apart"):
        calibrate(swept(ARRAY, 8))
