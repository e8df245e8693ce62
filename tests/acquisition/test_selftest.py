"""The self-test measures what the simulated bench is known to have."""

import io
import socket

import numpy as np
import pytest
import small_bench as sb

from chansounder import InputError
from chansounder.acquisition import run_selftest
from chansounder.simulators import SimulatedBench


def by_name(steps):
    return {f"{step.subject}, {step.name}": step for step in steps}


def test_it_measures_the_bench_and_not_the_campaign(tmp_path):
    truth = {
        "simulation.noise_floor_dbm_hz": -95,
        "simulation.leakage_db": -25,
        "bands.0.points": 801,
    }
    with SimulatedBench(sb.campaign(tmp_path, truth)) as bench:
        believed = bench.campaign.edited({"instruments.rotator.speed_deg_s": 200})
        bench._bench.motors["rotator"].turn_by_hand(350)
        steps = by_name(run_selftest(believed, tmp_path / "report.txt", confirm=None))
        assert (bench.rf_on, bench.moving) == (False, False)
        assert bench._bench.motors["rotator"].read() == 350
    figures = {name: dict(step.figures) for name, step in steps.items()}
    # 30 deg at 20 deg/s, and 0.25 s more for the ramps.
    assert figures["rotator, long move"]["time_s"] == pytest.approx(1.75, abs=0.05)
    assert figures["band b, sweep time"]["time_s"] == pytest.approx(801 * 922e-6, rel=0.01)
    # Behind 20 dB of amplifiers.
    assert figures["band b, noise floor"]["noise_floor_dbm_hz"] == pytest.approx(-115, abs=0.7)
    # -85 dB in all, spread over five delays.
    assert -85 - 7 < figures["band b, leakage"]["level_db"] < -85
    assert figures["band b, signal"]["gain_db"] == pytest.approx(-60, abs=1.5)
    assert figures["band b, phase stability"]["drift_deg"] < 1
    assert {name for name, step in steps.items() if step.outcome == "warning"} == {
        *("rotator, long move", "rotator, scan step"),
        *("band b, noise floor", "band b, leakage"),
    }
    report = (tmp_path / "report.txt").read_text()
    assert all(part in report for part in ("WARNING band b, leakage", "a comment to keep", "*IDN?"))
    with pytest.raises(InputError, match="never overwritten"):
        run_selftest(believed, tmp_path / "report.txt", confirm=None)


def test_it_sees_a_loose_mount_and_a_wrong_sense(tmp_path):
    def confirm(question):
        return not question.startswith("Did the antenna turn by 30 deg anticlockwise")

    changes = {"simulation.pointing_jitter_deg": 1, "scan.radius_m": 0.25}
    with SimulatedBench(sb.campaign(tmp_path, changes)) as bench:
        steps = by_name(run_selftest(bench.campaign, tmp_path / "report.txt", confirm=confirm))
    assert steps["rotator, sense"].outcome == "failed"
    assert steps["band b, repeatability of rotator"].outcome == "warning"


@pytest.mark.parametrize("typed", ["", "\nn\nno\n"])
def test_without_a_yes_nothing_moves_or_transmits(cli, tmp_path, monkeypatch, typed):
    with SimulatedBench(sb.campaign(tmp_path)) as bench:
        bench.campaign.edited({"bench": None}).save(tmp_path / "c.toml")
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        status, out, _ = cli("selftest", tmp_path / "c.toml", "-o", tmp_path / "report.txt")
    assert (status, "2 skipped" in out) == (0, True)
    transcript = (tmp_path / "report.txt").read_text().partition("== Transcript")[2]
    assert not any(command in transcript for command in ("1PA", "1MO", "OUTP", "SYST:FPR"))


def test_it_goes_on_past_failures(cli, tmp_path):
    far = {"instruments.far": {"driver": "grbl", "address": "COM9"}}
    stall = sb.strike("stall", 0, instrument="rotator")
    with SimulatedBench(sb.campaign(tmp_path, far, stall)) as bench, socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        nowhere = f"TCPIP::127.0.0.1::{unused.getsockname()[1]}::SOCKET"
        bench.campaign.edited({"instruments.far.address": nowhere}).save(tmp_path / "c.toml")
        status, out, _ = cli("selftest", tmp_path / "c.toml", "-o", tmp_path / "r.txt", "--yes")
        assert bench._bench.motors["rotator"].actual(np.inf) == 0
    assert status == 1
    for line in ("FAILED  far, connection", "FAILED  rotator, long move", "PASSED  band b, signal"):
        assert line in out


def test_an_interrupted_test_stops_the_bench_and_leaves_its_file(tmp_path):
    def interrupt(step):
        if step.name == "signal":
            raise KeyboardInterrupt

    with SimulatedBench(sb.campaign(tmp_path)) as bench:
        with pytest.raises(KeyboardInterrupt):
            run_selftest(bench.campaign, tmp_path / "r.txt", confirm=None, on_step=interrupt)
        assert not bench.rf_on
    assert "stopped before its end" in (tmp_path / "r.txt").read_text()
