import numpy as np
import pytest

from chansounder import Pointing
from chansounder._pointings import group_angles, group_pointings
from chansounder._units import wrap_angle


@pytest.mark.parametrize(
    ("true_deg", "repeats", "scatter_deg"),
    [
        (np.arange(0, 360, 5), 2, 0.03),
        (np.arange(0, 360, 5), 72, 0.04),
        (np.arange(0, 360, 0.5), 3, 0.03),
        (np.arange(0, 360, 0.1), 1, 0),
        (np.arange(0, 360, 0.1), 1, 0.01),
        (np.arange(0, 360, 0.1), 4, 0.01),
        (np.arange(0, 2, 0.1), 40, 0.013),
        (np.arange(10, 12, 0.05), 2, 0),
        ([0], 500, 0.03),
        ([0, 0.1], 1, 0),
        ([0, 0.1], 50, 0.005),
        ([0, 0.1, 359.9], 3, 0),
        (np.r_[0:90:5, 90:92:0.1, 95:360:5], 3, 0.01),
    ],
)
def test_scatter_is_merged_and_steps_are_not(true_deg, repeats, scatter_deg):
    rng = np.random.default_rng(1)
    true = rng.permutation(np.repeat(np.arange(len(true_deg)), repeats))
    read_deg = np.asarray(true_deg)[true] + scatter_deg * rng.standard_normal(len(true))
    distinct, index = group_pointings(Pointing(np.radians(read_deg % 360)))
    assert index.tolist() == true.tolist()
    mean_deg = np.bincount(true, read_deg) / repeats
    assert wrap_angle(np.degrees(distinct.azimuth_rad) - mean_deg, 360) == pytest.approx(
        0, abs=1e-9
    )


def test_a_rotator_in_motion_is_not_chained_into_one_pointing():
    read = np.radians(np.arange(0, 20, 0.01))
    means, index = group_angles(read)
    assert np.degrees(np.abs(read - means[index])).max() < 0.08


def test_unknown_angles():
    nan = np.nan
    pointing = Pointing(
        np.radians([10, nan, 10, 10, 370, 20]),
        elevation_rad=np.radians([-5, -5, 5, nan, -5, -5]),
        departure_azimuth_rad=np.full(6, nan),
    )
    distinct, index = group_pointings(pointing)
    assert index.tolist() == [1, -1, 3, 0, 1, 2]
    assert np.degrees(distinct.azimuth_rad) == pytest.approx([10, 10, 20, 10])
    assert np.degrees(distinct.elevation_rad) == pytest.approx([nan, -5, -5, 5], nan_ok=True)
    assert distinct.departure_azimuth_rad is None
    distinct, index = group_pointings(Pointing(np.full(2, nan)))
    assert (len(distinct), index.tolist()) == (0, [-1, -1])
