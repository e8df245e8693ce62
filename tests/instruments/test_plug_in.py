"""The manual's example driver, installed by entry point as a user's package would be."""

import re
from pathlib import Path
from types import SimpleNamespace

import pytest
import small_bench as sb

from chansounder.acquisition import run_campaign
from chansounder.instruments import LinearOptions, _registry, driver_names, driver_titles
from chansounder.simulators import SimulatedBench
from chansounder.simulators._servers import TcpServer

PAGE = Path(__file__).resolve().parents[2] / "docs" / "adding-a-driver.md"
ROTATOR = {"driver": "smc100", "address": "COM7", "controller": 2, "settle_s": 0}


@pytest.fixture
def installed(tmp_path, monkeypatch):
    code = re.search(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]
    (tmp_path / "smc100_driver.py").write_text(code)
    info = tmp_path / "smc100_driver-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: smc100-driver\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[chansounder.drivers]\nsmc100 = smc100_driver:Smc100\n")
    monkeypatch.syspath_prepend(tmp_path)
    _registry._plug_ins.cache_clear()
    yield
    _registry._plug_ins.cache_clear()


def test_the_example_driver_runs_a_scan(installed, tmp_path):
    targets = [0.0]

    def smc100(client):
        for line in client.makefile():
            if line.startswith("2PA"):
                targets.append(float(line[3:]))
            replies = {"2VE": "2VE SMC_CC", "2TS": "2TS000033", "2TP": f"2TP{targets[-1]}"}
            if reply := replies.get(line.strip()):
                client.sendall(reply.encode() + b"\r\n")

    assert list(driver_titles()) == driver_names()
    assert (driver_titles()["smc100"], driver_titles()["zaber"]) == ("smc100", "Zaber rotator")
    server = TcpServer(smc100, "127.0.0.1")
    rotator = {**ROTATOR, "address": f"socket://127.0.0.1:{server.port}"}
    with SimulatedBench(sb.campaign(tmp_path, {"scan.elements": 4})) as bench:
        run_campaign(bench.campaign.edited({"instruments.rotator": rotator}), tmp_path / "s")
    server.close()
    assert targets[1:] == [-1, 0, 90, 180, 270, -1, 0]


def test_a_linear_plug_in_is_given_metres_and_can_be_rehearsed(tmp_path, monkeypatch):
    targets = [0.0]

    class Slide:
        Options = LinearOptions

        def __init__(self, options, context):
            self.connect, self.start_move = lambda: "a slide", targets.append
            self.read_position = lambda: targets[-1]
            self.is_moving = self.stop = lambda: False

    point = SimpleNamespace(load=lambda: Slide)
    monkeypatch.setattr(_registry, "_plug_ins", lambda: {"slide": point})
    with SimulatedBench(
        sb.campaign(tmp_path, sb.LINE, {"instruments.rail.driver": "slide"})
    ) as bench:
        sb.assert_right(run_campaign(bench.campaign, tmp_path / "rehearsal"))
        run_campaign(bench.campaign.edited({"instruments.rail.driver": "slide"}), tmp_path / "s")
    assert targets[1:] == [0.009, 0.01, 0.014, 0.018, 0.022, 0.026, 0.03, 0.009, 0.01]


def test_a_campaign_with_a_plug_in_can_be_rehearsed(installed, tmp_path):
    session, _ = sb.measure(tmp_path, {"instruments.rotator": {**ROTATOR, "sense": "clockwise"}})
    assert sb.worst_error_db(session.scans[0]) < -40
