from dataclasses import replace

import numpy as np
import pytest
from horn_scenes import DOUBLE_HORN, Rig, horn_scan

from chansounder import Antenna, GaussianPattern, Geometry, PathTable, Pointing
from chansounder.processing.estimation import omnidirectional_profile
from chansounder.storage import Scan

BAND = (27.75e9, 28.25e9, 64)
FINE = tuple(range(0, 360, 5))


@pytest.mark.parametrize(
    "rig",
    [
        Rig(BAND),
        Rig(BAND, azimuths=FINE, repeats=3),
        Rig(BAND, azimuths=FINE, elevations=tuple(range(-20, 21, 5))),
        replace(DOUBLE_HORN, band=BAND, repeats=1, elevations=(-15, 0, 15), far_elevations=(0,)),
    ],
    ids=["one step a beam", "overlap and repeats", "sphere", "both ends"],
)
def test_each_path_is_counted_once(rig):
    paths = PathTable(
        delay_s=np.array([20e-9, 70e-9]),
        amplitude=np.array([1, 0.1j]),
        azimuth_rad=np.radians([0, 127.5]),
        departure_azimuth_rad=np.radians([4, 350]),
        departure_elevation_rad=0,
    )
    delay_s, power = omnidirectional_profile(horn_scan(np.random.default_rng(0), rig, paths, 80))
    peaks = [power[np.abs(delay_s - delay) < 2e-9].max() for delay in paths.delay_s]
    assert 10 * np.log10(peaks) == pytest.approx([0, -20], abs=0.4)


@pytest.mark.parametrize(("kind", "radius_m"), [("horn", 0), ("uca", 0.01)])
def test_uneven_frequencies_and_any_directional_antenna(kind, radius_m):
    frequency_hz = np.r_[np.linspace(28e9, 28.3e9, 150, False), np.linspace(28.3e9, 29e9, 141)]
    off_deg = np.arange(-180, 180, 10.0)
    field = 2 ** (-2 * (off_deg / 60) ** 2)
    scan = Scan(
        frequency_hz=frequency_hz,
        s21=0.1 * np.outer(field, np.exp(-2j * np.pi * frequency_hz * 30e-9)),
        pointing=Pointing(np.radians(off_deg + 43)),
        geometry=Geometry(kind, radius_m, antenna=Antenna(0, GaussianPattern(np.radians(60)))),
    )
    delay_s, power = omnidirectional_profile(scan, oversampling=16)
    assert delay_s[power.argmax()] == pytest.approx(30e-9, abs=0.04e-9)
    assert power.max() == pytest.approx(0.01, rel=0.01)
