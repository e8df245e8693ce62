"""Zaber's and Thorlabs's stages as the rotary axes of a campaign."""

import numpy as np
import pytest
import small_bench as sb

from chansounder import InputError, InstrumentError
from chansounder.acquisition import jog_axis, resume_session, run_campaign, run_selftest
from chansounder.acquisition._bench import _drive
from chansounder.acquisition._internal import connected_rig
from chansounder.instruments import PositionLostError
from chansounder.simulators import SimulatedBench

stages = pytest.mark.parametrize("stage", [sb.ZABER, sb.APT], ids=["zaber", "apt"])


def bench_with(folder, stage, *changes, elements=3, **keys):
    rotator = {**stage, "limits_deg": [-5, 365], "acceleration_deg_s2": 1e4, **keys}
    scan = {"instruments.rotator": rotator, "scan.elements": elements, "scan.radius_m": 0.1}
    return SimulatedBench(sb.campaign(folder, scan, *changes))


@stages
def test_no_fault_spoils_an_angle(tmp_path, stage):
    kinds = ["stop-short", "late-reply", "drop-connection", "stall", "hit-limit", "fragments"]
    faults = [
        {"kind": kind, "at_sweeps": [2 * n + 2], "instrument": "rotator"}
        for n, kind in enumerate([*kinds, "late-busy"])
    ]
    with bench_with(tmp_path, stage, sb.faults(*faults), elements=16, timeout_s=0.3) as bench:
        scan = sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))
        assert len(bench.faults_struck) == len(faults)
    assert np.count_nonzero(scan.retries) == 5


@stages
@pytest.mark.parametrize("sweep", [1, 2])
def test_a_restart_stops_the_run_until_it_is_homed(tmp_path, stage, sweep):
    asked = []
    with bench_with(tmp_path, stage, sb.strike("position-reset", sweep)) as bench:
        with pytest.raises(PositionLostError, match="lost its position"):
            run_campaign(bench.campaign, tmp_path / "s")
        # The stage alone has to show it, and not the simulated operator's help.
        bench._bench.motors["rotator"].turn_by_hand = lambda angle: None
        sb.assert_right(resume_session(tmp_path / "s", bench.campaign, operator=asked.append))
    assert "It will now be homed" in asked[0].message


@stages
def test_a_stage_that_was_never_homed_is_not_moved(tmp_path, stage):
    with bench_with(tmp_path, stage, sb.strike("position-reset", 0)) as bench:
        motor = bench._bench.motors["rotator"]
        motor.turn_by_hand(40)
        with pytest.raises(InputError, match="has not been homed"):
            run_campaign(bench.campaign.edited({"bench": None}), tmp_path / "s")
        with pytest.warns(match="lost"), pytest.raises(PositionLostError, match="Home it"):
            jog_axis(bench.campaign, "rotator", to_rad=1)
        assert motor.actual(np.inf) == 40
        may_home = bench.campaign.edited({"instruments.rotator.home_after_reset": True})
        sb.assert_right(run_campaign(may_home, tmp_path / "s"))


@stages
def test_an_ignored_stop_is_escalated(tmp_path, stage, monkeypatch):
    monkeypatch.setattr(_drive, "_BRAKING_MARGIN_S", 0)
    with bench_with(tmp_path, stage) as bench, connected_rig(bench.campaign) as rig:
        bench.speed = 1e-6
        rig.start_move([90])
        bench.inject("stop-ignored", lasts=999)
        assert bench.moving
        assert (rig.make_safe(), bench.moving, rig.axes[0].lost) == ([], False, False)


@stages
def test_the_self_test_passes(tmp_path, stage):
    with bench_with(tmp_path, stage, sb.BACK_TO_BACK) as bench:
        steps = run_selftest(bench.campaign, tmp_path / "test.txt", confirm=lambda question: True)
    assert [str(step) for step in steps if step.outcome == "failed"] == []


@pytest.mark.parametrize(
    ("first", "second"),
    [(sb.ZABER, {"device": 2}), (sb.ZABER, {"axis": 2}), ({**sb.APT, "bay": 1}, {"bay": 3})],
)
def test_two_axes_share_a_port(tmp_path, first, second):
    tilt = {"instruments.tilt": {**first, **second, "sense": "up"}}
    scan = {"scan.elevation_positioner": "tilt", "scan.elevation_deg": [-20, 10]}
    with bench_with(tmp_path, first, sb.HORN, tilt, scan) as bench:
        sb.assert_right(run_campaign(bench.campaign, tmp_path / "s"))


@pytest.mark.parametrize(
    ("stage", "taken", "refused"),
    [
        (sb.ZABER, ["set comm.alert 1", "set comm.checksum 1"], "set nothing 1"),
        (sb.APT, ["12 00 00 00 50 01"], "99 09 01 00 50 01"),
    ],
)
def test_a_refused_set_up_command_costs_a_note(tmp_path, stage, taken, refused):
    with bench_with(tmp_path, stage, setup_commands=[refused, *taken]) as bench:
        assert not sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).retries.any()
    log = (tmp_path / "s" / "session.log").read_text()
    assert (f"refused {refused!r}" in log, log.count("setup_commands")) == (True, 1)


def test_a_zaber_flag_cannot_hide_a_lost_reference(tmp_path):
    with bench_with(tmp_path, sb.ZABER) as bench, connected_rig(bench.campaign) as rig:
        axis = bench._devices[1].chain[1][1]
        axis.raised, axis.referenced = {"WT"}, False
        assert "not been homed" in rig.axes[0].position_doubt()


def test_a_zaber_that_counts_otherwise_is_named(tmp_path):
    with bench_with(tmp_path, sb.ZABER) as bench:
        halved = bench.campaign.edited({"instruments.rotator.counts_per_deg": 2133.33})
        with pytest.warns(match="counts 4266.667 microsteps to a degree"):
            jog_axis(halved, "rotator")


def test_an_apt_stage_is_zeroed_only_once_homed(tmp_path):
    with bench_with(tmp_path, sb.APT, sb.strike("position-reset", 0)) as bench:
        with pytest.raises(InstrumentError, match="Home it"):
            jog_axis(bench.campaign, "rotator", zero=True)
        assert jog_axis(bench.campaign, "rotator", home=True, zero=True) == 0
