import numpy as np
import pytest
from lab_files import FREQUENCY_HZ, save, sweep, sweeps, touchstone

from chansounder import Geometry, PathTable, Pointing
from chansounder.storage import (
    Calibration,
    Scan,
    open_session,
    read_paths,
    read_pattern,
    write_paths,
    write_session,
)


def test_import_converts_its_flags_and_says_what_it_assumed(cli, tmp_path):
    for name in ("p10", "p2"):
        np.savez(tmp_path / f"{name}.npz", a=sweeps(4), b=sweeps(4))
    flags = ("--variable", "a", "--frequency-ghz", 28, 30, "--hpbw-deg", 10)
    status, out, err = cli("import", tmp_path / "p*.npz", "-o", tmp_path / "s", *flags)
    assert status == 0
    assert "horn" in out
    assert err.count("steps of 90 deg") == 1
    first, second = open_session(tmp_path / "s").scans
    assert (first.position.name, second.position.name) == ("p2", "p10")
    np.testing.assert_array_equal(first.frequency_hz, FREQUENCY_HZ)
    assert first.geometry.antenna.pattern.hpbw_rad == pytest.approx(np.radians(10))


def test_a_measured_pattern_makes_a_horn_and_its_gain_is_announced(cli, tmp_path):
    np.savez(tmp_path / "a.npz", f=FREQUENCY_HZ, s21=sweeps(4), az=[0, 10, 20, 30])
    horn = save(tmp_path / "horn.csv", "az,gain_dbi\n-20,0\n0,20\n20,0\n")
    status, _, err = cli("import", tmp_path / "a.npz", "--antenna", horn, "-o", tmp_path / "s")
    geometry = open_session(tmp_path / "s").scans[0].geometry
    assert (status, geometry.kind, geometry.antenna.gain_dbi) == (0, "horn", 20)
    assert "20 dBi" in err


@pytest.mark.parametrize(
    "flags", [("--frequency-ghz", 30, 28), ("--radius-m", -1), ("--parameter", "S43"), ("gone",)]
)
def test_a_wrong_import_is_one_line_and_leaves_nothing(cli, tmp_path, flags):
    source = save(tmp_path / "a.s2p", touchstone(sweep()))
    status, _, err = cli("import", source, *flags, "-o", tmp_path / "s")
    assert (status, err.count("\n")) == (2, 1)
    assert list(tmp_path.iterdir()) == [source]


def test_brno_import_then_estimate(cli, tmp_path, public_data):
    source = public_data / "brno-60ghz-4x4/CTF.mat"
    assert cli("import", source, "-o", tmp_path / "s", "--frequency-ghz", 55, 65)[0] == 0
    assert cli("estimate", tmp_path / "s", "-o", tmp_path / "p.csv", "--max-paths", 20)[0] == 0
    paths = read_paths(tmp_path / "p.csv")
    assert paths.power_db[0] == pytest.approx(-67.0, abs=0.5)
    for delay_ns in (8.29, 10.31, 10.63, 15.68, 21.13):
        assert np.min(abs(paths.delay_s * 1e9 - delay_ns)) < 0.03


def test_files_that_are_no_scans(cli, tmp_path, public_data):
    msi = public_data / "msi-sinclair/SV460-SF2SNM_0920_00T.msi"
    status, out, _ = cli("import", msi, "-o", tmp_path / "a.csv")
    assert status == 0
    assert all(figure in out for figure in ("17.15 dBi", "13.8 deg", "27.6 deg"))
    np.testing.assert_allclose(*(read_pattern(p).pattern.field for p in (msi, tmp_path / "a.csv")))
    assert cli("import", public_data / "nist-qd-routes/L-Room", "-o", tmp_path / "route")[0] == 0
    assert len(set(read_paths(tmp_path / "route").position)) == 200
    for table in (public_data / "indoor-3p5ghz-pathloss").glob("*.csv"):
        status, _, err = cli("import", table, "-o", tmp_path / "loss")
        assert status == 2
        assert "chansounder pathloss" in err


@pytest.fixture
def session(tmp_path):
    scan = Scan(
        frequency_hz=FREQUENCY_HZ,
        s21=sweeps(4),
        pointing=Pointing(np.arange(4.0)),
        geometry=Geometry("uca", 0.1, "tx"),
        calibration=Calibration(sweep(9)),
    )
    return write_session(tmp_path / "s", [scan]).path


def test_export_calibrates_unless_told_not_to(cli, tmp_path, session):
    for name, flags, expected in (("a", (), sweeps(4) / sweep(9)), ("b", ("--raw",), sweeps(4))):
        assert (
            cli("export", session, "--format", "npz", "-o", tmp_path / f"{name}.npz", *flags)[0]
            == 0
        )
        with np.load(tmp_path / f"{name}.npz") as file:
            np.testing.assert_allclose(file["s21"], expected)
    for flags in (("--format", "xls"), ("--format", "mat", "--position", "nowhere")):
        assert cli("export", session, *flags, "-o", tmp_path / "c")[0] == 2
    assert not (tmp_path / "c").exists()


def test_a_sessions_paths_leave_from_the_end_that_transmitted(cli, tmp_path, session):
    paths = PathTable(delay_s=[1e-8, 9e-8], amplitude=1e-3, azimuth_rad=[1.0, 4.0])
    write_paths(session / "results/paths.csv", paths)
    status, _, err = cli("export", session, "--format", "ns3", "-o", tmp_path / "ns3")
    assert status == 0
    assert "departures" in err
    assert read_paths(tmp_path / "ns3").departure_azimuth_rad == pytest.approx([1, 4])
    assert "\t29000000000" in (tmp_path / "ns3/Input/paraCfgCurrent.txt").read_text()
    table = session / "results/paths.csv"
    assert cli("export", table, "--format", "cdl", "-o", tmp_path / "cdl.csv")[0] == 0
    assert read_paths(tmp_path / "cdl.csv").cluster is not None
