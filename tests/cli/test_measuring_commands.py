"""The measuring commands, as a user types them."""

import csv
import io
import json
import signal
import subprocess
import sys

import killing
import numpy as np
import pytest
import small_bench as sb

from chansounder.acquisition import load_campaign, load_preset
from chansounder.processing.reports._document import _figures, _page
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session, read_paths

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
ONE_BOUNCE = """
frequency_ghz = 28
max_reflections = 1
room = { size_m = [9, 7, 3], material = "concrete" }
"""
HALL = {
    **sb.LINK,
    **sb.BACK_TO_BACK,
    "bands.0": {"name": "28ghz", "start_ghz": 28, "stop_ghz": 30, "points": 2000},
    "scan.radius_m": 0.25,
    "scan.elements": 360,
}


def saved(folder, *changes):
    sb.campaign(folder, *changes).save(folder / "c.toml")
    return folder / "c.toml"


def test_ten_paths_come_back_through_a_drifting_fibre_only_if_it_is_compensated(cli, tmp_path):
    from chansounder.processing.calibration import fibre_drift_s

    rng = np.random.default_rng(2)
    truth = np.column_stack(
        [rng.uniform(*span, 10) for span in [(20, 200), (0, 360), (-100, -75), (0, 20), (3, 30)]]
    )
    campaign = saved(tmp_path, HALL)
    header = "delay_ns,azimuth_deg,power_db,elevation_deg,distance_m"
    np.savetxt(tmp_path / "paths.csv", truth, delimiter=",", header=header, comments="")
    assert cli("run", campaign, "-o", tmp_path / "s", "--simulate", "--yes")[0] == 0
    assert np.ptp(fibre_drift_s(open_session(tmp_path / "s").scans[0])) * 29e9 > 1

    def matched(*flags):
        assert cli("estimate", tmp_path / "s", "-o", tmp_path / "found.csv", *flags)[0] == 0
        paths = read_paths(tmp_path / "found.csv")
        found = np.column_stack(
            [paths.delay_s * 1e9, np.degrees(paths.azimuth_rad), paths.power_db]
        )
        close = (np.abs(truth[:, None, :3] - found) <= [0.05, 0.2, 0.5]).all(axis=2)
        return close.any(axis=1).sum(), len(paths)

    assert matched() == (10, 10)
    assert matched("--no-compensation", "--max-paths", 30)[0] <= 5


def test_the_reference_campaign_is_accepted_as_written(cli, public_data):
    status, out, _ = cli("check", public_data.parent / "campaign.toml")
    assert status == 0
    assert "hall: 1 position x 1 band x 360 sweeps" in out


def test_init_then_check(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("init")[0] == 0
    status, out, _ = cli("check", "campaign.toml")
    assert status == 0
    assert all(figure in out for figure in ("0.5 ns", "299.6 m", "4.36 mm", " 50 m", "No warnings"))
    assert cli("init", "horn-scan")[::2] == (
        2,
        "Error: campaign.toml exists already, and is never overwritten. Choose another name.\n",
    )
    assert "Did you mean 'horn-scan'" in cli("init", "hornscan", "-o", "other.toml")[2]


def test_a_wrong_key_is_one_line_and_status_2(cli, tmp_path):
    campaign = saved(tmp_path)
    campaign.write_text(campaign.read_text().replace("radius_m", "radius"))
    status, _, err = cli("run", campaign, "-o", tmp_path / "s", "--simulate")
    assert (status, err.count("\n")) == (2, 1)
    assert "c.toml: scan.radius: unknown key. Did you mean 'radius_m'?" in err


def test_a_failed_run_notifies_and_resumes(cli, tmp_path):
    name = "[b]$(x); y"
    campaign = saved(
        tmp_path, {"positions.0.name": name}, sb.faults({"kind": "disk-full", "at_sweeps": [4]})
    )
    script, news, session = tmp_path / "notify.py", tmp_path / "news", tmp_path / "s"
    script.write_text(
        f"import os; print(os.environ['CHANSOUNDER_OUTCOME'], file=open({str(news)!r}, 'a'))"
    )
    notify = ["--on-finish", f'"{sys.executable}" "{script}"']
    status, _, err = cli("run", campaign, "-o", session, "--simulate", *notify)
    assert (status, err[err.index("Error") :].count("\n")) == (1, 2)
    facts = json.loads(cli("info", session, "--json")[1])
    assert (facts["complete"], facts["sweeps_done"], facts["sweeps"]) == (False, 3, 12)
    assert "chansounder resume" in cli("run", campaign, "-o", session, "--simulate")[2]
    status, _, err = cli("resume", session, "--yes", *notify)
    assert (status, "lost its position" in err) == (0, False)
    assert news.read_text().split() == ["failed", "complete"]
    assert f"{name} " in cli("info", session)[1]


@pytest.mark.parametrize(
    ("typed", "status", "scans"),
    [("\n\n", 0, 2), ("\nwhat\ns\n", 0, 1), ("\nq\n", 130, 1), ("", 2, 0)],
)
def test_the_console_asks_for_hands(cli, tmp_path, monkeypatch, typed, status, scans):
    with SimulatedBench(
        sb.campaign(tmp_path, sb.SECOND, {"instruments.rotator.settle_s": 0})
    ) as bench:
        bench.campaign.edited({"bench": None}).save(tmp_path / "real.toml")
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        assert cli("run", tmp_path / "real.toml", "-o", tmp_path / "s")[0] == status
    assert len(list(tmp_path.glob("s/scans/*.h5"))) == scans


def test_run_against_a_separate_simulate_process(cli, tmp_path):
    campaign, served = (
        saved(tmp_path, sb.LINK, sb.BACK_TO_BACK, sb.SECOND),
        tmp_path / "served.toml",
    )
    assert cli("simulate", campaign, "--write", campaign)[0] == 2
    command = [*killing.COMMAND, "simulate", campaign, "--write", served, "--speed", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout.readline().startswith("vna: TCPIP::127.0.0.1::")
            assert "N5227A" in cli("check", served, "--connect")[1]
            assert cli("run", served, "-o", tmp_path / "s", "--yes")[0] == 0
        finally:
            server.terminate()
    assert "a comment to keep" in load_campaign(served).text
    assert [sb.worst_error_db(scan) < -40 for scan in open_session(tmp_path / "s").scans] == [
        True
    ] * 2


@pytest.fixture
def served(tmp_path):
    changes = [sb.LINK, sb.BACK_TO_BACK, sb.SECOND, {"scan.elements": 60}]
    with SimulatedBench(sb.campaign(tmp_path, *changes)) as bench:
        bench.campaign.save(tmp_path / "served.toml")
        yield bench, tmp_path / "served.toml"


def test_kills_at_random_moments_lose_nothing(served, tmp_path):
    assert killing.kill_and_resume(served[1], tmp_path / "s", 5, most_exchanges=600, seed=4) >= 3
    for scan in open_session(tmp_path / "s").scans:
        assert scan.done.all()
        assert not scan.scan_flags
        assert sb.worst_error_db(scan) < -40


def test_a_route_on_a_rail_needs_no_hands_survives_a_kill_and_ends_in_tracks(
    cli, tmp_path, monkeypatch
):
    # Drawing would take most of the time, and the report's own tests cover it.
    monkeypatch.setattr(_page, "render", lambda plot: _figures.Rendered(b"png", b"pdf"))
    small = {"bands.0.stop_ghz": 28, "bands.0.points": 65, "scan.grid_mm.0.stop": 60}
    small |= {"routes.0.waypoints_m.1": [4.05, 1.2, 1.3], "routes.0.spacing_m": 0.1}
    (tmp_path / "room.toml").write_text(ONE_BOUNCE)
    campaign = load_preset("rail").edited(small | {"simulation": {"room": tmp_path / "room.toml"}})
    served, session = tmp_path / "served.toml", tmp_path / "s"
    with SimulatedBench(campaign) as bench:
        bench.campaign.save(served)
        assert killing.signal_during_run(["run", served, "-o", session], tmp_path / "wire", 1500)
        before = killing.finished_rows(session)
        assert cli("resume", session, "--yes")[0] == 0
    assert cli("process", session, "--workers", "0")[0] == 0
    assert 16 < len(before) < 144
    assert before.items() < killing.finished_rows(session).items()
    assert "Simulated:" not in (session / "session.log").read_text(), "a step needed hands"
    with (session / "results/paths.csv").open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: float(row["delay_ns"]))
    direct = [next(row for row in rows if row["position"] == p.name) for p in campaign.positions]
    assert len({row["track"] for row in direct}) == 1
    for row, position in zip(direct, campaign.positions, strict=True):
        cosine = (position.tx_m[0] - position.rx_m[0]) / position.distance_m
        assert float(row["azimuth_deg"]) == pytest.approx(np.degrees(np.arccos(cosine)), abs=0.3)
    assert "tracks_28ghz" in (session / "results/report.html").read_text(encoding="utf-8")


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_cleanly(served, tmp_path, number):
    bench, campaign = served
    bench.speed = 20
    # A shell that runs the tests in the background would have the child ignore SIGINT.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    arguments = ["run", campaign, "-o", tmp_path / "s"]
    status = killing.signal_during_run(arguments, tmp_path / "wire", 300, signal=number)
    signal.signal(signal.SIGINT, earlier)
    assert (status, bench.rf_on, bench.moving) == (130, False, False)
    assert "Stopped." in (tmp_path / "s" / "session.log").read_text()


@posix
def test_a_disk_that_really_fills_leaves_no_half_made_scan(cli, tmp_path):
    import resource

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    command = [
        *killing.COMMAND,
        "run",
        saved(tmp_path, {"scan.elements": 90}),
        "-o",
        tmp_path / "s",
    ]
    result = subprocess.run(
        [*command, "--simulate"], preexec_fn=limit_files, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr.partition("Error")[2].count("\n")) == (1, 2)
    assert "Cannot write" in result.stderr
    assert not list((tmp_path / "s" / "scans").iterdir())
    assert cli("resume", tmp_path / "s")[0] == 0


def test_run_can_process_as_it_goes(cli, tmp_path):
    campaign = saved(tmp_path, sb.HORN, {"scan.azimuth_deg": {"start": 0, "stop": 340, "step": 20}})
    status, _, err = cli("run", campaign, "-o", tmp_path / "s", "--simulate", "--process")
    assert status == 0
    assert "p1, b: 3 paths." in err
    assert (tmp_path / "s" / "results" / "report.html").is_file()


def test_checking_an_array_loads_no_scipy():
    code = "import sys, chansounder.acquisition as a; a.check_campaign(a.load_preset('xy-table'));"
    subprocess.run([sys.executable, "-c", code + "sys.exit('scipy' in sys.modules)"], check=True)


def test_help_imports_nothing_heavy():
    code = "import sys, chansounder.cli; print(*sorted(sys.modules))"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"PySide6", "numba", "matplotlib", "scipy", "h5py", "pyvisa", "pydantic", "skrf"}
    assert not heavy & set(loaded.stdout.split())


def test_jog_moves_zeroes_and_keeps_to_the_limits(cli, served):
    bench, campaign = served
    assert cli("jog", campaign, "rotator", "--to-deg", 30)[1] == "rotator reads 30.000 deg.\n"
    assert cli("jog", campaign, "rotator", "--zero", "--to-deg", -2)[0] == 0
    assert cli("jog", campaign, "rotator", "--to-deg", 400)[0] == 2
    assert bench._bench.motors["rotator"].actual(np.inf) == 28


@posix
def test_an_enter_typed_earlier_confirms_nothing(monkeypatch):
    import os
    import select

    from chansounder.cli._live import ask

    keyboard, terminal = os.openpty()
    os.write(keyboard, b"\n")
    select.select([terminal], [], [], 5)
    with os.fdopen(terminal) as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        monkeypatch.setattr(
            "builtins.input", lambda: os.write(keyboard, b"q\n") and stdin.readline()
        )
        assert ask({"q": "stop"}) == "q"
    os.close(keyboard)
