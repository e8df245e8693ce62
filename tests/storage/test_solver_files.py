"""What field solvers and network simulators write, against the closed forms it was drawn from."""

import numpy as np
import pytest
from lab_files import FREQUENCY_HZ, rows, save, sweep, sweeps
from scipy.io import savemat

from chansounder import InputError
from chansounder._internal import half_power_widths
from chansounder.processing.calibration import calibrate
from chansounder.storage import ImportOptions, import_files, import_scans, read_paths, read_pattern
from chansounder.storage._readers._sweep import read_sweep

pytestmark = pytest.mark.filterwarnings("ignore::chansounder.ChansounderWarning")
PHI, THETA = (a.ravel() for a in np.meshgrid(np.arange(0, 360, 30.0), np.arange(0, 181, 4.0)))
DBI = 12 - np.minimum(12 * (THETA / 40) ** 2, 40)
RATIO, CROSS, JUMP = 10 ** (DBI / 10), DBI / 4 - 25, 180.0 * (PHI > 170)


def solver_file(tmp_path, columns):
    header = ",".join(f'"{name}"' for name in ["Phi [deg]", "Theta [deg]", *columns])
    return save(tmp_path / "horn.csv", f"{header}\n{rows([PHI, THETA, *columns.values()])}")


@pytest.mark.parametrize(
    ("columns", "gain_dbi"),
    [
        ({"dB(DirTotal) []": DBI}, 12),
        ({"dB(RealizedGainTotal) []": DBI - 15}, -3),
        ({"Abs(Grlz)[dB]": DBI}, 12),
        ({"Abs(Dir.)[ ]": RATIO}, 12),
        ({"Directivity (linear)": RATIO}, 12),
        ({"Gain (dBic)": DBI}, 12),
        ({"power_linear": RATIO}, 0),
        ({"Abs(P)[W/m2]": RATIO}, 0),
        ({"Abs(E)[V/m]": RATIO**0.5, "Abs(Theta)[V/m]": RATIO, "Phase(Theta)[deg.]": JUMP}, 0),
        ({"Abs(Gain)[dBi]": DBI, "Abs(Phi)[dBi]": CROSS, "Phase(Phi)[deg.]": JUMP}, 12),
        ({"dB(GainPhi) []": CROSS, "dB(GainTotal) []": DBI, "ang_deg(rEPhi) [deg]": JUMP}, 12),
        ({"X-pol (dBi)": CROSS, "Co-pol (dBi)": DBI}, 12),
        ({"Gain(Theta)": CROSS, "Gain(Phi)": CROSS, "Gain(Total)": DBI}, 12),
    ],
)
def test_the_total_level_is_read_as_what_it_is(tmp_path, columns, gain_dbi):
    antenna = read_pattern(solver_file(tmp_path, columns))
    assert antenna.gain_dbi == pytest.approx(gain_dbi)
    assert np.degrees(half_power_widths(antenna.pattern)) == pytest.approx([40, 40], abs=0.2)
    assert not antenna.pattern.field.imag.any() and antenna.pattern.field.real.min() >= 0


@pytest.mark.parametrize(
    "columns",
    [
        {"dB(GainPhi) []": CROSS, "dB(GainTheta) []": DBI},
        {"dB(GainLHCP) []": CROSS, "dB(GainRHCP) []": DBI},
        {"Gain V (dBi)": CROSS, "Gain H (dBi)": DBI},
        {"DirTotal []": RATIO},
        {"level": RATIO},
    ],
)
def test_what_the_names_leave_open_is_asked(tmp_path, follow, columns):
    path = solver_file(tmp_path, columns)
    assert follow("import", path, "--dry-run", "--as", "pattern")[0] == 0
    if len(columns) == 2:
        report = import_files(path, options=ImportOptions(parameter=list(columns)[1]))
        assert "12.00 dBi" in report.facts[0]


def test_a_level_that_may_be_a_gain_is_doubted(tmp_path):
    report = import_files(solver_file(tmp_path, {"Level (dB)": DBI}), kind="pattern")
    assert "gain-unknown" in [note.code for note in report.notes]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("a.dat", "Field\nFREQUENCIES [GHz]:\n28\n++++\n1\n", "GRASP"),
        ("a.txt", "##File Type: Far Field\n##File Format: 8\n", "FEKO"),
        ("a.dat", "# Created by Octave 8\n# name: s21\n# type: complex matrix\n", "Octave"),
    ],
)
def test_a_valid_file_in_another_format_is_named(tmp_path, name, text, said):
    with pytest.raises(InputError, match=f"{said}.*a format that is not read"):
        import_files(save(tmp_path / name, text))


def version_2(tmp_path, ports, keywords, entries):
    columns = [part for entry in entries for part in (entry.real, entry.imag)]
    head = f"[Version] 2.0\n# Hz S RI R 50\n[Number of Ports] {ports}\n{keywords}\n[Network Data]\n"
    return save(tmp_path / "a.ts", f"{head}{rows([FREQUENCY_HZ, *columns], ' ')}[End]\n")


@pytest.mark.parametrize(
    "order", ["", "[Two-Port Data Order] 21_12", "[Two-Port Data Order] 12_21"]
)
@pytest.mark.parametrize("triangle", ["Upper", "LOWER"])
def test_one_triangle_of_a_matrix(tmp_path, triangle, order):
    path = version_2(tmp_path, 2, f"[Matrix Format] {triangle}\n{order}", sweeps(3))
    for parameter, entry in (("S11", 0), ("S21", 1), ("S12", 1), ("S22", 2)):
        np.testing.assert_array_equal(read_sweep(path, parameter)[1], sweep(entry))


@pytest.mark.parametrize(
    ("order", "parameter", "entry"),
    [
        ("D1,2 C1,2 D3,4 C3,4", None, 8),
        ("D1,2 D3,4 C1,2 C3,4", None, 4),
        ("D1,2 C1,2 D3,4 C3,4", "Scc21", 13),
        ("D1,2 C1,2 S3 S4", "S31", 8),
    ],
)
def test_mixed_mode_takes_a_transmission(tmp_path, order, parameter, entry):
    path = version_2(tmp_path, 4, f"[Mixed-Mode Order] {order}", sweeps(16))
    np.testing.assert_array_equal(read_sweep(path, parameter)[1], sweep(entry))


def test_mixed_mode_without_two_balanced_ports_is_asked(tmp_path):
    with pytest.raises(InputError, match="--parameter"):
        read_sweep(version_2(tmp_path, 3, "[Mixed-Mode Order] D1,2 C1,2 S3", sweeps(9)))


def test_sionna_paths_for_several_antennas_are_refused_for_their_shape(tmp_path):
    tau = np.array([[1e-8, 2e-8, -1], [1e-8, 3e-8, 4e-8]])
    np.savez(tmp_path / "a.npz", tau=tau, a=np.full((2, 3), 1e-3j))
    assert len(read_paths(tmp_path / "a.npz")) == 5
    np.savez(tmp_path / "a.npz", tau=tau, a=np.full((2, 4, 3), 1e-3j))
    with pytest.raises(InputError, match=r"'a' has the shape 2 x 4 x 3.*antennas"):
        read_paths(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("stored", "options", "removed_db"),
    [
        ({"gain_dbi": 25, "far_gain_dbi": 20}, {}, 45),
        ({"Gain_dBi": 25, "hpbw_deg": 10}, {"far_gain_dbi": 2}, 27),
        ({"gain_dbi": 25}, {"hpbw_rad": 0.2}, 25),
        ({"gain_dbi": 25, "far_gain_dbi": 20}, {"gain_dbi": 0}, 20),
        ({"gain_dbi": 25, "hpbw_deg": 10, "aod": [0, 5, 10]}, {}, 50),
        ({"gain_dbi": 25, "hpbw_deg": 10, "aod": [0, 5, 10], "far_gain_dbi": 0}, {}, 25),
        ({"rx_gain": 25}, {}, 0),
    ],
)
def test_the_antennas_gains_are_removed(tmp_path, stored, options, removed_db):
    savemat(tmp_path / "a.mat", {"f": FREQUENCY_HZ, "s21": sweeps(3), "az": [0, 5, 10], **stored})
    (scan,) = import_scans(tmp_path / "a.mat", ImportOptions(**options))
    np.testing.assert_allclose(calibrate(scan).s21, sweeps(3) / 10 ** (removed_db / 20))
    codes = [note.code for note in scan.metadata["notes"]]
    assert ("gain-removed" if removed_db else "gain-unknown") in codes


def test_gains_as_flags_and_as_a_column(cli, tmp_path):
    columns = [FREQUENCY_HZ, 0 * FREQUENCY_HZ + 10, sweep().real, sweep().imag]
    path = save(tmp_path / "a.csv", "f,gain_dbi,re,im\n" + rows(columns))
    assert cli("import", path, "-o", tmp_path / "s", "--far-gain-dbi", 30)[0] == 0
    np.testing.assert_allclose(calibrate(import_scans(tmp_path / "s")[0]).s21[0], sweep() / 100)


def test_every_item_of_a_struct_array_of_two_dimensions_is_read(tmp_path):
    items = np.empty((2, 3), [("az", object), ("el", object), ("s21", object)])
    for number, place in enumerate(np.ndindex(2, 3)):
        items[place] = 10.0 * place[1], 5.0 * place[0], sweep(number)
    savemat(tmp_path / "a.mat", {"f": FREQUENCY_HZ, "runs": items})
    (scan,) = import_scans(tmp_path / "a.mat")
    np.testing.assert_array_equal(scan.s21, sweeps(6))
    assert np.degrees(scan.pointing.elevation_rad) == pytest.approx([0] * 3 + [5] * 3)
    (item,) = import_scans(tmp_path / "a.mat", ImportOptions(variable="runs{2,1}.s21"))
    np.testing.assert_array_equal(item.s21, [sweep(3)])
