import shutil

import numpy as np
import pytest
from lab_files import FREQUENCY_HZ, keysight, save, sweep, touchstone

from chansounder import InputError
from chansounder.storage import ImportOptions, import_scans, import_session

ANGLES = [-100, -12.5, 0, 5, 20, 100]


def fill(folder, names):
    """One file per name, whose sweep can be told by the seed that the name maps to."""
    for name, seed in names.items():
        save(folder / name, (keysight if name.endswith("csv") else touchstone)(sweep(seed)))
    return folder


def signed_degrees(angles):
    return (np.degrees(angles) + 180) % 360 - 180


@pytest.mark.parametrize(
    "name",
    [
        lambda a: f"az_{a}.s2p",
        lambda a: f"AZ{a:+06.1f}.S2P",
        lambda a: f"az{a}.s2p",
        lambda a: f"{a}.csv",
        lambda a: f"pos3_az_{a:+}.s2p".replace("-", "neg").replace("+", "pos"),
        lambda a: f"{a:+}deg.s2p".replace("-", "Minus").replace("+", "Plus"),
        lambda a: f"scan-{a}.s2p",
        lambda a: f"2021-03-05_S21_28GHz_{a}deg.csv",
        lambda a: f"phi_{a}".replace("-", "m").replace(".", "p") + ".s2p",
        lambda a: f"scan_{a}".replace(".", ",") + ".s2p",
        lambda a: f"t{int(a) + 103000}_az={a}.s2p",
        lambda a: f"rx_120/{a}.csv",
        lambda a: f"rx_{a}/trace.csv",
    ],
)
def test_angles_come_from_the_names_in_numeric_order(tmp_path, name):
    (scan,) = import_scans(fill(tmp_path / "hall", {name(a): a for a in ANGLES}))
    assert scan.position.name == "hall"
    assert signed_degrees(scan.pointing.azimuth_rad) == pytest.approx(ANGLES)
    np.testing.assert_allclose(scan.s21, [sweep(a) for a in ANGLES])


def test_a_hyphen_in_every_name_is_no_sign(tmp_path):
    (scan,) = import_scans(fill(tmp_path, {f"scan-{a}.s2p": a for a in (0, 20, 100)}))
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx([0, 20, 100])


@pytest.mark.parametrize(
    ("name", "elevation_deg"), [("az{}_el-15.s2p", -15), ("az-{}-el-15.s2p", 15)]
)
def test_a_hyphen_is_a_sign_unless_the_other_angle_shows_that_it_separates(
    tmp_path, name, elevation_deg
):
    (scan,) = import_scans(fill(tmp_path, {name.format(a): a for a in (0, 20, 100)}))
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx([0, 20, 100])
    assert np.degrees(scan.pointing.elevation_rad) == pytest.approx([elevation_deg] * 3)


def test_hyphens_that_may_be_signs_need_a_pattern(tmp_path):
    fill(tmp_path, {f"az-{a}.s2p": a for a in (10, 20, 30)})
    with pytest.raises(InputError, match=r"signs or not.*--names"):
        import_scans(tmp_path)
    for names, degrees in (("az-{azimuth}", [10, 20, 30]), ("az{azimuth}", [-30, -20, -10])):
        (scan,) = import_scans(tmp_path, ImportOptions(names=names))
        assert sorted(signed_degrees(scan.pointing.azimuth_rad)) == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("az_{a}_el_{e}.s2p", None),
        ("el{e}/az{a}.s2p", None),
        ("rx_{a}/{e}.csv", None),
        ("x_{e}_{a}.s2p", "*_{elevation}_{azimuth}"),
    ],
)
def test_two_angles(tmp_path, name, pattern):
    pairs = [(a, e) for a in (20, 120) for e in (-4, 4)]
    fill(tmp_path, {name.format(a=a, e=e): a + e for a, e in pairs})
    (scan,) = import_scans(tmp_path, ImportOptions(names=pattern))
    found = np.degrees([scan.pointing.azimuth_rad, scan.pointing.elevation_rad]).T.round(6)
    assert sorted(map(tuple, found.tolist())) == pairs
    np.testing.assert_allclose(scan.s21, [sweep(a + e) for a, e in found])


def test_both_ends_and_repeats(tmp_path):
    names = {f"tx{t}_rx{r}/{n}.s2p": n for t in (0, 30) for r in (10, 90) for n in (1, 2)}
    (scan,) = import_scans(fill(tmp_path, names), ImportOptions(hpbw_rad=0.3))
    assert set(np.degrees(scan.pointing.departure_azimuth_rad).round()) == {0, 30}
    assert scan.repeat.tolist() == [0, 1] * 4
    assert scan.geometry.far_antenna == scan.geometry.antenna


def test_numbered_steps_become_angles(tmp_path):
    fill(tmp_path, {f"meas_{n}.s2p": n for n in range(1, 12)})
    assert import_scans(tmp_path)[0].metadata["notes"][0].code == "azimuth-assumed"
    (scan,) = import_scans(tmp_path, ImportOptions(azimuth_rad=(0, 0.5)))
    np.testing.assert_allclose(scan.pointing.azimuth_rad, np.arange(11) / 2)
    np.testing.assert_array_equal(scan.s21[9], sweep(10))


def test_stray_files_are_left_out_and_named(tmp_path):
    fill(tmp_path, {f"az_{a}.s2p": a for a in ANGLES} | {"thru.s2p": 1, "az_5 - Copy.s2p": 2})
    for name in ("README.txt", "._az_5.s2p", "Thumbs.db", "az_5.png", "weather.csv"):
        save(tmp_path / name, "dry")
    (scan,) = import_scans(tmp_path, ImportOptions(calibration=tmp_path / "thru.s2p"))
    assert len(scan.s21) == 6
    assert scan.metadata["notes"][0].values["names"] == [
        "Thumbs.db",
        "az_5 - Copy.s2p",
        "az_5.png",
        "weather.csv",
    ]


@pytest.mark.parametrize(
    "place",
    ["p{p}/az_{a}.s2p", "rx_{p}/az_{a}.s2p", "p{p}/{a}.csv", "{p}/az{a}.csv", "p{p}_az{a}.s2p"],
)
def test_a_folder_of_positions(tmp_path, place):
    fill(tmp_path, {place.format(p=p, a=a): a for p in (1, 2, 10) for a in (0, 30, 60)})
    save(tmp_path / "places.csv", "name,x\np1,3\n")
    scans = import_scans(tmp_path)
    assert [scan.position.name.lstrip("prx_") for scan in scans] == ["1", "2", "10"]
    assert all(len(scan.s21) == 3 for scan in scans)


@pytest.mark.parametrize("name", ["pos_{}.s2p", "link_{}m.s2p", "rx{}.csv"])
def test_sweeps_along_a_route_are_positions_not_angles(tmp_path, name):
    scans = import_scans(fill(tmp_path, {name.format(n): n for n in range(1, 12)}))
    assert [scan.position.name for scan in scans] == [name[:-4].format(n) for n in range(1, 12)]


def test_named_positions_of_different_sizes(tmp_path):
    fill(tmp_path, {f"hall/az{a}.s2p": a for a in ANGLES} | {"lab/az0.s2p": 0, "lab/az9.s2p": 9})
    assert [(s.position.name, len(s.s21)) for s in import_scans(tmp_path)] == [
        ("hall", 6),
        ("lab", 2),
    ]


def test_unclear_numbers_are_not_guessed(tmp_path):
    fill(tmp_path, {f"run_a{a}_b{b}.s2p": a for a in (0, 10, 20) for b in (0, 5)})
    with pytest.raises(InputError, match=r"not clear which number.*--names"):
        import_scans(tmp_path)


def test_an_angle_within_a_file_wins_over_its_name(tmp_path):
    for number, angle in enumerate((90, 10, 50)):
        known = {"f": FREQUENCY_HZ, "s21": sweep(angle), "angle": angle, "position": "hall"}
        np.savez(tmp_path / f"meas_{number}.npz", **known)
    (scan,) = import_scans(tmp_path)
    assert np.degrees(scan.pointing.azimuth_rad) == pytest.approx([90, 10, 50])


def test_a_zipped_folder(tmp_path):
    fill(tmp_path / "hall", {f"az_{a}.s2p": a for a in ANGLES})
    (scan,) = import_scans(shutil.make_archive(tmp_path / "mail", "zip", tmp_path, "hall"))
    assert (scan.position.name, len(scan.s21)) == ("hall", 6)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"az_005.s2p": touchstone(sweep())}, r"az_.*5.s2p has the same angle as .*az_.*5.s2p"),
        ({"az_-100.s2p": touchstone(sweep()[:9], FREQUENCY_HZ[:9])}, "az_-100.s2p, line 11.* 9 f"),
        ({"az_20.s2p": touchstone(sweep(), FREQUENCY_HZ + 1e6)}, "az_20.s2p, line 3: the freq"),
        ({"az_100.s2p": ""}, "az_100.s2p holds no data"),
        ({f"vv_{a}.s2p": touchstone(sweep()) for a in ANGLES}, "named like.*--names"),
    ],
)
def test_a_failed_import_names_the_file_and_leaves_nothing(tmp_path, files, message):
    good, bad = (fill(tmp_path / n, {f"az_{a}.s2p": a for a in ANGLES}) for n in ("good", "bad"))
    for name, text in files.items():
        save(bad / name, text)
    with pytest.raises(InputError, match=message):
        import_session([good, bad], tmp_path / "new" / "session")
    assert set(tmp_path.iterdir()) == {good, bad}


def test_a_sessions_damaged_scan_costs_only_itself(tmp_path):
    session = import_session(fill(tmp_path / "in", {"a.s2p": 1, "b.s2p": 2}), tmp_path / "s")
    session.summaries[0].path.write_bytes(b"damaged")
    (scan,) = import_scans(session.path)
    np.testing.assert_array_equal(scan.s21, [sweep(2)])
    assert scan.metadata["notes"][-1].code == "scan-damaged"


def test_sources_of_one_name_take_their_folders_names(tmp_path):
    fill(tmp_path, {"a/scan.s2p": 1, "b/scan.s2p": 2})
    sources = [tmp_path / "b/scan.s2p", tmp_path / "a/scan.s2p"]
    (tmp_path / "empty").mkdir()
    session = import_session(sources, tmp_path / "empty")
    assert [scan.position.name for scan in session.scans] == ["b-scan", "a-scan"]
    with pytest.raises(InputError, match="never overwritten"):
        import_session(sources, session.path)
    with pytest.raises(InputError, match="both give position"):
        import_session(sources[:1] * 2, tmp_path / "twice")
