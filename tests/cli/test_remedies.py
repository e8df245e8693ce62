"""What a message advises is done, word for word; and what `import` says that it understood."""

import json

import numpy as np
import pytest
from lab_files import (
    FREQUENCY_HZ,
    db_deg,
    rohde,
    rows,
    save,
    save_workbook,
    struct_array,
    sweep,
    sweeps,
)
from scipy.io import savemat

from chansounder import PathTable
from chansounder.storage import export_paths, open_session, read_paths

TURN, GHZ = np.arange(0, 361.0), FREQUENCY_HZ / 1e9
FIELD = 10 * np.exp(-2 * np.log(2) * (((TURN + 180) % 360 - 180) / 12) ** 2) + 0.01


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "remedy", "said"),
    [
        ("azimuth_deg,amplitude\n" + rows([TURN, FIELD]), 0, "azimuth: 12.0 deg"),
        ("az,gain\n" + rows([TURN, 20 * np.log10(FIELD) + 40]), 0, "60.01 dBi"),
        ("az,gain\n" + rows([TURN, FIELD**2]), 1, "20.01 dBi"),
        ("az,gain\n" + rows([TURN, FIELD]), 2, "azimuth: 12.0 deg"),
        ("az,left (dBi),right (dBi)\n" + rows([TURN, FIELD, -FIELD]), 0, "10.01 dBi"),
        ("f_ghz,S21 level\n" + rows([GHZ, 29 - GHZ]), 0, " 1.0"),
        (rows([GHZ, *db_deg(sweeps(5))[0]]), 0, " 5 "),
        (rows([GHZ, *np.reshape([sweeps(2).real, sweeps(2).imag], (4, -1))]), 0, " 2 "),
        ("f_ghz,run1,run2,run3\n" + rows([GHZ, *db_deg(sweeps(3))[0]]), 0, " 3 "),
        (
            "f_ghz,0,0,10,10\n"
            + rows([GHZ, *np.reshape([sweeps(2).real, sweeps(2).imag], (4, -1))]),
            0,
            "2 from 0 to 10 deg",
        ),
        ("f_ghz,V (dB),H (dB)\n" + rows([GHZ, -GHZ, -2 * GHZ]), 0, "-28.0"),
        ("ToA,az,power_db\n10,5,-60\n", 0, "from 10 to 10 ns"),
        ("delay_ns,az,power_db,el\n10,5,-60,120\n", 0, "Zenith: 'zenith_deg'"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_advice_on_a_table(tmp_path, follow, text, remedy, said):
    status, out, _ = follow("import", save(tmp_path / "a.csv", text), "-o", "s", remedy=remedy)
    assert (status, said in out) == (0, True), out


def test_advice_on_matlab_files(follow):
    savemat("a.mat", {"fax": FREQUENCY_HZ, "H": sweeps(3)})
    assert follow("import", "a.mat", "-o", "a")[0] == 0
    np.testing.assert_array_equal(open_session("a").scans[0].frequency_hz, FREQUENCY_HZ)
    cuts = [{"angle": TURN, "gain_dbi": FIELD + more} for more in (0, 5)]
    savemat("b.mat", {"cuts": struct_array(cuts)})
    assert "10.01 dBi" in follow("import", "b.mat", "-o", "b")[1]
    savemat(
        "c.mat",
        {"m": struct_array([{"tau": [t, 20], "aoa": [1, 90], "pl": [60, 70]} for t in (5, 6)])},
    )
    assert follow("import", "c.mat", "-o", "c.csv")[0] == 0
    assert read_paths("c.csv").power_db == pytest.approx([-60, -70] * 2)


def test_a_name_that_ends_in_csv_gets_a_table(cli, tmp_path):
    save(tmp_path / "cut.csv", "azimuth_deg,amplitude\n" + rows([TURN, FIELD]))
    for name, flags in (("a.csv", ()), ("b.csv", ("--frequency-ghz", 1, 2))):
        assert "azimuth: 12.0 deg" in cli("import", "cut.csv", "-o", name, *flags)[1]
        assert (tmp_path / name).is_file()
    export_paths(PathTable(delay_s=[1e-8, 2e-8], amplitude=0.1), "cir.npz", "sionna")
    assert "2 paths at 1 position" in cli("import", "cir.npz", "-o", "paths")[1]


def test_options_that_a_command_lacks_are_sent_to_import(cli):
    np.savez("a.npz", s21=sweeps(3))
    assert "Give that to `import`" in cli("export", "a.npz", "-o", "a.mat")[2]


def test_path_loss_without_a_header_in_a_workbook_and_as_a_gain(cli, follow, tmp_path):
    distance_m = np.geomspace(10, 300, 20)
    loss_db = 20 * np.log10(4 * np.pi * 28e9 / 299_792_458) + 30 * np.log10(distance_m)
    text = rows([distance_m * 0 + 10.5, distance_m * 0 + 20.5, loss_db, distance_m])
    fit = ("--frequency-ghz", 28, "--json")
    status, _, err = cli("pathloss", save(tmp_path / "a.csv", text), *fit)
    assert (status, "--columns distance_m=N,path_loss_db=M" in err) == (2, True)
    save_workbook(tmp_path / "a.xlsx", loss=text)
    for _, out, _ in (
        cli("pathloss", "a.csv", *fit, "--columns", "distance_m=4,path_loss_db=3"),
        cli("pathloss", "a.xlsx", *fit, "--columns", ",,loss,distance"),
        follow("pathloss", save(tmp_path / "b.csv", "d,pl\n" + rows([distance_m, -loss_db])), *fit),
    ):
        assert json.loads(out)["close_in"]["exponent"] == pytest.approx(3)


def test_a_dry_run_says_the_same_and_writes_nothing(cli, tmp_path):
    save(tmp_path / "a.csv", rohde(sweep()))
    dry = cli("import", "a.csv", "--dry-run")
    assert cli("import", "a.csv", "--dry-run", "-o", "s") == dry
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
    status, out, err = cli("import", "a.csv", "-o", "s")
    assert (status, out.startswith(dry[1]), err) == (0, True, dry[2])
    assert "Response: 'db:Trc2_S21', 'ang:Trc2_S21'" in out
    assert "Left out: 're:Trc1_S11', 'im:Trc1_S11'." in err
