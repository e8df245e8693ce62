from dataclasses import replace

import numpy as np
import pytest
from horn_scenes import DOUBLE_HORN, Rig, horn_scan

from chansounder import PathTable
from chansounder.processing.estimation import omnidirectional_profile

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
