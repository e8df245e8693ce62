"""Limits hold for what an axis reads, and a controller's own word counts."""

import math
import re
import threading

import numpy as np
import pytest
import small_bench as sb

from chansounder import InputError, InstrumentError
from chansounder.acquisition import check_campaign, jog_axis, run_campaign, run_selftest
from chansounder.acquisition._bench import _drive
from chansounder.acquisition._bench._sweeper import Sweeper
from chansounder.acquisition._internal import connected_rig, guarded
from chansounder.instruments import Capabilities, PositionLostError, capabilities_of
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session

ROTATORS = {
    "esp": {"driver": "newport-esp", "address": "COM3"},
    "grbl": {"driver": "grbl", "address": "COM3"},
    "ets": {"driver": "ets-lindgren", "address": "COM3"},
    "innco": {"driver": "innco", "address": "COM3"},
    "zaber": sb.ZABER,
    "apt": sb.APT,
}
# Of 1.3 deg that are allowed, and 1 deg between two readings.
FURTHEST_DEG = 3


@pytest.fixture(autouse=True)
def impatient(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(_drive, "_BRAKING_MARGIN_S", 0)
    monkeypatch.setattr("chansounder.instruments.DriverContext.wait", lambda *_: None)


def bench_with(folder, name, *changes, **keys):
    rotator = {**ROTATORS[name], "limits_deg": [-5, 365], "acceleration_deg_s2": 1e4, **keys}
    return SimulatedBench(sb.campaign(folder, {"instruments.rotator": rotator}, *changes))


def motor_of(bench, name="rotator"):
    return bench._bench.motors[name]


def rests_at(bench, name="rotator"):
    assert not bench.moving
    return motor_of(bench, name).actual(np.inf)


@pytest.mark.parametrize("name", ROTATORS)
def test_a_jog_that_runs_the_wrong_way_is_stopped(tmp_path, name):
    with bench_with(tmp_path, name, sb.strike("runaway", 0)) as bench:
        with pytest.raises(InstrumentError, match="ran away from its goal of 30 deg"):
            jog_axis(bench.campaign, "rotator", to_rad=math.radians(30))
        assert -FURTHEST_DEG < rests_at(bench) < 0


@pytest.mark.parametrize(("kind", "near"), [("runaway", 120), ("overrun", 150)])
def test_a_run_does_not_try_again_with_an_axis_that_ran_away(tmp_path, kind, near):
    with bench_with(tmp_path, "esp", sb.strike(kind, 5, lasts=99)) as bench:
        with pytest.raises(InstrumentError, match=r"(?s)ran away.*5 of 12"):
            run_campaign(bench.campaign, tmp_path / "s")
        assert abs(rests_at(bench) - near) < FURTHEST_DEG
        assert bench.faults_struck == {kind: 1}


def test_a_runaway_that_ignores_the_stop_is_stopped_more_harshly(tmp_path):
    with bench_with(tmp_path, "apt", sb.strike("runaway", 0)) as bench:
        bench.inject("stop-ignored", lasts=999)
        with pytest.raises(InstrumentError, match="ran away"):
            jog_axis(bench.campaign, "rotator", to_rad=1)
        assert rests_at(bench) > -FURTHEST_DEG


def test_an_axis_that_may_home_does_so_once_after_running_away(tmp_path):
    with bench_with(tmp_path, "zaber", sb.strike("runaway", 5), home_after_reset=True) as bench:
        assert sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).retries.sum() == 1
        motor_of(bench).turn_by_hand(100)
        bench.inject("runaway", lasts=999)
        with pytest.raises(InstrumentError, match="in search of its reference mark"):
            run_campaign(bench.campaign, tmp_path / "again")
        assert bench.faults_struck == {"runaway": 3}


def test_a_continuous_scan_is_stopped_at_its_limits(tmp_path):
    turning = {"scan.motion": "continuous", "scan.elements": 24, "bands.0.if_bandwidth_hz": 100}
    with bench_with(tmp_path, "esp", turning, limits_deg=[-40, 400]) as bench:
        motor, move = motor_of(bench), motor_of(bench).move_to

        def the_wrong_way(goal, speed):
            if goal > 300:
                bench.inject("runaway")
            move(goal, speed)

        motor.move_to = the_wrong_way
        with pytest.raises(InstrumentError, match="ran away"):
            run_campaign(bench.campaign, tmp_path / "s")
        assert -40 < rests_at(bench) < 0


def test_a_carrier_is_read_while_another_axis_is_waited_for(tmp_path):
    carried = {
        "instruments.rail": sb.RAIL,
        "antennas.rx": {"carried_by": ["rail"], "origin_m": [5.5, 5, 1.2]},
    }
    fault = sb.strike("runaway", 0, instrument="rail")
    with bench_with(tmp_path, "grbl", carried, fault) as bench:
        motor_of(bench).turn_by_hand(300)
        with pytest.raises(InstrumentError, match="'rail' ran away"):
            run_campaign(bench.campaign, tmp_path / "s")
        assert rests_at(bench, "rail") > -FURTHEST_DEG


def test_a_move_is_read_while_the_measuring_thread_is_held_up(tmp_path, monkeypatch):
    monkeypatch.setattr(_drive, "_UNREAD_S", 0)
    with bench_with(tmp_path, "esp") as bench, connected_rig(bench.campaign) as rig, guarded(rig):
        motor, stopped = motor_of(bench), threading.Event()
        bench.inject("runaway")
        rig.axes[0].start(90)
        motor.heed_stop = lambda: (motor.stop(), stopped.set())
        bench._bench.clock.jump_to(bench._bench.clock.now() + 0.5)
        assert stopped.wait(20)
        with pytest.raises(InstrumentError, match="outside its limits_deg"):
            rig.axes[0].finish()


def test_the_self_test_moves_a_runaway_no_more(tmp_path):
    with bench_with(tmp_path, "esp", sb.strike("runaway", 0, lasts=99)) as bench:
        steps = run_selftest(bench.campaign, tmp_path / "t", confirm=None)
        assert bench.faults_struck == {"runaway": 1}
        assert rests_at(bench) > -FURTHEST_DEG
    assert [step.name for step in steps if step.outcome == "failed"] == ["long move", "return"]


@pytest.mark.parametrize(
    ("homed", "start", "furthest"), [(True, 100, 377), (True, 400, 412), (False, 100, 482)]
)
def test_a_search_for_the_mark_is_bounded(tmp_path, homed, start, furthest):
    with bench_with(tmp_path, "zaber") as bench:
        motor_of(bench).turn_by_hand(start)
        bench._devices[1].chain[1][1].referenced = homed
        bench.inject("runaway")
        with pytest.raises(InstrumentError, match="in search of its reference mark"):
            jog_axis(bench.campaign, "rotator", home=True)
        assert furthest - 3 < rests_at(bench) < furthest


@pytest.mark.parametrize("name", ROTATORS)
def test_an_axis_outside_its_limits_is_not_moved(tmp_path, name):
    with bench_with(tmp_path, name) as bench:
        motor_of(bench).turn_by_hand(-40)
        found = check_campaign(bench.campaign, connect=True).warnings
        assert "axis-outside-limits" in [warning.code for warning in found]
        with pytest.raises(InputError, match=r"stands at -40.* deg, outside"):
            run_campaign(bench.campaign, tmp_path / "s")
        with pytest.raises(InputError, match=r"stands at -40.* deg, outside"):
            jog_axis(bench.campaign, "rotator", to_rad=1)
        assert (rests_at(bench), (tmp_path / "s").exists()) == (-40, False)


def test_an_axis_may_leave_a_mark_that_lies_outside_its_limits(tmp_path):
    with bench_with(tmp_path, "zaber", {"scan": {"kind": "plain"}}, limits_deg=[20, 90]) as bench:
        reading = jog_axis(bench.campaign, "rotator", home=True, to_rad=1)
    assert reading == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", ["esp", "grbl", "innco", "zaber"])
def test_limits_beyond_the_controllers_travel_are_refused(tmp_path, name):
    with bench_with(tmp_path, name, sb.strike("short-travel", 0)) as bench:
        travel = "-185 to 0" if name == "grbl" else "-[45].* to 180"
        with pytest.raises(InputError, match=f"own travel runs from {travel} deg"):
            run_campaign(bench.campaign, tmp_path / "s")
        with pytest.raises(InputError, match="own travel"):
            jog_axis(bench.campaign, "rotator", to_rad=0.1)
        assert rests_at(bench) == 0


def test_an_esp_that_tells_no_limits_still_runs(tmp_path):
    with bench_with(tmp_path, "esp") as bench:
        respond = bench._devices[1].respond
        bench._devices[1].respond = lambda line: respond(re.sub("SL|SR|ZS|VU", "QQ", line))
        assert not sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).retries.any()


@pytest.mark.parametrize("name", ROTATORS)
def test_after_a_kill_the_axes_are_stopped_before_anything_can_fail(tmp_path, name):
    with bench_with(tmp_path, name) as bench:
        with connected_rig(bench.campaign) as rig:
            bench.speed = 1e-6
            rig.start_move([90])
        assert bench.moving
        motor, stopped = motor_of(bench), threading.Event()
        motor.heed_stop = lambda: (motor.stop(), stopped.set())
        bench.inject("drop-connection", "vna")
        with pytest.raises(InstrumentError, match="'vna'"):
            check_campaign(bench.campaign, connect=True)
        assert stopped.wait(20)


def test_a_jog_stops_the_other_axis_that_a_kill_left_moving(tmp_path):
    with bench_with(tmp_path, "esp", {"instruments.rail": sb.RAIL}) as bench:
        with connected_rig(bench.campaign) as rig:
            bench.speed = 1e-6
            rig.start_move([90])
        motor, stopped = motor_of(bench), threading.Event()
        motor.heed_stop = lambda: (motor.stop(), stopped.set())
        jog_axis(bench.campaign, "rail")
        assert stopped.wait(20)


def test_an_axis_found_moving_is_stopped_whoever_set_it_going(tmp_path):
    with bench_with(tmp_path, "esp") as bench:
        bench.inject("overrun")
        motor_of(bench).move_to(10)
        found = check_campaign(bench.campaign, connect=True).warnings
        assert not bench.moving
    assert "axis-was-moving" in [warning.code for warning in found]


@pytest.mark.parametrize(("name", "setting"), [("grbl", "$110 = 300"), ("esp", "its VU")])
def test_a_controllers_top_speed_is_read(tmp_path, name, setting):
    fault = sb.strike("low-top-speed", 0)
    with bench_with(tmp_path, name, fault) as bench, connected_rig(bench.campaign) as rig:
        assert (rig.axes[0].planned.speed, rig.axes[0].top_speed()) == pytest.approx((5, 5))
        [note] = rig.wiring.notes
    assert (note.code, setting in note) == ("controller-slower", True)


def test_a_grbl_boards_slowest_speed_is_read(tmp_path):
    fault = sb.strike("coarse-steps", 0)
    with bench_with(tmp_path, "grbl", fault) as bench, connected_rig(bench.campaign) as rig:
        planned = rig.axes[0].planned
    assert planned.slowest_speed == pytest.approx(30.52 / 8.889, rel=1e-3)
    assert ("$100 = 8.889" in planned.too_slow(1), planned.too_slow(4)) == (True, None)


def test_a_thorlabs_stage_whose_jog_bits_stay_set_arrives(tmp_path):
    with bench_with(tmp_path, "apt", sb.strike("jog-bits", 0)) as bench:
        assert not sb.assert_right(run_campaign(bench.campaign, tmp_path / "s")).retries.any()


def test_a_thorlabs_stage_is_kept_alive_through_a_long_homing(tmp_path):
    with bench_with(tmp_path, "apt", timeout_s=2) as bench:
        motor_of(bench).turn_by_hand(200)
        bench._bench.clock.skip_to = lambda time_s: None
        assert jog_axis(bench.campaign, "rotator", home=True) == 0


def test_power_up_homing_parameters_are_replaced_or_refused(tmp_path):
    import thorlabs_apt_protocol as apt

    fault = sb.strike("power-up-homing", 0)
    with bench_with(tmp_path, "apt", fault, counts_per_deg=136533.33) as bench:
        jog_axis(bench.campaign, "rotator", home=True)
        of_kinesis = apt.mot_set_homeparams(0x50, 1, 1, 2, 1, 73300775, 546133)
        assert bench._devices[1].channels[0x50].homing_parameters == of_kinesis[6:]
    with bench_with(tmp_path, "apt", fault) as bench:
        motor_of(bench).turn_by_hand(20)
        with pytest.raises(InstrumentError, match="homing parameters that are unusable"):
            jog_axis(bench.campaign, "rotator", home=True)
        assert rests_at(bench) == 20
        mended = bench.campaign.edited({"instruments.rotator.setup_commands": [of_kinesis.hex()]})
        assert jog_axis(mended, "rotator", home=True) == 0


@pytest.mark.parametrize(
    ("name", "reset", "state"),
    [
        ("esp", False, "did nothing when told to home"),
        ("apt", False, "did nothing when told to home"),
        ("apt", True, "without having found its mark"),
        ("zaber", True, "without having found its mark"),
        ("grbl", False, "ALARM:9, homing did not find its switch"),
    ],
)
def test_a_homing_that_did_nothing_is_named_and_not_advised(tmp_path, name, reset, state):
    with bench_with(tmp_path, name, sb.strike("homing-ignored", 0)) as bench:
        motor_of(bench).turn_by_hand(20)
        if reset:
            bench.inject("position-reset")
        with pytest.raises(InstrumentError, match=state) as failure:
            jog_axis(bench.campaign, "rotator", home=True)
    assert "Home " not in str(failure.value)


@pytest.mark.parametrize(("name", "state"), [("apt", "forward limit switch"), ("grbl", "ALARM:1")])
def test_a_limit_switch_is_named(tmp_path, name, state):
    with bench_with(tmp_path, name, sb.strike("hit-limit", 0)) as bench:
        with pytest.raises(InstrumentError, match=state) as failure:
            jog_axis(bench.campaign, "rotator", to_rad=1)
        assert "obstruction" not in str(failure.value)


def test_a_controllers_refusal_is_the_last_word_of_a_run(tmp_path):
    with bench_with(tmp_path, "esp", setup_commands=["1SR100"]) as bench:
        with pytest.raises(InstrumentError, match="POSITIVE SOFTWARE LIMIT") as failure:
            run_campaign(bench.campaign, tmp_path / "s")
        assert "obstruction" not in str(failure.value)


def test_a_controller_that_cannot_home_is_not_told_to(tmp_path):
    with bench_with(tmp_path, "ets", sb.strike("position-reset", 3)) as bench:
        with pytest.raises(PositionLostError, match="Align it by hand") as failure:
            run_campaign(bench.campaign, tmp_path / "s")
        assert "Home " not in str(failure.value)


def test_capabilities_are_read_from_attributes_in_capitals_too():
    class Old:
        HOMES, MAX_TRACES = False, 1

    assert capabilities_of(Old) == Capabilities(homes=False, max_traces=1)


@pytest.mark.parametrize("name", ROTATORS)
def test_an_axis_that_sets_off_in_a_long_sweep_is_stopped_at_once(tmp_path, monkeypatch, name):
    with bench_with(tmp_path, name) as bench:
        motor, stopped, sweep = motor_of(bench), threading.Event(), Sweeper.sweep

        def long_sweep(sweeper):
            sweep(sweeper)
            if motor.read() > 50:
                with bench._bench.clock.lock:
                    motor.turn_by_hand(65)
                    motor.heed_stop = lambda: stopped.set()
                    if name == "grbl":  # At rest, it passes no stop on to its motors.
                        bench.inject("overrun")
                        motor.move_to(70)
                monkeypatch.setattr(_drive, "_UNREAD_S", 0)
                assert stopped.wait(20)
                motor.stop()

        monkeypatch.setattr(Sweeper, "sweep", long_sweep)
        with pytest.raises(InstrumentError, match=r"(?s)ran away from its goal of 60.*2 of 12"):
            run_campaign(bench.campaign, tmp_path / "s")


def test_a_restarted_esp_that_ignores_homing_is_not_believed(tmp_path):
    with bench_with(
        tmp_path, "esp", sb.strike("position-reset", 5), home_after_reset=True
    ) as bench:
        bench.inject("homing-ignored", lasts=99)
        with pytest.raises(InstrumentError, match="did nothing when told to home"):
            run_campaign(bench.campaign, tmp_path / "s")
        assert sb.worst_error_db(open_session(tmp_path / "s").scans[0]) < -38
        with pytest.raises(InstrumentError, match="did nothing when told to home"):
            jog_axis(bench.campaign, "rotator", home=True)


@pytest.mark.parametrize(("name", "lowest"), [("esp", -18), ("apt", -18), ("grbl", 330)])
def test_homing_after_a_runaway_keeps_to_the_limits(tmp_path, name, lowest):
    fault = sb.strike("overrun", 11, lasts=9)
    with bench_with(tmp_path, name, fault, home_after_reset=True) as bench:
        with pytest.raises(InstrumentError, match="has been stopped"):
            run_campaign(bench.campaign, tmp_path / "s")
        assert rests_at(bench) > lowest
