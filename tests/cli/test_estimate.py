import json
from dataclasses import replace

import numpy as np
import pytest
from flawed_scenes import NARROW_HORN, flawed_scan
from horn_scenes import Rig, horn_scan, random_paths, score

from chansounder import Position
from chansounder.storage import read_paths, write_session


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    paths = random_paths(rng, Rig(), count=3)
    scan = horn_scan(rng, Rig(), paths)
    return paths, replace(scan, position=Position("[a]", "hall", route_m=2.5), band="28ghz")


def test_the_table_holds_the_paths_and_where_they_belong(cli, tmp_path, scene):
    write_session(tmp_path / "s", [scene[1]])
    status, out, _ = cli("estimate", tmp_path / "s", "-o", tmp_path / "paths.csv")
    found = read_paths(tmp_path / "paths.csv")
    assert status == 0
    assert "[a], 28ghz: 3 paths (sage)" in out
    assert score(scene[0], found) == (3, 0)
    labels = zip(found.position, found.band, found.scenario, found.route_m, strict=True)
    assert set(labels) == {("[a]", "28ghz", "hall", 2.5)}


def test_bad_scans_cost_the_others_nothing(cli, tmp_path, scene):
    phaseless = replace(scene[1], position=Position("b"), magnitude_only=True)
    write_session(tmp_path / "s", [phaseless, scene[1]])
    (tmp_path / "s" / "scans" / "broken.h5").write_bytes(b"no scan")
    status, _, err = cli("estimate", tmp_path / "s", "-o", tmp_path / "paths.csv")
    assert status == 1
    assert "magnitudes only" in err
    assert "broken.h5" in err
    assert len(read_paths(tmp_path / "paths.csv")) == 3


def test_compensation_can_be_switched_off(cli, tmp_path, scene):
    paths, scan = scene
    drift = np.exp(-2j * np.pi * np.outer(np.linspace(0, 3e-10, 36), scan.frequency_hz))
    feedback = {"feedback": drift**2, "feedback_reference": np.ones(251, complex)}
    write_session(tmp_path / "s", [replace(scan, s21=scan.s21 * drift, **feedback)])
    command = "estimate", tmp_path / "s", "-o", tmp_path / "p.csv", "--method", "sage"
    cli(*command)
    assert score(paths, read_paths(tmp_path / "p.csv")) == (3, 0)
    cli(*command, "--no-compensation")
    drifted = read_paths(tmp_path / "p.csv")
    assert score(paths, drifted) != (3, 0)
    assert drifted.delay_s[0] == pytest.approx(15e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--method", "music"), "Choose one of auto"),
        (("--method", "uca"), "has a turning horn"),
        (("--dynamic-range-db", "nan"), "dynamic range"),
        (("--max-paths", 0), "most paths"),
        (("--max-elevation-deg", 91), "91 deg"),
        (("--min-distance-m", 0), "nearest distance"),
    ],
)
def test_bad_settings_are_named(cli, tmp_path, scene, flags, words):
    write_session(tmp_path / "s", [scene[1]])
    status, _, err = cli("estimate", tmp_path / "s", "-o", tmp_path / "paths.csv", *flags)
    assert (status, words in err) == (2, True)
    assert not (tmp_path / "paths.csv").exists()


def test_a_measurement_is_never_written_over(cli, tmp_path, scene):
    session = write_session(tmp_path / "s", [scene[1]])
    measured = session.summaries[0].path
    before = measured.read_bytes()
    assert cli("estimate", session.path, "-o", measured)[0] == 2
    assert cli("estimate", session.path, "-o", tmp_path)[0] == 2
    assert measured.read_bytes() == before


def flawed_session(cli, folder, flaws):
    scan = flawed_scan(NARROW_HORN, flaws)[1]
    arrays = {"frequency_hz": scan.frequency_hz, "s21": scan.s21, "hpbw_deg": 10}
    np.savez(folder / "scan.npz", azimuth_deg=np.degrees(scan.pointing.azimuth_rad), **arrays)
    assert cli("import", folder / "scan.npz", "-o", folder / "s")[0] == 0
    return folder / "s"


def test_the_power_budget_is_printed_and_given_as_json(cli, tmp_path):
    session = flawed_session(cli, tmp_path, ["weak leakage", "far echo"])
    (facts,) = json.loads(cli("estimate", session, "--json")[1])["scans"]
    assert list(facts["budget"]) == ["paths", "dense", "static", "noise", "unexplained"]
    assert sum(facts["budget"].values()) == pytest.approx(1) and facts["paths"] == 21
    assert facts["echoes"][0]["delay_ns"] == pytest.approx(80, abs=0.2)
    printed = cli("estimate", session, "-o", tmp_path / "p.csv")[1]
    assert f"static {facts['budget']['static']:.1%}" in " ".join(printed.split())
    assert json.loads(cli("estimate", session, "--json", "--plain")[1])["scans"][0]["paths"] > 42


def test_a_learned_pattern_is_saved_and_given_back(cli, tmp_path):
    session, pattern = flawed_session(cli, tmp_path, ["side lobes"]), tmp_path / "horn.csv"
    assert cli("estimate", session, "--save-pattern", pattern)[0] == 0
    given = cli(
        "estimate", session, "--antenna", pattern, "--plain", "--dynamic-range-db", "31", "--json"
    )
    assert json.loads(given[1])["scans"][0]["paths"] == 21
    status, _, err = cli("estimate", session, "--save-pattern", pattern)
    assert status == 2 and "never overwritten" in " ".join(err.split())
