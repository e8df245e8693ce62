import numpy as np
import pytest
from lab_files import rows, save, save_matlab_73
from scipy.io import savemat

from chansounder import GaussianPattern, InputError
from chansounder._internal import half_power_widths
from chansounder._units import direction_angles, unit_vectors
from chansounder.storage import read_pattern

HORN = GaussianPattern(np.radians(40), np.radians(60))
AROUND = np.arange(0, 361, 4.0)
UP = np.arange(-90, 91, 3.0)


def level_db(azimuth_deg, elevation_deg):
    return 20 * np.log10(HORN.response(np.radians(azimuth_deg), np.radians(elevation_deg)))


def assert_is_the_horn(antenna, gain_dbi, elevations=(-20, 0, 11)):
    azimuth, elevation = np.radians(np.meshgrid([-31, -2, 0, 17], elevations))
    expected = HORN.response(azimuth, elevation)
    np.testing.assert_allclose(abs(antenna.response(azimuth, elevation)), expected, atol=0.012)
    assert antenna.gain_dbi == pytest.approx(gain_dbi)


@pytest.mark.parametrize(
    ("header", "offset_db", "gain_dbi"),
    [
        ("azimuth_deg,gain_dbi\n", 24.4, 24.4),
        ("Angle (°),Gain (dBd)\n", 10, 12.15),
        ("Theta [deg],Gain [dB]\n", 0, 0),
        ("phi,S21 (dB)\n", -43, 0),
        ("", 0, 0),
    ],
)
def test_a_cut(tmp_path, header, offset_db, gain_dbi):
    text = header + rows([AROUND, level_db(AROUND, 0) + offset_db])
    assert_is_the_horn(read_pattern(save(tmp_path / "a.csv", text)), gain_dbi, elevations=[0])


def test_a_sector_keeps_its_phase_and_is_zero_outside(tmp_path):
    text = "azimuth_deg,magnitude,phase_deg\n0,4,0\n10,2,90\n350,2,-90\n"
    antenna = read_pattern(save(tmp_path / "a.csv", text))
    response = antenna.response(np.radians([-10, 0, 10, 180]), 0)
    np.testing.assert_allclose(response, [-0.5j, 1, 0.5j, 0], atol=1e-9)


def test_a_grid_in_csv_and_matlab(tmp_path):
    azimuth, elevation = np.meshgrid(AROUND, UP)
    gain = level_db(azimuth, elevation) + 15
    text = "phi,theta,gain_dbi\n" + rows([azimuth.ravel(), 90 - elevation.ravel(), gain.ravel()])
    save(tmp_path / "a.csv", text)
    savemat(tmp_path / "b.mat", {"horn": {"az": AROUND, "el": UP, "gain_dBi": gain.T}})
    field = {"field": 10 ** (gain / 20) * 1j, "gain_dbi": 15}
    save_matlab_73(tmp_path / "c.mat", {"azimuth_deg": azimuth, "elevation_deg": elevation} | field)
    for path in tmp_path.iterdir():
        assert_is_the_horn(read_pattern(path), 15)


@pytest.mark.parametrize("through_pole", [False, True])
def test_a_solvers_horn_along_z_is_turned_to_the_horizon(tmp_path, through_pole):
    spans = ((0, 180, 10), (-180, 181, 3)) if through_pole else ((0, 360, 10), (0, 181, 3))
    phi, theta = (a.ravel() for a in np.meshgrid(*(np.arange(*span) for span in spans)))
    ours = unit_vectors(np.radians(phi), np.radians(90 - theta))[:, [2, 0, 1]]
    gain = level_db(*np.degrees(direction_angles(ours))) + 9
    text = "Phi [deg],Theta [deg],dB(GainTotal) []\n" + rows([phi, theta, gain])
    assert_is_the_horn(read_pattern(save(tmp_path / "a.csv", text)), 9)


def test_two_cuts_side_by_side(tmp_path):
    text = "angle,H-plane (dB),E-plane (dB)\n" + rows([UP, level_db(UP, 0), level_db(0, UP)])
    antenna = read_pattern(save(tmp_path / "a.csv", text))
    assert np.degrees(half_power_widths(antenna.pattern)) == pytest.approx([40, 60], abs=0.2)


MSI = (
    "NAME x\nGAIN 10 dBi\nHORIZONTAL 4\n0 0\n90 6\n180 30\n270 20\n"
    "VERTICAL 5\n0 3\n10 0\n90 20\n180 30\n350 9\n"
)


def test_msi_counts_clockwise_and_downwards(tmp_path):
    antenna = read_pattern(save(tmp_path / "a.txt", MSI))
    response = antenna.response(np.radians([0, -90, 90, 0]), np.radians([-10, -10, -10, 10]))
    np.testing.assert_allclose(20 * np.log10(abs(response)), [0, -6, -20, -9], atol=1e-6)
    assert antenna.gain_dbi == 10
    assert read_pattern(save(tmp_path / "a.msi", MSI.replace(" dBi", ""))).gain_dbi == 12.15


def test_sinclair_msi(public_data):
    antenna = read_pattern(public_data / "msi-sinclair/SV460-SF2SNM_0920_00T.msi")
    assert antenna.gain_dbi == pytest.approx(17.15)
    assert np.degrees(half_power_widths(antenna.pattern)) == pytest.approx([13.8, 27.6], abs=0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("az,gain_dbi\n0,1\n5,2\n5,3\n", "direction 5, 0 deg twice"),
        ("az,el,gain_dbi\n0,0,1\n5,0,2\n0,5,3\n", "do not fill a grid"),
        ("az,gain_dbi\n0,1\n5,x\n", "line 3"),
        ("az,gain\n0,10\n5,2\n", "'gain' has no unit"),
        ("az,a_db,b_db\n0,1,1\n5,2,2\n", "several levels"),
        (MSI[:-7], "VERTICAL cut has 4 of 5 rows"),
    ],
)
def test_wrong_patterns_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_pattern(save(tmp_path / "a.csv", text))
